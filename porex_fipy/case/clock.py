"""Pore and bed volumes as times and volumes, once the bed and its flow are known."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.run import Run
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.values import COUNTS, counted_in
from porex_fipy.errors import InputError
from porex_fipy.files.units import Quantity, unit_of
from porex_fipy.typing import Values


class Volumes(NamedTuple):
    """Of a whole bed, in m³. `pores` is the water of its porosity, without any that pools stand for."""

    pores: float
    bed: float

    @classmethod
    def of(cls, porosity: Values, cells: NDArray) -> Self:
        return cls(float(np.sum(porosity * cells)), float(np.sum(cells)))

    def size(self, count: str) -> float:
        if self == UNKNOWN:
            raise InputError("a flow that counts pore or bed volumes needs a bed. Simulate the whole case")
        return self[COUNTS.index(count)]

    def volume(self, given: float) -> float:
        """In m³, whether it was typed so or as a count."""
        count = counted_in(unit_of(given))
        return given * self.size(count) if count else given

    def time_or_volume(self, given: float) -> tuple[float, float]:
        """The seconds, or the m³ of a count. The other is infinite."""
        return (np.inf, self.volume(given)) if counted_in(unit_of(given)) else (float(given), np.inf)

    def per_count(self, unit: str | None) -> float:
        """The m³ that the unit of a flow counts, as BV/h does; 1 for any other."""
        return self.size(count) if (count := counted_in(unit, "/s")) else 1.0

    def paced(self, key: str, flow: Schedule, dead_volume: float = 0.0) -> Schedule:
        """A flow in m³/s with its times in seconds. A step at a count starts once that much has entered."""
        if not flow.counts:
            return flow
        times, entered = [0.0], -dead_volume
        for step in range(1, len(flow.times)):
            time, rate = flow.times[step], flow.values[step - 1]
            if count := flow.counts[step]:
                if not rate:
                    raise InputError(
                        f"{key}: the flow is zero before the step at {time:g} {count}, so that step never "
                        'comes. Give it a time since the start, such as "20 h"'
                    )
                time = times[-1] + (time * self.size(count) - entered) / rate
            entered += rate * (time - times[-1])
            times.append(time)
        return _at_times(key, flow, np.array(times))


UNKNOWN = Volumes(0.0, 0.0)


class Clock(NamedTuple):
    """A count as a time is when that volume has entered the bed, at this `flow`."""

    flow: Schedule
    volumes: Volumes

    def time(self, given: float) -> float:
        """In seconds. Infinite if the flow stops before."""
        return float(self.flow.time_of(self.volumes.volume(given))) if counted_in(unit_of(given)) else given

    def timed(self, key: str, schedule: Schedule) -> Schedule:
        """With seconds for its counts, and without the steps that the flow never gets to."""
        if schedule.ramps and (count := schedule.counts[0]):
            return self._ramps(schedule, self.volumes.size(count))
        return _at_times(key, schedule, np.array([self.time(time) for time, _ in schedule.steps()]))

    def _ramps(self, table: Schedule, size: float) -> Schedule:
        """Lines that are straight in volume bend in time wherever the flow changes."""
        times = self.flow.time_of(table.times * size)
        bends = np.setdiff1d(self.flow.times, times)
        times = np.append(times, bends)
        values = np.append(table.values, table.at(self.flow.integral(bends) / size))
        order = np.argsort(times, kind="stable")[: np.isfinite(times).sum()]
        return replace(table, times=times[order], values=values[order], typed=())

    def with_time_step(self, run: Run) -> Run:
        """`run` with its longest step in seconds. That of a count is what it takes at the highest flow."""
        if run.time_step is None or not counted_in(unit_of(run.time_step)):
            return run
        if not (highest := self.flow.values.max()):
            raise InputError("run.time_step counts volumes, but nothing flows. Give it as a time")
        return run.model_copy(update={"time_step": Quantity(self.volumes.volume(run.time_step) / highest)})


def _at_times(key: str, schedule: Schedule, times: NDArray) -> Schedule:
    reached = np.logical_and.accumulate(np.isfinite(times))
    times = times[reached]
    if (early := np.flatnonzero(np.diff(times) <= 0)).size:
        raise InputError(
            f"{key}: at this flow a step comes at {times[early[0] + 1]:g} s, which is not after the one "
            f"before it, at {times[early[0]]:g} s. Sort the steps, or give all their times in one unit"
        )
    return replace(schedule, times=times, values=schedule.values[reached], typed=())
