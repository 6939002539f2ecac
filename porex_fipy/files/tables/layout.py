"""Which rows of a file are headings, units, data and notes."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from porex_fipy.errors import InputError
from porex_fipy.files.tables.cells import (
    PLAIN_NUMBER,
    Row,
    is_missing,
    is_numeric,
    is_reading,
    resembles_reading,
    shown,
    value_and_error,
)
from porex_fipy.files.tables.formats import SPACES
from porex_fipy.files.tables.headings import Column, folded, is_familiar, is_unit, make_column, without_spread
from porex_fipy.files.tables.source import option

_LETTERS_IN_A_NOTE = 4
_LABEL = re.compile(r"[^\W\dOoIl]\D*\d[\d.,:]*\D*")  # "t0" or "pH 7", but not "O.5"
_NO_NUMBERS = "holds no rows of numbers. A table needs them below its headings, without a # in front"
_SUMMARY = re.compile(
    r"(?:totals?|sum|mean|average|avg|median|min|max|sd|std|stdev|count|notes?|comments?|source)\b.*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    data: list[Row]
    notes: list[Row]


def find_layout(path: Path, rows: list[Row], delimiter: str | None) -> Layout:
    rows = [row for row in rows if row.filled]
    numeric = _numeric_columns(rows)
    if not numeric:
        raise InputError(f"{path}: {_NO_NUMBERS}")
    header, units = _find_header(rows, numeric)
    top = units or header
    data: list[Row] = []
    notes: list[Row] = []
    for row in rows:
        if top and row.number <= top.number:
            continue
        if (header and row.filled == header.filled) or (units and row.filled == units.filled):
            continue
        if header and _is_another_header(row, header):
            raise InputError(
                f"{path}, row {row.number}: a second table with other headings starts here. "
                "Give each table a file or sheet of its own, or put # before this row if it is a note"
            )
        (data if _is_data(row, numeric) else notes).append(row)
    if not data:
        raise InputError(f"{path}: {_NO_NUMBERS}")
    if header:
        _check_alignment(path, header, data, numeric, delimiter)
    width = max(len(row.cells) for row in [*data, header] if row)
    return Layout([_column(index, header, units, data) for index in range(width)], data, notes)


def _column(index: int, header: Row | None, units: Row | None, data: list[Row]) -> Column:
    heading, unit = (shown(row.at(index)) if row else "" for row in (header, units))
    # "dye ± SD" is the dye if its cells hold both, and else its error.
    alone = without_spread(heading)
    if alone != heading and any(value_and_error(row.at(index))[1] for row in data):
        return replace(make_column(index, alone, unit), heading=heading)
    return make_column(index, heading, unit)


def _readings(row: Row) -> tuple[int, ...]:
    return () if row.comment else tuple(index for index, cell in enumerate(row.cells) if is_numeric(cell))


def _numeric_columns(rows: list[Row]) -> tuple[int, ...]:
    """Where the typical data row has its numbers."""
    patterns = Counter(filter(None, map(_readings, rows)))
    return max(patterns, key=lambda pattern: (len(pattern) > 1, patterns[pattern], len(pattern)), default=())


def _find_header(rows: list[Row], numeric: tuple[int, ...]) -> tuple[Row | None, Row | None]:
    """The row of headings and the row of units, among the titles and notes above the numbers."""
    first = next(index for index, row in enumerate(rows) if set(numeric) <= set(_readings(row)))
    above = rows[:first]

    def rank(index: int) -> tuple[int, ...]:
        row = above[index]
        words = [cell for cell in map(row.at, numeric) if isinstance(cell, str) and not is_missing(cell)]
        words = [word for word in words if not is_reading(word)]
        familiar = any(map(is_familiar, words))
        names = sum(not resembles_reading(word) for word in words)
        eligible = len(words) >= min(2, len(numeric)) or (familiar and len(row.filled) > 1)
        return eligible, not _is_units(row, numeric), len(words), familiar, names, not row.comment, index

    best = max(range(first), key=rank, default=None)
    if best is None or not rank(best)[0]:
        return None, None
    below = above[best + 1 : best + 2]
    return above[best], below[0] if below and _is_units(below[0], numeric) else None


def _is_units(row: Row, numeric: tuple[int, ...]) -> bool:
    cells = [shown(cell) for cell in map(row.at, numeric) if cell != ""]
    if any(is_numeric(cell) and cell != "1" for cell in cells):
        return False
    headings = any(is_familiar(cell) and not is_unit(cell) for cell in cells)
    return 2 * sum(map(is_unit, cells)) >= len(cells) > 0 and not headings


def _is_another_header(row: Row, header: Row) -> bool:
    if row.comment or any(map(is_reading, row.cells)) or len(row.filled) < 2:
        return False
    names = {folded(make_column(0, shown(cell)).name) for cell in header.filled} - {""}
    return any(make_column(0, shown(cell)).is_called(*names) for cell in row.filled)


def _is_data(row: Row, numeric: tuple[int, ...]) -> bool:
    """A row with anything like a number is data, so that a typo is reported and not dropped."""
    if not row.comment and PLAIN_NUMBER.fullmatch(shown(row.cells[0])):
        return True
    if row.comment or not any(map(resembles_reading, row.cells)):
        return False
    first, *others = row.filled
    if _is_setting(row):
        return False
    if not any(map(is_reading, row.cells)) and _LABEL.fullmatch(" ".join(map(shown, row.filled))):
        return False
    if not others and not is_reading(first):
        return str(first).isascii() and sum(map(str.isalpha, str(first))) < _LETTERS_IN_A_NOTE
    return not (_SUMMARY.fullmatch(shown(first)) and not is_reading(row.at(numeric[0])))


def _is_setting(row: Row) -> bool:
    """A note such as "t = 0", which a separator may have cut into several cells."""
    cells = [shown(cell) for cell in row.filled]
    if not any("=" in cell[1:] or cell == "=" for cell in cells) or not cells[0][0].isalpha():
        return False
    return all(before.endswith("=") for before, cell in pairwise(["", *cells]) if is_reading(cell))


def _check_alignment(
    path: Path, header: Row, data: list[Row], numeric: tuple[int, ...], delimiter: str | None
) -> None:
    """Refuse rows whose cells may have slipped under the wrong heading."""
    width = len(header.cells)
    for row in data:
        spilled = any(map(is_reading, row.cells[width:]))
        if delimiter == SPACES and (spilled or len(row.cells) <= numeric[-1]):
            remedy = "Write NA in empty cells, or separate the columns with tabs or semicolons"
        elif delimiter == "," and spilled:
            remedy = (
                "If numbers have decimal commas, separate the columns with semicolons or tabs, "
                f"and give {option('decimal', 'comma')}"
            )
        elif delimiter in ("\t", ";", "|") and spilled and any(row.at(index) == "" for index in range(width)):
            remedy = "Put exactly one separator between cells"
        else:
            continue
        raise InputError(
            f"{path}, row {row.number}: has {len(row.cells)} cells, "
            f"but there are {width} headings in row {header.number}. {remedy}"
        )
