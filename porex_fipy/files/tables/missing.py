"""Numbers that stand for "no value", such as -9999.

Any of them can also be a reading. So one is suspect only where it stands apart from its column.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.units import parse_number

_NINES = [10.0**digits - 10.0**-decimals for digits in range(2, 11) for decimals in range(5)]
_LOGGERS = [6999, 7777, 7999, 8888, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1, 1e20]
_CODES = np.array([*_NINES, *_LOGGERS])
_NEGATIVE_CODES = np.array([9.99, 9.999, 777, 888, 999.25])
_SMALL_CODES = (-1, -9, -9.9)
_HUGE = 1e29  # 1e30, netCDF's 9.97e36, the 9.9e37 of instruments and the largest float are all above this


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
    """The indices of likely codes. A `signed` column holds logarithms, and an `axis` may end far out."""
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
