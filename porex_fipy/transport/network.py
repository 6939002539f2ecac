"""A bed's cells and the flows between them, taken once from the mesh and the FiPy terms."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from porex_fipy.flow.bed import MeshBed
from porex_fipy.terms.convection import face_increments
from porex_fipy.terms.faces import dot
from porex_fipy.terms.invasion import time_of_flight

_STEEPEST = 4.0  # the tangent of 76°


class Network:
    """Flows are shares of the bed's whole flow. A link is an interior face, from `upwind` to `downwind`."""

    def __init__(self, bed: MeshBed) -> None:
        mesh, faces = bed.mesh, bed.mesh.faces
        self.mesh, self.porosity, self.unit_flows = mesh, bed.porosity, bed.unit_flows
        self.cells, self.volumes = faces.cell_count, mesh.volumes
        self.pore_volumes = bed.porosity * mesh.volumes
        flows = bed.unit_flows * mesh.extrusion

        self.links = np.flatnonzero(faces.interior & (faces.first != faces.second)).astype(np.int32)
        self.forward = flows[self.links] >= 0
        first, second = faces.first[self.links], faces.second[self.links]
        self.upwind, self.downwind = (
            np.where(self.forward, first, second),
            np.where(self.forward, second, first),
        )
        self.flows = np.abs(flows[self.links])

        self.inlet_faces = np.flatnonzero(bed.inlet)
        self.inlet_cells = faces.first[self.inlet_faces]
        self.inflows = np.maximum(-flows[self.inlet_faces], 0)
        self.outlet_faces = np.flatnonzero(~faces.interior & (flows > 0))
        self.outlet_cells, self.outflows = faces.first[self.outlet_faces], flows[self.outlet_faces]
        self.supply = self.gather(self.inlet_cells, self.inflows)
        self.throughflow = self.gather(self.upwind, self.flows) + self.gather(
            self.outlet_cells, self.outflows
        )

    def gather(self, cells: NDArray, values: NDArray) -> NDArray:
        return np.bincount(cells, values, self.cells)

    @cached_property
    def ages(self) -> tuple[NDArray, NDArray]:
        """The volume injected when the front enters each cell, and when it has filled it."""
        faces = self.mesh.faces
        return time_of_flight(faces, self.unit_flows, self.porosity * faces.volumes)

    @cached_property
    def feeding(self) -> sparse.csr_array:
        """The flow into each cell from each other."""
        where = self.downwind, self.upwind
        return sparse.csr_array((self.flows, where), shape=(self.cells, self.cells))

    @cached_property
    def flow_order(self) -> NDArray:
        """The cells, each after those that feed it, so that one sweep solves upwind convection.

        The cells of an eddy stay together in any order, and need the solver's iterations.
        """
        graph = self.feeding.copy()
        graph.eliminate_zeros()
        components = csgraph.connected_components(graph, connection="strong")[1]
        return np.argsort(components, kind="stable")

    @cached_property
    def rank(self) -> NDArray:
        """Each cell's place in `flow_order`."""
        return np.argsort(self.flow_order)

    @cached_property
    def net_gain(self) -> sparse.csr_array:
        """Sums what moves along each link into what each cell gains."""
        links = np.arange(len(self.links), dtype=np.int32)
        where = np.concatenate([self.downwind, self.upwind], dtype=np.int32), np.tile(links, 2)
        return sparse.csr_array((np.repeat([1.0, -1.0], len(links)), where), shape=(self.cells, len(links)))

    @cached_property
    def touching(self) -> sparse.csr_array:
        """Sums a value on links over those of each cell."""
        gain = self.net_gain
        return sparse.csr_array((np.abs(gain.data), gain.indices, gain.indptr), shape=gain.shape)

    @cached_property
    def increments(self) -> sparse.csr_array:
        """The third-order part of C on each link. Stagnant cells say nothing about the moving liquid."""
        faces, moving = self.mesh.faces, self.throughflow > 0
        usable = faces.interior & moving[faces.first] & moving[faces.second]
        return face_increments(faces, self.unit_flows, usable)[self.links]

    @cached_property
    def neighbours(self) -> NDArray:
        """(slot, cell): the cells next to each. A spare slot holds the cell itself."""
        cells, others = (
            np.concatenate([self.upwind, self.downwind]),
            np.concatenate([self.downwind, self.upwind]),
        )
        order = np.argsort(cells, kind="stable")
        counts = np.bincount(cells, minlength=self.cells)
        slots = np.arange(len(cells)) - np.repeat(np.cumsum(counts) - counts, counts)
        table = np.tile(np.arange(self.cells, dtype=np.int32), (max(counts.max(), 1), 1))
        table[slots, cells[order]] = others[order]
        return table

    @cached_property
    def slanted(self) -> NDArray:
        """The links whose two centres lie far apart along their face, and close together across it."""
        faces = self.mesh.faces
        if faces.orthogonal:
            return np.zeros(0, dtype=int)
        across = np.add(*faces.depths)[self.links]
        return np.flatnonzero(faces.distances[self.links] ** 2 > (1 + _STEEPEST**2) * across**2)

    @cached_property
    def slant_spreads(self) -> tuple[NDArray, NDArray, float]:
        """Squared distances along the flow: within the faces of the `slanted` links, across the face of
        each link, and between the centres of all links, summed with their flows."""
        faces = self.mesh.faces
        spans, normals = faces.spans()[:, self.links], faces.normals()[:, self.links]
        heading = faces.cell_fluxes(self.unit_flows)[:, self.upwind]
        heading /= np.maximum(np.linalg.norm(heading, axis=0), 1e-300)
        whole, across = dot(spans, heading), dot(spans, normals) * dot(normals, heading)
        return (whole - across)[self.slanted] ** 2, across**2, float(self.flows @ whole**2)

    def along_links(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """A matrix of fluxes through FiPy's faces, as real fluxes from upwind to downwind."""
        return (
            sparse.diags_array(np.where(self.forward, 1.0, -1.0) * self.mesh.extrusion) @ matrix[self.links]
        )
