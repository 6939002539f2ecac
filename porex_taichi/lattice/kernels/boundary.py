"""What only nodes at walls and at the ends of the domain have: boundary links, and extra values."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_taichi.lattice.kernels.exchange import Sides
from porex_taichi.lattice.kernels.nodes import ADDRESS_MASK, MORE_RANKS, Lattice


@dataclass(frozen=True)
class BoundaryLinks:
    """Links that need more than plain bounce-back, sorted by node. The rules define the columns.

    `ghost_records` are the indices in the records that the neighbours need, and those that they fill.
    """

    nodes: NDArray
    indices: NDArray
    values: NDArray
    ghost_records: tuple[Sides, Sides] | None = None


class BoundaryRecords:
    """The layout of an array of records: `width` vectors for each group that holds one of `nodes`.

    The rules define the columns. `starts` gives the index of each group's record, or -1.
    """

    def __init__(self, lattice: Lattice, nodes: NDArray, width: int) -> None:
        self._lanes = lattice.lanes
        kept = np.zeros(max(lattice.groups, nodes.max(initial=0) // self._lanes + 1), bool)  # ghosts too
        kept[nodes // self._lanes] = True
        self.size = int(kept.sum()) * width * self._lanes
        if lattice.split.comm.any(self.size > ADDRESS_MASK):
            raise InputError(f"the domain has too much surface for one process. {MORE_RANKS}")
        self.starts = np.where(kept, (np.cumsum(kept) - 1) * width * self._lanes, -1)

    def index(self, nodes: NDArray, column: int | NDArray = 0) -> NDArray:
        return self.starts[nodes // self._lanes] + column * self._lanes + nodes % self._lanes
