"""Measurements beside a result: the model's value for each sample, as it was sampled."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.amounts import BED, POOL, SOLID, Reading
from porex_fipy.case.case import Case
from porex_fipy.case.pore_water import counted_pore_volume
from porex_fipy.case.solute import Solute
from porex_fipy.case.spatial import varies
from porex_fipy.case.values import counted_in
from porex_fipy.errors import InputError, warn
from porex_fipy.files.results.display import shown
from porex_fipy.files.tables.gauges import CUP, GAUGES
from porex_fipy.files.tables.measurements import Measurements, Series
from porex_fipy.files.tables.profiles import LIQUID, SORBED, TOTAL
from porex_fipy.files.tables.source import option
from porex_fipy.files.tables.transforms import log_scale
from porex_fipy.files.units import same_dimension, scale_of, unit_of
from porex_fipy.report.gauges import readings
from porex_fipy.solvers.cores.times import time_of
from porex_fipy.solvers.result import Result

_DEPTH_ROUNDING = 2e-3  # of the bed's length, by which the deepest sample may pass it
_STEADY = 0.98  # an inlet whose typical level is this share of its highest has one C0


@dataclass(frozen=True)
class Observation:
    """One solute's measured `series` from the table `source`, and how to sample a result in the same way."""

    source: Measurements
    series: Series
    _remarks: tuple[str, ...] = field(default=(), kw_only=True)  # on the table's other columns

    @property
    def gauge(self) -> str | None:
        """What was measured, if it is no concentration."""
        return None

    def measured(self, case: Case, result: Result | None = None) -> Series:
        """The series as concentrations, where the table gave C/C0."""
        series = self.series
        if not series.relative:
            return series
        c0 = self.c0(case, result)
        error = None if series.error is None else series.error * c0
        return replace(series, value=series.value * c0, error=error, relative=False)

    def c0(self, case: Case, result: Result | None = None) -> float:
        """The table's own, or the highest of `initial` and of the inlet up to its last sample."""
        name, solute = self.series.solute, self._solute(case, result)
        c0 = self.source.c0.get(name) or solute.c0(self._last_time(case, result))
        if c0 == 0 and (result is not None or not varies(solute.initial)):
            raise InputError(
                f"{self.source.file}: the values are taken as C/C0, but the inlet of {name} is zero up to "
                f"the last sample, and so is its initial. Give {option('c0', 'VALUE', name)}, or put a "
                "unit in the heading"
            )
        return c0

    def _solute(self, case: Case, result: Result | None) -> Solute:
        name = self.series.solute
        return case.solutes[name].in_own_unit() if result is None else result._solute(name)

    def _is_timed(self, case: Case) -> bool:
        """Whether the samples and the inlet are in seconds. Only a result knows when a volume has passed."""
        in_seconds = self.series.axis == "time" and not self.source.follows_drip
        return in_seconds and not case.solutes[self.series.solute].inlet.counts

    def _last_time(self, case: Case, result: Result | None) -> float:
        if result is not None:
            return float(self.times(result)[1].max())
        return float(self.series.end.max()) if self._is_timed(case) else np.inf

    def question_c0(self, case: Case, result: Result | None = None) -> None:
        """Warn of an unclear C0, as soon as the last sample has a time: with a `result` if it is a volume."""
        name, is_due = self.series.solute, (result is None) == self._is_timed(case)
        if not (self.series.relative and is_due) or name in self.source.c0:
            return
        solute, c0 = self._solute(case, result), self.c0(case, result)
        if solute.highest_at_start() >= c0:
            return
        levels = solute.inlet.levels(self._last_time(case, result)) / c0
        if levels @ levels < _STEADY * levels.sum():
            warn(
                f"{self.source.file}: the inlet of {name} has several levels, so the C0 of C/C0 is unclear. "
                "The highest up to the last sample is taken. State C0 like "
                + option("c0", f"{c0 / scale_of(solute.unit):.6g} {solute.unit}", name)
            )

    @property
    def is_profile(self) -> bool:
        return self.series.axis == "depth"

    def unit(self, case: Case) -> str:
        """In which `measured` and `predicted` are shown. What the solid holds keeps the table's."""
        series = self.series
        is_own = series.content == LIQUID or series.relative
        return case.solutes[series.solute].unit if is_own else series.table_unit.text

    def reading(self, case: Case) -> Reading:
        """How a value in that unit relates to the solute's own terms."""
        if self.series.content == LIQUID or self.series.relative:
            return Reading()
        return case.solutes[self.series.solute].substance.loading(self.unit(case))

    @property
    def quantity(self) -> str:
        """Such as "dye", "total dye" or "dye.carbon"."""
        content, solute = self.series.content, self.series.solute
        return {LIQUID: solute, SORBED: f"{SORBED} {solute}", TOTAL: f"{TOTAL} {solute}"}.get(
            content, content
        )

    def taken(self) -> str:
        """When a profile was, in words."""
        time = self.series.time
        return "at the end" if time is None else f"at {shown(unit_of(time) or 's').text(time)}"

    @property
    def counts_pore_volumes(self) -> bool:
        return self.series.axis == "pore_volumes" or counted_in(unit_of(self.series.time)) == "PV"

    def pore_volume(self, result: Result) -> float:
        """The volume that this table counts as one pore volume."""
        geometry, solute = result._geometry, result.case.solutes[self.series.solute]
        return counted_pore_volume(self.source, solute, geometry.volume, geometry.pore_volume)

    def conventions(self, result: Result) -> list[str]:
        """How the table was read, where another reading is common too."""
        series, solute = self.series, result.case.solutes[self.series.solute]
        said = []
        if self.is_profile:
            own = {LIQUID: "liquid", TOTAL: "bed", SORBED: "grains"}.get(series.content, "pool")
            per = {POOL: f"volume of the {own}", BED: "volume of the bed", SOLID: "mass of solid"}
            said.append(
                f"{self.quantity} per {per[self.reading(result.case).basis]}, over depth {self.taken()}"
            )
        if series.form.kind != "plain":
            said.append(f"read as {series.form.text('C/C0' if series.relative else 'C')}")
        if series.relative and (
            series.solute in self.source.c0 or len(solute.inlet.times) > 1 or solute.initial
        ):
            said.append(f"C0 is {self.c0(result.case, result) / scale_of(solute.unit):.4g} {solute.unit}")
        if self.counts_pore_volumes and (solute.pools or self.source.pore_water is not None):
            share = self.pore_volume(result) / result._geometry.volume
            water = "mobile water only" if self.source.pore_water in (None, "mobile") else "all water"
            said.append(f"a pore volume counts {water}, {share:.4g} of the bed")
        return said + self._general_conventions(result)

    def _general_conventions(self, result: Result) -> list[str]:
        if not (self.source.follows_drip and self.series.axis in ("time", "depth")):
            return list(self._remarks)
        return [f"timed from the first drip, {drip_time(result)}", *self._remarks]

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
        if self.is_profile:
            solute, time = result.case.solutes[series.solute], result.time[-1]
            if series.time is not None:
                time = time_of(series.time, self.source, solute, result._clock, result._drip)
            return (times := np.full(len(series.end), time)), times
        if series.axis == "time":
            zero = result._drip.first if self.source.follows_drip else 0.0
            return series.start + zero, series.end + zero
        if series.axis == "volume":
            return result.time_at(series.start), result.time_at(series.end)
        volume = self.pore_volume(result) if self.counts_pore_volumes else result._geometry.volume
        return result._flow.time_of(series.start * volume), result._flow.time_of(series.end * volume)

    def predicted(self, result: Result) -> NDArray:
        """Point values, or averages over vials or slices. NaN for a sample that the run does not reach."""
        series, duration = self.series, result.time[-1]
        if self.is_profile:
            return self._over_depth(result)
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

    def _require_within(self, length: float) -> None:
        if (deepest := self.series.end.max()) > length * (1 + _DEPTH_ROUNDING):
            unit = shown(self.series.axis_unit)
            raise InputError(
                f"{self.source.file}: the depth {unit.text(deepest)} lies beyond the "
                f"bed's length of {unit.text(length)}. Check the unit, or lengthen the bed"
            )

    def _over_depth(self, result: Result) -> NDArray:
        series, time = self.series, self.times(result)[1][0]
        self._require_within(result._geometry.length)
        if time > result.time[-1] * (1 + 1e-9):
            return np.full(len(series.end), np.nan)
        if (cores := result._cores.get(min(time, result.time[-1]))) is None:
            raise InputError(f"{self.source.file}: the table has changed since the run. Run the case again")
        factor, basis = self.reading(result.case)
        return cores[series.solute].sample(series.content, basis, series.start, series.end) / factor


