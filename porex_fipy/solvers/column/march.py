"""One pass through a run on one grid."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.checkpoints.checkpointer import Checkpointer
from porex_fipy.solvers.column.characteristics import CharacteristicStepper
from porex_fipy.solvers.column.phases import Kind, Phase, jump_times
from porex_fipy.solvers.column.problem import Column
from porex_fipy.solvers.column.transport import ColumnTransport
from porex_fipy.solvers.stepping.control import Forcing, Setting, subdivided
from porex_fipy.solvers.stepping.implicit import ImplicitStepper
from porex_fipy.solvers.stepping.recorder import Recorder, Request
from porex_fipy.solvers.stepping.solution import Marched, Solution
from porex_fipy.solvers.stepping.stall import Stalled


@dataclass(frozen=True)
class Resolution:
    """With a `time_step`, no step is longer and none is adapted to `step_tolerance`."""

    cells: int
    step_tolerance: float
    time_step: float | None = None


def count_steps(column: Column, phases: list[Phase], resolution: Resolution) -> float:
    """The number of steps that are fixed before the run."""
    steps = 0.0
    for kind, start, end in phases:
        passed = (column.flow.integral(end) - column.flow.integral(start)) / column.pore_volume
        per_cell = {Kind.SHARP: 1 / column.retardation[0], Kind.WETTING: 1.0, Kind.SMOOTH: 0.0}[kind]
        steps += max(passed * per_cell * resolution.cells, (end - start) / (resolution.time_step or np.inf))
    return steps


def march(
    column: Column, phases: list[Phase], request: Request, checkpointer: Checkpointer, resolution: Resolution
) -> Solution:
    model, cells, time_step = column.group.model, resolution.cells, resolution.time_step
    name = f"{request.name(column.group)} on {cells} cells" + (
        f" in steps of {time_step:g} s" if time_step else ""
    )
    recorder = Recorder(model, request, cells, checkpointer.within(name))
    transport = ColumnTransport(column, cells)
    try:
        recorder.state = _cross_phases(column, phases, resolution, transport, recorder)
    except Stalled:
        checkpointer.forget(name)  # or later checkpoints would hold its time without its state
        raise
    # With dispersion the flux through a section can be negative, or exceed any concentration.
    bounded = [True] + [False] * len(column.sections) + [True] * len(column.sections)
    curves = recorder.curves([(column.flow, within) for within in bounded], column.upper_bounds)
    with_cup = [[*own, own[0]] for own in curves]
    marched = Marched(recorder, recorder.frames, recorder.state, model.storage)
    return Solution.of(column.group, marched, with_cup, transport.volumes)


def _cross_phases(
    column: Column,
    phases: list[Phase],
    resolution: Resolution,
    transport: ColumnTransport,
    recorder: Recorder,
) -> NDArray:
    """Give each phase to its stepper, and return the last state."""
    model, cells, time_step = column.group.model, resolution.cells, resolution.time_step
    forcing = Forcing(column.flow, [solute.inlet for solute in column.group.solutes])
    time_scale = min(column.shortest_transit, column.duration)
    setting = Setting(model, forcing, recorder, column.upper_bounds, resolution.step_tolerance, time_scale)
    implicit = ImplicitStepper(setting, transport)
    characteristic = CharacteristicStepper(column, cells, recorder, time_step)
    arrival, jumps = column.arrival_times(cells), set(jump_times(column)[1:])
    jumps |= {end for kind, start, end in phases if kind is Kind.SHARP and start > 0}

    state, following = recorder.state, recorder.checkpointer.following
    with following("implicit", implicit), following("characteristic", characteristic):
        for kind, start, end in phases:
            if not recorder.is_short_of(end):
                continue
            if kind is Kind.SHARP:
                state = characteristic.advance(state.copy(), start, end)
            elif kind is Kind.WETTING:
                passing = arrival[(arrival > start * (1 + 1e-9)) & (arrival < end * (1 - 1e-9))]
                times = subdivided(np.concatenate([[start], passing, [end]]), time_step)
                state = _wet(column, implicit, recorder, state, times, arrival)
            elif column.closed_front and start < arrival[-1]:  # the flow rests with the front in the bed
                wet = arrival <= start
                resting = ImplicitStepper(setting, ColumnTransport(column, cells, int(wet.sum())))
                resting.wetted = wet * 1.0
                with following("resting", resting):
                    state = resting.advance(state, start, end, time_step)
            else:
                implicit.wetted = 1.0 if start >= arrival[-1] else (arrival <= start) * 1.0
                if start in jumps and not recorder.is_past(start):
                    implicit.restart()
                state = implicit.advance(state, start, end, time_step)
    return state


def _wet(
    column: Column,
    stepper: ImplicitStepper,
    recorder: Recorder,
    state: NDArray,
    times: NDArray,
    arrival: NDArray,
) -> NDArray:
    """Each step ends as a cell starts to exchange, which the readings at its ends would show."""
    means = np.zeros((len(times) - 1, 1 + 2 * len(column.sections), len(column.group.names)))
    with recorder.checkpointer.variables("wetting", step=0, means=means) as loop:
        for early, late in pairwise(times[loop.step :]):
            recorder.offer(state)
            stepper.wetted = (arrival < (early + late) / 2) * 1.0
            state, readings = stepper.step(state, early, late)
            loop.means[loop.step] = readings[1]
            loop.step += 1
            recorder.report(late)
    recorder.add_means(times[1:], np.diff(column.flow.integral(times)), loop.means)
    return state
