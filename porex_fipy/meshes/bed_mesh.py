"""A FiPy mesh with what a bed needs besides: real measures, names, and cells to draw."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from porex_fipy.errors import InputError
from porex_fipy.files.toml import normal_key
from porex_fipy.meshes.assembly import Blocks
from porex_fipy.meshes.geometry import point_text
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.typing import Mesh

_ROUND_OFF, _SLIVER = 1e-6, 0.2  # in cells


class Locator:
    """Tries the cells with the nearest centres, against the planes of their faces."""

    def __init__(self, faces: Faces) -> None:
        self._faces = faces
        self._centres = values_of(faces.mesh.cellCenters)
        self._normals = faces.normals()
        # Nearness is counted in cells, as they may be far thinner along one axis.
        self._spacing = np.abs(faces.offsets()[0]).mean(1)
        self._tree = KDTree(self._centres.T / self._spacing, balanced_tree=False)

    def find(self, points: NDArray) -> NDArray:
        cells = np.full(len(points), -1)
        for tried in (1, 8, 48):
            missing = np.flatnonzero(cells < 0)
            for start in range(0, len(missing), 5000):
                chunk = missing[start : start + 5000]
                nearest = min(tried, self._faces.cell_count)
                candidates = self._tree.query(points[chunk] / self._spacing, nearest)[1]
                cells[chunk] = self._best(points[chunk], candidates.reshape(len(chunk), -1), tried == 48)
        return cells

    def search_all(self, point: NDArray) -> int:
        return int(self._best(point[None], np.arange(self._faces.cell_count)[None], True)[0])

    def _best(self, points: NDArray, candidates: NDArray, lenient: bool) -> NDArray:
        faces = self._faces
        sides = faces.divergence[candidates.ravel()]
        face, counts = sides.indices, np.diff(sides.indptr)
        point = np.repeat(np.repeat(np.arange(len(points)), candidates.shape[1]), counts)
        cell = np.repeat(candidates.ravel(), counts)
        beyond = sides.data * sum(
            (x[point] - centre[cell]) * normal[face]
            for x, centre, normal in zip(points.T, self._centres, self._normals, strict=True)
        ) - np.where(sides.data > 0, faces.depths[0][face], faces.depths[1][face])
        beyond /= faces.distances[face]
        inner, outer = (
            np.maximum.reduceat(np.where(kind, beyond, 0), sides.indptr[:-1]).reshape(candidates.shape)
            for kind in (faces.interior[face], ~faces.interior[face])
        )
        # The planes of warped faces leave slivers between cells, which go to the nearest.
        in_sliver = lenient & ~((inner <= _SLIVER) & (outer > _ROUND_OFF)).any(1)
        excess = np.where(outer > _ROUND_OFF, np.inf, inner)
        found = excess.min(1) <= np.where(in_sliver, _SLIVER, _ROUND_OFF)
        return np.where(found, candidates[np.arange(len(points)), excess.argmin(1)], -1)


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
