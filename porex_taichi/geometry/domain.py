"""A box of nodes, each with its solid fraction."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.errors import InputError
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.runtime.memory import require_free
from porex_taichi.geometry import connectivity, surface
from porex_taichi.geometry.split import Split

Distance = Callable[[NDArray], NDArray]
"""Signed distance from the surface, negative in the solid, at points of shape (count, dimensions)."""

BYTES_PER_VOXEL = 48  # at the peak, while the surface is measured
_POINTS_PER_CALL = 2**18


class Geometry:
    """Solid fractions from 0 (liquid) to 1 (solid) in a 2D or 3D array. Liquid flows along axis 0.

    The other axes are periodic, or end in inert walls with `side_walls`. Axis 0 has an inlet and an
    outlet, or is periodic with `periodic_x`. A node whose solid fraction is under ½ is a fluid node.
    Arrays that a geometry or solver returns always have three axes.
    """

    def __init__(self, solid: ArrayLike, *, periodic_x: bool = False, side_walls: bool = False) -> None:
        solid = np.asarray(solid)
        if solid.ndim not in (2, 3) or solid.size == 0:
            raise InputError(
                f"the solid array must have 2 or 3 axes, none empty, but has shape {solid.shape}"
            )
        if solid.dtype.kind not in "biuf" or not (solid.min() >= 0 and solid.max() <= 1):
            raise InputError(
                "the solid array must hold numbers from 0 (liquid) to 1 (solid). "
                "Convert labels with a comparison such as image != pore_label"
            )
        self.shape: tuple[int, ...] = (*solid.shape, 1)[:3]
        self.split = Split([0, self.shape[0]])
        self.periodic = periodic_axes(self.shape, periodic_x, side_walls)
        dtype = np.float32 if solid.dtype.kind == "f" else bool
        self.solid_fraction: NDArray = solid.astype(dtype).reshape(self.shape)
        self.fluid = self.solid_fraction < 0.5
        self._distance: Distance | None = None

    @classmethod
    def from_distance(
        cls, distance: Distance, shape: Sequence[int], *, periodic_x: bool = False, side_walls: bool = False
    ) -> Geometry:
        """A smooth solid, given by its signed distance. A node is fluid if its centre is outside."""
        shape = checked_shape(shape)
        solid, fluid = (values.reshape(shape) for values in rasterise(distance, shape, 0, math.prod(shape)))
        return cls._of_raster(distance, solid, fluid, periodic_x=periodic_x, side_walls=side_walls)

    @classmethod
    def _of_raster(cls, distance: Distance, solid: NDArray, fluid: NDArray, **sides: bool) -> Geometry:
        geometry = cls(np.broadcast_to(False, solid.shape), **sides)
        geometry.solid_fraction, geometry.fluid = (array.reshape(geometry.shape) for array in (solid, fluid))
        geometry.fluid = connectivity.without_specks(geometry.fluid, geometry.periodic)
        geometry._distance = distance
        return geometry

    @property
    def dimensions(self) -> int:
        return 2 if self.shape[2] == 1 else 3

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def porosity(self) -> float:
        """The share of fluid nodes, which is the liquid volume that the solvers see."""
        return np.count_nonzero(self.fluid) / self.fluid.size

    @cached_property
    def interface(self) -> NDArray[np.bool_]:
        """Nodes that are partly solid, and solid nodes beside a wholly liquid one."""
        return surface.interface_nodes(self.solid_fraction, self.periodic)

    @property
    def shell_volume(self) -> float:
        """The solid volume of the interface nodes."""
        return self.split.total(self.solid_fraction * self.interface)

    @property
    def normals(self) -> NDArray:
        """Unit vectors from solid to liquid near the surface, and zero far from it."""
        return np.stack(surface.normals(self.solid_fraction, self.periodic), axis=-1)

    @cached_property
    def area(self) -> NDArray:
        """The grain surface that each fluid node touches."""
        return surface.wetted_area(self.solid_fraction, self.fluid, self.periodic)

    @cached_property
    def open_paths(self) -> NDArray:
        """A number from 1 for each separate pore space that crosses the domain along x; 0 elsewhere."""
        return connectivity.open_paths(self.fluid, self.periodic)

    def mean(self, values: NDArray) -> float:
        """The mean over the whole domain of a value per voxel."""
        return self.split.total(values) / self.voxels

    def fluid_with_halo(self, periodic_x: bool) -> NDArray[np.bool_]:
        """`fluid` with one more plane at each side. Beyond an inlet or outlet it is solid."""
        planes = np.arange(self.split.first - 1, self.split.last + 1)
        exists = ((planes >= 0) & (planes < self.shape[0])) | periodic_x
        _, fluid, held = self._held(np.where(exists, planes, self.split.first))
        with_halo = fluid[held]
        with_halo[~exists] = False
        return with_halo

    def _held(self, planes: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The solid fraction and the fluid that are at hand, and where these planes lie in them."""
        return self.solid_fraction, self.fluid, planes % self.shape[0]

    def wall_position(self, voxels: NDArray, links: NDArray) -> NDArray:
        """How far along each link from a fluid voxel the wall lies, from 0 to 1. Both are (link, axis).

        Side walls, and links that only squeeze between two solids, have it half way.
        """
        ends = voxels + links
        inside = (((ends >= 0) & (ends < self.shape)) | self.periodic).all(axis=1)
        starts, ends = voxels.copy(), np.where(inside[:, None], ends % self.shape, voxels)
        solid, fluid, (starts[:, 0], ends[:, 0]) = self._held(np.array([starts[:, 0], ends[:, 0]]))
        hits = inside & ~fluid[tuple(ends.T)]
        position = np.full(len(voxels), 0.5)
        if self._distance is None:
            near, far = (solid[tuple(at[hits].T)].astype(float) for at in (starts, ends))
            position[hits] = (0.5 - near) / (far - near)
        elif hits.any():
            axes = slice(self.dimensions)
            position[hits] = self._crossing(self._distance, voxels[hits, axes] + 0.5, links[hits, axes])
        return position

    def _crossing(self, distance: Distance, starts: NDArray, links: NDArray) -> NDArray:
        """The root of the parabola through three distances along each link."""
        box = self.shape[: self.dimensions]
        near, middle, far = (distance((starts + share * links) % box) for share in (0, 0.5, 1))
        curve, slope = 2 * (near + far) - 4 * middle, 4 * middle - 3 * near - far
        root = np.sqrt(np.maximum(slope**2 - 4 * curve * near, 0))
        return np.where(far > 0, 0.5, np.clip(2 * near / np.maximum(root - slope, 1e-30), 0, 1))


