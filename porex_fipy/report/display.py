"""The units in which a case's results are shown."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from numpy.typing import NDArray

from porex_fipy.case.amounts import SOLID
from porex_fipy.case.case import Case
from porex_fipy.case.clock import Volumes
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.solute import Solute
from porex_fipy.case.values import counted_in, is_weight
from porex_fipy.errors import InputError
from porex_fipy.files.results.display import DisplayUnit, number, shown, si_amount
from porex_fipy.files.results.tables import heading
from porex_fipy.files.units import same_dimension, scale_of, unit_of
from porex_fipy.solvers.result import Result
from porex_fipy.typing import Values


def solute_unit(case: Case, name: str) -> DisplayUnit:
    return shown(case.solutes[name].unit)


class TimeAxis(NamedTuple):
    """The time as results show it. In pore or bed volumes, it is what the `flow` has brought in by then."""

    unit: str
    scale: float
    flow: Schedule | None = None

    def of(self, time: Values) -> Any:
        return (time if self.flow is None else self.flow.integral(time)) / self.scale

    def text(self, time: float) -> str:
        return f"{number(self.of(time))} {self.unit}"

    def heading(self, name: str) -> str:
        return heading(name, self.unit)

    def column(self, name: str, times: NDArray) -> dict[str, NDArray]:
        return {self.heading(name): self.of(times)}


def _typed_time_units(case: Case) -> list[str]:
    return [unit for key in ("duration", "output_every") if (unit := unit_of(getattr(case.run, key)))]


def time_unit(case: Case) -> DisplayUnit:
    """A true unit of time, also where the case counts pore or bed volumes."""
    return shown(next((unit for unit in _typed_time_units(case) if not counted_in(unit)), "s"))


def time_axis(result: Result, case: Case | None = None) -> TimeAxis:
    """In the unit of `run.duration`, as the result's own case has it or another."""
    case = case or result.case
    if count := counted_in(next(iter(_typed_time_units(case)), None)):
        return TimeAxis(count, result._clock.volumes.size(count), result._flow)
    return TimeAxis(*time_unit(case))


def loading_unit(solute: Solute, pool: str | None = None) -> DisplayUnit:
    """For an amount per mass of solid: as it was typed for that pool or for any, or else like mg/kg."""
    typed = [
        unit
        for key, unit, own in solute.readings()
        if own.basis == SOLID and key.startswith(f"pools.{pool}." if pool else "")
    ]
    amount = "mg" if solute.substance.is_ratio else amount_unit(solute.unit).unit
    amount = {"mol": "mmol", "eq": "meq"}.get(amount, amount)
    masses = [found[0] for unit in typed if (found := re.search(r"\bk?g\b", unit))]
    # The first factor of Freundlich's K is a loading too.
    for unit in (*(own.lstrip("(").split(")")[0] for own in typed), f"{amount}/{next(iter(masses), 'g')}"):
        with suppress(InputError):
            if (reading := solute.substance.loading(unit)).basis == SOLID:
                return DisplayUnit(unit, scale_of(unit) * reading.factor)
    return DisplayUnit(f"{si_amount(solute.unit)}/kg", 1.0)


def length_unit(extent: float, typed: str | None = None) -> DisplayUnit:
    return shown(typed or ("mm" if extent < 0.1 else "cm" if extent < 1 else "m"))


def volume_unit(largest: float) -> DisplayUnit:
    return shown("mL" if largest < 5e-3 else "L" if largest < 10 else "m³")


class FlowUnits(NamedTuple):
    """For m³/s, m³ and Pa. The first two may be weights."""

    rate: DisplayUnit
    cup: DisplayUnit
    pressure: DisplayUnit


def flow_units(
    case: Case,
    volumes: Volumes,
    pumped: float,
    duration: float,
    pressure: float,
    measured: Sequence[str] = (),
) -> FlowUnits:
    """As the case has typed them, or else to suit the `measured` units and a run of that size."""
    flow, time = case.flow, time_unit(case)
    rates = [unit for own in (flow.rate, flow.cup_rate) if own for unit in own.units]
    pressures = [*flow.pressure_drop.units] if flow.pressure_drop else []
    pressures += [unit for own in (flow.pump, case.bed.compaction) if own if (unit := unit_of(own.pressure))]
    typed = next(iter(rates), flow.pump and unit_of(flow.pump.rate))
    amounts = case.run.stop_volume, case.run.fractions, flow.dead_volume
    stated = typed, *map(unit_of, amounts), *measured
    weighs = any(is_weight(unit, per) for unit in stated for per in ("", "/s"))
    pressures += [unit for unit in measured if same_dimension(unit, "Pa")]

    def liquid(volume: float) -> DisplayUnit:
        if not weighs:
            return volume_unit(volume)
        unit = shown("g" if volume * flow.density < 5 else "kg")
        return DisplayUnit(unit.unit, unit.scale / flow.density)

    if typed:
        size = flow.volume_per_weight if is_weight(typed, "/s") else volumes.per_count(typed)
        rate = DisplayUnit(typed, scale_of(typed) * size)
    else:
        each = liquid(pumped / duration * time.scale)
        rate = DisplayUnit(f"{each.unit}/{time.unit}", each.scale / time.scale)
    usual = "Pa" if pressure < 1e3 else "kPa" if pressure < 1e5 else "bar"
    return FlowUnits(rate, liquid(pumped), shown(next(iter(pressures), usual)))


def amount_unit(concentration_unit: str, largest: float = 0.0) -> DisplayUnit:
    """mg for mg/L, or a larger unit of mass for a large amount; otherwise the SI unit."""
    in_si = si_amount(concentration_unit)
    numerator = concentration_unit.split("/")[0].strip()
    own = shown(numerator if numerator.isalpha() and same_dimension(numerator, in_si) else in_si)
    larger = [shown(unit) for unit in ("mg", "g", "kg") if in_si == "kg" and scale_of(unit) > own.scale]
    return next((unit for unit in (own, *larger) if largest < 1e4 * unit.scale), [own, *larger][-1])
