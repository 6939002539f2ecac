"""Choosing the grid and the steps: refine until the curves stop changing."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.run import MOST_CELL_STEPS, MOST_STEPS, Run
from porex_fipy.errors import InputError
from porex_fipy.runtime.checkpoints.checkpointer import Checkpointer
from porex_fipy.solvers.column.blind_spots import unresolved_jumps, unseen_error
from porex_fipy.solvers.column.change import Change, curve_change, remaining
from porex_fipy.solvers.column.finer_shells import with_finer_shells
from porex_fipy.solvers.column.layout import FEWEST_IN_A_LAYER
from porex_fipy.solvers.column.march import count_steps, march
from porex_fipy.solvers.column.phases import Kind, Phase, ending_at, plan_phases
from porex_fipy.solvers.column.problem import Column, Resolution
from porex_fipy.solvers.stepping.recorder import Request
from porex_fipy.solvers.stepping.scales import FAINTEST_PEAK
from porex_fipy.solvers.stepping.solution import Solution
from porex_fipy.solvers.stepping.stall import Stalled

MOST_AUTOMATIC_CELLS = 32768
_AFFORDABLE_WORK, _LITTLE_WORK, _SLIGHT_WORK = 2e8, 3e6, 1.5e5
_AFFORDABLE_FRAME_VALUES = 1e7
_USUAL_ROWS = 30  # beyond which the modes of the grains dominate the cost
_MOST_MIXINGS = 1e10  # beyond it, round-off in the dispersion swamps the other terms
_MOST_GROWTH = 30  # of the steps, from one pass to the next
_ROUGHNESS = 20.0
_FEWEST_SHELLS = 2.5
_FAINT_OUTLET = 0.02  # of the highest C


def solve_column(
    column: Column, request: Request, run: Run, estimate_error: bool, checkpointer: Checkpointer
) -> tuple[Solution, NDArray]:
    """The solution, and each solute's estimated error relative to its peak."""
    phases = ending_at(plan_phases(column), request.frame_times[list(request.cored)])
    kinds = {phase.kind for phase in phases}
    first = starting_cells(column, phases)
    cells = max(int((run.cells or 2 * first) * 2.0**request.doublings), 2 * len(column.volumes))
    resolution = resolution_for(cells, first, run, min((2 * cells / first) ** 2, 1))
    check_limits(column, phases, resolution)
    solve = partial(march, column, phases, request, checkpointer)
    if not estimate_error:
        return solve(resolution), np.full(len(column.group.names), np.nan)
    # Few cells are cheap, so their steps can be short. Long ones would be the same in both passes.
    few = (cells / (4 * first)) ** 2 if cells < 2 * first else 1.0
    coarse = solve(resolution_for(cells // 2, first, run, few))
    # On a coarse grid, the toe of a nonlinear front is mostly ripples.
    faintness = _faintness(coarse) if column.group.model.is_linear else 1.0
    resolution = resolution_for(cells, first, run, few * faintness, _outlet_share(coarse))
    grain_errors, fine = column.group.grain_errors, solve(resolution)
    allowed = np.maximum(run.tolerance - grain_errors, np.full(len(column.group.names), run.tolerance / 2))
    eased_error, change = np.zeros(len(allowed)), Change(*np.zeros((2, len(allowed))))
    while True:
        earlier, change = change, curve_change(column, phases, request, coarse, fine, allowed)
        error, at_fronts = remaining(earlier.lasting, change.lasting), remaining(earlier.any, change.any)
        error = np.maximum(np.maximum(error, eased_error), unseen_error(column, phases, fine))
        if Kind.SHARP in kinds and Kind.FILLING not in kinds:  # too steep a fall for second order
            error = np.maximum(error, 2 * change.lasting * (earlier.lasting > 4.6 * change.lasting))
        finer = resolution_for(2 * resolution.cells, first, run, _faintness(fine), _outlet_share(fine))
        worth = _worth_resolving(earlier, change, at_fronts / allowed, _cost(fine))
        is_done = (error <= _margin(column, kinds, fine, earlier) * allowed).all() and not worth
        if run.cells or is_done or not affords_a_doubling(fine):
            break
        if column.model.has_shells and _cost(fine) > _LITTLE_WORK:
            compare = partial(curve_change, column, phases, request, allowed=allowed)
            if found := with_finer_shells(solve, compare, coarse, fine, resolution, allowed - eased_error):
                fine, error, at_fronts = found
                error = np.maximum(error + eased_error, unseen_error(column, phases, fine))
                break
        if _futile(earlier.lasting.max(), change.lasting.max(), resolution.cells, run.tolerance):
            break
        finer = replace(finer, eased=resolution.eased)
        if 0 < change.settled < 0.8 * (finer.eased[0][0] if finer.eased else column.duration):
            finer = replace(finer, eased=((change.settled, resolution.step_tolerance), *finer.eased))
            eased_error = np.maximum(eased_error, change.later)
        try:
            bounded = replace(request, most_steps=min(_MOST_GROWTH * fine.steps + 2000, request.most_steps))
            coarse, fine, resolution = fine, march(column, phases, bounded, checkpointer, finer), finer
        except Stalled:
            break  # the last pass stands, with its error
    sharp_front = bool((at_fronts > np.maximum(error, allowed)).any())
    error = error if sharp_front else np.maximum(error, at_fronts)
    sharp_front |= bool((unresolved_jumps(column, phases, fine) > np.maximum(error, allowed)).any())
    if run.time_step:
        # Fixed steps leap over the same transients on every grid. Steps that follow the error do not.
        try:
            adapted = solve(replace(resolution, time_step=None, step_tolerance=resolution.step_tolerance / 4))
        except Stalled:
            adapted = solve(replace(resolution, time_step=run.time_step / 2))
        error = np.maximum(error, curve_change(column, phases, request, fine, adapted, allowed).lasting)
    return replace(fine, sharp_front=sharp_front), np.nan_to_num(error, nan=np.inf) + grain_errors


def starting_cells(column: Column, phases: list[Phase]) -> int:
    """A grid fine enough that two passes will not agree by accident."""
    if any(phase.kind is Kind.SHARP for phase in phases):
        return int(2 ** max(np.ceil(-np.log2(column.passage_shares.min())), 8))
    layers = len(column.volumes)
    fewest = int(2 ** max(np.ceil(np.log2(FEWEST_IN_A_LAYER * layers)), 5))
    if column.highest_flow == 0:
        return fewest
    spreading = column.inverse_peclet.min()
    if column.transfer_units > 10:
        spreading += 1 / column.transfer_units
    steepness = (1 if column.model.is_linear else 2) / np.sqrt(spreading + 1e-9)
    return max(int(2 ** min(np.round(np.log2(4 * steepness)), 7)), fewest)


def resolution_for(cells: int, first: int, run: Run, factor: float = 1.0, share: float = 1.0) -> Resolution:
    """The steps and the grains' shells get finer with the grid, so that one comparison shows all errors.

    After two doublings it is mostly the fronts that need finer cells, so the steps tighten more slowly.
    `share` is the outlet's peak over the highest C in the bed.
    """
    tolerance = run.tolerance * factor * max((first / cells) ** 2, first / cells / 4)
    tight = max(1e-3 / run.tolerance, 1) ** 0.25
    return Resolution(
        cells,
        max(tolerance, 1e-11),
        run.time_step,
        0.0 if run.cells or run.time_step else _ROUGHNESS * max(share, _FAINT_OUTLET),
        _FEWEST_SHELLS * max(cells / min(first, 128), 4 * cells / (run.cells or np.inf)) ** 0.6 * tight,
    )


def _faintness(solution: Solution) -> float:
    """Steps follow the error over the bed's highest C. A much fainter outlet needs them this much tighter."""
    return min(_outlet_share(solution) / _FAINT_OUTLET, 1.0)


def _outlet_share(solution: Solution) -> float:
    """The least peak that counts, of the outlet and the sections, over the highest C in the bed."""
    shares = solution.peaks / (solution.highest_liquid[:, None] + 1e-300)
    return float(shares[shares >= FAINTEST_PEAK].min(initial=1.0))


def check_limits(column: Column, phases: list[Phase], resolution: Resolution) -> None:
    time = min(column.duration, column.shortest_transit)
    mixings = (
        (column.dispersion(column.highest_flow) / column.porosity).max() * time / column.strata.edges[-1] ** 2
    )
    if mixings > _MOST_MIXINGS:
        raise InputError(
            f"solutes.{column.group.names[0]}: dispersion mixes the bed {mixings:.2g} times in a pore volume "
            f"or the run, past the limit of {_MOST_MIXINGS:g}. Check dispersion, dispersivity and bed.length"
        )
    steps = count_steps(column, phases, resolution)
    remedy = "Raise run.time_step, lower run.cells, or shorten the run or its schedules"
    if steps > MOST_STEPS:
        raise InputError(f"run: {steps:.3g} steps are past the limit of {MOST_STEPS:,}. {remedy}")
    if steps * resolution.cells > MOST_CELL_STEPS:
        raise InputError(
            f"run: {resolution.cells:,} cells × {steps:.3g} steps are past the limit of "
            f"{MOST_CELL_STEPS:g}. {remedy}"
        )


def affords_a_doubling(last: Solution, passes: int = 1) -> bool:
    return (
        2 * last.cells <= MOST_AUTOMATIC_CELLS
        and 2 * last.frames.size <= _AFFORDABLE_FRAME_VALUES
        and 4 * passes * _cost(last) <= _AFFORDABLE_WORK
        and 2 * last.steps <= MOST_STEPS
    )


def _margin(column: Column, kinds: set[Kind], last: Solution, earlier: Change) -> float:
    """The share of the tolerance to aim for. It is less where the estimate is unsure, if that costs little.

    The error of a nonlinear front falls unevenly, and so does that of what disperses in through a fixed
    inlet between shifts. Two passes with very few shells can agree by chance.
    """
    cost = _cost(last)
    if column.model.has_shells and not earlier.any.any() and cost < _LITTLE_WORK:
        return 0.1
    if Kind.SHARP in kinds and (column.fixed_inlet * column.inverse_peclet).any() and cost < _LITTLE_WORK:
        return 0.5
    return 0.6 if not column.model.is_linear and cost < _SLIGHT_WORK else 1.0


def _worth_resolving(earlier: Change, change: Change, excess: NDArray, cost: float) -> bool:
    """Whether fronts whose error is `excess` tolerances converge, and would soon be within one.

    That may take two more doublings if they are not very narrow, and else as many as cost little.
    """
    fall = earlier.any / np.maximum(change.any, 1e-300) if earlier.any.any() else np.full(len(excess), 4.0)
    doublings = np.maximum(
        np.log(_LITTLE_WORK / (cost + 1)) / np.log(4), 2 * (change.lasting > 0.1 * change.any)
    )
    return bool(((excess > 1) & (fall > 2.2) & (excess < np.clip(fall, 4, 8) ** doublings)).any())


def _cost(solution: Solution) -> float:
    """In about the time that an implicit step takes for one linear value."""
    model = solution.group.model
    per_field = 0.7 if model.is_linear else 2 * model.solutes
    if model.has_shells:
        return solution.work * (0.3 + per_field)
    return solution.work * (0.3 + per_field * model.fields / model.rows)


def _futile(earlier: float, change: float, cells: int, tolerance: float) -> bool:
    """Whether the last doubling gained nothing, and the rest could not reach the tolerance at any order."""
    return 0 < earlier < 1.3 * change and change > tolerance * (MOST_AUTOMATIC_CELLS / cells) ** 3