class FlowObservation(Observation):
    """A gauge's series: the cup, a flow or the pressure. It has no solute, and a weight stays one."""

    @property
    def gauge(self) -> str:
        return self.series.content

    @property
    def _is_weighed(self) -> bool:
        return any(same_dimension(self.series.table_unit.text, like) for like in ("kg", "kg/s"))

    def per_volume(self, case: Case) -> float:
        """The series' value for each m³, m³/s or Pa."""
        return (self.source.density or case.flow.density) if self._is_weighed else 1.0

    def by_volume(self, case: Case) -> Series:
        """The series in m³, m³/s or Pa."""
        series, size = self.series, self.per_volume(case)
        return replace(
            series, value=series.value / size, error=None if series.error is None else series.error / size
        )

    def question_c0(self, case: Case, result: Result | None = None) -> None:
        pass

    def unit(self, case: Case) -> str:
        return self.series.table_unit.text

    def reading(self, case: Case) -> Reading:
        return Reading()

    @property
    def quantity(self) -> str:
        kind = (" weight" if self._is_weighed else " volume") * (self.gauge == CUP)
        return GAUGES[self.gauge].title + kind

    def pore_volume(self, result: Result) -> float:
        geometry, solute = result._geometry, next(iter(result.case.solutes.values()))
        return counted_pore_volume(self.source, solute, geometry.volume, geometry.pore_volume)

    def conventions(self, result: Result) -> list[str]:
        return self._general_conventions(result)

    def predicted(self, result: Result) -> NDArray:
        (start, end), duration = self.times(result), result.time[-1]
        # The run knows nothing of a step at its very end.
        within = (np.minimum(own, duration * (1 - 1e-12)) for own in (start, end))
        values = readings(self.gauge, result, *within) * self.per_volume(result.case)
        return np.where(end <= duration * (1 + 1e-9), values, np.nan)


def drip_time(result: Result) -> str:
    """When the first drip comes, in words."""
    drip = result._drip.first
    return f"at {shown('s').text(drip)}" if drip <= result.time[-1] else "which the run does not reach"
