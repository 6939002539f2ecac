"""A rank's part of a geometry. Only the root sees the whole, to find its open paths and to cut it up."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.communicator import Communicator
from porex_taichi.geometry import surface
from porex_taichi.geometry.domain import BYTES_PER_VOXEL, Distance, Geometry, rasterise, require_memory
from porex_taichi.geometry.split import Split, balanced_cuts, plane_counts

ROOT_BYTES_PER_VOXEL = 12  # at the peak, while the pores are labelled


class _Part(NamedTuple):
    """What the root sends a rank. `solid` and `fluid` have a halo, and begin at the plane `held_from`."""

    held_from: int
    solid: NDArray
    fluid: NDArray
    open_paths: NDArray
    shape: tuple[int, ...]
    periodic: tuple[bool, bool, bool]
    porosity: float
    distance: Distance | None


class Slab(Geometry):
    """Its arrays hold this rank's planes. `shape`, `porosity` and other figures are those of the whole."""

    def __init__(self, part: _Part, split: Split) -> None:
        self._part, self.split, self._distance = part, split, part.distance
        self.shape, self.periodic = part.shape, part.periodic
        self._own = slice(split.first - part.held_from, split.last - part.held_from)
        self.solid_fraction, self.fluid = part.solid[self._own], part.fluid[self._own]
        self.open_paths = part.open_paths

    @property
    def porosity(self) -> float:
        return self._part.porosity

    @cached_property
    def interface(self) -> NDArray[np.bool_]:
        return surface.interface_nodes(self._part.solid, (False, *self.periodic[1:]))[self._own]

    @cached_property
    def area(self) -> NDArray:
        area = surface.wetted_area(self._part.solid, self._part.fluid, (False, *self.periodic[1:]))
        return area[self._own].copy()

    def _held(self, planes: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        return self._part.solid, self._part.fluid, (planes - self._part.held_from) % self.shape[0]


def distribute(make_whole: Callable[[], Geometry], comm: Communicator) -> Geometry:
    """This rank's slab of what the root makes, balanced by fluid nodes."""
    if comm.size == 1:
        return make_whole()

    def planned() -> tuple[list[int], tuple[Geometry, NDArray, float]]:
        whole = make_whole()
        return balanced_cuts(plane_counts(whole.fluid), comm.size), (whole, whole.open_paths, whole.porosity)

    nothing: Any = None, None
    cuts, made = comm.on_root(planned, nothing)
    split = Split(comm.broadcast(cuts), comm)
    part = comm.scatter(lambda rank: _part(*made, *split.cuts[rank : rank + 2]))
    made = None  # its memory is free for the check
    require_memory(part.solid.size * BYTES_PER_VOXEL, part.shape, comm)
    return Slab(part, split)


def distribute_smooth(
    distance: Distance, shape: tuple[int, ...], comm: Communicator, **sides: bool
) -> Geometry:
    """The same for a smooth solid. Measuring distances takes long, so each rank does some of the voxels."""
    start, stop = (math.prod(shape) * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    parts = comm.gather(rasterise(distance, shape, start, stop))

    def whole() -> Geometry:
        solid, fluid = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        parts.clear()
        return Geometry._of_raster(distance, solid.reshape(shape), fluid.reshape(shape), **sides)

    return distribute(whole, comm)


def _part(whole: Geometry, open_paths: NDArray, porosity: float, first: int, last: int) -> _Part:
    planes = np.arange(first - surface.WETTED_REACH, last + surface.WETTED_REACH)
    if not whole.periodic[0]:
        planes = planes[(planes >= 0) & (planes < whole.shape[0])]
    solid, fluid = (values.take(planes, 0, mode="wrap") for values in (whole.solid_fraction, whole.fluid))
    paths = open_paths[first:last].copy()
    return _Part(int(planes[0]), solid, fluid, paths, whole.shape, whole.periodic, porosity, whole._distance)
