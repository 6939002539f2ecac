"""The decomposition of the pore voxels into slabs, such that no result depends on it.

Nodes are numbered plane by plane along axis 0. The planes are grouped into layers, which depend on the
sample alone, and a rank's slab is some whole layers, or none. Sums and Gauss–Seidel go layer by layer, so
any number of ranks does the same arithmetic in the same order. The lattice's `Split` may cut at any plane,
which would part the multigrid's aggregates.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.runtime.communicator import Communicator, ItemT
from porex_taichi.geometry.split import balanced_cuts

CHUNK = 2**15  # values; temporaries of this size stay in the cache
_SPARSENESS = 16  # √nodes / layers. More layers would split finer, but each costs calls from Python


class Slabs:
    """`counts` are the nodes in each plane. Rank r holds the planes from `cuts[r]` to `cuts[r + 1]`.

    A rank numbers its own `count` nodes from 0, and then its ghosts up to `width`. These are the nodes of
    the planes beside its slab. Layers hold at least `layer_nodes` on average.
    """

    def __init__(
        self,
        comm: Communicator,
        counts: NDArray,
        periodic: bool,
        cuts: NDArray | None = None,
        layer_nodes: int = 1,
    ) -> None:
        self.comm, self.counts, self.periodic = comm, counts, periodic
        self.starts = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
        self.total = int(self.starts[-1])
        self._bounds = _layer_bounds(len(counts), self.total, layer_nodes)
        self.cuts = _balanced(self._bounds, self.starts, comm.size) if cuts is None else cuts
        self.planes = self.planes_of(comm.rank)
        self.first, stop = self.starts[self.cuts[comm.rank : comm.rank + 2]].tolist()
        self.count = stop - self.first
        self._ghost_planes = self._beside(comm.rank)
        self.width = self.count + int(counts[self._ghost_planes].sum())

    def on_root(self) -> Slabs:
        """The same nodes, all on the root."""
        cuts = np.array([0, *[len(self.counts)] * self.comm.size])
        return Slabs(self.comm, self.counts, self.periodic, cuts)

    def planes_of(self, rank: int) -> NDArray:
        return np.arange(self.cuts[rank], self.cuts[rank + 1])

    def with_halo(self, rank: int) -> NDArray:
        """A rank's planes between the two beside them. Beyond a closed end, its plane is repeated."""
        planes, length = np.arange(self.cuts[rank] - 1, self.cuts[rank + 1] + 1), len(self.counts)
        return planes % length if self.periodic else planes.clip(0, length - 1)

    def _beside(self, rank: int) -> NDArray:
        own = self.planes_of(rank)
        return np.setdiff1d(self.with_halo(rank), own) if len(own) else own

    @cached_property
    def _halo(self) -> PlaneExchange:
        return PlaneExchange(self, self._beside)

    def fill_ghosts(self, values: NDArray) -> None:
        if self.width > self.count:
            self._halo(values, values[self.count : self.width])

    def extend(self, values: NDArray) -> NDArray:
        """`values`, followed by those of the ghosts."""
        if self.width == self.count:
            return values
        wide = np.empty(self.width, values.dtype)
        wide[: self.count] = values
        self.fill_ghosts(wide)
        return wide

    def global_numbers(self, local: NDArray) -> NDArray:
        """The numbers in the whole sample of this rank's nodes or ghosts."""
        return np.concatenate([np.arange(self.first, self.first + self.count), self._ghosts()])[local]

    def local_numbers(self, numbers: NDArray) -> NDArray:
        local = numbers - self.first
        outside = (local < 0) | (local >= self.count)
        local[outside] = self.count + np.searchsorted(self._ghosts(), numbers[outside])
        return local.astype(np.int32)

    def _ghosts(self) -> NDArray:
        planes = [np.arange(self.starts[plane], self.starts[plane + 1]) for plane in self._ghost_planes]
        return np.concatenate([np.empty(0, np.int64), *planes])

    @cached_property
    def layers(self) -> dict[int, tuple[int, int, int]]:
        """For each of this rank's layers: its first node, that of its last plane, and its end."""
        low, high = self.cuts[self.comm.rank : self.comm.rank + 2]
        return {
            layer: tuple((self.starts[[start, stop - 1, stop]] - self.first).tolist())
            for layer, (start, stop) in enumerate(pairwise(self._bounds))
            if low <= start < high
        }

    def dot(self, one: NDArray, other: NDArray) -> float:
        """Nodes count along the last axis. Without BLAS, whose idle threads would spin."""
        rows = list(zip(np.atleast_2d(one), np.atleast_2d(other), strict=True))
        return self._added(lambda part: sum(float(np.einsum("i,i->", a[part], b[part])) for a, b in rows))

    def norm(self, values: NDArray) -> float:
        return math.sqrt(self.dot(values, values))

    def sum(self, values: NDArray) -> float:
        return self._added(lambda part: float(values[part].sum(dtype=float)))

    def mean(self, values: NDArray) -> float:
        return self.sum(values) / self.total

    def _added(self, term: Callable[[slice], float]) -> float:
        # Each entry comes from one rank, so adding the ranks' arrays rounds nothing.
        sums = np.zeros(len(self._bounds) - 1)
        for layer, (start, _, stop) in self.layers.items():
            sums[layer] = sum(term(slice(low, min(low + CHUNK, stop))) for low in range(start, stop, CHUNK))
        return float(self.comm.sum(sums).sum())


