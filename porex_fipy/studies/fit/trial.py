"""One run of a fit. It changes nothing outside itself, so any thread or process can make it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.errors import InputError
from porex_fipy.solvers.result import Result
from porex_fipy.solvers.simulation import solve
from porex_fipy.solvers.stepping.stall import Stalled
from porex_fipy.studies.fit.samples import Samples
from porex_fipy.studies.jobs import collecting_warnings
from porex_fipy.studies.keys import KeyPath, with_values
from porex_fipy.typing import Json, Progress

SPARE_TIME = 1.05
TOO_SLOW = "the run takes far more steps than at the best point"
_CELLS_PER_WORK = 500  # cost about as much as a step's overhead


class Outcome(NamedTuple):
    """For each series, the model at the samples and along the curve; or else the `failure`.

    `steps` are those of the longest pass. `work` is in steps on a small grid, which unlike seconds are the
    same on every machine.
    """

    predicted: list[tuple[NDArray, NDArray]]
    steps: int = 0
    work: float = 0.0
    failure: str = ""


@dataclass(frozen=True)
class Trial:
    """The case with other `values`. It runs until the last sample, and records nothing else."""

    case: Case
    samples: list[Samples]
    values: Mapping[KeyPath, object]
    cells: int | None
    tolerance: float
    duration: float | None
    most_steps: float = np.inf

    def __call__(self, progress: Progress | None) -> Outcome:
        """Neither raises nor warns: most trial points are none of the user's concern."""
        try:
            with collecting_warnings():
                outcome = self.outcome(self.solve(progress))
        except Stalled:
            return Outcome([], failure=TOO_SLOW)
        except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
            return Outcome([], failure=str(error))
        if not all(np.isfinite(part).all() for pair in outcome.predicted for part in pair):
            return Outcome([], failure="the model is not finite")
        return outcome

    def outcome(self, result: Result) -> Outcome:
        passes = result.numerics.values()
        work = sum(own.steps * (1 + own.cells / _CELLS_PER_WORK) for own in passes)
        return Outcome([own.predicted(result) for own in self.samples], max(n.steps for n in passes), work)

    def solve(self, progress: Progress | None = None) -> Result:
        duration = self.duration
        for _ in range(8):
            case = with_values(self.case, {**self.values, **self._run(duration)})
            result = solve(case, progress, estimate_error=False, most_steps=self.most_steps)
            needed = last_sample(self.samples, result)
            if 0 < needed <= result.time[-1] * (1 + 1e-9):
                return result
            if not 0 < needed < np.inf:
                break
            duration = needed * SPARE_TIME
        files = ", ".join(str(table.file) for table in self.case.measurements)
        if needed <= 0:
            raise InputError(f"{files}: no sample was taken after the start. Check the times and time_zero")
        raise InputError(f"{files}: the flow stops before the last sample is collected. Check flow and units")

    def _run(self, duration: float | None) -> dict[KeyPath, object]:
        keys: Json = dict.fromkeys(["stop_breakthrough", "output_every", "fractions", "sections"])
        keys |= {"frames": 1, "cells": self.cells, "tolerance": max(self.tolerance, 1e-8)}
        if duration is not None:
            keys |= {"duration": duration, "stop_volume": None}
        return {("run", key): value for key, value in keys.items()}


def last_sample(samples: list[Samples], result: Result) -> float:
    return max(float(own.observation.times(result)[1].max()) for own in samples)
