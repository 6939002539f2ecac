"""Refining the shells of the grains alone, where the cells are fine enough already."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.solvers.column.change import Change, remaining
from porex_fipy.solvers.column.problem import Resolution
from porex_fipy.solvers.stepping.solution import Solution
from porex_fipy.solvers.stepping.stall import Stalled

_GROWTH = 1.6
_MOST_PASSES = 5


class Pass(NamedTuple):
    resolution: Resolution
    solution: Solution


def with_finer_shells(
    solve: Callable[[Resolution], Solution],
    compare: Callable[[Solution, Solution], Change],
    coarse: Pass,
    fine: Pass,
    allowed: NDArray,
) -> tuple[Solution, NDArray, NDArray] | None:
    """A solution, and each solute's error that lasts and at any time. None if the cells are too coarse.

    The coarse cells with the fine shells tell how much of the last change was owed to each.
    """
    try:
        resolution = replace(coarse.resolution, shells=fine.resolution.shells)
        solution = solve(resolution)
        cells, change = compare(solution, fine.solution), compare(coarse.solution, solution)
        of_cells = 2 * cells.lasting  # the coarse ones', if they are of first order
        if (of_cells > 0.6 * allowed).any():
            (resolution, solution), of_cells = fine, cells.lasting
        if (of_cells > 0.7 * allowed).any():
            return None
        for _ in range(_MOST_PASSES):
            resolution = replace(resolution, shells=_GROWTH * resolution.shells)
            finer = solve(resolution)
            if finer.work == solution.work:
                return None  # the grains can take no more
            earlier, change, solution = change, compare(solution, finer), finer
            error = of_cells + remaining(earlier.lasting, change.lasting)
            if (error <= allowed).all():
                break
    except Stalled:
        return None
    return solution, error, np.maximum(error, cells.any + remaining(earlier.any, change.any))
