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
from porex_fipy.terms.typing import Coefficient, Sparse
from porex_fipy.typing import Values

_STEEPEST = 4.0  # the tangent of 76°


class MeshedNetwork:
    """A bed's `network` with the mesh that it came from.

    `cells` gives the mesh's number of each of its cells, `places` the reverse, and `links` each link's face.
    """

    def __init__(self, bed: MeshBed) -> None:
        mesh, faces, count = bed.mesh, bed.mesh.faces, bed.mesh.faces.cell_count
        self.mesh, self.porosity, self.unit_flows = mesh, bed.porosity, bed.unit_flows
        flows = bed.unit_flows * mesh.extrusion

        links = np.flatnonzero(faces.interior & (faces.first != faces.second)).astype(np.int32)
        forward, ends = flows[links] >= 0, (faces.first[links], faces.second[links])
        upwind, downwind = np.where(forward, *ends), np.where(~forward, *ends)
        self.cells = cells = _flow_order(upwind, downwind, np.abs(flows[links]), count)
        self.places = places = np.argsort(cells).astype(np.int32)
        # Links in the order of their cells spare the cache.
        order = np.argsort(places[upwind], kind="stable")
        self.links, self._forward = links[order], forward[order]
        upwind, downwind, carried = places[upwind[order]], places[downwind[order]], np.abs(flows[self.links])
        del links, forward, ends, order

        self._inlet_faces = np.flatnonzero(bed.inlet)
        outlet_faces = np.flatnonzero(~faces.interior & (flows > 0))
        outlet_cells, outflows = places[faces.first[outlet_faces]], flows[outlet_faces]
        throughflow = np.bincount(upwind, carried, count) + np.bincount(outlet_cells, outflows, count)
        # Stagnant cells say nothing about the moving liquid.
        moving = throughflow[places] > 0
        usable = faces.interior & moving[faces.first] & moving[faces.second]
        self.network = Network(
            volumes=mesh.volumes[cells],
            pore_volumes=(bed.porosity * mesh.volumes)[cells],
            throughflow=throughflow,
            upwind=upwind,
            downwind=downwind,
            flows=carried,
            inlet_cells=places[faces.first[self._inlet_faces]],
            inflows=np.maximum(-flows[self._inlet_faces], 0),
            outlet_cells=outlet_cells,
            outflows=outflows,
            increments=self._on_links(face_increments(faces, bed.unit_flows, usable)),
            slanted=self._slanted(),
        )

    def _on_links(self, matrix: Sparse) -> Sparse:
        """From (face, the mesh's cell) to (link, cell)."""
        rows = matrix[self.links]
        return sparse.csr_array(
            (rows.data, self.places[rows.indices], rows.indptr.astype(np.int32)), rows.shape
        )

    @cached_property
    def ages(self) -> tuple[NDArray, NDArray]:
        """The volume injected when the front enters each cell, and when it has filled it."""
        faces = self.mesh.faces
        entry, leave = time_of_flight(faces, self.unit_flows, self.porosity * faces.volumes)
        return entry[self.cells], leave[self.cells]

    def dispersion(self, solute: Solute) -> Dispersion:
        """Of a solute whose values are on the mesh's cells."""
        parts, fixed = [], solute.inlet_condition == "fixed"
        still, along, across = map(
            np.asarray, (solute.dispersion, solute.dispersivity, solute.transverse_dispersivity)
        )
        if still.any():
            parts.append(self._part(self.porosity * still, 0, fixed))
        if along.any() or across.any():
            lengths = self._in_series(along), self._in_series(across)
            parts.append(
                self._part(mechanical_dispersion(self.mesh.faces, self.unit_flows, *lengths), 1, fixed)
            )
        return Dispersion(parts, len(self.links))

    def _in_series(self, lengths: NDArray) -> Values:
        """A dispersivity on the faces: the harmonic mean of the cells on either side."""
        if not lengths.ndim:
            return float(lengths)
        faces = self.mesh.faces
        first, second, (near, far) = lengths[faces.first], lengths[faces.second], faces.depths
        mean = first * second * (near + far) / np.maximum(near * second + far * first, 1e-300)
        return np.where(faces.interior, mean, first)

    def _part(self, coefficient: Coefficient, power: int, fixed_inlet: bool) -> DispersionPart:
        conduction, extrusion = Conduction(self.mesh.faces, coefficient), self.mesh.extrusion
        conductances, cross = conduction.conductances * extrusion, conduction.cross()
        if cross is not None:
            cross = sparse.diags_array(np.where(self._forward, extrusion, -extrusion)) @ self._on_links(cross)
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
        heading = faces.cell_fluxes(self.unit_flows)[:, self.cells[network.upwind]]
        heading /= np.maximum(np.linalg.norm(heading, axis=0), 1e-300)
        whole, across = dot(spans, heading), dot(spans, normals) * dot(normals, heading)
        return (whole - across)[network.slanted] ** 2, across**2, float(network.flows @ whole**2)


def _flow_order(upwind: NDArray, downwind: NDArray, flows: NDArray, cells: int) -> NDArray:
    """A topological order of the cells. Those of an eddy stay together, and need Krylov iterations."""
    graph = sparse.csr_array((flows, (downwind, upwind)), shape=(cells, cells))
    graph.eliminate_zeros()
    components = csgraph.connected_components(graph, connection="strong")[1]
    return np.argsort(components, kind="stable").astype(np.int32)
