"""A rank's part of a geometry. Only the root sees the whole, to find its open paths and to cut it up."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.communicator import Communicator
from porex_taichi.geometry import surface
from porex_taichi.geometry.domain import BYTES_PER_VOXEL, Distance, Geometry, rasterise, require_memory
from porex_taichi.geometry.split import Split, balanced_cuts, plane_counts

ROOT_BYTES_PER_VOXEL = 12  # at the peak, while the pores are labelled


class Slab(Geometry):
    """Its arrays hold one rank's planes. `shape`, `porosity` and other figures are those of the whole.

    The root cuts it from `whole`, with a halo, and its rank then places it.
    """

    def __init__(self, whole: Geometry, porosity: float, first: int, last: int) -> None:
        planes = np.arange(first - surface.WETTED_REACH, last + surface.WETTED_REACH)
        if not whole.periodic[0]:
            planes = planes[(planes >= 0) & (planes < whole.shape[0])]
        self._solid = whole.solid_fraction.take(planes, 0, mode="wrap")
        self._fluid = whole.fluid.take(planes, 0, mode="wrap")
        self._held_from, self._porosity = int(planes[0]), porosity
        self._own = slice(first - self._held_from, last - self._held_from)
        self.shape, self.periodic, self._distance = whole.shape, whole.periodic, whole._distance
        self.open_paths = whole.open_paths[first:last].copy()

    def place(self, split: Split) -> None:
        """These do not travel: a communicator cannot be pickled, and a view would become a copy."""
        self.split, self.solid_fraction, self.fluid = split, self._solid[self._own], self._fluid[self._own]
        require_memory(self._solid.size * BYTES_PER_VOXEL, self.shape, split.comm)

    @property
    def porosity(self) -> float:
        return self._porosity

    @cached_property
    def interface(self) -> NDArray[np.bool_]:
        return surface.interface_nodes(self._solid, (False, *self.periodic[1:]))[self._own]

    @cached_property
    def area(self) -> NDArray:
        return surface.wetted_area(self._solid, self._fluid, (False, *self.periodic[1:]))[self._own].copy()

    def _held(self, planes: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        return self._solid, self._fluid, (planes - self._held_from) % self.shape[0]


def distribute(make_whole: Callable[[], Geometry], comm: Communicator) -> Geometry:
    """This rank's slab of what the root makes, balanced by fluid nodes."""
    if comm.size == 1:
        return make_whole()

    def planned() -> tuple[list[int], Geometry, float]:
        whole = make_whole()
        _ = whole.open_paths  # while the other ranks sleep
        return balanced_cuts(plane_counts(whole.fluid), comm.size), whole, whole.porosity

    nothing: Any = None, None, None
    cuts, whole, porosity = comm.on_root(planned, nothing)
    split = Split(comm.broadcast(cuts), comm)
    slab = comm.scatter(lambda rank: Slab(whole, porosity, *split.cuts[rank : rank + 2]))
    whole = None  # its memory is free for the check
    slab.place(split)
    return slab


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
