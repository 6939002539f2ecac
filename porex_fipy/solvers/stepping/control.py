"""What the implicit steppers share: choosing the step, judging its error, and recording it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.schedule import Schedule
from porex_fipy.physics.cells import CellModel
from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.solvers.stepping.bounds import confine
from porex_fipy.solvers.stepping.curve import parabola
from porex_fipy.solvers.stepping.recorder import DECAYED, ENTERED, HIGHEST, LEFT, Recorder
from porex_fipy.solvers.stepping.stall import StallWatch
from porex_fipy.typing import Values

FAINTEST = 1e-3
"""Errors are relative to the present concentration, down to this share of the highest so far."""
FAINTEST_PEAK = 1e-6
"""A curve that stays below this share of the highest concentration in the bed counts as clean."""


def error_scale(peak: float, highest: float) -> float:
    """What a curve's error is relative to: its peak, unless it counts as clean."""
    return max(peak if peak >= FAINTEST_PEAK * highest else FAINTEST * highest, 1e-300)


@dataclass(frozen=True)
class Forcing:
    flow: Schedule
    inlets: list[Schedule]


@dataclass(frozen=True)
class Setting:
    """`tolerance` is the error allowed in one step, and `time_scale` the shortest time of interest."""

    model: CellModel
    forcing: Forcing
    recorder: Recorder
    upper: NDArray
    tolerance: float
    time_scale: float
    comm: Communicator = SERIAL


class Amounts(NamedTuple):
    passed: float  # the volume that carried `left`
    entered: NDArray
    left: NDArray
    decayed: NDArray


class Step(NamedTuple):
    start: float
    end: float
    state: NDArray
    mean: NDArray
    readings: NDArray  # first, mean, last
    amounts: Amounts
    error: float
    trend: Any  # whatever the next step starts from
    model: CellModel  # with the storage at the step's end
    wetted: Values


