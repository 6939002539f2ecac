"""A case's bed on a mesh, as `simulate` sees it."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.chemistry import Group
from porex_fipy.case.run import MOST_STEPS
from porex_fipy.errors import InputError, warn
from porex_fipy.runtime.memory import require_installed
from porex_fipy.runtime.workers import Workers
from porex_fipy.solvers.darcy.bed import MeshBed, prepare_bed
from porex_fipy.solvers.darcy.cache import LruCache
from porex_fipy.solvers.hydraulics.driver import Hydraulics
from porex_fipy.solvers.mesh.decomposition import Decomposition
from porex_fipy.solvers.mesh.dispersion import Dispersion
from porex_fipy.solvers.mesh.feed import Forcing
from porex_fipy.solvers.mesh.job import Job, march
from porex_fipy.solvers.mesh.meshed import MeshedNetwork
from porex_fipy.solvers.mesh.probes import Probes, locate
from porex_fipy.solvers.result import Geometry
from porex_fipy.solvers.stepping.drip import Drip
from porex_fipy.solvers.stepping.recorder import Request, frame_values
from porex_fipy.solvers.stepping.scales import FAINTEST, FAINTEST_PEAK, distinct_times
from porex_fipy.solvers.stepping.solution import Solution

_NETWORKS = LruCache[MeshedNetwork](most_items=2, most_size=300_000)  # cells
_MOST_FALSE_MIXING = 30  # the curves are then off by about 1 % of their peak


def _meshed(bed: MeshBed) -> MeshedNetwork:
    # A network holds on to these arrays, so their identities cannot be reused while it is kept.
    identity = id(bed.mesh), id(bed.unit_flows), hash(bed.porosity.tobytes())
    return _NETWORKS.get(identity, lambda: MeshedNetwork(bed), lambda made: made.network.cells)


def _check_slant(meshed: MeshedNetwork, dispersions: list[Dispersion], flow: float) -> None:
    if max(meshed.false_mixing(own, flow) for own in dispersions) > _MOST_FALSE_MIXING:
        warn(
            f"{len(meshed.network.slanted):,} faces of the mesh are very slanted, as those of flat "
            "tetrahedra or triangles are, and dispersion across them may smear the curves badly. Use wedges, "
            "hexahedra or quadrilaterals in thin layers, or cells that are less flat"
        )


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
        self._probes = Probes.of(meshed, self._bed.direction, case.sections, case.run.points)
        if case.run.slice_through is not None:
            locate(meshed, "run.slice_through", case.run.slice_through)
        self._ages = meshed.ages if case.flow.start == "dry" else None
        self._outlet_ages = self._ages[1][network.outlet_cells] if self._ages else 0 * network.outflows
        self.flow, self.groups, self.medium = self._bed.flow, self._bed.groups, self._bed.medium
        self.hydraulics = Hydraulics(self.flow, self.flow)
        self.drip = Drip(self.flow, self._outlet_ages, network.outflows)
        self.open_volumes = meshed.mesh.volumes * (network.throughflow[meshed.places] > 0)
        require_installed(8.0 * frame_values(self.groups, network.cells, case.run), "run.frames", "Lower it")
        self._decomposition = None
        if workers.comm.size > 1:
            self._decomposition = Decomposition(
                network, meshed.mesh.centres[:, meshed.cells], self._bed.direction.axis, workers.comm.size
            )

    def settle(self, solve: Callable[[Group, Request], Solution], request: Request) -> None:
        flow = self._case.flow
        pushed = flow.pushing_key and (flow.wets_gradually or self._case.bed.compaction)
        if self._case.resistance_varies or flow.dead_volume or pushed:
            raise InputError("a flow that changes with the bed needs a column. Replace bed.mesh with length")

    def solve(self, group: Group, request: Request, estimate_error: bool) -> tuple[Solution, NDArray]:
        """The steps follow `run.tolerance`. The error of the user's mesh is not estimated."""
        network, model, duration = self._network, group.model, request.duration
        run = self.medium.clock.with_time_step(self._case.run)
        if run.time_step is not None and duration / run.time_step > MOST_STEPS:
            raise InputError(f"run.time_step gives more steps than the limit of {MOST_STEPS:,}. Raise it")
        dispersions = [self._meshed.dispersion(solute) for solute in group.solutes]
        highest_flow = self.flow.highest(duration)
        _check_slant(self._meshed, dispersions, highest_flow)
        self._bed.mesh.faces.release()
        tolerance = run.tolerance / 4
        forcing = Forcing.of(self.flow, group, network, duration, tolerance)
        transit = network.pore_volumes.sum() / highest_flow if highest_flow else np.inf
        job = Job(
            name=request.name(group),
            request=request,
            network=network,
            cells=self._meshed.cells,
            model=model.on_cells(self._meshed.cells),
            dispersions=dispersions,
            probes=self._probes,
            ages=self._ages,
            closed_front=self._ages is not None and self._front_is_closed(group, dispersions, highest_flow),
            forcing=forcing,
            knots=distinct_times(np.append(forcing.breaks, self._sudden_drips()), duration),
            upper=model.upper_bounds(forcing.table.highest[1:]),
            tolerance=tolerance,
            time_scale=min(transit, duration),
            time_step=run.time_step,
        )
        decomposition = self._decomposition
        marched = self._workers.share_out(
            march, lambda rank: decomposition.part(job, rank) if decomposition else job
        )

        probes: list = [(self.flow, bounded) for bounded in self._probes.bounded]
        if job.closed_front:
            probes[0] = probes[-1] = (self.drip, True)
        curves = marched.recorder.curves(probes, job.upper)
        solution = Solution.of(group, marched, curves, self._bed.mesh.volumes)
        flushed = self.flow.integral(duration) > 2 * network.pore_volumes.sum()  # or it is only a plume's toe
        if estimate_error and flushed and request.stop_levels is None:
            _check_faintness(solution, run.tolerance)
        return solution, np.full(model.solutes, np.nan)

    def _front_is_closed(self, group: Group, dispersions: list[Dispersion], flow: float) -> bool:
        """Whether the case says so, or real dispersion would carry solute less than a cell past the front."""
        if self._case.flow.front == "closed":
            return True
        if flow == 0 or any(np.min(np.asarray(solute.retardation)) < 1 for solute in group.solutes):
            return False
        network = self._network
        # On a line, dispersion spreads a front over √(2 N / cell Péclet) of its N cells.
        carried = network.flows > 0
        mixing = max(own.conductances(flow, carried) @ network.flows[carried] for own in dispersions)
        cell_peclet = flow * (network.flows @ network.flows) / mixing if mixing else np.inf
        return bool(2 * network.throughflow.sum() < cell_peclet)

    def _sudden_drips(self) -> NDArray:
        """When the first drop falls, and when a large part of the outlet starts to drip at once."""
        order = np.argsort(self._outlet_ages)[: np.isfinite(self._outlet_ages).sum()]
        ages, shares = self._outlet_ages[order], self._network.outflows[order]
        firsts = np.flatnonzero(np.append(True, np.diff(ages) > 1e-6 * ages[1:]))
        large = np.add.reduceat(shares, firsts) > 0.02
        large[0] = True
        return self.flow.time_of(ages[firsts[large]])

    def geometry(self, counts: Sequence[int] = (1,)) -> Geometry:
        network, mesh = self._network, self._bed.mesh
        length = float(np.ptp(np.asarray(mesh.fipy.vertexCoords)[self._bed.direction.axis]))
        arrival = np.add(*self._ages)[self._meshed.places] / 2 if self._ages else None
        volumes = float(network.volumes.sum()), float(network.pore_volumes.sum())
        return Geometry(*volumes, length, lambda: mesh.fipy, self._bed, arrival)
