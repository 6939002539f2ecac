"""The domain decomposition of a job on a mesh into one for each rank."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import InputError
from porex_fipy.runtime.partition import bisect
from porex_fipy.solvers.mesh.dispersion import Dispersion, DispersionPart
from porex_fipy.solvers.mesh.gauss_seidel import StagedPartition
from porex_fipy.solvers.mesh.job import Job
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.terms.typing import Sparse

_ACROSS_THE_FLOW = 16  # the cost of such a cut: the ranks behind it would wait for those before


class Decomposition:
    """Each rank gets as many cells, in a bundle that runs along `flow_axis`."""

    def __init__(self, network: Network, centres: NDArray, flow_axis: int, ranks: int) -> None:
        if network.cells < ranks:
            raise InputError(f"{ranks} ranks cannot subdomain a mesh of {network.cells} cells. Start fewer")
        up, down = network.upwind, network.downwind
        costs = np.array([np.abs(along[up] - along[down]).sum() for along in centres])
        costs[flow_axis] *= _ACROSS_THE_FLOW
        owners = bisect(centres, costs, ranks)
        self._cells = StagedPartition(up, down, owners, ranks)
        # A link between two ranks belongs to both.
        links = np.arange(len(up), dtype=np.int32)
        cut = np.flatnonzero(owners[up] != owners[down]).astype(np.int32)
        where = np.concatenate([owners[up], owners[down[cut]]]), np.concatenate([links, cut])
        self._links = sparse.csr_array((np.ones(len(where[0]), bool), where), shape=(ranks, len(links)))

    def part(self, job: Job, rank: int) -> Job:
        whole, cells, links = job.network, self._cells, self._links[[rank]].indices
        links = links[np.argsort(cells.places[whole.upwind[links]], kind="stable")]
        own, up, down = cells.members(rank), whole.upwind[links], whole.downwind[links]
        inlets, outlets = (cells.owners[ends] == rank for ends in (whole.inlet_cells, whole.outlet_cells))
        increments = whole.increments[links]
        crosses = [
            [None if part.cross is None else part.cross[links] for part in dispersion.parts]
            for dispersion in job.dispersions
        ]
        stencils = [rows.indices for parts in [[increments], *crosses] for rows in parts if rows is not None]
        plan = cells.plan(rank, [up, down, *stencils])
        subdomain = plan.subdomain

        def local(ids: NDArray) -> NDArray:
            return cells.renumbered(subdomain, ids)

        network = Network(
            volumes=whole.volumes[own],
            pore_volumes=whole.pore_volumes[own],
            throughflow=whole.throughflow[own],
            upwind=local(up),
            downwind=local(down),
            flows=whole.flows[links],
            inlet_cells=local(whole.inlet_cells[inlets]),
            inflows=whole.inflows[inlets],
            outlet_cells=local(whole.outlet_cells[outlets]),
            outflows=whole.outflows[outlets],
            increments=cells.acting_on(subdomain, increments),
            slanted=np.flatnonzero(np.isin(links, whole.slanted)),
            ghosts=len(subdomain.owners),
        )

        def local_part(part: DispersionPart, cross: Sparse | None) -> DispersionPart:
            cross = None if cross is None else cells.acting_on(subdomain, cross)
            return DispersionPart(part.links[links], part.inlet[inlets], cross, part.power)

        return replace(
            job,
            request=replace(job.request, progress=None) if rank else job.request,
            network=network,
            cells=job.cells[subdomain.ids],
            model=job.model.on_cells(own),
            dispersions=[
                Dispersion(list(map(local_part, dispersion.parts, rows)), len(links))
                for dispersion, rows in zip(job.dispersions, crosses, strict=True)
            ],
            probes=job.probes.within(lambda ids: cells.owners[ids] == rank, local, links),
            ages=job.ages and (job.ages[0][own], job.ages[1][own]),
            plan=plan,
        )
