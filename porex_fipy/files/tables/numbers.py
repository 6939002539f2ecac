"""Cells into numbers, with either decimal mark and without guessing."""

import math
import re
from collections.abc import Callable, Iterable

from porex_fipy.errors import InputError
from porex_fipy.files.tables.cells import NUMBER, Cell, is_below_limit, is_missing, shown, value_and_error
from porex_fipy.files.tables.headings import folded
from porex_fipy.files.tables.source import option
from porex_fipy.files.tables.transforms import Form

MARKS = {"point": ".", "comma": ","}
_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{other}\d{{3}})+(?:\{mark}\d*)?")
    for mark, other in _OTHER.items()
}


def _as_written_with(mark: str, text: str) -> float | None:
    """The value of `text` if `mark` is the decimal mark."""
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(_OTHER[mark], "")
    if _OTHER[mark] in text or text.count(mark) > 1:
        return None
    return float(text.replace(" ", "").replace("'", "").replace(mark, "."))


def _meanings(text: str) -> dict[str, float]:
    return {mark: value for mark in _OTHER if (value := _as_written_with(mark, text)) is not None}


def proven_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks of those cells that can be read in only one way."""
    marks: set[str] = set()
    for cell in cells:
        telling = isinstance(cell, str) and any(mark in cell for mark in _OTHER if marks != {mark})
        for part in value_and_error(cell) if telling else ():
            match = NUMBER.fullmatch(str(part))
            if match and len(meanings := _meanings(match["number"])) == 1:
                marks.update(meanings)
    return marks


def to_number(cell: Cell, *, decimal: str | None, likely: set[str], unit: str | None = None) -> float:
    """NaN if the cell is empty. `likely` holds the decimal marks that the cells around it use."""
    if not isinstance(cell, str):
        return cell
    if is_missing(cell):
        return math.nan
    match = NUMBER.fullmatch(cell)
    meanings = _meanings(match["number"]) if match else {}
    if match is None or not meanings:
        if cell.startswith("="):
            raise InputError(
                f'"{cell}" is a formula without a result. Open the file in a spreadsheet and save it'
            )
        raise InputError(
            f'"{cell[:60]}" is not a number. Correct it, put # before the row, or give '
            f"{option('missing', cell[:60])} if it stands for no value"
        )
    value = _choose(cell, meanings, decimal, likely)
    if not math.isfinite(value):
        raise InputError(f'"{cell[:60]}" is too large a number. Correct it')
    return value * _suffix_factor(cell, match["unit"], unit)


def _choose(cell: str, meanings: dict[str, float], decimal: str | None, likely: set[str]) -> float:
    if decimal is not None:
        if MARKS[decimal] not in meanings:
            raise InputError(f'"{cell}" is not a number with a decimal {decimal}. Correct it or the option')
        return meanings[MARKS[decimal]]
    if len(set(meanings.values())) == 1:
        return next(iter(meanings.values()))
    # A mark is never taken for a thousands separator unless the user says so.
    if len(likely) == 1 and (mark := next(iter(likely))) in cell:
        return meanings[mark]
    raise InputError(
        f'"{cell}" is ambiguous. Give {option("decimal", "point")} if it means {meanings["."]:g}, '
        f"or {option('decimal', 'comma')} if it means {meanings[',']:g}"
    )


def _suffix_factor(cell: str, suffix: str | None, unit: str | None) -> float:
    if suffix is None or folded(suffix) == folded(unit or ""):
        return 1.0
    if suffix == "%" and not unit:
        return 0.01
    raise InputError(f'"{cell}" is not in the unit of its column. Write the number alone, in that unit')


def to_concentration(
    cell: Cell, number: Callable[[Cell], float], form: Form, below_limit: str | None
) -> float:
    """Undo `form` for a cell that may be below the detection limit. `number` reads a plain cell."""
    if not is_censored(cell, form):
        if math.isinf(value := form.inverse(number(cell))):
            raise InputError(f'"{shown(cell)}" cannot be {form.text("C/C0")}. Correct it, or empty the cell')
        return value
    if below_limit is None:
        raise InputError(
            f'"{cell}" is below the detection limit. Give {option("below_limit", "skip")} to leave such '
            'values out, or "zero" or "half" (of the limit) in place of "skip"'
        )
    if below_limit == "skip":
        return math.nan
    if below_limit == "zero":
        if form.spans_decades:
            raise InputError(
                f'"{cell}" cannot count as zero, as this column is matched on a logarithmic scale. '
                f'Give {option("below_limit", "skip")}, or "half"'
            )
        return 0.0
    limit = str(cell).lstrip("<≤>≥= ")
    if not NUMBER.fullmatch(limit):
        raise InputError(
            f'"{cell}" does not state the limit, so half of it is unknown. Write it like '
            f"{'>4' if form.falls else '<0.05'}, or give "
            + option("below_limit", "skip" if form.spans_decades else "zero")
        )
    return to_concentration(limit, number, form, None) / 2


def is_censored(cell: Cell, form: Form) -> bool:
    """Whether the concentration was below the detection limit. A removal is then above a bound."""
    if form.falls and isinstance(cell, str) and cell.startswith(("<", "≤", ">", "≥")):
        bound = NUMBER.fullmatch(cell.lstrip("<≤>≥= "))
        return (bound is not None) == cell.startswith((">", "≥"))
    return is_below_limit(cell)
