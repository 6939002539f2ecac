"""Cells and the flows between them, as plain arrays: those of a whole bed, or of one rank's subdomain."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.runtime.halo import WHOLE, Halo
from porex_fipy.solvers.mesh.gauss_seidel import GaussSeidel
from porex_fipy.terms.typing import Sparse


@dataclass(frozen=True, eq=False)
class Network:
    """Flows are shares of the bed's whole flow. A link is an interior face, from `upwind` to `downwind`.

    Arrays over cells cover this rank's own. Links may end in ghosts, which `halo.extend` appends.
    """

    volumes: NDArray
    pore_volumes: NDArray
    throughflow: NDArray
    upwind: NDArray
    downwind: NDArray
    flows: NDArray
    inlet_cells: NDArray
    inflows: NDArray
    outlet_cells: NDArray
    outflows: NDArray
    increments: Sparse
    """(link, cell): gives the third-order part of C on each link."""
    slanted: NDArray
    """The links whose two centres lie far apart along their face, and close together across it."""
    flow_order: NDArray
    """The cells, each after those that feed it, so that one Gauss–Seidel pass solves upwind convection."""
    places: NDArray
    """Where each cell, and each ghost at the end of a link, lies in the smoother's vectors."""
    halo: Halo = WHOLE
    smoother: GaussSeidel = field(default_factory=GaussSeidel)

    @property
    def cells(self) -> int:
        return len(self.volumes)

    def gather(self, cells: NDArray, values: NDArray) -> NDArray:
        """The sum of `values` in each cell."""
        return np.bincount(cells, values, self.cells).astype(float, copy=False)

    @cached_property
    def supply(self) -> NDArray:
        return self.gather(self.inlet_cells, self.inflows)

    @cached_property
    def pore_shares(self) -> NDArray:
        """Each cell's share of the whole bed's pore volume."""
        return self.pore_volumes / self.halo.comm.sum(self.pore_volumes.sum())

    def _own_rows(self, values: NDArray, rows: NDArray, columns: NDArray, width: int) -> Sparse:
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(self.places), width))
        return matrix if len(self.places) == self.cells else matrix[: self.cells]

    @cached_property
    def feeding(self) -> Sparse:
        """The flow into each cell from each other."""
        return self._own_rows(self.flows, self.downwind, self.upwind, len(self.places))

    @cached_property
    def net_gain(self) -> Sparse:
        """Sums what moves along each link into what each cell gains."""
        links = np.arange(len(self.flows), dtype=np.int32)
        cells = np.concatenate([self.downwind, self.upwind], dtype=np.int32)
        return self._own_rows(np.repeat([1.0, -1.0], len(links)), cells, np.tile(links, 2), len(links))

    @cached_property
    def touching(self) -> Sparse:
        """Sums a value on links over those of each cell."""
        gain = self.net_gain
        return sparse.csr_array((np.abs(gain.data), gain.indices, gain.indptr), shape=gain.shape)

    @cached_property
    def neighbours(self) -> NDArray:
        """(slot, cell): the cells next to each. A spare slot holds the cell itself."""
        cells = np.concatenate([self.upwind, self.downwind])
        others = np.concatenate([self.downwind, self.upwind])
        counts = np.bincount(cells, minlength=self.cells)[: self.cells]
        order = np.argsort(cells, kind="stable")[: counts.sum()]
        slots = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
        table = np.tile(np.arange(self.cells, dtype=np.int32), (max(counts.max(), 1), 1))
        table[slots, cells[order]] = others[order]
        return table
