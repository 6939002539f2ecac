"""A FiPy mesh with what a bed needs besides: real measures, names, and cells to draw."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.toml import normal_key
from porex_fipy.meshes.assembly import Blocks
from porex_fipy.meshes.geometry import point_text
from porex_fipy.meshes.locating import Locator
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.typing import Mesh


@dataclass(frozen=True, eq=False)
class BedMesh:
    """`fipy` is the FiPy mesh, in metres. `extrusion` turns its volumes and areas into real ones.

    `regions` are masks over cells, `boundaries` masks over faces, and `fields` have a row per cell.
    `grid_shape` is (nx, ny, nz) where cells are numbered like a grid's, x fastest. `axis` is the one
    along which liquid flows unless the case says otherwise.
    """

    fipy: Mesh
    outline: Callable[[], tuple[NDArray, Blocks]] = field(repr=False)
    extrusion: float = 1.0
    axisymmetric: bool = False
    grid_shape: tuple[int, ...] | None = None
    axis: int = 0
    regions: dict[str, NDArray] = field(default_factory=dict, repr=False)
    boundaries: dict[str, NDArray] = field(default_factory=dict, repr=False)
    fields: dict[str, NDArray] = field(default_factory=dict, repr=False)
    curved_sides: frozenset[str] = frozenset()

    @property
    def faces(self) -> Faces:
        return Faces.of(self.fipy)

    @cached_property
    def centres(self) -> NDArray:
        """(axis, cell)"""
        return values_of(self.fipy.cellCenters)

    @cached_property
    def volumes(self) -> NDArray:
        """The cells' real volumes."""
        return self.faces.volumes * self.extrusion

    @cached_property
    def _outline(self) -> tuple[NDArray, Blocks]:
        return self.outline()

    @property
    def points(self) -> NDArray:
        """(point, axis)"""
        return self._outline[0]

    @property
    def cells(self) -> Blocks:
        """meshio's (type, corners) blocks, in FiPy's order of cells."""
        return self._outline[1]

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.faces)

    def find(self, points: ArrayLike) -> NDArray:
        """The cell of each of many points, (point, axis) in metres, or −1 outside the bed."""
        return self._locator.find(self._as_points(points))

    def locate(self, points: ArrayLike) -> NDArray:
        """The cell of each point, (point, axis) in metres. A point outside the bed is an InputError."""
        points = self._as_points(points)
        cells = self._locator.find(points)
        for index in np.flatnonzero(cells < 0):
            cells[index] = self._locator.search_all(points[index])
            if cells[index] < 0:
                place = point_text(points[index])
                raise InputError(f"the point {place} lies outside the bed, {self.extent()}. Move it")
        return cells

    def extent(self) -> str:
        spans = zip("xyz", values_of(self.fipy.vertexCoords), strict=False)
        return "which spans " + ", ".join(f"{a} = {x.min():g} to {x.max():g} m" for a, x in spans)

    def _as_points(self, points: ArrayLike) -> NDArray:
        dim = self.faces.dim
        try:
            array = np.asarray(points, dtype=float)
        except ValueError:
            array = np.zeros((1, 0))
        if array.ndim < 2 and (dim == 1 or len(array.flat) in (0, dim)):
            array = array.reshape(-1, dim)
        if array.ndim != 2 or array.shape[1] != dim or not np.isfinite(array).all():
            raise InputError(f"a point in this bed has {dim} coordinates: {', '.join('xyz'[:dim])}")
        return array


def named(name: str, known: Mapping[str, NDArray], kind: str) -> str:
    """The key of `known` that `name` stands for, in any letter case."""
    matches = [key for key in known if normal_key(key) == normal_key(name)]
    if name in known or len(matches) == 1:
        return name if name in known else matches[0]
    listing = f"It has: {', '.join(known)}" if known else "It has none"
    raise InputError(f'the mesh has no {kind} "{name}". {listing}')
