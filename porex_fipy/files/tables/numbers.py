"""Cells into numbers, with either decimal mark and without guessing, and the codes for a missing one."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.tables.cells import (
    NUMBER,
    PLAIN_NUMBER,
    Cell,
    is_below_limit,
    is_missing,
    shown,
    value_and_error,
)
from porex_fipy.files.tables.headings import folded
from porex_fipy.files.tables.source import option
from porex_fipy.files.tables.transforms import Form
from porex_fipy.files.units import parse_number

MARKS = {"point": ".", "comma": ","}
_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{other}\d{{3}})+(?:\{mark}\d*)?")
    for mark, other in _OTHER.items()
}
_NINES = [10.0**digits - 10.0**-decimals for digits in range(2, 11) for decimals in range(5)]
_LOGGERS = [6999, 7777, 7999, 8888, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1, 1e20]
_CODES = np.array([*_NINES, *_LOGGERS])
_NEGATIVE_CODES = np.array([9.99, 9.999, 777, 888, 999.25])
_SMALL_CODES = (-1, -9, -9.9)
_HUGE = 1e29  # 1e30, netCDF's 9.97e36, the 9.9e37 of instruments and the largest float are all above this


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
    for cell in set(cells):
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
    if (decimal == "point" or (decimal is None and likely == {"."})) and PLAIN_NUMBER.fullmatch(cell):
        return float(cell)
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


def is_among(values: NDArray, codes: Sequence[str]) -> NDArray:
    """Which of `values` are one of the user's `codes`. Huge ones are seldom typed with all their digits."""
    found = np.zeros(len(values), dtype=bool)
    for code in codes:
        try:
            number = parse_number(code)
        except InputError:
            continue
        found |= np.isclose(values, number, rtol=1e-2 if abs(number) >= _HUGE else 1e-7, atol=0)
    return found


def suspects(values: NDArray, *, signed: bool = False, axis: bool = False, percent: bool = False) -> NDArray:
    """The indices of likely codes for "no value", such as -9999, which stand apart from their column.

    Any of them can also be a reading. A `signed` column holds logarithms, and an `axis` may end far out.
    """
    size = np.abs(values)
    coded = _is_close(size, _CODES) | _is_close(-values, _NEGATIVE_CODES)
    if percent:
        coded &= (values < 0) | (values > 100)
    found = size >= _HUGE
    ordinary = np.flatnonzero(~(coded | found | np.isnan(values)))
    if not values[ordinary].any():
        return np.flatnonzero(found | (coded & ((values < 0) | (values >= 9999))))
    others = values[ordinary]
    # Noise about zero has other values nearly as low.
    found |= coded & (values < min(3 * others.min(), 0))
    for index in np.flatnonzero(coded & (values > 0)):
        place = int(np.searchsorted(ordinary, index))
        if not axis or place < len(ordinary):
            found[index] = _is_spike(values[index], others, place)
    if not signed and not axis:
        found |= _far_below_zero(values, others)
    return np.flatnonzero(found)


def _is_close(values: NDArray, codes: NDArray) -> NDArray:
    codes = np.sort(codes)
    above = np.clip(np.searchsorted(codes, values), 1, len(codes) - 1)
    # A code that was stored in single precision is a little off. 1e7 is no code, though 9999999 is.
    close = [
        np.abs(values - code) <= np.minimum(6e-8 * code, 0.01) for code in (codes[above - 1], codes[above])
    ]
    return (close[0] | close[1]) & (values != 10.0 ** np.round(np.log10(np.clip(values, 1, 1e10))))


def _is_spike(value: float, others: NDArray, place: int) -> bool:
    """Whether it is far from the rows on either side, for the steps that this column takes."""
    beside = others[max(place - 1, 0) : place + 1]
    if place in (0, len(others)) and len(others) > 1:  # a washout may begin at 999, and fall to 300 and 100
        near, far = others[:2] if place == 0 else others[:-3:-1]
        if 0 < far < near < value < 2 * near**2 / far and value < 10 * near:
            return False
    gap = max(value - beside.max(), beside.min() - value)
    step = np.median(np.abs(np.diff(others[max(place - 10, 0) : place + 10]))) if len(others) > 1 else 0.0
    # The shorter the code, the likelier it is to be a true peak.
    return bool(gap > value * (0.9 if value < 100 else 0.6 if value < 1000 else 0.2) and gap > 3 * step)


def _far_below_zero(values: NDArray, others: NDArray) -> NDArray:
    """The lowest value, if no noise or offset of the other rows comes near it."""
    lowest = others.min()
    rest = others[others > lowest]
    if lowest > -0.9 or len(rest) < 3 or rest.min() < lowest / 5:
        return np.zeros(len(values), dtype=bool)
    likely = lowest in _SMALL_CODES and bool((rest % 1).any())
    return (values == lowest) & (-lowest > rest.max() * (0.2 if likely else 3) > 0)
