"""Measurements beside a result: the model's value for each sample, as it was sampled."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.pore_water import check_pore_water, counted_pore_volume
from porex_fipy.case.spatial import typical
from porex_fipy.errors import InputError, warn
from porex_fipy.files.tables.measurements import Measurements, Series, read_measurements
from porex_fipy.files.tables.source import option
from porex_fipy.files.tables.transforms import log_scale
from porex_fipy.files.toml import suggest
from porex_fipy.files.units import same_dimension, scale_of, unit_of
from porex_fipy.files.units.reading import as_used_in
from porex_fipy.files.units.vocabulary import WATERWORKS
from porex_fipy.solvers.result import Result

_HIGHEST_RATIO = 10  # a solute that its rivals push out seldom passes a few times its inlet
_STEADY = 0.98  # an inlet whose typical level is this share of its highest has one C0


@dataclass(frozen=True)
class Observation:
    """One solute's measured `series` from the table `source`, and how to sample a result in the same way."""

    source: Measurements
    series: Series

    def measured(self, case: Case, result: Result | None = None) -> Series:
        """The series as concentrations, where the table gave C/C0."""
        series = self.series
        if not series.relative:
            return series
        c0 = self.c0(case, result)
        error = None if series.error is None else series.error * c0
        return replace(series, value=series.value * c0, error=error, relative=False)

    def c0(self, case: Case, result: Result | None = None) -> float:
        """The table's own, or the highest inlet up to its last sample, however long the run is."""
        solute = self.series.solute
        c0 = self.source.c0.get(solute) or case.solutes[solute].inlet.highest(self._last_time(result))
        if c0 == 0:
            raise InputError(
                f"{self.source.file}: the values are taken as C/C0, but the inlet of {solute} is zero up to "
                f"the last sample. Give {option('c0', 'VALUE', solute)}, or put a unit in the heading"
            )
        return c0

    def _last_time(self, result: Result | None) -> float:
        """Only a result knows when a volume has passed."""
        if result is not None:
            return float(self.times(result)[1].max())
        return float(self.series.end.max()) if self.series.axis == "time" else np.inf

    def question_c0(self, case: Case, result: Result | None = None) -> None:
        """Warn of an unclear C0, as soon as the last sample has a time: with a `result` if it is a volume."""
        name, solute = self.series.solute, case.solutes[self.series.solute]
        is_due = (result is None) == (self.series.axis == "time")
        if not (self.series.relative and is_due) or name in self.source.c0:
            return
        c0 = self.c0(case, result)
        levels = solute.inlet.levels(self._last_time(result)) / c0
        if levels @ levels < _STEADY * levels.sum():
            warn(
                f"{self.source.file}: the inlet of {name} has several levels, so the C0 of C/C0 is unclear. "
                "The highest up to the last sample is taken. State C0 like "
                + option("c0", f"{c0 / scale_of(solute.unit):.6g} {solute.unit}", name)
            )

    def pore_volume(self, result: Result) -> float:
        """The volume that this table counts as one pore volume."""
        geometry, solute = result._geometry, result.case.solutes[self.series.solute]
        return counted_pore_volume(self.source, solute, geometry.volume, geometry.pore_volume)

    def conventions(self, result: Result) -> list[str]:
        """How the table was read, where another reading is common too."""
        series, solute = self.series, result.case.solutes[self.series.solute]
        said = []
        if series.form.kind != "plain":
            said.append(f"read as {series.form.text('C/C0' if series.relative else 'C')}")
        if series.relative and (series.solute in self.source.c0 or len(solute.inlet.times) > 1):
            said.append(f"C0 is {self.c0(result.case, result) / scale_of(solute.unit):.4g} {solute.unit}")
        if series.axis == "pore_volumes" and (solute.pools or self.source.pore_water is not None):
            share = self.pore_volume(result) / result._geometry.volume
            water = "mobile water only" if self.source.pore_water in (None, "mobile") else "all water"
            said.append(f"a pore volume counts {water}, {share:.4g} of the bed")
        return said

    def on_own_scale(self, values: NDArray, measured: NDArray) -> NDArray:
        """The scale on which the table's scatter is even: log10 for logarithms, and else the plain one."""
        return log_scale(values, measured) if self.series.form.spans_decades else values

    def error_on_own_scale(self, errors: NDArray, measured: NDArray) -> NDArray:
        return errors / (measured * np.log(10)) if self.series.form.spans_decades else errors

    def section(self, case: Case) -> int | str | None:
        """Where the samples were taken, as `Result.concentration` names it."""
        position = self.source.position
        return self.source.point if position is None else case.sections.index(position)

    def times(self, result: Result) -> tuple[NDArray, NDArray]:
        """When each sample's collection starts and ends."""
        series = self.series
        if series.axis == "time":
            return series.start, series.end
        if series.axis == "volume":
            return result.time_at(series.start), result.time_at(series.end)
        volume = self.pore_volume(result)
        return result._flow.time_of(series.start * volume), result._flow.time_of(series.end * volume)

    def predicted(self, result: Result) -> NDArray:
        """Point values, or averages over the vials. NaN for a sample that the run does not reach."""
        series, duration = self.series, result.time[-1]
        curve = result._curve(series.solute, self.section(result.case), self.source.resident)
        start, end = self.times(result)
        reached = end <= duration * (1 + 1e-9)
        start, end = np.minimum(start, duration), np.minimum(end, duration)
        values = curve.at(end)
        if self.section(result.case) is None:
            volumes = result.volume_at(start), result.volume_at(end)
            vials = volumes[1] > volumes[0]
            values[vials] = result.average(series.solute, volumes[0][vials], volumes[1][vials])
        else:
            passed = result._flow.integral(end) - result._flow.integral(start)
            amounts = curve.amount_until(end) - curve.amount_until(start)
            np.divide(amounts, passed, out=values, where=passed > 0)
        return np.where(reached, values, np.nan)


