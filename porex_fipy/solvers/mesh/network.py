"""Cells and the flows between them, as plain arrays: those of a whole bed, or of one rank's subdomain."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.runtime.halo import WHOLE, Halo
from porex_fipy.solvers.mesh.algebra import unsigned
from porex_fipy.solvers.mesh.gauss_seidel import GaussSeidel
from porex_fipy.terms.typing import Sparse
from porex_fipy.typing import Values


class Stencil(NamedTuple):
    """A row of entries for each cell: its links in, and then its links out."""

    starts: NDArray
    neighbours: NDArray
    """The cell at the link's other end."""
    sides: NDArray
    """Twice the link's number, plus one if it leads into the row's cell."""


@dataclass(frozen=True, eq=False)
class Network:
    """Flows are shares of the bed's whole flow. A link is an interior face, from `upwind` to `downwind`.

    Arrays over cells cover this rank's own. Links may end in ghosts, which `halo.extend` appends.
    Each cell comes after those that feed it, so that one Gauss–Seidel pass solves upwind convection.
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
    ghosts: int = 0
    halo: Halo = WHOLE
    smoother: GaussSeidel = field(default_factory=GaussSeidel)

    @property
    def cells(self) -> int:
        return len(self.volumes)

    @cached_property
    def supply(self) -> NDArray:
        return np.bincount(self.inlet_cells, self.inflows, self.cells).astype(float, copy=False)

    @cached_property
    def pore_shares(self) -> NDArray:
        """Each cell's share of the whole bed's pore volume."""
        return self.pore_volumes / self.halo.comm.sum(self.pore_volumes.sum())

    def on_cells(self, share: Values) -> NDArray:
        """A `share` that is 1.0 or has a value per cell, as an array."""
        return share if isinstance(share, np.ndarray) else self._ones[: self.cells]

    def with_ghosts(self, share: Values) -> NDArray:
        """The same, followed by the ghosts."""
        return self.halo.extend(share) if isinstance(share, np.ndarray) else self._ones

    @cached_property
    def _ones(self) -> NDArray:
        return np.ones(self.cells + self.ghosts)

    @cached_property
    def ends(self) -> tuple[NDArray, NDArray]:
        """`upwind` and `downwind`, for kernels."""
        return unsigned(self.upwind), unsigned(self.downwind)

    @cached_property
    def stencil(self) -> Stencil:
        rows, links = np.append(self.downwind, self.upwind), 2 * np.arange(len(self.flows), dtype=np.int32)
        entries = np.ones(len(rows), dtype=bool), (rows, np.arange(len(rows), dtype=np.int32))
        by_row = sparse.csr_array(entries, shape=(self.cells + self.ghosts, len(rows)))
        starts = by_row.indptr[: self.cells + 1]  # the ghosts' rows come last
        order = by_row.indices[: starts[-1]]
        neighbours, sides = np.append(self.upwind, self.downwind)[order], np.append(links + 1, links)[order]
        return Stencil(unsigned(starts), unsigned(neighbours), unsigned(sides))

    @cached_property
    def most_links(self) -> int:
        """Of any cell in the bed."""
        return int(self.halo.comm.max(np.diff(self.stencil.starts).max().item()))

    def around(self, extreme: np.ufunc, values: NDArray) -> NDArray:
        """The np.minimum or np.maximum of `values` in each cell and its neighbours."""
        found = self.halo.extend(values.copy())
        upwind, downwind = found[self.upwind], found[self.downwind]
        extreme.at(found, self.upwind, downwind)
        extreme.at(found, self.downwind, upwind)
        return found[: self.cells]
