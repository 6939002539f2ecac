"""Laying a group of solutes out on the network of a pattern of flow, as a job."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.chemistry import Group, build_groups
from porex_fipy.case.medium import Medium
from porex_fipy.case.schedule import Schedule
from porex_fipy.errors import warn
from porex_fipy.physics.cells import CellModel, PlacedPool
from porex_fipy.solvers.darcy.bed import MeshBed
from porex_fipy.solvers.mesh.dispersion import Dispersion
from porex_fipy.solvers.mesh.feed import Forcing
from porex_fipy.solvers.mesh.history import Epoch
from porex_fipy.solvers.mesh.job import Job
from porex_fipy.solvers.mesh.meshed import MeshedNetwork
from porex_fipy.solvers.mesh.probes import Probes
from porex_fipy.solvers.stepping.recorder import Request

_MOST_FALSE_MIXING = 30  # the curves are then off by about 1 % of their peak
_OF_THE_FLUX = "rate", "flow_share", "flow_floor"  # of a pool's model


class Planner:
    """`meshed` and `ages` are those of the clean bed. Its flow sets the scales, as it has no brief peak."""

    def __init__(self, case: Case, bed: MeshBed, meshed: MeshedNetwork) -> None:
        self._case, self._bed, self._meshed = case, bed, meshed
        self._probes = self._probes_on(meshed)
        self.ages = meshed.ages if case.flow.start == "dry" else None

    def _probes_on(self, meshed: MeshedNetwork) -> Probes:
        return Probes.of(meshed, self._bed.direction, self._case.sections, self._case.run.points)

    def time_scale(self, duration: float) -> float:
        """The shortest time of interest."""
        highest = self._bed.flow.highest(duration)
        return min(self._meshed.network.pore_volumes.sum() / highest if highest else np.inf, duration)

    def forcing(self, group: Group, flow: Schedule, duration: float) -> Forcing:
        return Forcing.of(flow, group, self._meshed.network, duration, self._case.run.tolerance / 4)

    def job(self, group: Group, request: Request, flow: Schedule) -> Job:
        """On the clean bed's pattern."""
        meshed, model, duration = self._meshed, group.model, request.duration
        dispersions = [meshed.dispersion(solute) for solute in group.solutes]
        highest_flow = self._bed.flow.highest(duration)
        forcing = self.forcing(group, flow, duration)
        return Job(
            name=request.name(group),
            request=request,
            network=meshed.network,
            cells=meshed.cells,
            model=model.on_cells(meshed.cells),
            dispersions=dispersions,
            probes=self._probes,
            ages=self.ages,
            closed_front=self.ages is not None and self._front_is_closed(group, dispersions, highest_flow),
            forcing=forcing,
            knots=np.array([0.0, duration]),
            upper=model.upper_bounds(forcing.table.highest[1:]),
            tolerance=self._case.run.tolerance / 4,
            time_scale=self.time_scale(duration),
            time_step=None,
        )

    def moved(self, job: Job, group: Group, medium: Medium, meshed: MeshedNetwork, epoch: Epoch) -> Job:
        """The same job on the pattern of an epoch. `group` was built on that `medium`."""
        return replace(
            job,
            network=meshed.network,
            cells=meshed.cells,
            model=self._following(group, medium, meshed.unit_flows).on_cells(meshed.cells),
            dispersions=[meshed.dispersion(solute) for solute in group.solutes],
            probes=self._probes_on(meshed),
            ages=None,
            front=None if self.ages is None else (epoch.filled[meshed.cells], epoch.start),
        )

    def counts_volumes(self, group: Group) -> bool:
        """Whether the times of its inlets depend on the flow."""
        return any(self._case.solutes[name].inlet.counts for name in group.names)

    def rebuilt(self, group: Group, medium: Medium) -> Group:
        solutes = {name: solute for name, solute in self._case.solutes.items() if name in group.names}
        return build_groups(solutes, medium)[0]

    def _following(self, group: Group, medium: Medium, unit_flows: NDArray) -> CellModel:
        """The group's model, with the rates and films of the local flux."""
        typed = [pool for solute in group.solutes for pool in solute.pools.values()]
        if not (group.films or any(pool.flow_exponent for pool in typed)):
            return group.model
        speeds = np.linalg.norm(self._bed.mesh.faces.cell_fluxes(unit_flows), axis=0)
        fresh = self.rebuilt(group, replace(medium, unit_flux=lambda: speeds)).model

        def renewed(old: PlacedPool, new: PlacedPool) -> PlacedPool:
            return replace(old, model=replace(old.model, **{x: getattr(new.model, x) for x in _OF_THE_FLUX}))

        pools = list(map(renewed, group.model.pools, fresh.pools))
        return replace(group.model, pools=pools, reference_flow=fresh.reference_flow)

    def check_slant(self, job: Job) -> None:
        meshed, flow = self._meshed, self._bed.flow.highest(job.request.duration)
        if max(meshed.false_mixing(own, flow) for own in job.dispersions) > _MOST_FALSE_MIXING:
            warn(
                f"{len(meshed.network.slanted):,} faces of the mesh are very slanted, as those of flat "
                "tetrahedra or triangles are, and dispersion across them may smear the curves badly. Use "
                "wedges, hexahedra or quadrilaterals in thin layers, or cells that are less flat"
            )

    def _front_is_closed(self, group: Group, dispersions: list[Dispersion], flow: float) -> bool:
        """Whether the case says so, or real dispersion would carry solute less than a cell past the front."""
        if self._case.flow.front == "closed":
            return True
        if flow == 0 or any(np.min(np.asarray(solute.retardation)) < 1 for solute in group.solutes):
            return False
        network = self._meshed.network
        # On a line, dispersion spreads a front over √(2 N / cell Péclet) of its N cells.
        carried = network.flows > 0
        mixing = max(own.conductances(flow, carried) @ network.flows[carried] for own in dispersions)
        cell_peclet = flow * (network.flows @ network.flows) / mixing if mixing else np.inf
        return bool(2 * network.throughflow.sum() < cell_peclet)
