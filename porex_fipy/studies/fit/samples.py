"""A measured series as a fit matches it: its values, its errors, and the model's values for it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.errors import InputError, under_key
from porex_fipy.files.tables.gauges import GAUGES
from porex_fipy.files.tables.profiles import LIQUID
from porex_fipy.files.tables.value_units import ValueUnit
from porex_fipy.files.units import same_dimension, si_unit, to_si
from porex_fipy.report.observations import Observation
from porex_fipy.solvers.result import Result

CURVE_POINTS = 400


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
    def kind(self) -> Hashable:
        """Series of one kind can be set against each other."""
        unit = None if self.observation.series.content == LIQUID else si_unit(self.unit.text)
        return self.observation.quantity, self.unit.relative, unit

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


def samples_of(case: Case, observation: Observation, errors: Sequence[str | float]) -> Samples:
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


def _is_for(observation: Observation, error: str | float) -> bool:
    """An error in g, mL/s or bar is meant for the gauges that read so, and one in g/L for the solutes."""
    with under_key(f"--error {error}"):
        unit = to_si(error).unit
    if (is_alike := same_dimension(unit or "", observation.series.table_unit.text)) or observation.gauge:
        return is_alike or unit == "%"
    return not any(same_dimension(unit or "", like) for gauge in GAUGES.values() for like in gauge.likes)


def require_used(errors: Sequence[str | float], samples: Sequence[Samples]) -> None:
    for text in errors:
        if not any(_is_for(own.observation, text) for own in samples):
            units = ", ".join(dict.fromkeys(f'"{own.unit.text}"' for own in samples))
            raise InputError(
                f'--error {text}: nothing was measured in such a unit. Give it in "%" or {units}'
            )


def _stated_errors(
    observation: Observation, unit: ValueUnit, values: NDArray, errors: Sequence[str | float]
) -> NDArray | None:
    """Errors for a table that has none: shares of each value and fixed amounts, added in quadrature."""
    errors = [text for text in errors if _is_for(observation, text)]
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
        if relative and observation.gauge:  # as for any gauge, of its range: it reads zero at first
            variance += (error * np.abs(values).max()) ** 2
        elif relative:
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
