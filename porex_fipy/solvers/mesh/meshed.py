"""The network of a whole bed, taken once from its mesh and the FiPy terms."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from porex_fipy.case.solute import Solute
from porex_fipy.solvers.darcy.bed import MeshBed
from porex_fipy.solvers.mesh.dispersion import Dispersion, DispersionPart
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.terms.conduction import Conduction
from porex_fipy.terms.convection import face_increments
from porex_fipy.terms.dispersion import mechanical_dispersion
from porex_fipy.terms.faces import dot
from porex_fipy.terms.invasion import time_of_flight
from porex_fipy.terms.typing import Coefficient

_STEEPEST = 4.0  # the tangent of 76°


class MeshedNetwork:
    """A bed's `network` with the mesh that it came from. `links` gives each link's face."""

    def __init__(self, bed: MeshBed) -> None:
        mesh, faces, count = bed.mesh, bed.mesh.faces, bed.mesh.faces.cell_count
        self.mesh, self.porosity, self.unit_flows = mesh, bed.porosity, bed.unit_flows
        flows = bed.unit_flows * mesh.extrusion

        self.links = np.flatnonzero(faces.interior & (faces.first != faces.second)).astype(np.int32)
        self._forward, carried = flows[self.links] >= 0, np.abs(flows[self.links])
        ends = faces.first[self.links], faces.second[self.links]
        upwind, downwind = np.where(self._forward, *ends), np.where(~self._forward, *ends)

        self._inlet_faces = np.flatnonzero(bed.inlet)
        outlet_faces = np.flatnonzero(~faces.interior & (flows > 0))
        outlet_cells, outflows = faces.first[outlet_faces], flows[outlet_faces]
        throughflow = np.bincount(upwind, carried, count) + np.bincount(outlet_cells, outflows, count)
        # Stagnant cells say nothing about the moving liquid.
        usable = faces.interior & (throughflow > 0)[faces.first] & (throughflow > 0)[faces.second]
        flow_order = _flow_order(upwind, downwind, carried, count)
        self.network = Network(
            volumes=mesh.volumes,
            pore_volumes=bed.porosity * mesh.volumes,
            throughflow=throughflow,
            upwind=upwind,
            downwind=downwind,
            flows=carried,
            inlet_cells=faces.first[self._inlet_faces],
            inflows=np.maximum(-flows[self._inlet_faces], 0),
            outlet_cells=outlet_cells,
            outflows=outflows,
            increments=face_increments(faces, bed.unit_flows, usable)[self.links],
            slanted=self._slanted(),
            flow_order=flow_order,
            places=np.argsort(flow_order),
        )

    @cached_property
    def ages(self) -> tuple[NDArray, NDArray]:
        """The volume injected when the front enters each cell, and when it has filled it."""
        faces = self.mesh.faces
        return time_of_flight(faces, self.unit_flows, self.porosity * faces.volumes)

    def dispersion(self, solute: Solute) -> Dispersion:
        parts, fixed = [], solute.inlet_condition == "fixed"
        if solute.dispersion:
            parts.append(self._part(self.porosity * solute.dispersion, 0, fixed))
        if solute.dispersivity or solute.transverse_dispersivity:
            lengths = solute.dispersivity, solute.transverse_dispersivity
            parts.append(
                self._part(mechanical_dispersion(self.mesh.faces, self.unit_flows, *lengths), 1, fixed)
            )
        return Dispersion(parts, len(self.links))

    def _part(self, coefficient: Coefficient, power: int, fixed_inlet: bool) -> DispersionPart:
        conduction, extrusion = Conduction(self.mesh.faces, coefficient), self.mesh.extrusion
        conductances, cross = conduction.conductances * extrusion, conduction.cross()
        if cross is not None:
            cross = sparse.diags_array(np.where(self._forward, extrusion, -extrusion)) @ cross[self.links]
        return DispersionPart(
            conductances[self.links], conductances[self._inlet_faces] * fixed_inlet, cross, power
        )

    def false_mixing(self, dispersion: Dispersion, flow: float) -> float:
        """The dispersivity that slanted links add for the cross flux to take back, over the real one.

        The real one counts as at least a cell.
        """
        slanted = self.network.slanted
        if not (dispersion.parts and flow and len(slanted)):
            return 0.0
        sideways, across, convected = self._slant_spreads
        real = dispersion.conductances(flow) @ across + flow * convected
        return float(dispersion.conductances(flow, slanted) @ sideways / real) if real else 0.0

    def _slanted(self) -> NDArray:
        faces = self.mesh.faces
        if faces.orthogonal:
            return np.zeros(0, dtype=int)
        across = np.add(*faces.depths)[self.links]
        return np.flatnonzero(faces.distances[self.links] ** 2 > (1 + _STEEPEST**2) * across**2)

    @cached_property
    def _slant_spreads(self) -> tuple[NDArray, NDArray, float]:
        """Squared distances along the flow: within the faces of the slanted links, across the face of
        each link, and between the centres of all links, summed with their flows."""
        faces, network = self.mesh.faces, self.network
        spans, normals = faces.spans()[:, self.links], faces.normals()[:, self.links]
        heading = faces.cell_fluxes(self.unit_flows)[:, network.upwind]
        heading /= np.maximum(np.linalg.norm(heading, axis=0), 1e-300)
        whole, across = dot(spans, heading), dot(spans, normals) * dot(normals, heading)
        return (whole - across)[network.slanted] ** 2, across**2, float(network.flows @ whole**2)


def _flow_order(upwind: NDArray, downwind: NDArray, flows: NDArray, cells: int) -> NDArray:
    """A topological order of the cells. Those of an eddy stay together, and need Krylov iterations."""
    graph = sparse.csr_array((flows, (downwind, upwind)), shape=(cells, cells))
    graph.eliminate_zeros()
    return np.argsort(csgraph.connected_components(graph, connection="strong")[1], kind="stable")