def read_observations(case: Case) -> list[Observation]:
    """Read every table that the case names."""
    units = {name: solute.unit for name, solute in case.solutes.items()}
    is_large = typical(case.bed.area or case.bed.diameter) > 1
    with as_used_in([*(case.flow.rate.units if case.flow.rate else ()), *WATERWORKS * is_large]):
        observations = [
            Observation(source, series)
            for source in case.measurements
            for series in read_measurements(source, units)
        ]
    for source in case.measurements:
        _check_c0(case, source)
    for observation in observations:
        observation.measured(case)
        observation.question_c0(case)
        _question_range(observation)
        if observation.series.axis == "pore_volumes":
            name = observation.series.solute
            check_pore_water(observation.source, name, case.solutes[name])
    return observations


def _question_range(observation: Observation) -> None:
    """Percentages and logarithms are often headed plain C/C0."""
    series = observation.series
    low, high = series.value.min(), series.value.max()
    if series.relative and series.form.kind == "plain" and (low < -0.5 or high > _HIGHEST_RATIO):
        value, meant = (low, "log10(C/C0)") if low < -0.5 else (high, "% C/C0")
        warn(
            f"{observation.source.file}: {series.solute} is taken as C/C0, but reaches {value:.3g}. If it is "
            f"something else, say what, like {option('units', meant, series.solute)}"
        )


def _check_c0(case: Case, source: Measurements) -> None:
    for name, c0 in source.c0.items():
        if name not in case.solutes:
            raise InputError(
                f'{source.file}: c0: the case has no solute "{name}". {suggest(name, case.solutes)}'
            )
        unit = case.solutes[name].unit
        if not same_dimension(unit_of(c0) or "", unit):
            example = option("c0", f"1 {unit}".strip(), name)
            raise InputError(f"{source.file}: c0 needs a unit that fits {name}, like {example}")
