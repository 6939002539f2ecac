"""A case's bed on a mesh, as `simulate` sees it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.chemistry import Group, build_groups
from porex_fipy.case.resistivity import matters
from porex_fipy.case.run import MOST_STEPS
from porex_fipy.case.schedule import Schedule
from porex_fipy.errors import InputError, warn
from porex_fipy.runtime.memory import require_installed
from porex_fipy.runtime.workers import Workers
from porex_fipy.solvers.darcy.bed import MeshBed, prepare_bed
from porex_fipy.solvers.darcy.cache import LruCache
from porex_fipy.solvers.hydraulics.driver import Hydraulics
from porex_fipy.solvers.mesh.coupling import Coupling
from porex_fipy.solvers.mesh.decomposition import Decomposition
from porex_fipy.solvers.mesh.history import History
from porex_fipy.solvers.mesh.job import Job, march, march_through
from porex_fipy.solvers.mesh.meshed import MeshedNetwork
from porex_fipy.solvers.mesh.planning import Planner
from porex_fipy.solvers.mesh.probes import locate
from porex_fipy.solvers.result import Geometry
from porex_fipy.solvers.stepping.drip import Drip
from porex_fipy.solvers.stepping.recorder import Request, frame_values
from porex_fipy.solvers.stepping.scales import FAINTEST, FAINTEST_PEAK, distinct_times
from porex_fipy.solvers.stepping.solution import Marched, Solution

_NETWORKS = LruCache[MeshedNetwork](most_items=2, most_size=300_000)  # cells
_LONGER = 1e4  # than the clean bed's: a run whose end is not yet known


def _meshed(bed: MeshBed) -> MeshedNetwork:
    # A network holds on to these arrays, so their identities cannot be reused while it is kept.
    identity = id(bed.mesh), id(bed.unit_flows), hash(bed.porosity.tobytes())
    return _NETWORKS.get(identity, lambda: MeshedNetwork(bed), lambda made: made.network.cells)


def _check_faintness(solution: Solution, tolerance: float) -> None:
    for name, share in zip(solution.group.names, solution.outlet_shares, strict=True):
        if FAINTEST_PEAK <= share < min(tolerance, FAINTEST):
            warn(
                f"{name}: the outlet reaches only {share:.1g} of the highest concentration in the bed, which "
                f"the steps follow, so it may be several percent off. Set run.tolerance = {share / 30:.0e} "
                "if so faint an outlet matters"
            )


class MeshSolver:
    def __init__(self, case: Case, workers: Workers) -> None:
        self._case, self._workers, self._bed = case, workers, prepare_bed(case)
        self._meshed = meshed = _meshed(self._bed)
        self._network = network = meshed.network
        self._planner = Planner(case, self._bed, meshed)
        self._history: History | None = None
        if case.run.slice_through is not None:
            locate(meshed, "run.slice_through", case.run.slice_through)
        ages = self._planner.ages
        self._outlet = ages[1][network.outlet_cells] if ages else 0 * network.outflows, network.outflows
        self.groups, self.medium = self._bed.groups, self._bed.medium
        self._set_flow(self._bed.hydraulics)
        self.open_volumes = meshed.mesh.volumes * (network.throughflow[meshed.places] > 0)
        require_installed(8.0 * frame_values(self.groups, network.cells, case.run), "run.frames", "Lower it")
        self._decomposition = None
        if workers.comm.size > 1:
            assert not case.flow_pattern_varies  # which `porex run` leaves to one rank
            self._decomposition = Decomposition(
                network, meshed.mesh.centres[:, meshed.cells], self._bed.direction.axis, workers.comm.size
            )

    def _set_flow(self, hydraulics: Hydraulics) -> None:
        self.hydraulics, self.flow = hydraulics, hydraulics.flow
        self.drip = Drip(self.flow, *self._outlet)

    def settle(self, resolve: Callable[[Group, Request], Group], request: Request) -> None:
        """Find the flow and its patterns in one march of the solutes on which they depend."""
        case, bed = self._case, self._bed
        if not case.flow_pattern_varies:
            return
        time, volume = bed.driver.limits()
        ends = (
            min(time, float(self.flow.time_of(volume))) if volume < np.inf else time,
            self.flow.times[-1],
            1.0,
        )
        request = replace(request, frame_times=np.array([0.0, next(end for end in ends if 0 < end < np.inf)]))
        medium = self.medium
        if not bed.driver.is_known:  # rates that follow the flow must be ready for any
            usual = np.array([medium.reference_flow, 0.0])
            medium = replace(medium, rate=Schedule(np.array([0.0, _LONGER * request.duration]), usual))
        groups = [
            replace(group, model=resolve(group, request).model.lasting(_LONGER * request.duration))
            for group in build_groups(case.solutes, medium)
            if matters(group, case.bed)
        ]
        coupling = Coupling(case, bed, self._planner, groups, medium, request)
        # A flow into the cup is settled several times, for other pumped flows.
        name = f"flow for {self.flow.integral(request.duration):.9g} m³, from {self.drip.time_of(0.0):.9g} s"
        resistance = coupling.run(self._workers.checkpointer, name)
        coupling.warn_if_steep()
        self._history, self._outlet = coupling.history, coupling.history.outlet()
        self._set_flow(bed.driver.through(resistance if bed.hydraulics.resistance else None))
        self.medium = replace(self.medium, rate=self.flow)
        self.groups = build_groups(case.solutes, self.medium)

    def solve(self, group: Group, request: Request, estimate_error: bool) -> tuple[Solution, NDArray]:
        """The steps follow `run.tolerance`. The error of the user's mesh is not estimated."""
        network, model, duration = self._network, group.model, request.duration
        run = self._bed.medium.clock.with_time_step(self._case.run)
        if run.time_step is not None and duration / run.time_step > MOST_STEPS:
            raise InputError(f"run.time_step gives more steps than the limit of {MOST_STEPS:,}. Raise it")
        job = self._planner.job(group, request, self.flow)
        self._planner.check_slant(job)
        knots = np.append(job.forcing.breaks, self._sudden_drips())
        job = replace(job, knots=distinct_times(knots, duration), time_step=run.time_step)
        marched = self._march(job) if self._history is None else self._replay(job, group, self._history)

        probes: list = [(self.flow, bounded) for bounded in job.probes.bounded]
        if job.closed_front:
            probes[0] = probes[-1] = (self.drip, True)
        curves = marched.recorder.curves(probes, job.upper)
        solution = Solution.of(group, marched, curves, self._bed.mesh.volumes)
        flushed = self.flow.integral(duration) > 2 * network.pore_volumes.sum()  # or it is only a plume's toe
        if estimate_error and flushed and request.stop_levels is None:
            _check_faintness(solution, run.tolerance)
        return solution, np.full(model.solutes, np.nan)

    def _march(self, job: Job) -> Marched:
        self._bed.mesh.faces.release()
        parts = self._decomposition
        return self._workers.share_out(march, lambda rank: parts.part(job, rank) if parts else job)

    def _replay(self, job: Job, group: Group, history: History) -> Marched:
        def in_epoch(index: int) -> Job:
            return self._planner.moved(job, group, self.medium, history.meshed(index), history.epochs[index])

        starts = self.flow.time_of(history.starts)
        return march_through(job, starts, in_epoch, self._workers.checkpointer)

    def _sudden_drips(self) -> NDArray:
        """When the first drop falls, and when a large part of the outlet starts to drip at once."""
        order = np.argsort(self._outlet[0])[: np.isfinite(self._outlet[0]).sum()]
        ages, shares = (own[order] for own in self._outlet)
        firsts = np.flatnonzero(np.append(True, np.diff(ages) > 1e-6 * ages[1:]))
        large = np.add.reduceat(shares, firsts) > 0.02
        large[0] = True
        return self.flow.time_of(ages[firsts[large]])

    def geometry(self, counts: Sequence[int] = (1,)) -> Geometry:
        network, mesh = self._network, self._bed.mesh
        length = float(np.ptp(np.asarray(mesh.fipy.vertexCoords)[self._bed.direction.axis]))
        ages, volumes = self._planner.ages, (float(network.volumes.sum()), float(network.pore_volumes.sum()))
        arrival = np.add(*ages)[self._meshed.places] / 2 if ages else None
        geometry = Geometry(*volumes, length, lambda: mesh.fipy, self._bed, arrival)
        if (history := self._history) is None:
            return geometry
        history = history.without_networks()
        arrival = history.arrivals if ages else None
        return replace(geometry, arrival_volumes=arrival, flow_field=partial(history.field, self.flow))
