"""The pore voxels, numbered, with the neighbours and walls that they share a face with."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from porex_taichi.steady.hierarchy import Hierarchy
from porex_taichi.steady.krylov import Map
from porex_taichi.steady.slabs import Slabs

WALL, END = -1, -2  # in place of a neighbour: a solid voxel, or a side of the box that is not periodic
FACES = np.array([(-1, 0, 0), (0, -1, 0), (0, 0, -1), (0, 0, 1), (0, 1, 0), (1, 0, 0)])
MOST_NODES = 2**31 // 19  # on a rank; tables are indexed with 32 bits

PerFace = Callable[[int], NDArray | float]
"""Given the number of a face, a value for that face of each node."""
WallPosition = Callable[[NDArray, NDArray], NDArray]
"""`Geometry.wall_position`. In its place, None means that walls are the faces of the voxels."""

_NEAREST = 0.05  # a wall through a node's centre would give an infinite coefficient


class Network:
    """This rank's slab. `neighbours[face, node]` is a node, a ghost, WALL or END.

    Only the root calls `pores_in`, which gives the pores of some planes. Nodes count in the array's order.
    """

    def __init__(
        self, slabs: Slabs, pores_in: Callable[[NDArray], NDArray[np.bool_]], periodic: tuple[bool, ...]
    ) -> None:
        self.slabs, self.periodic, self.count = slabs, periodic, slabs.count
        self._with_halo = slabs.comm.scatter(lambda rank: pores_in(slabs.with_halo(rank)))
        if not self.count:
            self._with_halo[:] = False
        self.fluid = self._with_halo[1:-1]
        self.shape = (len(slabs.counts), *self.fluid.shape[1:])
        numbers = self.numbers()
        numbers[[0, -1]] = np.where(self.closed_ends[:, None, None], END, numbers[[0, -1]])
        self.neighbours = np.empty((len(FACES), self.count), np.int32)
        for face, step in enumerate(FACES):
            axis, shifted = axis_of(face), numbers[1 + step[0] : len(numbers) - 1 + step[0]]
            if axis:
                shifted = np.roll(shifted, -step[axis], axis)
                if not periodic[axis]:
                    np.moveaxis(shifted, axis, 0)[-1 if step[axis] > 0 else 0] = END
            self.neighbours[face] = shifted[self.fluid]

    @property
    def closed_ends(self) -> NDArray[np.bool_]:
        """Whether the box ends behind this slab, and ahead of it."""
        return np.isin([0, self.shape[0] - 1], self.slabs.planes) & (not self.periodic[0])

    def numbers(self) -> NDArray:
        """The node of each voxel, or WALL, in the slab and its halo."""
        slabs, numbers = self.slabs, np.full(self._with_halo.shape, WALL, np.int32)
        numbers[1:-1][self.fluid] = np.arange(self.count, dtype=np.int32)
        for side in (0, -1) if self.count else ():
            plane = slabs.with_halo(slabs.comm.rank)[side]
            nodes = np.arange(*slabs.starts[plane : plane + 2])
            numbers[side][self._with_halo[side]] = slabs.local_numbers(nodes)
        return numbers

    def position(self, axis: int) -> NDArray:
        """Each node's coordinate along `axis`."""
        along = self.slabs.planes if axis == 0 else np.arange(self.shape[axis])
        along = along.astype(np.int32).reshape([-1] + [1] * (2 - axis))
        return np.broadcast_to(along, self.fluid.shape)[self.fluid]

    def is_open(self, face: int) -> NDArray[np.bool_]:
        return self.neighbours[face] >= 0

    def beyond(self, face: int, values: NDArray) -> NDArray:
        """The neighbour's value, or the node's own where it has no neighbour."""
        known = values if axis_of(face) else self.slabs.extend(values)
        return np.where(self.is_open(face), known.take(self.neighbours[face], mode="clip"), values)

    def between(self, face: int, values: NDArray) -> NDArray:
        """The harmonic mean across a face."""
        return 2 / (1 / values + 1 / self.beyond(face, values))

    def ends(self, axis: int) -> NDArray:
        """How many of each node's faces lie on the two sides of the box across `axis`."""
        return np.add(*(self.neighbours[face] == END for face in faces_of(axis)), dtype=np.int8)

    def matrix(self, coupling: PerFace, diagonal: NDArray, dtype: DTypeLike = np.float64) -> sparse.csr_array:
        """This rank's rows of the operator Σ coupling × (own value − neighbour's) + diagonal × own value."""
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
        shape = (self.count, self.slabs.width)
        matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def product(self, matrix: sparse.csr_array) -> Map:
        return lambda values: matrix @ self.slabs.extend(values)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        ahead = self.neighbours[len(FACES) // 2 :]
        linked = ahead >= 0
        nodes = np.broadcast_to(np.arange(self.count, dtype=np.int32), ahead.shape)
        places = [self.position(axis) for axis in range(3)]
        return Hierarchy(self.slabs, self.shape, places, nodes[linked], ahead[linked])

    def path_means(self, values: NDArray) -> NDArray:
        """For each node, the mean over the separate pore space that it lies in."""
        sums = self.hierarchy.path_sums
        return (sums(values) / sums(np.ones(self.count)))[self.hierarchy.paths]

    def anchors(self, held: NDArray) -> NDArray:
        """The diagonal term `held`, with 1 at one node of each pore space that it would leave singular."""
        slabs, held, loose = self.slabs, held.copy(), self.hierarchy.path_sums(held) == 0
        if loose.any():
            first = np.full(len(loose), slabs.total)
            np.minimum.at(first, self.hierarchy.paths, slabs.first + np.arange(self.count))
            first = slabs.comm.min(first)[loose] - slabs.first
            held[first[(first >= 0) & (first < self.count)]] = 1
        return held


def axis_of(face: int) -> int:
    return min(face, len(FACES) - 1 - face)


def faces_of(axis: int) -> tuple[int, int]:
    """The face behind and the face ahead."""
    return axis, len(FACES) - 1 - axis


def inverse_wall_distance(network: Network, nodes: NDArray, link: NDArray, walls: WallPosition) -> NDArray:
    """One over the share of `link` that lies between each of `nodes` and its wall."""
    voxels = np.column_stack([network.position(axis)[nodes] for axis in range(3)])
    return 1 / np.maximum(walls(voxels, np.broadcast_to(link, voxels.shape)), _NEAREST)


def wall_conductance(network: Network, walls: WallPosition | None) -> NDArray:
    """The diffusive conductance from each node to the walls beside it."""
    total = np.zeros(network.count, np.float32)
    for face, link in enumerate(FACES):
        nodes = np.flatnonzero(network.neighbours[face] == WALL)
        total[nodes] += inverse_wall_distance(network, nodes, link, walls) if walls and len(nodes) else 2
    return total
