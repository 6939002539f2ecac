"""Refining only the grains' shells and the steps, where the cells are fine enough already."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.solvers.column.change import Change, remaining
from porex_fipy.solvers.column.problem import Resolution
from porex_fipy.solvers.stepping.solution import Solution
from porex_fipy.solvers.stepping.stall import Stalled

_GROWTH = 1.6
_MOST_PASSES = 5


def with_finer_shells(
    solve: Callable[[Resolution], Solution],
    compare: Callable[[Solution, Solution], Change],
    coarse: Solution,
    fine: Solution,
    finest: Resolution,
    allowed: NDArray,
) -> tuple[Solution, NDArray, NDArray] | None:
    """A solution, and each solute's error that lasts and at any time. None if the cells are too coarse.

    `finest` gave the `fine` pass. The same on the coarse cells tells what of the change was owed to those.
    """
    try:
        resolution = replace(finest, cells=coarse.cells, eased=())
        solution = solve(resolution)
        cells, change = compare(solution, fine), compare(coarse, solution)
        of_cells = 2 * cells.lasting  # the coarse ones', if they are of first order
        if (of_cells > 0.6 * allowed).any():
            resolution, solution, of_cells = replace(finest, eased=()), fine, cells.lasting
        if (of_cells > 0.7 * allowed).any():
            return None
        for _ in range(_MOST_PASSES):
            resolution = replace(
                resolution, shells=_GROWTH * resolution.shells, step_tolerance=resolution.step_tolerance / 2
            )
            finer = solve(resolution)
            if finer.group.model.rows == solution.group.model.rows:
                return None  # the grains can take no more
            earlier, change, solution = change, compare(solution, finer), finer
            error = of_cells + remaining(earlier.lasting, change.lasting)
            if (error <= allowed).all():
                break
    except Stalled:
        return None
    return solution, error, np.maximum(error, cells.any + remaining(earlier.any, change.any))
