"""A case from start to end: the steady flow, then the solutes."""

import gc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from porex_fipy.case.schedule import Schedule
from porex_fipy.runtime.checkpoints.checkpointer import NO_CHECKPOINTS, Checkpointer
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.typing import Progress
from porex_taichi.case.case import Case
from porex_taichi.case.scales import Scales, node_size, output_steps, solute_scales
from porex_taichi.geometry.domain import Geometry
from porex_taichi.lattice import build, checkpoint, limits
from porex_taichi.lattice.kernels.device import Device, device_of_rank
from porex_taichi.lattice.kernels.stepper import Pause
from porex_taichi.lattice.limits import warn_of_departure
from porex_taichi.lattice.result import Result, SoluteState, SteadyFlow
from porex_taichi.lattice.solute import Solute, require_solutes_fit, require_stable

Observer = Callable[[Result], None]

_FLOW_SHARE = 0.2  # of the progress bar
_LONGEST_UNCHECKED = 2000  # steps; a divergence is easier to locate early
_WORTH_COLLECTING = 10**5  # voxels


def simulate(
    case: Case, observers: Sequence[Observer] = (), progress: Progress = lambda share: None
) -> Result:
    """Run a case. Observers see the growing result at each output time, and `progress` the share done.

    If a solute diverges, the DivergedError carries the last good result.
    """
    return simulate_on(SERIAL, case, observers, progress, NO_CHECKPOINTS)


def simulate_on(
    comm: Communicator,
    case: Case,
    observers: Sequence[Observer],
    progress: Progress,
    checkpointer: Checkpointer,
) -> Result:
    """The same on each rank's slab, from the checkpoint if there is one."""
    device, geometry = _set_up(comm, case)
    flow_share = _FLOW_SHARE if case.solutes else 1
    if saved := checkpointer.recall("steady"):
        steady = checkpoint.restored_steady(saved, geometry)
    else:
        steady = _steady_flow(case, geometry, device, lambda done: progress(flow_share * done), checkpointer)
        _free_solvers(geometry)  # the solutes need the memory
    result = _empty_result(case, geometry, device, steady)
    checkpointer.keep("steady", partial(checkpoint.steady_snapshot, result))
    checkpointer.keep("outputs", partial(checkpoint.outputs_snapshot, result))
    if not saved:
        checkpointer.offer()
    solutes = _solutes(result, device)
    if saved := checkpointer.recall("outputs"):
        checkpoint.restore_outputs(saved, result, solutes)
    _follow(solutes, checkpointer.within("solutes"))
    for done in _outputs(result, solutes, checkpointer.offer):
        for observer in observers:
            observer(result)
        progress(flow_share + (1 - flow_share) * done)
    checkpointer.forget("solutes")
    solutes.clear()
    _free_solvers(geometry)
    return result


def _steady_flow(
    case: Case, geometry: Geometry, device: Device, progress: Progress, checkpointer: Checkpointer
) -> SteadyFlow:
    if any(table.pools for table in case.solutes.values()):
        _ = geometry.area  # measuring it takes much memory, so not beside the populations
    flow = build.build_flow(case, geometry, device)[0]
    _check_solutes(case, geometry, device)
    flow._pause = checkpointer.offer
    with checkpointer.following("flow", flow._resumable()):
        return flow.converge(case.flow.tolerance, case.flow.max_steps, progress)


def _follow(solutes: dict[str, Solute], checkpointer: Checkpointer) -> None:
    for name, solute in solutes.items():
        solute._pause = checkpointer.offer
        checkpointer.follow(name, solute._resumable())


def check(comm: Communicator, case: Case) -> None:
    """Raise what `simulate_on` would raise before its first step."""
    device, geometry = _set_up(comm, case)
    build.build_flow(case, geometry, device)
    _check_solutes(case, geometry, device)


def _set_up(comm: Communicator, case: Case) -> tuple[Device, Geometry]:
    with case.blaming("run"):
        device = device_of_rank(comm, case.run.backend, case.run.precision, case.run.threads)
    return device, build.build_geometry(case, comm=comm, threads=device.threads or -1)


def _free_solvers(geometry: Geometry) -> None:
    """Compiling a kernel leaves cycles that hold its first arguments, and so the populations."""
    if geometry.fluid.size > _WORTH_COLLECTING:
        gc.collect()


def _empty_result(case: Case, geometry: Geometry, device: Device, steady: SteadyFlow) -> Result:
    flow_scales = build.scales_of_flow(case, geometry)
    scales = _scales(case, geometry, steady.peak_speed * flow_scales.speed) if case.solutes else flow_scales
    ran_on = device.describe() | {"ranks": geometry.split.comm.size}
    return Result(case, geometry, ran_on, steady, flow_scales, scales)


def _solutes(result: Result, device: Device) -> dict[str, Solute]:
    case, geometry, scales = result.case, result.geometry, result.scales
    if not case.solutes:
        return {}
    velocity = result.flow.velocity * result.flow_scales.speed
    solutes = {
        name: build.build_solute(case, name, geometry, velocity, scales, device) for name in case.solutes
    }
    velocity /= scales.speed
    for name, solute in solutes.items():
        warn_of_departure(name, geometry, velocity, solute.relaxation_times)
    return solutes


def _outputs(result: Result, solutes: dict[str, Solute], pause: Pause) -> Iterator[float]:
    """Record each output that `result` still lacks, and yield the share done."""
    case, scales = result.case, result.scales
    with case.blaming("run"):
        steps = output_steps(case, scales) if solutes else [0]
    frames = set(np.linspace(len(steps) - 1, 0, case.run.frames + 1).round().astype(int))
    for index in range(len(result.time), len(steps)):
        step, since = steps[index], steps[max(index - 1, 0)]
        try:
            states = {
                name: _state_at(step, since, solute, case.solutes[name].inlet, scales)
                for name, solute in solutes.items()
            }
        except limits.DivergedError as error:
            error.result = result
            raise
        if index in frames:
            pause()  # a frame takes long to write
        result._record(step * scales.time, states, index in frames)
        yield step / max(steps[-1], 1)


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
        require_solutes_fit(geometry, device, len(case.solutes))
        build.require_sections_within(case, geometry.shape[0] * scales.length)
        output_steps(case, scales)


def _state_at(step: int, since: int, solute: Solute, inlet: Schedule, scales: Scales) -> SoluteState:
    """Advance to `step`, giving the inlet its mean over each stretch between the schedule's times.

    The stretches count from the output at `since`, wherever a checkpoint has left the solute.
    """
    changes = inlet.times / scales.time
    changes = changes[(changes > since) & (changes < step)]
    checks = range(since, step, _LONGEST_UNCHECKED)
    stops = sorted({*np.floor(changes).astype(int), *np.ceil(changes).astype(int), *checks, step})
    for first, stop in pairwise(stops):
        if stop > solute.steps:
            start, end = first * scales.time, stop * scales.time
            solute.inlet = float(inlet.integral(end) - inlet.integral(start)) / (end - start)
            solute.advance(int(stop) - solute.steps)
            solute._liquid()  # raises if it has diverged
    return solute._state(solute._liquid(), solute._held(), solute.ledger())
