"""Measurements beside a result: the model's value for each sample, as it was sampled."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.errors import InputError
from porex_fipy.result import Result
from porex_fipy.tables.measurements import Measurements, Series, read_measurements


@dataclass(frozen=True)
class Observation:
    source: Measurements
    series: Series

    def measured(self, case: Case) -> Series:
        """The series as concentrations, where the table gave C/C0."""
        series = self.series
        if not series.relative:
            return series
        inlet = case.solutes[series.solute].inlet.values.max()
        if inlet == 0:
            raise InputError(
                f"{self.source.file}: the values have no unit, so they are taken as C/C0, but the inlet of "
                f"{series.solute} is zero. Put the unit in the column's heading"
            )
        error = None if series.error is None else series.error * inlet
        return replace(series, value=series.value * inlet, error=error, relative=False)

    def section(self, case: Case) -> int | str | None:
        return (
            self.source.point if self.source.position is None else case.sections.index(self.source.position)
        )

    def times(self, result: Result) -> tuple[NDArray, NDArray]:
        """When each sample's collection starts and ends."""
        series = self.series
        if series.axis == "time":
            return series.start, series.end
        if series.axis == "volume":
            return result.time_at(series.start), result.time_at(series.end)
        start, end = (
            result._flow.time_of(x * result._geometry.pore_volume) for x in (series.start, series.end)
        )
        return start, end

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
    observations = [
        Observation(source, series)
        for source in case.measurements
        for series in read_measurements(source, units)
    ]
    for observation in observations:
        observation.measured(case)
    return observations
