"""`simulate`: from a case to a result."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.cautions import warn_of_limits
from porex_fipy.case.chemistry import Group
from porex_fipy.case.clock import Clock
from porex_fipy.case.medium import Medium
from porex_fipy.case.run import MOST_ROWS, Run
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.solid import solid_of
from porex_fipy.case.values import counted_in
from porex_fipy.errors import AccuracyWarning, InputError
from porex_fipy.files.units import scale_of, unit_of
from porex_fipy.machine.imports import import_fipy
from porex_fipy.runtime.workers import Workers
from porex_fipy.solvers.cautions import cautions
from porex_fipy.solvers.column.solver import ColumnSolver
from porex_fipy.solvers.cores.core import Core, cores_of
from porex_fipy.solvers.cores.slabs import column_slabs, mesh_slabs
from porex_fipy.solvers.cores.times import coring_times
from porex_fipy.solvers.hydraulics.cup import with_pumped_rate
from porex_fipy.solvers.hydraulics.driver import Hydraulics
from porex_fipy.solvers.result import Geometry, Numerics, Result, SoluteResult
from porex_fipy.solvers.stepping.drip import Drip, end_of_run
from porex_fipy.solvers.stepping.exposure import Exposure
from porex_fipy.solvers.stepping.modes import with_enough_modes
from porex_fipy.solvers.stepping.recorder import Request
from porex_fipy.solvers.stepping.solution import Solution
from porex_fipy.typing import Progress

_GroupSolver = Callable[[Group, Request, bool], tuple[Solution, NDArray]]
_DEPTH_OF_A_POINT = 0.1  # of the bed's length, since one may lie near the inlet
_MOST_CUP_PASSES = 4


class Solver(Protocol):
    """A bed with its flow: a column, or a mesh. `open_volumes` are those that liquid passes."""

    hydraulics: Hydraulics
    flow: Schedule
    drip: Drip
    groups: list[Group]
    medium: Medium
    open_volumes: NDArray

    def settle(self, resolve: Callable[[Group, Request], Group], request: Request) -> None:
        """Find a flow that depends on the solutes. All of the above then follow that.

        `resolve` makes a group ready for a pass.
        """

    def solve(self, group: Group, request: Request, estimate_error: bool) -> tuple[Solution, NDArray]:
        """The solution, and each solute's estimated error or NaN."""

    def geometry(self, counts: Sequence[int] = (1,)) -> Geometry:
        """With that many cells in each of a column's layers."""


def simulate(case: Case, progress: Progress | None = None) -> Result:
    """Solve a case. A column is refined to `run.tolerance`, or else gives an AccuracyWarning.

    `progress` is called with the share of the run's time that the present pass has covered.
    """
    return warned_of(solve(case, progress, estimate_error=True))


def warned_of(result: Result) -> Result:
    for message in cautions(result):
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return result


