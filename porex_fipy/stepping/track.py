"""What a stepper leaves behind: readings at the probes, frames of the fields, and the mass ledger."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.run import MOST_STEPS
from porex_fipy.case.schedule import Schedule
from porex_fipy.errors import InputError
from porex_fipy.grains.cells import CellModel
from porex_fipy.stepping.curve import Curve, ends_from_means

Progress = Callable[[float], None]


class Track:
    """Readings have the axes (probe, solute), and probe 0 is the outlet."""

    def __init__(self, model: CellModel, frame_times: NDArray, progress: Progress | None) -> None:
        self._model, self._frame_times, self._progress = model, frame_times, progress
        self._times: list[NDArray] = [np.zeros(1)]
        self._readings: list[NDArray] = []
        self.frames: list[NDArray] = []
        self.entered, self.left, self.decayed = np.zeros((3, model.solutes))
        self.highest_liquid = np.zeros((model.solutes, 1))
        self.highest_outlet = np.zeros(model.solutes)
        self.steps = 0

    @property
    def next_frame(self) -> float:
        taken = len(self.frames)
        return float(self._frame_times[taken]) if taken < len(self._frame_times) else np.inf

    def add_frame(self, state: NDArray) -> None:
        """Keep C, and the mean C_s of each pool."""
        model = self._model
        self.frames.append(np.concatenate([state[: model.solutes], *(p.mean(state) for p in model.pools)]))

    def add_step(self, end: float, first: NDArray, mean: NDArray, last: NDArray) -> None:
        self._add(np.array([end]), np.array([[first, mean, last]]))

    def add_means(self, ends: NDArray, volumes: NDArray, means: NDArray) -> None:
        """Add steps of which only the mean readings are known."""
        first, last = ends_from_means(volumes, means)
        self._add(ends, np.stack([first, means, last], axis=1))

    def _add(self, ends: NDArray, readings: NDArray) -> None:
        self._times.append(ends)
        self._readings.append(readings)
        self.highest_outlet = np.maximum(self.highest_outlet, readings[:, 2, 0].max(0))
        self.steps += len(ends)
        if self.steps > MOST_STEPS:
            raise InputError(
                f"run: past the limit of {MOST_STEPS:,} steps. Shorten duration or raise tolerance"
            )
        self.report(ends[-1])

    def report(self, time: float) -> None:
        if self._progress is not None:
            self._progress(time / self._frame_times[-1])

    def curves(self, flow: Schedule, upper: NDArray, bounded: list[bool]) -> list[list[Curve]]:
        """For each solute, the curve of each probe."""
        times, readings = np.concatenate(self._times), np.concatenate(self._readings)
        curves: list[list[Curve]] = [[] for _ in range(self._model.solutes)]
        for solute, own in enumerate(curves):
            for (first, mean, last), within in zip(readings[..., solute].T, bounded, strict=True):
                curve = Curve(times, first, mean, last, flow)
                own.append(curve.flattened_into(0.0, upper[solute, 0]) if within else curve)
        return curves