def rasterise(distance: Distance, shape: tuple[int, ...], start: int, stop: int) -> tuple[NDArray, NDArray]:
    """The solid fraction of the voxels from `start` to `stop` in C order, and whether they are fluid."""
    corners = np.array(list(product((-0.25, 0.25), repeat=len(shape))))
    solid, fluid = np.empty(stop - start, np.float32), np.empty(stop - start, bool)
    for first in range(0, len(solid), _POINTS_PER_CALL):
        part = slice(first, min(first + _POINTS_PER_CALL, len(solid)))
        centres = np.column_stack(np.unravel_index(start + np.arange(part.start, part.stop), shape)) + 0.5
        gap = distance(centres)
        fraction = (gap <= 0).astype(float)
        cut = np.abs(gap) < 0.75
        fraction[cut] = np.mean([np.clip(0.5 - 2 * distance(centres[cut] + c), 0, 1) for c in corners], 0)
        solid[part], fluid[part] = fraction, gap > 0
    return solid, fluid


def spread(values: NDArray, mask: NDArray[np.bool_]) -> NDArray:
    """A value per voxel from one for each voxel of the mask; the others get zero."""
    dense = np.zeros(mask.shape, values.dtype)
    dense[mask] = values
    return dense


def periodic_axes(shape: Sequence[int], periodic_x: bool, side_walls: bool) -> tuple[bool, bool, bool]:
    flat = len(shape) == 2 or shape[2] == 1
    return periodic_x, not side_walls, flat or not side_walls


def checked_shape(shape: Sequence[int], bytes_per_voxel: float = BYTES_PER_VOXEL) -> tuple[int, ...]:
    """The shape without a last axis of one node, if a geometry of that shape fits in memory."""
    if len(shape) not in (2, 3) or any(int(size) != size or size < 1 for size in shape):
        raise InputError(f"the shape must be 2 or 3 whole numbers of nodes, but is {list(shape)}")
    sizes = tuple(int(size) for size in shape)
    require_memory(np.prod(sizes, dtype=float) * bytes_per_voxel, sizes)
    return sizes[:2] if sizes[2:] == (1,) else sizes


def require_memory(needed: float, shape: Sequence[int], comm: Communicator = SERIAL) -> None:
    remedy = "Use a smaller domain, larger voxels, the precision f32, or mpiexec with more machines"
    require_free(needed, f"a domain of {' × '.join(map(str, shape))} nodes", remedy, comm)