def solve(
    case: Case,
    progress: Progress | None = None,
    *,
    estimate_error: bool,
    workers: Workers | None = None,
    most_steps: float = np.inf,
) -> Result:
    """Without `estimate_error` there is one pass on `run.cells` and no advice, for the many runs of a fit.

    A pass of more than `most_steps` raises Stalled.
    """
    workers, typed, case = workers or Workers(), case, case._by_volume()
    with case.naming_its_file():
        solver = _solver(case, workers)
        if estimate_error:
            warn_of_limits(case)
        settling = Request(np.zeros(1), progress=progress, most_steps=most_steps)
        _settle(case, solver, workers, settling)
        for _ in range(_MOST_CUP_PASSES):
            if (pumped := with_pumped_rate(case, solver.medium.clock, solver.drip)) is None:
                break
            _settle(pumped, solver := _solver(pumped, workers), workers, settling)
        solve_group = partial(_solve_group, case, solver, workers)
        duration = _duration(solver, solve_group, case.run, progress)
        solver.hydraulics.require_open(duration, solver.medium.clock.volumes.pores)
        solver.hydraulics.require_passable(duration, case.flow.cup_rate.onset if case.flow.cup_rate else 0.0)
        times = _output_times(case.run, duration, solver.medium.clock)
        frame_times = np.linspace(0, duration, case.run.frames + 1)
        core_times = coring_times(case, solver.medium.clock, solver.drip, duration)
        taken = np.union1d(frame_times, core_times)
        cored = tuple(np.searchsorted(taken, core_times).tolist())
        request = Request(taken, progress=progress, most_steps=most_steps, cored=cored)
        solved = [solve_group(group, request, estimate_error) for group in solver.groups]
    counts = np.min([solution.counts for solution, _ in solved], axis=0).tolist()
    fields: dict[str, NDArray] = {}
    outcomes: dict[str, SoluteResult] = {}
    for solution, errors in solved:
        for key, field in solution.fields(counts).items():
            fields[key] = field if len(taken) == len(frame_times) else field[np.isin(taken, frame_times)]
        outcomes |= _outcomes(solution, errors, _capacities(solution.group, duration, solver.open_volumes))
    outcomes = {name: outcomes[name] for name in case.solutes}
    geometry = solver.geometry(counts)
    films = tuple(film for group in solver.groups for film in group.films)
    bed = geometry, solver.hydraulics.flow, solver.drip
    cores = _cores(solver, request, [solution for solution, _ in solved])
    solid = solid_of(solver.medium)
    return Result(typed, times, frame_times, fields, *bed, outcomes, films, cores, solid, solver.hydraulics)


def _settle(case: Case, solver: Solver, workers: Workers, request: Request) -> None:
    solver.settle(partial(_resolved, case, solver, workers), request)


def _cores(solver: Solver, request: Request, solutions: list[Solution]) -> dict[float, dict[str, Core]]:
    cores: dict[float, dict[str, Core]] = {float(request.frame_times[frame]): {} for frame in request.cored}
    for solution in solutions if cores else ():
        bed = solver.geometry(solution.counts)
        if (line := bed.line) is not None:
            slabs = column_slabs(line.faces, line.areas, line.entries)
        else:
            assert bed.bed is not None
            slabs = mesh_slabs(bed.bed, solution.group.model)
        for frame, own in zip(request.cored, cores.values(), strict=True):
            own |= cores_of(solution, frame, solver.medium, slabs)
    return cores


def _solver(case: Case, workers: Workers) -> Solver:
    if case.bed.mesh is None:
        return ColumnSolver(case, workers.checkpointer)
    import_fipy()
    from porex_fipy.solvers.mesh.solver import MeshSolver

    return MeshSolver(case, workers)


