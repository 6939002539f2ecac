"""The flow that a pressure drives through a known resistance: dV/dt = Q(t, V), by the trapezoidal rule.

That rule is exact for a schedule of ramps, so its steps are the schedule.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import inner, kernel
from porex_fipy.physics.resistance import Compacting, flow_through
from porex_fipy.solvers.hydraulics.resistance import Resistance, resistance_at
from porex_fipy.solvers.stepping.forcing import count_until

_MOST_MARKS = 3  # that a step may pass, so that it leaps over nothing
_MOST_CHANGE = 0.1  # of the resistance's logarithm in a step


class Source(NamedTuple):
    """P = the pressure of the present piece − `droop` Q. A piece ends at its time or at its volume."""

    pressures: NDArray  # (piece,): at its start
    slopes: NDArray
    end_times: NDArray
    end_volumes: NDArray
    droop: float


@kernel
def integrate(
    source: Source,
    bed: Compacting,
    r: Resistance,
    start: float,
    until_time: float,
    until_volume: float,
    tolerance: float,
    rows: NDArray,
) -> int:
    """Fill `rows`, (row, 3), with the time, the flow and the source's pressure. Returns how many there are.

    It ends at either limit, or when the rows are full, or if the flow has stopped for good.
    """
    time, volume, count, dt = start, 0.0, 0, np.inf
    for piece in range(len(source.pressures)):
        since, first, slope = time, source.pressures[piece], source.slopes[piece]
        end_time = min(source.end_times[piece], until_time)
        end_volume = min(source.end_volumes[piece], until_volume)
        flow = flow_through(bed, resistance_at(r, time, volume), first, source.droop)
        count = _add(rows, count, time, flow, first)
        while time < end_time and volume < end_volume:
            if count == len(rows) or (end_time == np.inf and not flow > 0):
                return count
            corner = count_until(r.volumes, volume)
            goal = min(r.volumes[corner] if corner < len(r.volumes) else np.inf, end_volume)
            pressure = first + slope * (time - since)
            dt = min(dt, _longest(r, time, volume, flow))
            step, last, error, arrives = _step(
                source, bed, r, time, volume, flow, pressure, slope, min(dt, end_time - time), goal, tolerance
            )
            growth = min(max(0.9 / math.sqrt(error + 1e-9), 0.2), 3.0)
            if error > 1 and step > 1e-12 * time:
                dt = step * growth
                continue
            dt = max(step * growth, dt if growth >= 1 else 0.0, 1e-12 * time)
            time = end_time if step >= end_time - time else time + step
            volume, flow = goal if arrives else volume + step * (flow + last) / 2, last
            count = _add(rows, count, time, flow, max(first + slope * (time - since), 0.0))
        if time >= until_time or volume >= until_volume:
            break
    return count


@inner
def _add(rows: NDArray, count: int, time: float, flow: float, pressure: float) -> int:
    if count == len(rows):
        return count
    if count and rows[count - 1, 0] == time and abs(rows[count - 1, 2] - pressure) <= 1e-9 * pressure:
        return count  # a corner of the pressure, and no jump
    rows[count, 0], rows[count, 1], rows[count, 2] = time, flow, pressure
    return count + 1


@inner
def _longest(r: Resistance, time: float, volume: float, flow: float) -> float:
    mark = r.by_time * time + r.by_volume * volume
    passed = count_until(r.marks, mark)
    if passed == len(r.marks):
        return np.inf
    return (
        (r.marks[min(passed + _MOST_MARKS, len(r.marks) - 1)] - mark)
        / (r.by_time + r.by_volume * flow)
        * 1.01
    )


@inner
def _step(
    source: Source,
    bed: Compacting,
    r: Resistance,
    time: float,
    volume: float,
    flow: float,
    pressure: float,
    slope: float,
    longest: float,
    goal: float,
    tolerance: float,
) -> tuple[float, float, float, bool]:
    """Its length, the flow at its end, its error over the tolerance, and whether it ends at the `goal`."""
    dt, last, before, after, arrives = longest, flow, resistance_at(r, time, volume), 0.0, False
    for _ in range(8):
        arrives = longest * (flow + last) / 2 >= goal - volume
        dt = 2 * (goal - volume) / (flow + last) if arrives else longest
        after = resistance_at(r, time + dt, volume + dt * (flow + last) / 2)
        last = flow_through(bed, after, max(pressure + slope * dt, 0.0), source.droop)
    dt = 2 * (goal - volume) / (flow + last) if arrives else dt
    halfway = resistance_at(r, time + dt / 2, volume + dt * (3 * flow + last) / 8)
    middle = flow_through(bed, halfway, max(pressure + slope * dt / 2, 0.0), source.droop)
    bend = abs(middle - (flow + last) / 2) * dt / (max(flow, last, middle) * dt + 0.01 * volume + 1e-300)
    change = math.log((after + source.droop) / (before + source.droop)) / _MOST_CHANGE
    return dt, last, max(bend / tolerance, change * change), arrives
