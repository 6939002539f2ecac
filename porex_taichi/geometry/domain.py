"""A box of nodes, each with its solid fraction."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.errors import InputError
from porex_taichi.geometry import connectivity, surface
from porex_taichi.limits import require_memory

Distance = Callable[[NDArray], NDArray]
"""Signed distance from the surface, negative in the solid, at points of shape (count, dimensions)."""

_BYTES_PER_VOXEL = 48  # at the peak, while the surface is measured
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
        self.shape = (*solid.shape, 1)[:3]
        self.dimensions = 2 if self.shape[2] == 1 else 3
        self.periodic = periodic_axes(self.shape, periodic_x, side_walls)
        self.solid_fraction = solid.astype(np.float32 if solid.dtype.kind == "f" else bool).reshape(
            self.shape
        )
        self.fluid = self.solid_fraction < 0.5
        self._distance: Distance | None = None

    @classmethod
    def from_distance(
        cls, distance: Distance, shape: Sequence[int], *, periodic_x: bool = False, side_walls: bool = False
    ) -> Geometry:
        """A smooth solid, given by its signed distance. A node is fluid if its centre is outside."""
        shape = checked_shape(shape)
        dimensions = len(shape)
        corners = np.array(list(product((-0.25, 0.25), repeat=dimensions)))
        solid, fluid = np.empty(shape, np.float32), np.empty(shape, bool)
        for start in range(0, solid.size, _POINTS_PER_CALL):
            part = slice(start, min(start + _POINTS_PER_CALL, solid.size))
            centres = np.column_stack(np.unravel_index(np.arange(part.start, part.stop), shape)) + 0.5
            gap = distance(centres)
            fraction = (gap <= 0).astype(float)
            cut = np.abs(gap) < 0.75
            fraction[cut] = np.mean([np.clip(0.5 - 2 * distance(centres[cut] + c), 0, 1) for c in corners], 0)
            solid.reshape(-1)[part], fluid.reshape(-1)[part] = fraction, gap > 0
        geometry = cls(solid, periodic_x=periodic_x, side_walls=side_walls)
        geometry.fluid = connectivity.without_specks(fluid.reshape(geometry.shape), geometry.periodic)
        geometry._distance = distance
        return geometry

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
        return float(self.solid_fraction[self.interface].sum(dtype=float))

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

    def wall_position(self, voxels: NDArray, links: NDArray) -> NDArray:
        """How far along each link from a fluid voxel the wall lies, from 0 to 1.

        Side walls, and links that only squeeze between two solids, have it half way.
        """
        ends = voxels + links
        inside = (((ends >= 0) & (ends < self.shape)) | self.periodic).all(axis=1)
        ends %= self.shape
        hits = inside & ~self.fluid[tuple(ends.T)]
        position = np.full(len(voxels), 0.5)
        if self._distance is None:
            near, far = (self.solid_fraction[tuple(at[hits].T)].astype(float) for at in (voxels, ends))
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


def periodic_axes(shape: Sequence[int], periodic_x: bool, side_walls: bool) -> tuple[bool, bool, bool]:
    flat = len(shape) == 2 or shape[2] == 1
    return periodic_x, not side_walls, flat or not side_walls


def checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """The shape without a last axis of one node, if a geometry of that shape fits in memory."""
    if len(shape) not in (2, 3) or any(int(size) != size or size < 1 for size in shape):
        raise InputError(f"the shape must be 2 or 3 whole numbers of nodes, but is {list(shape)}")
    sizes = tuple(int(size) for size in shape)
    require_memory(np.prod(sizes, dtype=float) * _BYTES_PER_VOXEL, sizes)
    return sizes[:2] if sizes[2:] == (1,) else sizes
