"""The aggregates of the multigrid, level by level, and the separate pore spaces that they end in."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_taichi.steady.slabs import Redistribution, Slabs

_COARSEST = 2000  # nodes
_LAYER_NODES = 8000  # a coarse level is visited often, and thinner layers would be mostly overhead


class Coarsening:
    """The transfer between two levels.

    Node n of `fine` joins node `aggregate[n]` of `merged`. The `coarse` nodes are those, balanced anew.
    """

    def __init__(self, fine: Slabs, aggregate: NDArray, merged: Slabs) -> None:
        self.fine, self._aggregate = fine, aggregate
        self.coarse = Slabs(merged.comm, merged.counts, merged.periodic, layer_nodes=_LAYER_NODES)
        self.move = Redistribution(merged, self.coarse)
        self.extended = aggregate
        if fine.width > fine.count:
            self.extended = merged.local_numbers(fine.extend(aggregate + np.int64(merged.first)))
            self._aggregate = self.extended[: fine.count]
        self._restriction = _prolongation(self._aggregate, merged.count).T

    def restrict(self, values: NDArray) -> NDArray:
        return self.move.forth(self._restriction @ values)

    def prolong(self, values: NDArray) -> NDArray:
        return self.move.back(values).take(self._aggregate, mode="clip")

    def matrix(self, matrix: sparse.csr_array) -> sparse.csr_array:
        prolongation = _prolongation(self.extended, self.move.source.width)
        return self.move.matrix(sparse.csr_array(self._restriction) @ matrix @ prolongation)


class Hierarchy:
    """A coarser node is a connected part of a block of 2 × 2 × 2, so that none spans a wall.

    It is built from the `positions` of the nodes in a box of `shape`, and the links from `one` to `other`.
    `paths` gives each node a number from 0 for the separate pore space that it lies in.
    """

    def __init__(
        self, slabs: Slabs, shape: tuple[int, ...], positions: list[NDArray], one: NDArray, other: NDArray
    ) -> None:
        self.steps: list[Coarsening] = []
        while slabs.total > _COARSEST and max(shape) > 1:
            positions = [position // 2 for position in positions]
            shape = tuple((size + 1) // 2 for size in shape)
            inner = _within_blocks(slabs, shape, positions, one, other)
            count, aggregate = _components(_graph((slabs.count,) * 2, one[inner], other[inner]))
            member = np.empty(count, np.int32)
            member[aggregate] = np.arange(slabs.count, dtype=np.int32)
            counts = slabs.comm.sum(np.bincount(positions[0][member], minlength=shape[0]))
            merged = Slabs(slabs.comm, counts, slabs.periodic, (slabs.cuts + 1) // 2)
            step = Coarsening(slabs, aggregate, merged)
            graph = _graph((count, merged.width), aggregate[one[~inner]], step.extended[other[~inner]])
            one, other = step.move.matrix(graph).tocoo().coords
            slabs, positions = step.coarse, [step.move.forth(position[member]) for position in positions]
            self.steps.append(step)

        self._last = Redistribution(slabs, slabs.on_root())
        graph = _graph((slabs.count, slabs.width), one, other)
        count, self._last_paths = _components(self._last.matrix(graph))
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
    slabs: Slabs, shape: tuple[int, ...], positions: list[NDArray], one: NDArray, other: NDArray
) -> NDArray[np.bool_]:
    block = np.full(slabs.width, -1, np.min_scalar_type(-math.prod(shape)))
    block[: slabs.count] = np.ravel_multi_index(tuple(positions), shape)
    return block[one] == block[other]


def _prolongation(aggregate: NDArray, width: int) -> sparse.csr_array:
    count = len(aggregate)
    starts = np.arange(count + 1, dtype=np.int32)
    return sparse.csr_array((np.ones(count, np.float32), aggregate, starts), shape=(count, width))


def _graph(shape: tuple[int, int], one: NDArray, other: NDArray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(one), bool), (one, other)), shape=shape)


def _components(graph: sparse.csr_array) -> tuple[int, NDArray]:
    """They are numbered in the order of their first nodes."""
    return sparse.csgraph.connected_components(graph, directed=False)
