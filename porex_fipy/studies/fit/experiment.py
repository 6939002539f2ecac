"""One case with its measurements, and the model's values for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.errors import InputError, under_key
from porex_fipy.files.tables.value_units import ValueUnit
from porex_fipy.files.units import to_si
from porex_fipy.report.observations import Observation, read_observations
from porex_fipy.solvers.result import Result
from porex_fipy.solvers.simulation import solve
from porex_fipy.studies.keys import KeyPath, with_values
from porex_fipy.typing import Json

FIRST_CELLS = 32
CURVE_POINTS = 400
_SPARE_TIME = 1.05
_CELLS_PER_WORK = 500  # cost about as much as a step's overhead


@dataclass(frozen=True)
class Samples:
    """A series in its table's own unit, and the points along its axis at which the model is drawn."""

    observation: Observation
    table: int
    unit: ValueUnit
    value: NDArray
    error: NDArray | None
    curve_axis: NDArray

    def of(self, case: Case) -> Observation:
        """A measurement's position may be among the keys that vary."""
        return replace(self.observation, source=case.measurements[self.table])

    def predicted(self, result: Result) -> tuple[NDArray, NDArray]:
        """At the samples, and along the curve."""
        observation = self.of(result.case)
        series = observation.series
        points = replace(observation, series=replace(series, start=self.curve_axis, end=self.curve_axis))
        scale = self.unit.scale * (observation.c0(result.case, result) if series.relative else 1)
        return observation.predicted(result) / scale, points.predicted(result) / scale

    @property
    def logarithmic(self) -> bool:
        return self.observation.series.form.spans_decades

    def scaled(self, values: NDArray) -> NDArray:
        """Values at the samples, on the scale on which they are matched."""
        return self.observation.on_own_scale(values, self.value)

    @property
    def size(self) -> NDArray:
        """How far, on that scale, each sample moves for each unit of relative change."""
        return self.observation.error_on_own_scale(self.value, self.value)


class Experiment:
    """A case with its measured series, and the grid and tolerance at which it is solved during a fit.

    Runs last until the last sample, whatever the case says, and record nothing else.
    """

    def __init__(self, name: str, case: Case, errors: Sequence[str | float]) -> None:
        if not case.measurements:
            raise InputError(
                f"{case._file or name}: there is nothing to fit. Give a table after the case, or name one in "
                "it: [measurements] file = ..."
            )
        self.name, self.case = name, case
        self.samples = [_samples(case, observation, errors) for observation in read_observations(case)]
        self.chooses_grid = case.run.cells is None and case.bed.mesh is None
        self.cells = FIRST_CELLS if self.chooses_grid else case.run.cells
        self.tolerance = case.run.tolerance / 2
        self.runs = 0
        self.work = 0.0  # in steps on a small grid, which unlike seconds are the same on every machine
        self._duration: float | None = None
        self._known: dict[tuple, list[tuple[NDArray, NDArray]]] = {}

    @cached_property
    def first_result(self) -> Result:
        """The case as it was given, which shows its scales and how long the samples take."""
        series = [samples.observation.series for samples in self.samples]
        latest = max((s.end.max() for s in series if s.axis == "time"), default=0.0)
        self._duration = latest or self.case.run.duration
        result = self.solve({})
        for samples in self.samples:
            samples.observation.question_c0(self.case, result)
        timed = all(s.axis == "time" for s in series)
        self._duration = self.last_sample(result) * (1 if timed else _SPARE_TIME)
        return result

    def last_sample(self, result: Result) -> float:
        return max(float(s.observation.times(result)[1].max()) for s in self.samples)

    def solve(self, values: Mapping[KeyPath, object]) -> Result:
        duration = self._duration
        for _ in range(8):
            result = solve(with_values(self.case, {**values, **self._run(duration)}), estimate_error=False)
            self.runs += 1
            self.work += sum(n.steps * (1 + n.cells / _CELLS_PER_WORK) for n in result.numerics.values())
            needed = self.last_sample(result)
            if 0 < needed <= result.time[-1] * (1 + 1e-9):
                return result
            if not 0 < needed < np.inf:
                break
            duration = needed * _SPARE_TIME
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

    def predicted(self, values: Mapping[KeyPath, object]) -> list[tuple[NDArray, NDArray]]:
        """For each series. Cached, so that a change to another experiment's own parameter costs no run."""
        state = (self.cells, self.tolerance, *values.values())
        if state not in self._known:
            result = self.solve(values)
            self._known[state] = [samples.predicted(result) for samples in self.samples]
        return self._known[state]


def _samples(case: Case, observation: Observation, errors: Sequence[str | float]) -> Samples:
    series, unit = observation.series, observation.series.table_unit
    value = series.value / unit.scale
    if series.error is None:
        error = _stated_errors(observation, unit, value, errors)
    else:
        error = series.error / unit.scale
    # Half of the points follow the samples, which crowd where the curve is steep.
    marks = np.unique(np.concatenate([[0.0], np.maximum(series.end, 0)]))
    following = np.interp(np.linspace(0, len(marks) - 1, CURVE_POINTS // 2), np.arange(len(marks)), marks)
    axis = np.sort(np.append(following, np.linspace(0, marks[-1], CURVE_POINTS // 2)))
    if series.start.min() < 0:
        raise InputError(
            f"{observation.source.file}: a sample lies before the start of the run. Give time_zero"
        )
    table = next(i for i, source in enumerate(case.measurements) if source is observation.source)
    return Samples(observation, table, unit, value, error, axis)


def _stated_errors(
    observation: Observation, unit: ValueUnit, values: NDArray, errors: Sequence[str | float]
) -> NDArray | None:
    """Errors for a table that has none: shares of each value and fixed amounts, added in quadrature."""
    if not errors:
        return None
    variance, file, form = np.zeros(len(values)), observation.source.file, observation.series.form
    for text in errors:
        with under_key(f"{file}: --error {text}"):
            relative = to_si(text).unit == "%"
            error = to_si(text, None if relative else unit.text)
            as_written = error.unit is None and form.kind != "plain"  # such as 0.2 in log10
            if error < 0 or (error.unit is None and unit.text not in ("", "%") and not as_written):
                raise InputError(f'write it like "5 %" or "0.1 {unit.text}"')
        if relative:
            variance += form.share(error, values) ** 2
        elif as_written and form.spans_decades:
            variance += form.propagate(error, values) ** 2
        else:
            variance += (error / to_si(f"1 {unit.text}")) ** 2
    if not variance.all():
        raise InputError(
            f"{file}: --error gives some values an error of zero. Add a fixed one, such as "
            f'--error "{f"{0.01 * np.abs(values).max():.1g} {unit.text}".strip()}"'
        )
    return np.sqrt(variance)
