"""`simulate`: from a case to a result."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import fipy
import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.chemistry import Group, build_groups
from porex_fipy.case.run import MOST_ROWS, Run
from porex_fipy.case.schedule import Schedule
from porex_fipy.column.march import Request, march
from porex_fipy.column.phases import plan_phases
from porex_fipy.column.problem import Column
from porex_fipy.column.refinement import check_limits, resolution_for, solve_column, starting_cells
from porex_fipy.errors import AccuracyWarning, InputError
from porex_fipy.result import Geometry, Numerics, Result
from porex_fipy.stepping.solution import Solution
from porex_fipy.stepping.track import Progress
from porex_fipy.units import scale_of, unit_of


def simulate(case: Case, progress: Progress | None = None) -> Result:
    """Solve a case to `run.tolerance`, or give an AccuracyWarning.

    `progress` is called with the share of the run's time that the present pass has covered.
    """
    result = solve(case, progress, estimate_error=True)
    for name, numerics in result.numerics.items():
        if not numerics.error <= case.run.tolerance:
            warnings.warn(_accuracy_message(name, numerics, case.run), AccuracyWarning, stacklevel=2)
    return result


def solve(case: Case, progress: Progress | None = None, *, estimate_error: bool) -> Result:
    """Without `estimate_error` there is one pass on `run.cells`, as a fit wants for its many runs."""
    with case.naming_its_file():
        columns = _columns(case)
        duration = columns[0].duration
        if case.run.stop_breakthrough is not None:
            duration = _breakthrough_time(columns, case.run, case.run.stop_breakthrough)
            columns = [replace(column, duration=duration) for column in columns]
        times = _output_times(case.run, duration, columns[0].flow)
        frame_times = np.linspace(0, duration, case.run.frames + 1)
        solved = []
        for column in columns:
            request = Request(plan_phases(column), frame_times, progress=progress)
            solved.append((solve_column if estimate_error else _one_pass)(column, request, case.run))
    return _assemble(case, columns[0], times, frame_times, solved)


def _columns(case: Case) -> list[Column]:
    bed, run = case.bed, case.run
    flow = case.flow.volume_rate(bed.cross_section, (bed.permeability or 0) * bed.cross_section / bed.length)
    dry = case.flow.start == "dry"
    duration = run.duration or np.inf
    if run.stop_volume is not None:
        duration = min(duration, float(flow.time_of(run.stop_volume + dry * bed.porosity * bed.volume)))
    if duration == np.inf:
        raise InputError(
            "run.stop_volume: the flow stops before that much is collected. Lower it, or add duration"
        )
    closed, sections = case.flow.front == "closed", np.array(case.sections, dtype=float)
    columns = [
        Column(bed.length, bed.cross_section, bed.porosity, flow, dry, closed, group, duration, sections)
        for group in build_groups(case.solutes, bed.porosity, np.array([bed.volume]))
    ]
    for column in columns:
        if closed and np.ptp(column.retardation) > 0:
            raise InputError(
                f'flow.front = "closed" needs one retardation for {" and ".join(column.group.names)}'
            )
    return columns


def _one_pass(column: Column, request: Request, run: Run) -> tuple[Solution, NDArray]:
    first = starting_cells(column, request.phases)
    resolution = resolution_for(run.cells or 2 * first, first, run)
    check_limits(column, request.phases, resolution)
    return march(column, request, resolution), np.full(len(column.group.names), np.nan)


def _breakthrough_time(columns: list[Column], run: Run, share: float) -> float:
    """When the first solute's outlet reaches `share` of its highest inlet, or else the run's end."""
    earliest, fed = columns[0].duration, False
    for column in columns:
        levels = share * np.array([s.inlet.highest(column.duration) or np.inf for s in column.group.solutes])
        if np.isinf(levels).all():
            continue
        fed, column = True, replace(column, duration=earliest)
        request = Request(plan_phases(column), np.array([0, earliest]), stop_levels=levels)
        solution, _ = solve_column(column, request, run)
        for curves, level in zip(solution.curves, levels, strict=True):
            earliest = min(earliest, curves[0].first_reaches(level) or earliest)
    if not fed:
        raise InputError(
            "run.stop_breakthrough is a share of the inlet, but every inlet is zero. Leave it out"
        )
    return earliest


def _output_times(run: Run, duration: float, flow: Schedule) -> NDArray:
    every = run.output_every
    if every is None:
        unit = scale_of(unit_of(run.duration) or "s")
        decade = 10.0 ** np.floor(np.log10(duration / unit / 500))
        every = unit * decade * max(x for x in (1, 2, 5) if x * decade <= duration / unit / 499.9)
    rows = {
        "output_every": duration / every,
        "fractions": flow.integral(duration) / (run.fractions or np.inf),
    }
    for key, number in rows.items():
        if number > MOST_ROWS:
            raise InputError(f"run.{key} gives {number:.3g} rows, past the limit of {MOST_ROWS:,}. Raise it")
    return np.append(np.arange(max(np.ceil(duration / every - 1e-6), 1)) * every, duration)


def _assemble(
    case: Case, column: Column, times: NDArray, frame_times: NDArray, solved: list[tuple[Solution, NDArray]]
) -> Result:
    cells = min(solution.cells for solution, _ in solved)
    fields: dict[str, NDArray] = {}
    parts: dict[str, Any] = {}
    for solution, errors in solved:
        fields |= {key: f.reshape(len(f), cells, -1).mean(2) for key, f in solution.fields().items()}
        steps = np.diff(solution.curves[0][0].times)
        capacities = _capacities(solution.group, column.duration) * case.bed.volume
        for index, name in enumerate(solution.group.names):
            numerics = Numerics(
                solution.cells, solution.steps, float(steps.min()), float(steps.max()), float(errors[index])
            )
            parts[name] = solution.ledgers[index], numerics, solution.curves[index], capacities[index]
    ledgers, numerics_of, curves, capacity_of = (
        {name: parts[name][i] for name in case.solutes} for i in range(4)
    )
    mesh = partial(fipy.Grid1D, nx=cells, dx=float(column.length) / cells)
    geometry = Geometry(case.bed.volume, column.pore_volume, column.length, mesh)
    return Result(
        case, times, frame_times, fields, ledgers, numerics_of, geometry, column.flow, curves, capacity_of
    )


def _capacities(group: Group, duration: float) -> NDArray:
    """What the bed holds per volume, in equilibrium with the highest inlet."""
    inlet = np.array([[solute.inlet.highest(duration)] for solute in group.solutes])
    held = group.model.storage * inlet
    for pool in group.model.pools:
        held[pool.liquid_rows] += pool.model.fraction * pool.model.law.loading(inlet[pool.liquid_rows])
    return held[:, 0]


def _accuracy_message(name: str, numerics: Numerics, run: Run) -> str:
    fixed = " and ".join(f"run.{key}" for key in run.given("cells", "time_step"))
    remedy = (
        f"Refine {fixed}, or leave it to porex" if fixed else "Set run.cells higher, or add some dispersion"
    )
    return (
        f"{name}: the error may be up to {100 * numerics.error:.2g} % of the peak on {numerics.cells} cells, "
        f"more than the tolerance of {100 * run.tolerance:g} %. {remedy}"
    )