def _solve_group(
    case: Case, solver: Solver, workers: Workers, group: Group, request: Request, estimate_error: bool
) -> tuple[Solution, NDArray]:
    group = _resolved(case, solver, workers, group, request)
    solution, errors = solver.solve(group, request, estimate_error)
    if (error := np.max(group.grain_errors)) > case.run.tolerance:
        message = (
            f"{', '.join(group.names)}: diffusion in the grains is resolved only to {100 * error:.2g} % of "
            "the peak. Check diffusivity and the grains' size, or raise run.tolerance"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return solution, errors


def _resolved(case: Case, solver: Solver, workers: Workers, group: Group, request: Request) -> Group:
    """The group with sources that last through this run, and the modes that its grains need in it."""
    group = replace(group, model=group.model.lasting(request.duration))
    if not any(pool.model.diffusion for pool in group.model.pools):
        return group
    bed, duration, tolerance = solver.geometry(), request.duration, case.run.tolerance
    depths = (1.0, *(depth / bed.length for depth in case.sections))
    exposure = Exposure(
        duration=duration,
        turnover=solver.flow.highest(duration) / bed.volume,
        length=bed.length,
        porosity=bed.pore_volume / bed.volume,
        depths=(*depths, *[_DEPTH_OF_A_POINT] * bool(case.run.points)),
        dry=case.flow.start == "dry",
    )
    enough = with_enough_modes(group, exposure, tolerance / 4)
    if enough.modes and any(
        name.startswith(request.name(group)) for name in workers.checkpointer.saved_names
    ):
        # A checkpoint with the usual modes goes on with them, as long as they do not miss the tolerance.
        if not (usual := with_enough_modes(group, exposure, tolerance)).modes:
            return usual
        names = ", ".join(group.names)
        message = f"the checkpoint resolves the grains too coarsely, so {names} starts afresh"
        warnings.warn(message, RuntimeWarning, stacklevel=5)
    return enough


def _duration(solver: Solver, solve_group: _GroupSolver, run: Run, progress: Progress | None) -> float:
    duration = end_of_run(run, solver.medium.clock, solver.drip)
    if run.stop_breakthrough is None:
        return duration
    inlets = [
        np.array([solute.inlet.highest(duration) for solute in group.solutes]) for group in solver.groups
    ]
    if not any(highest.any() for highest in inlets):
        raise InputError(
            "run.stop_breakthrough is a share of the inlet, but every inlet is zero. Leave it out"
        )
    for group, highest in zip(solver.groups, inlets, strict=True):
        if highest.any():
            levels = np.where(highest > 0, run.stop_breakthrough * highest, np.inf)
            solution, _ = solve_group(group, Request(np.array([0, duration]), levels, progress), True)
            for name, solute, curves, level in zip(
                group.names, group.solutes, solution.curves, levels, strict=True
            ):
                if solute.highest_at_start() and curves[0].first[0] >= level:
                    raise InputError(
                        f"run.stop_breakthrough: the outlet of {name} is past that level from the start, by "
                        f"solutes.{name}.initial. Raise it, or leave it out"
                    )
                duration = min(duration, curves[0].first_reaches(level) or duration)
    return duration


def _output_times(run: Run, duration: float, clock: Clock) -> NDArray:
    """Evenly spaced in time or, where they are counted in pore or bed volumes, in the volume that enters."""
    typed, entered = unit_of(run.output_every or run.duration) or "s", clock.flow.integral(duration)
    count = counted_in(typed) if entered else None
    end, every = entered / clock.volumes.size(count) if count else duration, run.output_every
    if every is None or count != counted_in(typed):
        unit = scale_of(typed)
        decade = 10.0 ** np.floor(np.log10(end / unit / 500))
        every = unit * decade * max(x for x in (1, 2, 5) if x * decade <= end / unit / 499.9)
    rows = {"output_every": end / every, "fractions": entered / clock.volumes.volume(run.fractions or np.inf)}
    for key, number in rows.items():
        if number > MOST_ROWS:
            raise InputError(f"run.{key} gives {number:.3g} rows, past the limit of {MOST_ROWS:,}. Raise it")
    marks = np.arange(max(np.ceil(end / every - 1e-6), 1)) * every
    return np.append(clock.flow.time_of(marks * clock.volumes.size(count)) if count else marks, duration)


def _outcomes(solution: Solution, errors: NDArray, capacities: NDArray) -> dict[str, SoluteResult]:
    steps = np.diff(solution.curves[0][0].times)
    grid = solution.cells, solution.steps, float(steps.min()), float(steps.max())
    numerics = [
        Numerics(*grid, error, scale, solution.sharp_front)
        for error, scale in zip(errors.tolist(), solution.error_scales.tolist(), strict=True)
    ]
    parts = (
        solution.group.solutes,
        solution.ledgers,
        numerics,
        solution.curves,
        capacities.tolist(),
        solution.evenness,
    )
    return dict(zip(solution.group.names, map(SoluteResult, *parts), strict=True))


def _capacities(group: Group, duration: float, volumes: NDArray) -> NDArray:
    """What the bed holds in equilibrium with the highest inlet."""
    inlet = np.array([[solute.inlet.highest(duration)] for solute in group.solutes])
    volumes_present = volumes > 0
    held = group.model.storage * inlet * volumes_present
    for pool in group.model.apart()[0].pools:
        loading = pool.model.fraction * pool.model.law.loading(inlet[pool.liquid_rows])
        held[pool.liquid_rows] += np.where(volumes_present & (pool.model.rate > 0), loading, 0.0)
    return (held * volumes).sum(1)
