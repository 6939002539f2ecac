"""Keeping a column's state within its physical bounds, without gaining or losing solute.

No method above first order is bounded for every step. Error control keeps the cut within the step's error.
"""

from numpy.typing import NDArray

from porex_fipy.compiled import inner, span
from porex_fipy.physics.packed import END, FRACTION, ROW, SOLUTE, Packed

_NEAR = 12  # cells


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
    clips_liquid: bool,
) -> float:
    """Clip a solute's rows, and give what was cut to the nearest cells that have room.

    The rest, and `extra`, is shared over the bed. Returns the amount that found no room there.
    A liquid that merely follows the grains is best left alone: its ripples would be back within a step.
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
        elif not clips_liquid and abs(homeless) <= 1e-9 * total:
            break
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
    is_liquid = first < len(p.capacity)
    for row in range(first, last):
        for i in range(n):
            clipped = min(max(state[row, i], 0.0), top)
            cut, state[row, i] = (state[row, i] - clipped) * widths[i], clipped
            for reach in range(2, 2 * _NEAR + 2):  # upstream and downstream in turn
                if cut == 0:
                    break
                near = i + (reach // 2 if reach % 2 else -(reach // 2))
                if 0 <= near < n and 0 < state[row, near] < top and (is_liquid or wetted[near] > 0):
                    given = min(
                        max(cut, -0.5 * state[row, near] * widths[near]),
                        0.5 * (top - state[row, near]) * widths[near],
                    )
                    state[row, near], cut = state[row, near] + given / widths[near], cut - given
            excess, highest = excess + cut * p.modes[0, row], max(highest, clipped)
    top = min(top, 4 * highest)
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