class Redistribution:
    """Moves values and matrix rows between two decompositions of the same nodes."""

    def __init__(self, source: Slabs, target: Slabs) -> None:
        self.source, self.target = source, target
        self._stays = np.array_equal(source.cuts, target.cuts)
        self._forth = PlaneExchange(source, target.planes_of)
        self._back = PlaneExchange(target, source.planes_of)

    def forth(self, values: NDArray) -> NDArray:
        return values if self._stays else self._forth(values)

    def back(self, values: NDArray) -> NDArray:
        return values if self._stays else self._back(values)

    def matrix(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """A row keeps the order of its entries, and so its round-off."""
        if self._stays:
            return matrix
        columns = self.source.global_numbers(matrix.indices)

        def cut_out(rows: slice) -> tuple[NDArray, ...]:
            starts = matrix.indptr[rows.start : rows.stop + 1]
            return matrix.data[starts[0] : starts[-1]], columns[starts[0] : starts[-1]], np.diff(starts)

        parts = [cut_out(slice(0, 0)), *self._forth.items(cut_out)]
        values, moved, lengths = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
        shape = (self.target.count, self.target.width)
        return sparse.csr_array((values, self.target.local_numbers(moved), starts), shape=shape)


def _layer_bounds(planes: int, nodes: int, layer_nodes: int) -> NDArray:
    """Layers start at even planes, so that no block of 2 × 2 × 2 is cut, and are at least two thick."""
    layers = max(min(planes // 2, math.isqrt(nodes) // _SPARSENESS, nodes // layer_nodes), 1)
    return np.array([*(2 * (np.arange(layers) * (planes // 2) // layers)), planes])


def _balanced(bounds: NDArray, starts: NDArray, ranks: int) -> NDArray:
    """Ranks beyond the number of layers get none."""
    busy = min(ranks, len(bounds) - 1)
    return np.pad(bounds[balanced_cuts(np.diff(starts[bounds]), busy)], (0, ranks - busy), "edge")


class PlaneExchange:
    """Each rank gets the nodes of the planes `wanted(rank)`, in that order, from the ranks that hold them."""

    def __init__(self, slabs: Slabs, wanted: Callable[[int], NDArray]) -> None:
        comm, starts, cuts = slabs.comm, slabs.starts, slabs.cuts
        self._comm, self._count = comm, 0
        self._sent: list[tuple[int, slice]] = []
        self._received: list[tuple[int, slice]] = []
        for rank in range(comm.size):
            for holder, low, high in _runs(wanted(rank), cuts):
                start, stop = (int(starts[plane] - starts[cuts[holder]]) for plane in (low, high))
                if holder == comm.rank:
                    self._sent.append((rank, slice(start, stop)))
                if rank == comm.rank:
                    self._received.append((holder, slice(self._count, self._count + stop - start)))
                    self._count += stop - start

    def __call__(self, values: NDArray, target: NDArray | None = None) -> NDArray:
        """Both arrays are (node, ...), and contiguous."""
        if target is None:
            target = np.empty((self._count, *values.shape[1:]), values.dtype)
        sent = [(rank, values[part]) for rank, part in self._sent]
        self._comm.exchange(sent, [(holder, target[part]) for holder, part in self._received])
        return target

    def items(self, cut_out: Callable[[slice], ItemT]) -> list[ItemT]:
        """What `cut_out` gives for each range of the wanted nodes, on the rank that holds it."""
        sent = [(rank, cut_out(part)) for rank, part in self._sent]
        return self._comm.exchange_items(sent, [holder for holder, _ in self._received])


def _runs(planes: NDArray, cuts: NDArray) -> Iterator[tuple[int, int, int]]:
    """The holder, start and stop of each stretch of consecutive planes on one rank."""
    if len(planes):
        holders = np.searchsorted(cuts, planes, "right") - 1
        breaks = np.flatnonzero((np.diff(planes) != 1) | (np.diff(holders) != 0)) + 1
        for start, stop in zip([0, *breaks], [*breaks, len(planes)], strict=True):
            yield int(holders[start]), int(planes[start]), int(planes[stop - 1]) + 1
