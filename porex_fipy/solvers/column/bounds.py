"""Keeping a column's state within its physical bounds, without gaining or losing solute.

No method above first order is bounded for every step. Error control keeps the cut within the step's error.
"""

from numpy.typing import NDArray

from porex_fipy.compiled import inner, span
from porex_fipy.physics.packed import END, FRACTION, ROW, SOLUTE, Packed


@inner
def confine(
    p: Packed,
    n: int,
    widths: NDArray,
    wetted: NDArray,
    state: NDArray,
    upper: NDArray,
    solute: int,
    extra: float,
) -> float:
    """Clip a solute's rows, and share what was cut, and `extra`, among cells that have room.

    Returns the amount that found none.
    """
    homeless, storage, total = extra, p.liquid[0, solute, 0], 1e-300
    if extra != 0:  # in a long step it can dwarf what the liquid holds, so the pools take their part
        total += abs(_amount(p, n, widths, state, solute, solute + 1)) * storage
        for site in range(len(p.sites)):
            if p.sites[site, SOLUTE] == solute:
                held = _amount(p, n, widths, state, p.sites[site, ROW], p.sites[site, END])
                total += abs(held) * p.values[FRACTION, site, 0]
    for site in range(len(p.sites) + 1):
        first, last, holding, part = solute, solute + 1, storage, homeless
        if site < len(p.sites):
            if p.sites[site, SOLUTE] != solute:
                continue
            first, last, holding = p.sites[site, ROW], p.sites[site, END], p.values[FRACTION, site, 0]
            part = extra / total * holding * _amount(p, n, widths, state, first, last) if extra != 0 else 0.0
        left = _clip_and_share(p, n, widths, wetted, state, first, last, upper[first], part / holding)
        homeless += left * holding - part
    return homeless


@inner
def _amount(p: Packed, n: int, widths: NDArray, state: NDArray, first: int, last: int) -> float:
    amount = 0.0
    for row in range(first, last):
        for i in span(0, n):
            amount += p.modes[0, row] * widths[i] * state[row, i]
    return amount


@inner
def _clip_and_share(
    p: Packed,
    n: int,
    widths: NDArray,
    wetted: NDArray,
    state: NDArray,
    first: int,
    last: int,
    top: float,
    excess: float,
) -> float:
    outside, highest = 0, 0.0
    for row in range(first, last):
        for i in span(0, n):
            outside += (state[row, i] < 0) | (state[row, i] > top)
    if not outside and excess == 0:
        return 0.0
    for row in range(first, last):
        for i in span(0, n):
            clipped = min(max(state[row, i], 0.0), top)
            excess += (state[row, i] - clipped) * p.modes[0, row] * widths[i]
            state[row, i], highest = clipped, max(highest, clipped)
    top, is_liquid = min(top, 2 * highest), first < len(p.capacity)
    # The first weights single out fronts, where the cut came from, and leave plateaus alone.
    for fronts_only in range(1 if top > 0 else -1, -1, -1):
        if excess == 0:
            break
        constant, linear, square = (top, -1.0, 0.0) if excess > 0 else (0.0, 1.0, 0.0)
        if fronts_only:
            constant, linear, square = 0.0, 1.0, -1 / top
        available = 0.0
        for row in range(first, last):
            for i in span(0, n):
                room = (constant + state[row, i] * (linear + square * state[row, i])) * (
                    is_liquid or wetted[i] > 0
                )
                available += room * p.modes[0, row] * widths[i]
        if available > 0:
            taken = min(max(excess, -available), available)
            for row in range(first, last):
                for i in span(0, n):
                    room = (constant + state[row, i] * (linear + square * state[row, i])) * (
                        is_liquid or wetted[i] > 0
                    )
                    state[row, i] = min(max(state[row, i] + room * (taken / available), 0.0), top)
            excess -= taken
    return excess