class Stepper(ABC):
    order: int
    """The power of the step in the error estimate."""
    cup_probe = 0
    """The probe that reads all the solute that leaves."""

    def __init__(self, setting: Setting, volumes: Values) -> None:
        self._model, self._forcing, self._recorder = setting.model, setting.forcing, setting.recorder
        self._upper, self._tolerance, self._volumes = setting.upper, setting.tolerance, volumes
        self._dt, self._time_scale = 1e-3 * setting.time_scale, setting.time_scale
        self._comm = setting.comm
        self._trend: Any = 0.0

    @abstractmethod
    def _attempt(self, state: NDArray, start: float, end: float, controlled: bool) -> Step: ...

    def snapshot(self) -> State:
        return {"dt": self._dt}

    def restore(self, saved: SavedState) -> None:
        self._dt = saved["dt"]

    def restart(self) -> None:
        """Begin again with short steps, since a long one could leap over what follows a sudden change.

        Their length follows the tolerance, so that two passes do not make the same leap.
        """
        self._dt = min(self._dt, 0.03 * np.sqrt(self._tolerance) * self._time_scale)

    def step(self, state: NDArray, start: float, end: float) -> tuple[NDArray, NDArray]:
        """Take one step of a given length. Returns the state, and the first, mean and last readings."""
        step = self._attempt(state, start, end, controlled=False)
        return self._accept(state, step), step.readings

    def advance(self, state: NDArray, start: float, end: float, time_step: float | None) -> NDArray:
        """Cross a stretch without a change of schedule, in steps of `time_step` or of its own choice.

        It skips what the recorder has covered already.
        """
        recorder, watch = self._recorder, StallWatch(self._model, self._tolerance, end)
        for early, late in pairwise(subdivided(np.array([start, end]), time_step)):
            while recorder.is_short_of(late):
                recorder.offer(state)
                now = max(recorder.time, early)
                if time_step is None:
                    state = self._adaptive_step(state, now, late, watch)
                else:
                    state, readings = self.step(state, now, late)
                    recorder.add_step(late, *readings)
        return state

    def _rounded(self, dt: float) -> float:
        """The step to try, when the error control asks for `dt`."""
        return dt

    def _adaptive_step(self, state: NDArray, start: float, latest: float, watch: StallWatch) -> NDArray:
        shortest = max(1e-9 * self._time_scale, 1e-13 * start)  # taken whatever its error, as across a jump
        rejections = 0
        while True:
            wanted = max(self._dt, shortest)
            end = latest if start + wanted * 1.05 >= latest else start + wanted
            step = self._attempt(state, start, end, controlled=True)
            watch.attempted(state, start)
            growth = min(max(0.85 * max(step.error, 1e-9) ** (-1 / self.order), 0.1), 5.0)
            rejections += step.error > 1
            if step.error > 1 and rejections > 2:
                growth = 0.1  # the error does not fall with the step, as across a jump
            self._dt = self._rounded((end - start) * growth)
            if step.error <= 1 or wanted <= shortest:
                if end == latest and growth >= 1:
                    self._dt = max(self._dt, wanted)  # a step cut short says little about the next
                # Clipping can start the same transient in every step, so a stalling stretch is clipped last.
                state = self._accept(state, step, clip=end == latest or not watch.is_stalling)
                self._recorder.add_step(end, *step.readings)
                return state

    def _highest(self, rows: NDArray) -> NDArray:
        """Over the whole bed, as a column."""
        return self._comm.max(rows.max(1, keepdims=True))

    def _liquid_scale(self, state: NDArray, inlet: NDArray) -> NDArray:
        present = np.maximum(self._highest(state[: self._model.solutes]), inlet[:, None])
        return np.maximum(present, FAINTEST * self._recorder.tallies[HIGHEST, :, None]) + 1e-300

    def _error(
        self,
        estimate: NDArray,
        new: NDArray,
        readings: NDArray,
        scale: NDArray,
        weights: NDArray | None = None,
    ) -> float:
        """The step's error as a multiple of the tolerance. The cells' `weights` add up to one."""
        model = self._model
        relative = [estimate[: model.solutes] / scale]
        for pool in model.pools:
            liquid, rows = scale[pool.liquid_rows], pool.liquid_rows
            held = pool.model.law.solid_in_equilibrium(liquid)
            held = np.maximum(
                np.where(held < np.inf, held, 0), liquid * model.storage[rows] / pool.model.fraction
            )
            relative.append(pool.mean(estimate) / np.maximum(held, self._highest(pool.mean(new))))
        squares = np.concatenate(relative) ** 2
        norm = np.sqrt((squares.mean(1) if weights is None else self._comm.sum(squares @ weights)).max())
        # An implicit step can be right at its end and still leap over a transient that a probe should show.
        first, mean, last = readings
        bulge = (np.abs(mean - (first + last) / 2) / np.maximum(scale.T, np.abs(mean))).max()
        error = max(norm, 0.1 * bulge**1.5) / self._tolerance
        return float(error) if np.isfinite(error) else np.inf

    def _accept(self, before: NDArray, step: Step, clip: bool = True) -> NDArray:
        recorder, state, amounts, self._trend = self._recorder, step.state, step.amounts, step.trend
        recorder.tallies[ENTERED] += amounts.entered
        recorder.tallies[LEFT] += amounts.left + (self._clip(step) if clip else 0.0)
        recorder.tallies[DECAYED] += amounts.decayed
        recorder.tallies[HIGHEST, :, None] = np.maximum(
            recorder.tallies[HIGHEST, :, None], self._highest(state[: self._model.solutes])
        )
        while recorder.next_frame < step.end:
            share = (recorder.next_frame - step.start) / (step.end - step.start)
            recorder.add_frame(np.clip(parabola(before, step.mean, state, share), 0, self._upper))
        if recorder.next_frame == step.end:
            recorder.add_frame(np.clip(state, 0, self._upper))
        return state

    def _clip(self, step: Step) -> NDArray:
        """Bring the state and the cup within bounds. Returns what that adds to the amount that left."""
        # What left above the bounds goes back into the bed, and what is missing below them comes out of it.
        cup = step.readings[:, self.cup_probe]
        returned = cup[1].copy()
        np.minimum(np.maximum(cup, 0), self._upper[: len(returned), 0], out=cup)
        returned = (returned - cup[1]) * step.amounts.passed
        homeless = confine(
            self._comm, step.model, step.state, self._upper, self._volumes, step.wetted, returned
        )
        return homeless - returned


def subdivided(times: NDArray, longest: float | None) -> NDArray:
    """`times`, with each gap split evenly into parts no longer than `longest`."""
    if longest is None:
        return times
    parts = np.maximum(np.ceil(np.diff(times) / longest - 1e-9), 1)
    return np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), times)


def distinct_times(times: NDArray, duration: float) -> NDArray:
    """Those of `times` before the end that differ by more than round-off, in order, and the end."""
    times = np.unique(times[times < duration * (1 - 1e-12)])
    return np.append(times[np.append(np.diff(times) > 1e-12 * times[1:], True)], duration)
