"""A sheet of an xlsx workbook into rows of cells."""

import datetime
import io
import re
import warnings
from pathlib import Path
from typing import Any

from porex_fipy.errors import InputError
from porex_fipy.tables.advice import option
from porex_fipy.tables.cells import Cell, Row, is_reading, make_row

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((_ZIP, _OLD_OFFICE))


def read_sheet(path: Path, raw: bytes, wanted: str | int | None) -> list[Row]:
    """The sheet of that name or number; without one, the only sheet that holds a table."""
    try:
        sheets = _read_sheets(raw)
    except Exception as error:  # the zip, XML and openpyxl layers each have their own
        raise InputError(
            f"{path}: this is not an xlsx workbook, or it is damaged or has a password. "
            "Save it as xlsx or CSV"
        ) from error
    names = list(sheets)
    if wanted is None:
        names = [name for name in names if _holds_table(sheets[name])] or names[:1]
        if len(names) <= 1:
            return sheets[names[0]] if names else []
        fault = "several sheets hold numbers"
    else:
        for name in names:
            if isinstance(wanted, str) and name.strip().casefold() == wanted.strip().casefold():
                return sheets[name]
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
            return sheets[names[int(wanted) - 1]]
        fault = f'there is no sheet "{wanted}"'
    choices = ", ".join(f'"{name}"' for name in names)
    raise InputError(f"{path}: {fault}. Choose one of {choices} with {option('sheet', 'NAME')}")


def _holds_table(rows: list[Row]) -> bool:
    return any(sum(map(is_reading, row.filled)) >= 2 for row in rows)


def _read_sheets(raw: bytes) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions that it drops
        results, formulas = (
            load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only) for data_only in (True, False)
        )
        return {sheet.title: _rows(sheet, formulas[sheet.title]) for sheet in results.worksheets}


def _rows(results: Any, formulas: Any) -> list[Row]:
    results.reset_dimensions()  # some programs record a wrong size
    formulas.reset_dimensions()
    pairs = zip(results.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    return [make_row(number, list(map(_cell, *pair))) for number, pair in enumerate(pairs, 1)]


def _cell(cell: Any, formula: object) -> Cell:
    value = cell.value
    if value is None:
        # A formula that was never calculated is not an empty cell.
        return "" if formula is None or cell.data_type in ("s", "str") else str(formula)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{value * 100:.14e}%"
    return float(value)
