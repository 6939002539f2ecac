"""Making the cup follow `flow.cup_rate` where the outlet starts to drip part by part, as on a mesh."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.clock import Clock
from porex_fipy.case.cup import pumped_for
from porex_fipy.solvers.stepping.drip import Drip

_MARKS = np.append(0.0, np.geomspace(1e-5, 100, 600))  # in the cup, as pore volumes
_MOST_CORNERS = 100  # that are followed one by one
_ALWAYS_RESOLVED = 1e-4  # of the pores. Each turn of the flow costs a step, so a finer tolerance adds none


def cup_error(case: Case, clock: Clock, drip: Drip, end: float) -> float:
    """The most by which the cup differs from its schedule until `end`, in m³."""
    if case.flow.cup_rate is None:
        return 0.0
    cup = case.flow.cup_schedule(clock.volumes)
    times = np.minimum(drip.time_of(_MARKS * clock.volumes.pores), end)
    wait = 0.0 if cup.onset else times[0]
    return float(np.abs(drip.integral(times) - cup.integral(times - wait)).max())


def with_pumped_rate(case: Case, clock: Clock, drip: Drip) -> Case | None:
    """The case with the `flow.rate` that fills the cup as it says, if the bed drips as in that pass.

    None if the flow of that pass does so already.
    """
    flow, pores = case.flow, clock.volumes.pores
    if flow.cup_rate is None or flow.start == "wet":
        return None
    corners = drip.corners[np.diff(drip.corners, prepend=-np.inf) > _MARKS[1] * pores]
    collected = np.union1d(corners, _MARKS * pores)
    times = drip.time_of(collected)
    collected, times = collected[np.isfinite(times)], times[np.isfinite(times)]
    allowed = max(case.run.tolerance, _ALWAYS_RESOLVED) * pores
    if len(times) < 2 or cup_error(case, clock, drip, times[-1]) < allowed:
        return None
    held = clock.flow.integral(times) - collected
    turns = _turns(collected, held, allowed / 2)
    if len(corners) <= _MOST_CORNERS and corners[-1] <= collected[-1]:
        turns = np.searchsorted(collected, corners).tolist()
    rate = pumped_for(flow.cup_schedule(clock.volumes), collected[turns], held[turns] + flow.dead_volume)
    return case.model_copy(update={"flow": flow.model_copy(update={"cup_rate": None, "rate": rate})})


def _turns(collected: NDArray, held: NDArray, allowed: float) -> list[int]:
    """A few of the points, between which straight lines stay that close to the others."""
    turns = [0, int(np.argmax(held >= held[-1] - allowed))]
    while (misses := np.abs(np.interp(collected, collected[turns], held[turns]) - held)).max() > allowed:
        turns = sorted([*turns, int(misses.argmax())])
    return sorted(set(turns))
