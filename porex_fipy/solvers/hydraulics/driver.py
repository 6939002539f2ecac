"""What pushes the liquid through a bed: a prescribed flow, a pressure or a pump."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.case.bed import compacting_of
from porex_fipy.case.case import Case
from porex_fipy.case.clock import Volumes
from porex_fipy.case.schedule import Schedule
from porex_fipy.errors import InputError
from porex_fipy.physics.resistance import MOST_EXPONENT, RIGID, Compacting
from porex_fipy.solvers.hydraulics.inflow import Source, integrate
from porex_fipy.solvers.hydraulics.resistance import Resistance

_MOST_ROWS = 4_000_000
_CLOSED = MOST_EXPONENT - 15  # the bed's exponent is less than that of the few cells that close it


@dataclass(frozen=True)
class Hydraulics:
    """A run's `flow` into the bed, and what is `pumped`, which first fills any dead volume.

    The pressure drop is that of the `source`, less `droop` × the flow. Without a source it follows from the
    `resistance`, if that is known. `error` is the flow's estimated error, or else that of the pressure.
    """

    flow: Schedule
    pumped: Schedule
    resistance: Resistance | None = None
    compacting: Compacting = Compacting()  # noqa: RUF009
    source: Schedule | None = None
    droop: float = 0.0
    error: float = 0.0

    def pressure_at(self, time: ArrayLike) -> NDArray | None:
        time = np.asarray(time, dtype=float)
        if self.source is not None:
            return np.maximum(self.source.at(time) - self.droop * self.pumped.at(time), 0.0)
        if self.resistance is None:
            return None
        return self.compacting.pressure_for(
            self.flow.at(time) * self.resistance.at(time, self.flow.integral(time))
        )

    def require_open(self, duration: float, pores: float) -> None:
        """A closed bed still leaks a trace, through which a prescribed flow or volume would be forced."""
        entered = float(self.flow.integral(duration))
        if self.resistance is None or entered < 1e-6 * pores:
            return
        volumes = np.linspace(0, entered, 1001)[1:-1]
        times = self.flow.time_of(volumes)
        if not (is_closed := self.resistance.exponent_at(times, volumes) > _CLOSED).any():
            return
        first = is_closed.argmax()
        remedy = (
            f"cannot pass the prescribed flow from {times[first]:.4g} s on. End the run before that, or "
            "give flow.pressure_drop or flow.pump"
            if self.source is None
            else "the run never reaches its last volume. Give run.duration as a time"
        )
        raise InputError(
            f"flow: the bed closes once about {1e6 * volumes[first]:.2g} mL have entered, and {remedy}. "
            "If it should stay open, check any permeability_law, and the units of thickening and blocking"
        )

    def require_passable(self, duration: float, filled_at: float = 0.0) -> None:
        """A bed that compacts has a highest flow. Until `filled_at`, the flow is only what fills the bed."""
        if self.source is not None or self.resistance is None or self.compacting.law == RIGID:
            return
        flow, r = self.flow, self.resistance
        corners = np.concatenate([flow.times, flow.times * (1 - 1e-12), flow.time_of(r.volumes)])
        times = np.union1d(np.linspace(0, duration * (1 - 1e-12), 4001), corners[corners < duration])
        highest = self.compacting.most_effective / (r.at(times, flow.integral(times)) + 1e-300)
        if (excess := flow.at(times) / highest).max() > 1 + 1e-9:
            worst = excess.argmax()
            when = f" at {times[worst]:.4g} s" if np.ptp(excess) > 1e-9 else ""
            filling = ". That flow fills the bed by the first drip of flow.cup_rate"
            raise InputError(
                f"flow: the bed cannot pass {1e6 * flow.at(times[worst]):.4g} mL/s{when}. It compacts, and "
                f"passes at most {1e6 * highest[worst]:.4g} mL/s at any pressure. Lower the flow, or give "
                "flow.pressure_drop or flow.pump" + (filling if 0 < times[worst] <= filled_at else "")
            )


class Driver:
    """A case's, for a bed with those `volumes`, and that conductance when it is wet, clean and rigid.

    The conductance is the flow per pressure drop at unit viscosity, or zero if it is unknown.
    """

    def __init__(self, case: Case, inlet_area: float, conductance: float, volumes: Volumes) -> None:
        self._case, self._volumes, flow, compaction = case, volumes, case.flow, case.bed.compaction
        self.compacting = compacting_of(compaction)
        self.droop = flow.pump.droop if flow.pump else 0.0
        self.start = flow.dead_volume / flow.pump.rate if flow.pump else 0.0
        """When a pump has filled the dead volume."""
        self.pressure = Schedule.constant(flow.pump.pressure) if flow.pump else flow.pressure_drop
        is_plain = not (flow.pump or compaction or flow.wets_gradually or case.resistance_varies)
        self.is_known = self.pressure is None or is_plain
        """Whether the flow is known before the run."""
        if self.is_known:
            self._pumped = flow.volume_rate(inlet_area, conductance, volumes)
            if self.pressure is not None:
                self.pressure = replace(self._pumped, values=self.pressure.values[: len(self._pumped.times)])

    def through(self, resistance: Resistance | None) -> Hydraulics:
        """The flow and the pressure of the whole run."""
        if self.is_known:
            dead = 0.0 if self.pressure else self._case.flow.dead_volume
            flow = self._pumped.starting_at(float(self._pumped.time_of(dead)))
            return Hydraulics(flow, self._pumped, resistance, self.compacting, self.pressure)
        assert resistance is not None
        times, flows, pressures = self._rows(resistance).T.copy()
        pumped = flow = Schedule(times, flows, ramps=True)
        if pump := self._case.flow.pump:
            if self.start:
                filling = np.append([pump.rate, pump.rate], flows)
                pumped = Schedule(np.append([0.0, self.start], times), filling, ramps=True)
            flow, source = pumped.starting_at(self.start), self.pressure
        else:
            source = Schedule(times, pressures, ramps=True)
        return Hydraulics(flow, pumped, resistance, self.compacting, source, self.droop)

    def limits(self) -> tuple[float, float]:
        """The time, and the volume that has entered, at which the run ends at the latest."""
        run, volumes = self._case.run, self._volumes
        time, volume = volumes.time_or_volume(run.duration or math.inf)
        if run.stop_volume is not None:
            held = volumes.pores * (self._case.flow.start == "dry")
            volume = min(volume, held + volumes.volume(run.stop_volume))
        return time, volume

    def source(self) -> Source:
        assert self.pressure is not None
        pressure = self.pressure
        if pressure.counts:
            ends = [self._volumes.time_or_volume(time) for time, _ in pressure.steps()[1:]]
            times, volumes = np.array([*ends, (math.inf, math.inf)]).T.copy()
            if ((pressure.values == 0) & (volumes < math.inf)).any():
                self._volumes.paced("flow.pressure_drop", pressure)  # which refuses a step that never comes
        else:
            times, volumes = np.append(pressure.times[1:], math.inf), np.full(len(pressure.times), math.inf)
        return Source(pressure.values.astype(float), pressure.slopes, times, volumes, float(self.droop))

    def _rows(self, resistance: Resistance) -> NDArray:
        if resistance.clean[0] or self.droop:
            return self._integrated(resistance)
        # A rate that rises faster than the flow exchanges most in the first rush.
        pools = [pool for solute in self._case.solutes.values() for pool in solute.pools.values()]
        power = min(max([1.0, *(pool.flow_exponent or 0.0 for pool in pools)]), 2.0)
        share, pores = self._case.run.tolerance ** (power / 2), resistance.volumes[-1]
        rows = self._integrated(_without_infinite_start(resistance, share * pores))
        entered = float(np.diff(rows[:, 0]) @ (rows[1:, 1] + rows[:-1, 1])) / 2
        if 0 < entered < pores / 2:
            return self._integrated(_without_infinite_start(resistance, share * entered))
        return rows

    def _integrated(self, resistance: Resistance) -> NDArray:
        source, tolerance = self.source(), self._case.run.tolerance
        time, volume = self.limits()
        size = 2048 + 4 * len(source.pressures)
        while size <= _MOST_ROWS:
            rows = np.empty((size, 3))
            arguments = float(self.start), float(time), volume * (1 + 1e-9), tolerance / 8
            if (count := integrate(source, self.compacting, resistance, *arguments, rows)) < size:
                return rows[:count]
            size *= 8
        raise InputError(
            "run: the flow changes too often to be followed. Shorten duration or raise tolerance"
        )


def _without_infinite_start(r: Resistance, first: float) -> Resistance:
    """The `first` volume meets a more even resistance, and takes as long to enter as it would."""
    first = min(first, r.volumes[1] / 2)
    own = np.interp(first, r.volumes, r.clean)
    return r._replace(
        volumes=np.append([first / 2, first], r.volumes[1:]), clean=np.append([own / 3, own], r.clean[1:])
    )
