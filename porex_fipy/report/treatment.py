"""What a filter or a flush has done, in the figures of the trade. All are SI."""

import numpy as np

from porex_fipy.case.schedule import carried_amount
from porex_fipy.report.display import time_axis
from porex_fipy.solvers.result import Result
from porex_fipy.solvers.stepping.curve import Curve
from porex_fipy.typing import Json

LEVELS = (0.05, 0.5, 0.95)
"""The shares of C0 at which a breakthrough or a flush is timed."""


def is_batch(result: Result) -> bool:
    """Whether nothing flows, so that the outlet is just the liquid."""
    return not result._flow.integral(result.time[-1])


def working_flow(result: Result) -> float:
    """The highest flow, without the rush with which a pressure or a cup's schedule fills the bed."""
    flow, end, case = result._flow, result.time[-1], result.case.flow
    if not (case.cup_rate is not None or (case.pushing_key and case.wets_gradually)):
        return flow.highest(end)
    corners = np.append(flow.times, [float(result.time_at(0.0)), end])
    times = np.outer([1 - 1e-9, 1 + 1e-9], corners).ravel()
    return float(result._cup_rate_at(times[times < end]).max() or flow.integral(end) / end)


def throughput(result: Result) -> Json:
    """What entered in the whole run, and the contact time at its working flow."""
    volumes, end = result._clock.volumes, result.time[-1]
    entered, highest = float(result._flow.integral(end)), working_flow(result)
    flow = result._flow  # which makes seconds of a time column that counts volumes
    inflow = {"times_s": flow.times.tolist(), "rates_m3_s": flow.values.tolist(), "ramps": flow.ramps}
    return {
        "pore_volumes": entered / volumes.pores,
        "bed_volumes": entered / volumes.bed,
        "empty_bed_contact_time_s": volumes.bed / highest if highest else None,
        "inflow": inflow if time_axis(result).flow else None,
    }


def treatment(result: Result, name: str) -> Json:
    """A bed that starts at least as dirty as any inlet is flushed. Any other with an inlet is a filter."""
    solute, curve, end = result._solute(name), result._curve(name, None, False), result.time[-1]
    inlet, c0 = solute.inlet.highest(end), solute.c0(end)
    filters, mass = inlet > solute.highest_at_start(), _sorbent_mass(result, name)
    return {
        "c0": c0 or None,
        "peak_over_c0": curve.at(curve.sample_times()).max() / c0 if c0 else None,
        "final": float(curve.at(end)),
        "loading": mass and result.ledgers[name].grains / mass,
        "breakthrough_times_s": {
            f"{level:g}": curve.first_reaches(level * inlet * (1 - 1e-6)) if filters else None
            for level in LEVELS
        },
        "service_life": _service_life(result, name, inlet) if filters else None,
        "flush": _flush(result, name, c0) if not filters and (c0 or solute.limit) else None,
    }


def _sorbent_mass(result: Result, name: str) -> float | None:
    return (result._solid and result._solid.sorbent_mass(result._solute(name))) or None


def _treated(result: Result, time: float | None) -> Json:
    """The liquid collected by then."""
    if time is None:
        return dict.fromkeys(["time_s", "volume_m3", "bed_volumes", "pore_volumes"])
    volume, geometry = float(result.volume_at(time)), result._geometry
    counts = {"bed_volumes": volume / geometry.volume, "pore_volumes": volume / geometry.pore_volume}
    return {"time_s": time, "volume_m3": volume, **counts}


def _service_life(result: Result, name: str, inlet: float) -> Json:
    """When the outlet first reaches the solute's limit, and what the bed has done by then."""
    run, curve, end = result.case.run, result._curve(name, None, False), result.time[-1]
    solute, stop = result._solute(name), run.stop_breakthrough
    limit = solute.limit or inlet * (stop or LEVELS[0])
    time = curve.first_reaches(limit)
    if time is None and stop is not None and curve.at(end) >= limit * (1 - 10 * run.tolerance):
        time = end  # the run stopped on this very level
    life = {"limit": limit, **_treated(result, time)}
    if not time:
        return life | dict.fromkeys(["capacity_used", "loading", "usage_rate_kg_m3"])
    outcome, volume, mass = result._outcomes[name], life["volume_m3"], _sorbent_mass(result, name)
    entered = carried_amount(result._flow, solute.inlet, np.array([0.0, time])).sum()
    kept = float(outcome.ledger.initial + entered - outcome.curves[-1].amount_until(time))
    conserved = not (outcome.ledger.decayed or solute.production)
    return life | {
        "capacity_used": kept / outcome.capacity if conserved and np.isfinite(outcome.capacity) else None,
        "loading": kept / mass if mass and conserved else None,
        "usage_rate_kg_m3": mass / volume if mass and volume else None,
    }


def _flush(result: Result, name: str, c0: float) -> Json:
    """From when on the outlet stays below the solute's limit."""
    curve = result._curve(name, None, False)
    limit = result._solute(name).limit or c0 * LEVELS[0]
    levels = {f"{level:g}": _stays_below(curve, level * c0) if c0 else None for level in LEVELS[::-1]}
    return {"limit": limit, **_treated(result, _stays_below(curve, limit)), "times_s": levels}


def _stays_below(curve: Curve, level: float) -> float | None:
    """The last fall counts, since the outlet rebounds after a pause."""
    times = curve.sample_times()
    above = np.flatnonzero(curve.at(times) > level)
    if not len(above):
        return 0.0
    if above[-1] == len(times) - 1:
        return None
    finer = np.linspace(times[above[-1]], times[above[-1] + 1], 1001)
    return float(finer[np.argmax(curve.at(finer) <= level)])
