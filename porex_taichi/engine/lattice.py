"""The fluid nodes of a geometry, numbered, and the table of where their populations stream from.

Only fluid nodes are stored, in C order. Population q of node n has the address q * stride + n.
`lanes` consecutive nodes are a group, which one vector instruction updates. Consecutive planes of x
are a chunk, padded to whole groups, so that a node's neighbours lie in its own chunk or the two beside it.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_taichi.stencil import DIRECTIONS, OPPOSITE, VELOCITIES

ADDRESS_MASK = 2**30 - 1
MAX_NODES = ADDRESS_MASK // DIRECTIONS - 2**20
MOVING = DIRECTIONS - 1
_CHUNK_NODES = 512
_SOLID = -1
_SCATTERED = -(2**31)


class CutLinks(NamedTuple):
    nodes: NDArray
    voxels: NDArray
    directions: NDArray
    behind: NDArray  # the node in the opposite direction, or -1
    at_end: NDArray  # through the inlet or outlet


class Lattice:
    def __init__(self, fluid: NDArray[np.bool_], periodic: tuple[bool, ...], lanes: int) -> None:
        self.fluid, self.periodic, self.lanes = fluid, periodic, lanes
        before_plane = np.r_[0, np.cumsum(np.count_nonzero(fluid, axis=(1, 2)))]
        self.fluid_nodes = int(before_plane[-1])
        require_addressable(self.fluid_nodes)
        self._chunk_planes = _split_planes(before_plane)
        counts = np.diff(before_plane[self._chunk_planes])
        # Half a group of padding leads each chunk. Where rows are whole groups long, the end of one row
        # and the start of the next then share a group, which halves the groups that are scattered.
        self._lead = lanes // 2
        self.chunk_starts = np.r_[0, np.cumsum(-(-(self._lead + counts) // lanes) * lanes)]
        self.nodes = int(self.chunk_starts[-1])
        self.groups = self.nodes // lanes
        # The 19 streams lie an odd number of pages and cache lines apart, or they would evict each other.
        self.stride = -(-self.nodes // 2048) * 2048 + 1072
        self._is_fluid = np.zeros(self.nodes, bool)
        for start, count in zip(self.chunk_starts + self._lead, counts, strict=False):
            self._is_fluid[start : start + count] = True

    def pack(self, dense: NDArray) -> NDArray:
        """One value per node from one per voxel; padding nodes get zero."""
        packed = np.zeros(self.nodes, dense.dtype)
        packed[self._is_fluid] = dense[self.fluid]
        return packed

    def unpack(self, packed: NDArray) -> NDArray:
        """One value per voxel from one per node; solid voxels get zero."""
        dense = np.zeros(self.fluid.shape, packed.dtype)
        dense[self.fluid] = packed[: self.nodes][self._is_fluid]
        return dense

    def _neighbours(self) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        """For each chunk: its nodes, their voxels, and the node at the end of each of the 19 links.

        A link that leaves the domain, ends in solid or squeezes between two solids has -1.
        """
        numbers = self.unpack(np.arange(1, self.nodes + 1, dtype=np.int32))
        numbers += _SOLID
        sides = [(0, 0), (1, 1), (0, 0)], [(0, 0), (0, 0), (1, 1)]
        for start, (first, last) in zip(self.chunk_starts, pairwise(self._chunk_planes), strict=False):
            planes = np.arange(first - 1, last + 1)
            block = numbers.take(planes, axis=0, mode="wrap")
            if not self.periodic[0]:
                block[(planes < 0) | (planes == len(numbers))] = _SOLID
            for width, wraps in zip(sides, self.periodic[1:], strict=True):
                block = (
                    np.pad(block, width, "wrap") if wraps else np.pad(block, width, constant_values=_SOLID)
                )
            voxels = np.argwhere(self.fluid[first:last])
            pitch = np.array([block.shape[1] * block.shape[2], block.shape[2], 1])
            ends = block.ravel()[(voxels + 1) @ pitch + (VELOCITIES @ pitch)[:, None]]
            for diagonal, one, other in _DIAGONAL_SIDES:
                ends[diagonal, (ends[one] < 0) & (ends[other] < 0)] = _SOLID
            voxels[:, 0] += first
            yield start + self._lead + np.arange(len(voxels)), voxels, ends

    def cut_links(self, walls: bool) -> CutLinks:
        """The links through the inlet and outlet and, if asked for, all others that lead to no node."""
        parts = [
            (np.empty(0, int), np.empty((0, 3), int), np.empty(0, int), np.empty(0, int), np.empty(0, bool))
        ]
        for nodes, voxels, ends in self._neighbours() if walls or not self.periodic[0] else ():
            node, direction = np.nonzero(ends.T < 0)
            x = voxels[node, 0] + VELOCITIES[direction, 0]
            at_end = ((x < 0) | (x == len(self.fluid))) & (not self.periodic[0])
            node, direction, at_end = (values[at_end | walls] for values in (node, direction, at_end))
            parts.append((nodes[node], voxels[node], direction, ends[OPPOSITE[direction], node], at_end))
        return CutLinks(*map(np.concatenate, zip(*parts, strict=True)))

    def streaming_table(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """Each group's entry, and the table of addresses that the entries point into.

        Where all lanes read consecutive addresses, the entry points at 18 offsets from the group's first
        node, which like groups share. Otherwise it has its sign bit set, and points at 18 × lanes
        addresses. Entry 0 is the step that does not stream. Walls and periodic sides are only addresses.
        """
        own = np.arange(1, DIRECTIONS, dtype=np.int32)[:, None] * self.stride
        facing = (OPPOSITE[1:, None] * self.stride).astype(np.int32)
        entries, parts, size = [], [own.ravel()], MOVING
        for (_, _, ends), (start, stop) in zip(self._neighbours(), pairwise(self.chunk_starts), strict=True):
            sources = np.full((MOVING, stop - start), _SOLID, np.int32)
            sources[:, self._lead : self._lead + ends.shape[1]] = ends[OPPOSITE[1:]]
            nodes = np.arange(start, stop, dtype=np.int32)
            offsets = np.where(sources < 0, own, facing + sources - nodes).reshape(MOVING, -1, self.lanes)
            in_step = (offsets == offsets[:, :, :1]).all(axis=(0, 2))

            patterns = offsets[:, in_step, 0].T
            fresh = np.ones(len(patterns), bool)
            fresh[1:] = (patterns[1:] != patterns[:-1]).any(axis=1)
            scattered = (offsets + nodes.reshape(-1, self.lanes))[:, ~in_step].transpose(1, 0, 2)

            entry = np.empty(len(in_step), np.int32)
            entry[in_step] = size + (np.cumsum(fresh) - 1) * MOVING
            size += int(fresh.sum()) * MOVING
            entry[~in_step] = _SCATTERED + size + np.arange(len(scattered)) * MOVING * self.lanes
            size += scattered.size
            entries.append(entry)
            parts += [patterns[fresh].ravel(), scattered.ravel()]
        return np.concatenate(entries), np.concatenate(parts)


class Records:
    """Extra values for the few groups that need them: `width` vectors for each group of `nodes`."""

    def __init__(self, lattice: Lattice, nodes: NDArray, width: int) -> None:
        self._lanes = lattice.lanes
        kept = np.zeros(lattice.groups, bool)
        kept[nodes // self._lanes] = True
        self.size = int(kept.sum()) * width * self._lanes
        if self.size > ADDRESS_MASK:
            raise InputError("the domain has too much surface for one process. Use a smaller one")
        self.starts = np.where(kept, (np.cumsum(kept) - 1) * width * self._lanes, -1)

    def index(self, nodes: NDArray, column: int = 0) -> NDArray:
        return self.starts[nodes // self._lanes] + column * self._lanes + nodes % self._lanes


def require_addressable(fluid_nodes: float) -> None:
    if fluid_nodes > MAX_NODES:
        raise InputError(
            f"the domain has {fluid_nodes:.3g} fluid nodes, and one process can address {MAX_NODES:.3g}. "
            "Use a smaller domain or larger voxels"
        )


def _split_planes(before_plane: NDArray) -> list[int]:
    cuts = [0]
    for plane, count in enumerate(before_plane):
        if count - before_plane[cuts[-1]] >= _CHUNK_NODES and count < before_plane[-1]:
            cuts.append(plane)
    return [*cuts, len(before_plane) - 1]


def _sides_of(diagonal: int) -> list[int]:
    along_axes = np.abs(VELOCITIES).sum(axis=1) == 1
    return np.flatnonzero(along_axes & (VELOCITIES @ VELOCITIES[diagonal] == 1)).tolist()


_DIAGONAL_SIDES = [(q, *_sides_of(q)) for q in range(DIRECTIONS) if np.abs(VELOCITIES[q]).sum() == 2]
