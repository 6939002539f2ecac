"""A case from start to end: the steady flow, then the solutes."""

from collections.abc import Callable, Sequence

import numpy as np

from porex_fipy.case.schedule import Schedule
from porex_taichi import limits
from porex_taichi.case import build
from porex_taichi.case.case import Case
from porex_taichi.case.scales import Scales, node_size, output_steps, solute_scales
from porex_taichi.engine.device import Device
from porex_taichi.geometry.domain import Geometry
from porex_taichi.result import Result, SoluteState
from porex_taichi.solute import Solute, require_room, require_stable
from porex_taichi.uniformity import warn_of_departure

Observer = Callable[[Result], None]

_FLOW_SHARE = 0.2  # of the progress bar
_LONGEST_UNCHECKED = 2000  # steps; a divergence is easier to locate early


def simulate(
    case: Case, observers: Sequence[Observer] = (), progress: Callable[[float], None] = lambda share: None
) -> Result:
    """Run a case. Observers see the growing result at each output time, and `progress` the share done.

    If a solute diverges, the DivergedError carries the last good result.
    """
    with case.blaming("run"):
        device = Device(case.run.backend, case.run.precision, case.run.threads)
    geometry = build.build_geometry(case)
    flow, flow_scales = build.build_flow(case, geometry, device)
    _check_solutes(case, geometry, device)
    flow_share = _FLOW_SHARE if case.solutes else 1
    steady = flow.converge(case.flow.tolerance, case.flow.max_steps, lambda done: progress(flow_share * done))
    del flow  # the solutes need its memory

    scales = _scales(case, geometry, steady.peak_speed * flow_scales.speed) if case.solutes else flow_scales
    result = Result(case, geometry, device.describe(), steady, flow_scales, scales)
    solutes = {
        name: build.build_solute(case, name, geometry, result.velocity, scales, device)
        for name in case.solutes
    }
    for name, solute in solutes.items():
        warn_of_departure(name, geometry, result.velocity / scales.speed, solute.relaxation_times)
    with case.blaming("run"):
        steps = output_steps(case, scales) if solutes else [0]
    frames = set(np.linspace(len(steps) - 1, 0, case.run.frames + 1).round().astype(int))
    for index, step in enumerate(steps):
        try:
            states = {
                name: _state_at(step, solutes[name], case.solutes[name].inlet, scales) for name in solutes
            }
        except limits.DivergedError as error:
            error.result = result
            raise
        result._record(step * scales.time, states, index in frames)
        for observer in observers:
            observer(result)
        progress(flow_share + (1 - flow_share) * step / max(steps[-1], 1))
    return result


def _scales(case: Case, geometry: Geometry, peak_speed: float) -> Scales:
    per_unit_time, rates = Scales(node_size(case), 1.0), [0.0]
    for name in case.solutes:
        with case.blaming(f"solutes.{name}"):
            if pool := build.build_pool(case, name, per_unit_time):
                rates.append(pool.fastest_rate(geometry))
    return solute_scales(case, peak_speed, max(rates))


def _check_solutes(case: Case, geometry: Geometry, device: Device) -> None:
    """Refuse now what would otherwise fail only after the flow has been solved."""
    if not case.solutes:
        return
    speed = build.mean_speed(case, geometry)
    scales = _scales(case, geometry, speed)
    for name, table in case.solutes.items():
        with case.blaming(f"solutes.{name}"):
            pool = build.build_pool(case, name, scales)
            require_stable(geometry, table.diffusivity / scales.diffusivity, speed / scales.speed, pool)
    with case.blaming("run"):
        require_room(geometry, device, len(case.solutes))
        build.require_sections_within(case, geometry.shape[0] * scales.length)
        output_steps(case, scales)


def _state_at(step: int, solute: Solute, inlet: Schedule, scales: Scales) -> SoluteState:
    """Advance to `step`, giving the inlet its mean over each stretch between the schedule's times."""
    changes = inlet.times / scales.time
    changes = changes[(changes > solute.steps) & (changes < step)]
    checks = range(solute.steps + _LONGEST_UNCHECKED, step, _LONGEST_UNCHECKED)
    for stop in sorted({*np.floor(changes).astype(int), *np.ceil(changes).astype(int), *checks, step}):
        if stop > solute.steps:
            start, end = solute.steps * scales.time, stop * scales.time
            solute.inlet = float(inlet.integral(end) - inlet.integral(start)) / (end - start)
            solute.advance(int(stop) - solute.steps)
            solute.concentration()  # raises if it has diverged
    return SoluteState(
        solute.concentration(),
        solute.pool_concentration(),
        solute.pool_volume(),
        solute.ledger(),
        solute.relaxation_times,
    )
