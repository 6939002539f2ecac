"""The pore voxels, numbered, with the neighbours that they share a face with."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

WALL, END = -1, -2  # in place of a neighbour: a solid voxel, or a side of the box that is not periodic
FACES = np.array([(-1, 0, 0), (0, -1, 0), (0, 0, -1), (0, 0, 1), (0, 1, 0), (1, 0, 0)])
MOST_NODES = 2**31 // 19  # tables are indexed with 32 bits
_COARSEST = 2000

PerFace = Callable[[int], NDArray | float]
"""Given the number of a face, a value for that face of each node."""


class Network:
    """`neighbours[face, node]` is a node, WALL or END. Nodes are numbered in the array's order."""

    def __init__(self, fluid: NDArray[np.bool_], periodic: tuple[bool, ...]) -> None:
        self.fluid, self.periodic = fluid, periodic
        self.count = int(np.count_nonzero(fluid))
        numbers = self.numbers()
        self.neighbours = np.empty((len(FACES), self.count), np.int32)
        for face, step in enumerate(FACES):
            axis = axis_of(face)
            shifted = np.roll(numbers, -step[axis], axis)
            if not periodic[axis]:
                np.moveaxis(shifted, axis, 0)[-1 if step[axis] > 0 else 0] = END
            self.neighbours[face] = shifted[fluid]

    def numbers(self) -> NDArray:
        """The node of each voxel, or WALL."""
        numbers = np.full(self.fluid.shape, WALL, np.int32)
        numbers[self.fluid] = np.arange(self.count, dtype=np.int32)
        return numbers

    def position(self, axis: int) -> NDArray:
        along = np.arange(self.fluid.shape[axis], dtype=np.int32).reshape([-1] + [1] * (2 - axis))
        return np.broadcast_to(along, self.fluid.shape)[self.fluid]

    def is_open(self, face: int) -> NDArray[np.bool_]:
        return self.neighbours[face] >= 0

    def beyond(self, face: int, values: NDArray) -> NDArray:
        """The neighbour's value, or the node's own where it has no neighbour."""
        return np.where(self.is_open(face), values.take(self.neighbours[face], mode="clip"), values)

    def between(self, face: int, values: NDArray) -> NDArray:
        """The harmonic mean across a face."""
        return 2 / (1 / values + 1 / self.beyond(face, values))

    def ends(self, axis: int) -> NDArray:
        """How many of each node's faces lie on the two sides of the box across `axis`."""
        return np.add(*(self.neighbours[face] == END for face in faces_of(axis)), dtype=np.int8)

    def matrix(self, coupling: PerFace, diagonal: NDArray, dtype: DTypeLike = np.float64) -> sparse.csr_array:
        """The operator Σ coupling × (own value − neighbour's) + diagonal × own value."""
        nodes, middle = np.arange(self.count, dtype=np.int32), len(FACES) // 2
        columns = np.empty((self.count, len(FACES) + 1), np.int32)
        values = np.empty(columns.shape, dtype)
        total = np.array(diagonal, dtype)
        for face, neighbours in enumerate(self.neighbours):
            linked, slot = (neighbours >= 0) & (neighbours != nodes), face + (face >= middle)
            weight = np.multiply(coupling(face), linked, dtype=dtype)
            columns[:, slot], values[:, slot] = np.maximum(neighbours, 0), -weight
            total += weight
        columns[:, middle], values[:, middle] = nodes, total
        starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
        matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(self.count,) * 2)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def paths(self) -> NDArray:
        """For each node, a number from 0 for the separate pore space that it lies in."""
        return _components(self.count, *self._edges())[1]

    def anchors(self, held: NDArray) -> NDArray:
        """`held`, and 1 at a node of each pore space in which it is all zero and so fixes no level."""
        first = np.unique(self.paths, return_index=True)[1]
        held = held.copy()
        held[first[np.bincount(self.paths, held) == 0]] = 1
        return held

    @cached_property
    def aggregates(self) -> list[NDArray]:
        """For each level of a multigrid, the coarser node that each node joins.

        That is a connected part of a block of 2 × 2 × 2, so that no coarse node spans a wall.
        """
        return list(self._coarsen())

    def _coarsen(self) -> Iterator[NDArray]:
        count, (one, other) = self.count, self._edges()
        places, shape = [self.position(axis) for axis in range(3)], np.array(self.fluid.shape)
        while count > _COARSEST and shape.max() > 1:
            places, shape = [place // 2 for place in places], (shape + 1) // 2
            block = (places[0] * int(shape[1]) + places[1]) * int(shape[2]) + places[2]
            inner = block[one] == block[other]
            coarser, joined = _components(count, one[inner], other[inner])
            yield joined
            member = np.empty(coarser, np.int32)
            member[joined] = np.arange(count, dtype=np.int32)
            graph = _graph(coarser, joined[one[~inner]], joined[other[~inner]]).tocoo()
            count, places, one, other = coarser, [place[member] for place in places], graph.row, graph.col

    def _edges(self) -> tuple[NDArray, NDArray]:
        ahead = self.neighbours[len(FACES) // 2 :]
        linked = ahead >= 0
        return np.broadcast_to(np.arange(self.count, dtype=np.int32), ahead.shape)[linked], ahead[linked]


def axis_of(face: int) -> int:
    return min(face, len(FACES) - 1 - face)


def faces_of(axis: int) -> tuple[int, int]:
    """The face behind and the face ahead."""
    return axis, len(FACES) - 1 - axis


def _graph(count: int, one: NDArray, other: NDArray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(one), bool), (one, other)), shape=(count, count))


def _components(count: int, one: NDArray, other: NDArray) -> tuple[int, NDArray]:
    return sparse.csgraph.connected_components(_graph(count, one, other), directed=False)
