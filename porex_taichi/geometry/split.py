"""The decomposition of a lattice into slabs of x planes, and sums that do not depend on it.

Each plane is summed by the rank that holds it, and every rank adds up the planes in their order.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.runtime.communicator import SERIAL, Communicator, ItemT

_IN_TURN = 2  # an MPI tag that the communicator does not use
_BLOCK_VOXELS = 2**18  # temporary arrays of this size stay in the cache


class Split:
    """This rank holds the planes from `first` to before `last`. Every rank calls each method."""

    def __init__(self, cuts: Sequence[int], comm: Communicator = SERIAL) -> None:
        self.cuts, self.comm = list(cuts), comm
        self.first, self.last = self.cuts[comm.rank : comm.rank + 2]

    def neighbours(self, periodic: bool) -> dict[int, int]:
        """The rank on each side that has one: 0 is below and 1 above. One rank alone has none."""
        rank, size = self.comm.rank, self.comm.size
        wraps, beside = periodic and size > 1, enumerate((rank - 1, rank + 1))
        return {side: other % size for side, other in beside if wraps or 0 <= other < size}

    def exchange(self, items: Sequence[ItemT], periodic: bool) -> list[ItemT | None]:
        """Give the neighbours below and above an item each, and get theirs, or None."""
        ranks = self.neighbours(periodic)
        # Reversed, because what a neighbour on both sides sends first arrives from above.
        sides = list(reversed(ranks))
        sent = [(rank, items[side]) for side, rank in ranks.items()]
        received = dict(zip(sides, self.comm.exchange_items(sent, [ranks[s] for s in sides]), strict=True))
        return [received.get(0), received.get(1)]

    def joined(self, values: NDArray) -> NDArray:
        """All ranks' values, one after the other."""
        return np.concatenate(self.comm.all_gather(values))

    def in_turn(self, items: Iterable[ItemT]) -> Iterable[ItemT]:
        """On the root, all ranks' items in their order. It holds those of one other rank at a time."""
        mpi = self.comm.mpi
        if not self.comm.is_root:
            mpi.send(list(items), 0, _IN_TURN)
            return ()
        others = (mpi.recv(source=rank, tag=_IN_TURN) for rank in range(1, self.comm.size))
        return chain(items, chain.from_iterable(others))

    def share(self, mask: NDArray[np.bool_]) -> "Share":
        """This rank's share of an array with a value for each voxel of `mask`."""
        return Share(self, plane_counts(mask))

    def total(self, values: NDArray) -> float:
        """The sum over the domain of an array with this rank's planes."""
        return float(self.joined(plane_sums(values)).sum())


class Share:
    """This rank's range, `start` to `stop`, of a global array that is ordered by plane.

    `counts` are the array's values in each of this rank's planes.
    """

    def __init__(self, split: Split, counts: NDArray) -> None:
        self._split, self._filled = split, counts > 0
        self._starts = (np.cumsum(counts) - counts)[self._filled]
        self.size = int(counts.sum())
        self.start = sum(split.comm.all_gather(self.size)[: split.comm.rank])
        self.stop = self.start + self.size

    def profile(self, values: NDArray) -> NDArray:
        """The sum of each plane of the domain."""
        sums = np.zeros(len(self._filled))
        sums[self._filled] = np.add.reduceat(np.asarray(values, float), self._starts)
        return self._split.joined(sums)

    def total(self, values: NDArray) -> float:
        return float(self.profile(values).sum())


def blocks(values: NDArray) -> Iterator[NDArray]:
    """A few planes at a time, so that working on them takes little memory."""
    thickness = block_planes(values)
    return (values[start : start + thickness] for start in range(0, len(values), thickness))


def block_planes(values: NDArray) -> int:
    return max(1, _BLOCK_VOXELS // values[0].size)


def plane_sums(values: NDArray) -> NDArray:
    rows = (np.ascontiguousarray(block, float).reshape(len(block), -1) for block in blocks(values))
    return np.concatenate([block.sum(axis=1) for block in rows])


def plane_counts(mask: NDArray) -> NDArray:
    return np.concatenate([np.count_nonzero(block, axis=(1, 2)) for block in blocks(mask)])


def balanced_cuts(counts: NDArray, ranks: int) -> list[int]:
    """Cuts that give each rank about as many fluid nodes, and some, from the `counts` of the planes."""
    counts = counts if counts.any() else np.ones_like(counts)  # the flow refuses that, and says why
    wet = np.flatnonzero(counts)
    if ranks > len(wet):
        raise InputError(
            f"{ranks} ranks were started, but each needs a plane of x with liquid in it, and the domain has "
            f"{len(wet)}. Start no more ranks than that"
        )
    before, chosen = np.cumsum(counts[wet]) - counts[wet], [0]
    for rank in range(1, ranks):
        nearest = int(np.abs(before - rank * int(counts.sum()) / ranks).argmin())
        chosen.append(min(max(nearest, chosen[-1] + 1), len(wet) - ranks + rank))
    return [0, *wet[chosen[1:]].tolist(), len(counts)]
