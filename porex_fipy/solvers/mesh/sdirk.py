"""The arithmetic of Alexander's two-stage L-stable SDIRK, for cells that may be filling.

While they fill it is the amounts, not the concentrations, that the stages combine. States are (row, cell),
and begin with a row of C for each of the `solutes`. `fills` say how full each cell is at those states.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import inner, kernel
from porex_fipy.threads import in_blocks

DIAGONAL = 1 - np.sqrt(0.5)
WEIGHTS = (1 - DIAGONAL, DIAGONAL)
_REACH = WEIGHTS[0] / DIAGONAL  # how far the second stage's base carries on the change of the first
# The local error is 0.04 dt³ y‴, and the slopes at the start and the two stages give y‴.
_START, _EARLY, _LATE = 0.081 / DIAGONAL, -0.081 / (DIAGONAL * (1 - DIAGONAL)), 0.081 / (1 - DIAGONAL)


def stage_base(states: Sequence[NDArray], fills: Sequence[NDArray], solutes: int) -> NDArray:
    """What the stage after `states` takes its backward Euler step from. The last of `fills` is its own."""
    base = np.empty(states[0].shape)
    in_blocks(_base, len(fills[0]), solutes, states[0], states[-1], fills[0], fills[-2], fills[-1], base)
    return base


def local_error(
    states: Sequence[NDArray],
    fills: Sequence[NDArray],
    solutes: int,
    dt: float,
    slopes: NDArray,
    filling: NDArray,
) -> tuple[NDArray, NDArray, NDArray]:
    """From the start, both stages, and how the amounts and the filling changed at the start.

    Returns the error of the state, and how the two change at the end.
    """
    results = np.empty(slopes.shape), np.empty(slopes.shape), np.empty(filling.shape)
    in_blocks(_error, len(filling), solutes, dt, *states, *fills, slopes, filling, *results)
    return results


@inner
def _carried_on(start: float, early: float) -> float:
    return start + _REACH * (early - start)


@inner
def _error_and_slope(dt: float, slope: float, start: float, early: float, late: float) -> tuple[float, float]:
    first, second = early - start, late - _carried_on(start, early)
    error = _START * dt * slope + _EARLY / DIAGONAL * first + _LATE / DIAGONAL * second
    return error, second * (1 / (DIAGONAL * dt))


@kernel
def _base(
    first: int,
    last: int,
    solutes: int,
    start: NDArray,
    early: NDArray,
    start_fill: NDArray,
    early_fill: NDArray,
    fill: NDArray,
    base: NDArray,
) -> None:
    for row in range(solutes):
        for cell in range(first, last):
            amount = _carried_on(start[row, cell] * start_fill[cell], early[row, cell] * early_fill[cell])
            base[row, cell] = amount / fill[cell]
    for row in range(solutes, len(base)):
        for cell in range(first, last):
            base[row, cell] = _carried_on(start[row, cell], early[row, cell])


@kernel
def _error(
    first: int,
    last: int,
    solutes: int,
    dt: float,
    start: NDArray,
    early: NDArray,
    late: NDArray,
    start_fill: NDArray,
    early_fill: NDArray,
    late_fill: NDArray,
    slopes: NDArray,
    filling: NDArray,
    error: NDArray,
    new_slopes: NDArray,
    new_filling: NDArray,
) -> None:
    for row in range(solutes):
        for cell in range(first, last):
            a, b, c = start_fill[cell], early_fill[cell], late_fill[cell]
            # A cell's filling has kinks, but the stages follow those exactly.
            kink, new_filling[cell] = _error_and_slope(dt, filling[cell], a, b, c)
            amount, new_slopes[row, cell] = _error_and_slope(
                dt, slopes[row, cell], a * start[row, cell], b * early[row, cell], c * late[row, cell]
            )
            error[row, cell] = (amount - late[row, cell] * kink) / c
    for row in range(solutes, len(error)):
        for cell in range(first, last):
            error[row, cell], new_slopes[row, cell] = _error_and_slope(
                dt, slopes[row, cell], start[row, cell], early[row, cell], late[row, cell]
            )
