"""Ever coarser nodes for a multigrid, and the separate pore spaces that they end in."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_taichi.steady.slabs import Move, Slabs

_COARSEST = 2000  # nodes
_LAYER_NODES = 8000  # a coarse level is visited often, and thinner layers would be mostly overhead


class Coarsening:
    """Node n of `fine` joins node `joined[n]` of `made`. The `coarse` nodes are those, shared out anew."""

    def __init__(self, fine: Slabs, joined: NDArray, made: Slabs) -> None:
        self.fine, self._joined = fine, joined
        self.coarse = Slabs(made.comm, made.counts, made.periodic, layer_nodes=_LAYER_NODES)
        self.move = Move(made, self.coarse)
        self.wide = joined
        if fine.width > fine.count:
            self.wide = made.local(fine.widened(joined + np.int64(made.first)))
            self._joined = self.wide[: fine.count]
        self._gather = _spread(self._joined, made.count).T

    def restrict(self, values: NDArray) -> NDArray:
        return self.move.forth(self._gather @ values)

    def prolong(self, values: NDArray) -> NDArray:
        return self.move.back(values).take(self._joined, mode="clip")

    def matrix(self, matrix: sparse.csr_array) -> sparse.csr_array:
        spread = _spread(self.wide, self.move.source.width)
        return self.move.matrix(sparse.csr_array(self._gather) @ matrix @ spread)


class Hierarchy:
    """A coarser node is a connected part of a block of 2 × 2 × 2, so that none spans a wall.

    It is built from the `places` of the nodes in a box of `shape`, and the links from `one` to `other`.
    `paths` gives each node a number from 0 for the separate pore space that it lies in.
    """

    def __init__(
        self, slabs: Slabs, shape: tuple[int, ...], places: list[NDArray], one: NDArray, other: NDArray
    ) -> None:
        self.steps: list[Coarsening] = []
        while slabs.total > _COARSEST and max(shape) > 1:
            places, shape = [place // 2 for place in places], tuple((size + 1) // 2 for size in shape)
            inner = _within_blocks(slabs, shape, places, one, other)
            count, joined = _components(_graph((slabs.count,) * 2, one[inner], other[inner]))
            member = np.empty(count, np.int32)
            member[joined] = np.arange(slabs.count, dtype=np.int32)
            counts = slabs.comm.sum(np.bincount(places[0][member], minlength=shape[0]))
            made = Slabs(slabs.comm, counts, slabs.periodic, (slabs.cuts + 1) // 2)
            step = Coarsening(slabs, joined, made)
            graph = _graph((count, made.width), joined[one[~inner]], step.wide[other[~inner]])
            one, other = step.move.matrix(graph).tocoo().coords
            slabs, places = step.coarse, [step.move.forth(place[member]) for place in places]
            self.steps.append(step)

        self._last = Move(slabs, slabs.on_root())
        count, self._last_paths = _components(
            self._last.matrix(_graph((slabs.count, slabs.width), one, other))
        )
        self.path_count: int = slabs.comm.broadcast(count)
        self.paths = self._last.back(self._last_paths)
        for step in reversed(self.steps):
            self.paths = step.prolong(self.paths)

    def path_sums(self, values: NDArray) -> NDArray:
        values = values.astype(float, copy=False)
        for step in self.steps:
            values = step.restrict(values)
        sums = np.bincount(self._last_paths, self._last.forth(values), self.path_count)
        return self._last.source.comm.broadcast(sums)


def _within_blocks(
    slabs: Slabs, shape: tuple[int, ...], places: list[NDArray], one: NDArray, other: NDArray
) -> NDArray[np.bool_]:
    block = np.full(slabs.width, -1, np.min_scalar_type(-math.prod(shape)))
    block[: slabs.count] = np.ravel_multi_index(tuple(places), shape)
    return block[one] == block[other]


def _spread(joined: NDArray, width: int) -> sparse.csr_array:
    starts = np.arange(len(joined) + 1, dtype=np.int32)
    return sparse.csr_array((np.ones(len(joined), np.float32), joined, starts), shape=(len(joined), width))


def _graph(shape: tuple[int, int], one: NDArray, other: NDArray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(one), bool), (one, other)), shape=shape)


def _components(graph: sparse.csr_array) -> tuple[int, NDArray]:
    """They are numbered in the order of their first nodes."""
    return sparse.csgraph.connected_components(graph, directed=False)
