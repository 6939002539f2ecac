"""One pass through a run on one grid."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from porex_fipy.column.characteristics import CharacteristicStepper
from porex_fipy.column.phases import Kind, Phase
from porex_fipy.column.problem import Column
from porex_fipy.column.transport import ColumnTransport
from porex_fipy.stepping.implicit import Forcing, ImplicitStepper
from porex_fipy.stepping.solution import Solution
from porex_fipy.stepping.track import Progress, Track


@dataclass(frozen=True)
class Resolution:
    """With a `time_step`, no step is longer and none is adapted to `step_tolerance`."""

    cells: int
    step_tolerance: float
    time_step: float | None = None


@dataclass(frozen=True)
class Request:
    """What a pass must deliver. It may end once an outlet has reached its one of `stop_levels`."""

    phases: list[Phase]
    frame_times: NDArray
    stop_levels: NDArray | None = None
    progress: Progress | None = None


def count_steps(column: Column, phases: list[Phase], resolution: Resolution) -> float:
    """The number of steps that are fixed before the run."""
    steps = 0.0
    for kind, start, end in phases:
        passed = (column.flow.integral(end) - column.flow.integral(start)) / column.pore_volume
        per_cell = {Kind.SHARP: 1 / column.retardation[0], Kind.WETTING: 1.0, Kind.SMOOTH: 0.0}[kind]
        steps += max(passed * per_cell * resolution.cells, (end - start) / (resolution.time_step or np.inf))
    return steps


def march(column: Column, request: Request, resolution: Resolution) -> Solution:
    model, cells, time_step = column.group.model, resolution.cells, resolution.time_step
    track = Track(model, request.frame_times, request.progress)
    transport = ColumnTransport(column, cells)
    forcing = Forcing(column.flow, [solute.inlet for solute in column.group.solutes])
    shortest = 1e-9 * min(column.shortest_transit, column.duration)
    implicit = ImplicitStepper(
        model, transport, forcing, track, column.upper_bounds, resolution.step_tolerance, shortest
    )
    characteristic = CharacteristicStepper(column, cells, track, time_step)
    arrival = column.arrival_times(cells)

    def stopped() -> bool:
        return request.stop_levels is not None and bool((track.highest_outlet >= request.stop_levels).any())

    state = initial = model.initial_state(cells)
    track.add_frame(state)
    for kind, start, end in request.phases:
        if stopped():
            break
        wetted = 1.0 if start >= arrival[-1] else (arrival <= start) * 1.0
        if kind is Kind.SHARP:
            state = characteristic.advance(state.copy(), start, end)
        elif kind is Kind.WETTING:
            # Each step ends as a cell starts to exchange, which the readings at its ends would show.
            passing = arrival[(arrival > start * (1 + 1e-9)) & (arrival < end * (1 - 1e-9))]
            times = _subdivided(np.concatenate([[start], passing, [end]]), time_step)
            means = []
            for early, late in pairwise(times):
                state, readings = implicit.step(state, early, late, (arrival < (early + late) / 2) * 1.0)
                means.append(readings[1])
                track.report(late)
            track.add_means(times[1:], np.diff(column.flow.integral(times)), np.array(means))
        elif time_step is not None:
            for early, late in pairwise(_subdivided(np.array([start, end]), time_step)):
                state, readings = implicit.step(state, early, late, wetted)
                track.add_step(late, *readings)
        else:
            while start < end and not stopped():
                state, start = implicit.adaptive_step(state, start, end, wetted)

    sections = len(column.sections)
    # With dispersion the flux through a section can be negative, or exceed any concentration.
    curves = track.curves(column.flow, column.upper_bounds, [True] + [False] * sections + [True] * sections)
    return Solution.of(column.group, track, curves, initial, state, transport.volumes)


def _subdivided(times: NDArray, longest: float | None) -> NDArray:
    if longest is None:
        return times
    parts = np.maximum(np.ceil(np.diff(times) / longest - 1e-9), 1)
    return np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), times)
