"""A sheet of an xlsx or xls workbook into rows of cells."""

from __future__ import annotations

import datetime
import io
import re
import warnings
from typing import TYPE_CHECKING

from porex_fipy.errors import InputError
from porex_fipy.files.tables.cells import Cell, Row, index_of, is_reading, make_row
from porex_fipy.files.tables.source import option

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

SAVE_AGAIN = "Save it as xlsx or CSV"
PASSWORD = "this workbook is encrypted, which is not supported. Save it without a password"
_DAY = datetime.timedelta(days=1)
_EPOCH_1900, _EPOCH_1904 = datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)
_LONGEST_DURATION = 10_000  # days. A larger number that is shown as a time is a date with its day hidden
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general|am/pm|a/p', re.IGNORECASE)


def read_sheet(raw: bytes, kind: str, wanted: str | int | None) -> list[Row]:
    """The sheet of that name or number; without one, the only sheet that holds a table."""
    try:
        sheets = _xls_sheets(raw) if kind == "xls" else _xlsx_sheets(raw)
    except Exception as error:  # the zip, XML, openpyxl and xlrd layers each have their own
        if "encrypted" in str(error).lower():
            raise InputError(PASSWORD) from None
        cause = str(error).split("\n")[0][:100] or type(error).__name__
        raise InputError(f"porex cannot read this as an {kind} workbook ({cause}). {SAVE_AGAIN}") from error
    if not sheets:
        raise InputError(
            f"no worksheet was found. Strict Open XML and charts are not supported. {SAVE_AGAIN}"
        )
    names = list(sheets)
    if wanted is None:
        tables = [n for n in names if any(sum(map(is_reading, row.filled)) >= 2 for row in sheets[n])]
        names = tables or names[:1]
        if len(names) == 1:
            return sheets[names[0]]
        fault = "several sheets hold numbers"
    else:
        for name in names:
            if isinstance(wanted, str) and name.strip().casefold() == wanted.strip().casefold():
                return sheets[name]
        if (index := index_of(wanted, len(names))) is not None:
            return sheets[names[index]]
        fault = f'there is no sheet "{wanted}"'
    choices = ", ".join(f'"{name}"' for name in names)
    raise InputError(f"{fault}. Choose one of {choices} with {option('sheet', 'NAME')}")


def _xlsx_sheets(raw: bytes) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions that it drops
        results, formulas = (
            load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only) for data_only in (True, False)
        )
        # openpyxl turns 25:00 into a day in 1900. From 1904, which has no false leap day, that can be undone.
        epoch, results.epoch = results.epoch, _EPOCH_1904
        return {sheet.title: _xlsx_rows(sheet, formulas[sheet.title], epoch) for sheet in results.worksheets}


def _xlsx_rows(
    results: ReadOnlyWorksheet, formulas: ReadOnlyWorksheet, epoch: datetime.datetime
) -> list[Row]:
    results.reset_dimensions()  # some programs record a wrong size
    formulas.reset_dimensions()
    pairs = zip(results.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    return [
        make_row(number, [_xlsx_cell(cell, formula, epoch) for cell, formula in zip(*pair, strict=False)])
        for number, pair in enumerate(pairs, 1)
    ]


def _xlsx_cell(cell: ReadOnlyCell, formula: object, epoch: datetime.datetime) -> Cell:
    value = cell.value
    if value is None:
        # A formula that was never calculated is not an empty cell.
        return "" if formula is None or cell.data_type in ("s", "str") else str(formula)
    if isinstance(value, datetime.timedelta):
        return _duration(value)
    if isinstance(value, datetime.datetime) and (value != formula or epoch == _EPOCH_1904):  # not an ISO text
        return _moment((value - _EPOCH_1904) / _DAY, cell.number_format, epoch)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return _number(value, cell.number_format or "")


def _xls_sheets(raw: bytes) -> dict[str, list[Row]]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    epoch = _EPOCH_1904 if book.datemode else _EPOCH_1900
    formats = [
        getattr(book.format_map.get(style.format_key), "format_str", "") or "" for style in book.xf_list
    ]

    def read(cell: xlrd.sheet.Cell) -> Cell:
        shown_as = formats[cell.xf_index] if cell.xf_index < len(formats) else ""
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _moment(cell.value, shown_as, epoch)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return _number(cell.value, shown_as)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(cell.value, "#VALUE!"))
        return str(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    return {
        sheet.name: [make_row(number, list(map(read, row))) for number, row in enumerate(sheet.get_rows(), 1)]
        for sheet in book.sheets()
    }


def _number(value: float, shown_as: str) -> Cell:
    return f"{value * 100:.14e}%" if "%" in _LITERALS.sub("", shown_as) else float(value)


def _moment(days: float, shown_as: str, epoch: datetime.datetime) -> Cell:
    """A duration, however its format wraps at 24 h, or else a date."""
    if not 0 <= days < 2e6:
        return "#NUM!"
    elapsed = datetime.timedelta(milliseconds=round(days * 86_400_000))
    dated = re.search("y|mmm|d[-./ ]+m|m[-./ ]+d", _LITERALS.sub("", shown_as), re.IGNORECASE)
    return (
        _duration(elapsed) if days < 1 or (days < _LONGEST_DURATION and not dated) else str(epoch + elapsed)
    )


def _duration(elapsed: datetime.timedelta) -> str:
    minutes, rest = divmod(elapsed, datetime.timedelta(minutes=1))
    return f"{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
