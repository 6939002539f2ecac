"""Keeping a column's state within its physical bounds, without gaining or losing solute.

No method above first order is bounded for every step. Error control keeps the cut within the step's error.
"""

from numpy.typing import NDArray

from porex_fipy.case.medium import PRESENT
from porex_fipy.compiled import inner, span
from porex_fipy.physics.exchange import stride
from porex_fipy.physics.packed import END, FRACTION, ROW, SOLUTE, Packed
from porex_fipy.solvers.column.grid import Grid

_NEAR = 12  # cells


@inner
def confine(
    p: Packed,
    n: int,
    grid: Grid,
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
    homeless, storage, total = extra, p.liquid[0, solute], 1e-300
    if extra != 0:  # in a long step it can dwarf what the liquid holds, so the pools take their part
        total += abs(_amount(p, n, grid.widths, storage, state, solute, solute + 1))
        for site in range(len(p.sites)):
            if p.sites[site, SOLUTE] == solute:
                first, last = p.sites[site, ROW], p.sites[site, END]
                total += abs(_amount(p, n, grid.widths, p.values[FRACTION, site], state, first, last))
    for site in range(len(p.sites) + 1):
        first, last, holding, part = solute, solute + 1, storage, homeless
        if site < len(p.sites):
            if p.sites[site, SOLUTE] != solute:
                continue
            first, last, holding = p.sites[site, ROW], p.sites[site, END], p.values[FRACTION, site]
            part = (
                extra / total * _amount(p, n, grid.widths, holding, state, first, last) if extra != 0 else 0.0
            )
        elif not clips_liquid and abs(homeless) <= 1e-9 * total:
            break
        homeless += (
            _clip_and_share(p, n, grid, holding, wetted, state, first, last, upper[first], part) - part
        )
    return homeless


@inner
def _amount(
    p: Packed, n: int, widths: NDArray, holding: NDArray, state: NDArray, first: int, last: int
) -> float:
    amount, by = 0.0, stride(holding)
    for row in range(first, last):
        for i in span(0, n):
            amount += p.modes[0, row] * widths[i] * holding[i * by] * state[row, i]
    return amount


@inner
def _clip_and_share(
    p: Packed,
    n: int,
    grid: Grid,
    holding: NDArray,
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
    volumes, is_open, by = grid.scratch[0], grid.scratch[1], stride(holding)
    for i in span(0, n):
        volumes[i] = grid.widths[i] * holding[i * by]
        is_open[i] = (first < len(p.capacity)) | ((wetted[i] > 0) & (holding[i * by] > PRESENT))
    for row in range(first, last):
        for i in range(n):
            clipped = min(max(state[row, i], 0.0), top)
            cut, state[row, i] = (state[row, i] - clipped) * volumes[i], clipped
            for reach in range(2, 2 * _NEAR + 2):  # upstream and downstream in turn
                if cut == 0:
                    break
                near = i + (reach // 2 if reach % 2 else -(reach // 2))
                if 0 <= near < n and 0 < state[row, near] < top and is_open[near]:
                    given = min(
                        max(cut, -0.5 * state[row, near] * volumes[near]),
                        0.5 * (top - state[row, near]) * volumes[near],
                    )
                    state[row, near], cut = state[row, near] + given / volumes[near], cut - given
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
                room = (constant + state[row, i] * (linear + square * state[row, i])) * is_open[i]
                available += room * p.modes[0, row] * volumes[i]
        if available > 0:
            taken = min(max(excess, -available), available)
            for row in range(first, last):
                for i in span(0, n):
                    room = (constant + state[row, i] * (linear + square * state[row, i])) * is_open[i]
                    state[row, i] = min(max(state[row, i] + room * (taken / available), 0.0), top)
            excess -= taken
    return excess
