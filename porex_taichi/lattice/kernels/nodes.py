"""The fluid nodes of a geometry, numbered, and the table of where their populations stream from.

Only fluid nodes are stored, in C order. Population q of node n has the address q * stride + n.
`lanes` consecutive nodes are a group, which one vector instruction updates. Consecutive planes of x
are a chunk, padded to whole groups, so that a node's neighbours lie in its own chunk or the two beside it.

Each rank numbers its own planes. The fluid nodes just beyond its cuts are ghosts: they are numbered after
all others, and have no populations.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_taichi.geometry.domain import Geometry
from porex_taichi.geometry.split import Share, plane_counts
from porex_taichi.geometry.stencil import DIRECTIONS, OPPOSITE, VELOCITIES
from porex_taichi.lattice.kernels.device import Device

ADDRESS_MASK = 2**30 - 1
_PADDING = 2**20  # nodes
MAX_NODES = ADDRESS_MASK // DIRECTIONS - _PADDING
MOVING = DIRECTIONS - 1
_CHUNK_NODES = 512
MORE_RANKS = "Split it over more ranks with mpiexec, or use a smaller domain or larger voxels"
_SOLID = -1
_SCATTERED = -(2**31)

Sides = Sequence[NDArray]
"""One array for the cut below, and one for the cut above."""


class CutLinks(NamedTuple):
    """Links that lead from a fluid node to none. Each array has a row per link."""

    nodes: NDArray
    voxels: NDArray  # in the whole domain
    directions: NDArray
    behind: NDArray  # the node or ghost in the opposite direction, or -1
    at_end: NDArray  # through the inlet or outlet


class Lattice:
    """The sparse numbering of one rank's fluid nodes, for the vector lanes of a device."""

    def __init__(self, geometry: Geometry, periodic_x: bool, device: Device) -> None:
        require_addressable(geometry, device)
        lanes = device.lanes
        self.fluid, self.split, self.lanes = geometry.fluid, geometry.split, lanes
        self._geometry, self.periodic = geometry, (periodic_x, *geometry.periodic[1:])
        self.neighbours = self.split.neighbours(periodic_x)
        self._plane_nodes = plane_counts(self.fluid)
        self.share = Share(self.split, self._plane_nodes)
        before_plane = np.r_[0, np.cumsum(self._plane_nodes)]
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

    def padded(self, values: NDArray) -> NDArray:
        """One value per node from one per fluid voxel; padding nodes get zero."""
        packed = np.zeros(self.nodes, values.dtype)
        packed[self._is_fluid] = values
        return packed

    def unpadded(self, packed: NDArray) -> NDArray:
        """One value per fluid voxel, in C order whatever the lanes and the split."""
        return packed[: self.nodes][self._is_fluid]

    def pack(self, dense: NDArray) -> NDArray:
        """One value per node from one per voxel."""
        return self.padded(dense[self.fluid])

    def planes_of(self, nodes: NDArray) -> NDArray:
        """The plane of each node, counted from this rank's first."""
        before = np.cumsum(self._plane_nodes) - self._plane_nodes
        chunk = np.searchsorted(self._chunk_planes, np.arange(len(before)), side="right") - 1
        starts = self.chunk_starts[chunk] + self._lead + before - before[np.array(self._chunk_planes)[chunk]]
        return np.searchsorted(starts, nodes, side="right") - 1

    def share_of(self, nodes: NDArray) -> Share:
        """This rank's share of an array with a value for each of these sorted nodes."""
        return Share(self.split, np.bincount(self.planes_of(nodes), minlength=len(self.fluid)))

    def _numbers(self) -> NDArray[np.int32]:
        """The node of each voxel, with one more plane at each side."""
        fluid = self._geometry.fluid_with_halo(self.periodic[0])
        numbers = np.full(fluid.shape, _SOLID, np.int32)
        numbers[1:-1][self.fluid] = self.unpadded(np.arange(self.nodes, dtype=np.int32))
        if self.split.comm.size == 1 and self.periodic[0]:
            numbers[[0, -1]] = numbers[[-2, 1]]
        else:
            ghosts = fluid[[0, -1]]
            counted = ghosts.cumsum().reshape(ghosts.shape)
            numbers[[0, -1]] = np.where(ghosts, self.nodes - 1 + counted, _SOLID)
        return numbers

    def _links(self, chunks: Iterable[int]) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        """For each chunk: its nodes, their voxels, and the node or ghost at the end of each of the 19 links.

        A link that leaves the domain, ends in solid or squeezes between two solids has -1.
        """
        numbers = self._numbers()
        sides = [(0, 0), (1, 1), (0, 0)], [(0, 0), (0, 0), (1, 1)]
        for chunk in chunks:
            first, last = self._chunk_planes[chunk : chunk + 2]
            block = numbers[first : last + 2]
            for width, wraps in zip(sides, self.periodic[1:], strict=True):
                block = (
                    np.pad(block, width, "wrap") if wraps else np.pad(block, width, constant_values=_SOLID)
                )
            voxels = np.argwhere(self.fluid[first:last])
            pitch = np.array([block.shape[1] * block.shape[2], block.shape[2], 1])
            ends = block.ravel()[(voxels + 1) @ pitch + (VELOCITIES @ pitch)[:, None]]
            for diagonal, one, other in _DIAGONAL_SIDES:
                ends[diagonal, (ends[one] < 0) & (ends[other] < 0)] = _SOLID
            voxels[:, 0] += self.split.first + first
            yield self.chunk_starts[chunk] + self._lead + np.arange(len(voxels)), voxels, ends

    @property
    def chunks(self) -> int:
        return len(self.chunk_starts) - 1

    def cut_links(self, walls: bool) -> CutLinks:
        """The links through the inlet and outlet and, if asked for, all others that lead to no node."""
        parts = [
            (np.empty(0, int), np.empty((0, 3), int), np.empty(0, int), np.empty(0, int), np.empty(0, bool))
        ]
        chunks = range(self.chunks) if walls else sorted({0, self.chunks - 1})
        for nodes, voxels, ends in self._links(chunks) if walls or not self.periodic[0] else ():
            node, direction = np.nonzero(ends.T < 0)
            x = voxels[node, 0] + VELOCITIES[direction, 0]
            at_end = ((x < 0) | (x == self._geometry.shape[0])) & (not self.periodic[0])
            node, direction, at_end = (values[at_end | walls] for values in (node, direction, at_end))
            parts.append((nodes[node], voxels[node], direction, ends[OPPOSITE[direction], node], at_end))
        return CutLinks(*map(np.concatenate, zip(*parts, strict=True)))

    def crossings(self) -> list[NDArray]:
        """Where the populations wait that cross the cut below and the cut above.

        Both ranks list the links alike: by their upward direction, then by their lower end.
        """
        upward, addresses = np.flatnonzero(VELOCITIES[:, 0] > 0), []
        at_cuts = zip(self._links([0, self.chunks - 1]), (OPPOSITE[upward], upward), strict=True)
        for side, ((nodes, _, ends), leaving) in enumerate(at_cuts):
            direction, node = np.nonzero(ends[leaving] >= self.nodes)
            order = np.lexsort((node if side else ends[leaving[direction], node], direction))
            addresses.append((OPPOSITE[leaving[direction]] * self.stride + nodes[node])[order])
        return addresses

    def ghost_nodes(self, nodes: NDArray) -> tuple[list[NDArray], list[NDArray]]:
        """For each cut: the ghosts among `nodes`, and the own nodes that are such ghosts to the neighbour."""
        below = np.count_nonzero(self._geometry.fluid_with_halo(self.periodic[0])[0])
        ghosts = np.unique(nodes[nodes >= self.nodes])
        borrowed = np.split(ghosts, [np.searchsorted(ghosts, self.nodes + below)])
        wanted = [borrowed[0] - self.nodes, borrowed[1] - self.nodes - below]
        asked = self.split.exchange(wanted, self.periodic[0])
        past_last = self.chunk_starts[-2] + self._lead + self._plane_nodes[self._chunk_planes[-2] :].sum()
        plane_starts = self._lead, past_last - self._plane_nodes[-1]
        lent = [
            np.empty(0, int) if places is None else start + places
            for start, places in zip(plane_starts, asked, strict=True)
        ]
        return borrowed, lent

    def streaming_table(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """Each group's entry, and the table of addresses that the entries point into.

        Where all lanes read consecutive addresses, the entry points at 18 offsets from the group's first
        node, which like groups share. Otherwise it has its sign bit set, and points at 18 × lanes
        addresses. Entry 0 is the step that does not stream. Walls, cuts and periodic sides are addresses.
        """
        own = np.arange(1, DIRECTIONS, dtype=np.int32)[:, None] * self.stride
        facing = (OPPOSITE[1:, None] * self.stride).astype(np.int32)
        entries, parts, size = [], [own.ravel()], MOVING
        chunks = zip(self._links(range(self.chunks)), pairwise(self.chunk_starts), strict=True)
        for (_, _, ends), (start, stop) in chunks:
            ends[ends >= self.nodes] = _SOLID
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


def require_addressable(geometry: Geometry, device: Device) -> None:
    comm, limit, counter, remedy = geometry.split.comm, float(MAX_NODES), "one process", MORE_RANKS
    if (in_one_array := device.largest_array / (DIRECTIONS * device.real.itemsize) - _PADDING) < limit:
        limit, counter = in_one_array, f"{device.backend} in {device.precision}"
        remedy += ", the precision f32, or the back end cpu"
    if (most := comm.max(np.count_nonzero(geometry.fluid))) > limit:
        holder = "the domain" if comm.size == 1 else f"one of the {comm.size} ranks"
        raise InputError(
            f"{holder} has {most:.3g} fluid nodes, and {counter} can address {limit:.3g}. {remedy}"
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


class BoundaryLinks(NamedTuple):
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
