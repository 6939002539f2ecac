"""Exact areas, volumes and centroids of polygons and polyhedra, and FiPy meshes that use them.

FiPy takes a cell's centre as the mean of its faces' centres and a face's normal from three of its corners,
which is wrong for pyramids, tapered cells and warped faces. Here a warped face is the fan of triangles around
the mean of its corners. That closes every cell, and gives a hexahedron the volume of its trilinear shape.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from fipy.meshes.mesh import Mesh
from fipy.meshes.mesh2D import Mesh2D
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.terms.faces import dot

_CHUNK = 50_000


class Geometry(NamedTuple):
    """Vectors are (axis, face) or (axis, cell). Area vectors point out of each face's first cell."""

    area_vectors: NDArray
    face_centres: NDArray
    volumes: NDArray
    centres: NDArray


def point_text(point: NDArray) -> str:
    return f"({', '.join(f'{x:g}' for x in point)}) m"


def pieces(points: NDArray, corners: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
    """The area vector and centre of each flat piece of faces, whose `corners` are padded with −1."""
    ring = [points.take(np.where(row < 0, corners[0], row), axis=1) for row in corners]
    if len(points) == 2:
        edge = ring[1] - ring[0]
        yield np.array([edge[1], -edge[0]]), (ring[0] + ring[1]) / 2
    elif len(ring) == 3:
        yield _cross(ring[1] - ring[0], ring[2] - ring[0]) / 2, (ring[0] + ring[1] + ring[2]) / 3
    else:
        present = corners >= 0
        middle = sum(corner * there for corner, there in zip(ring, present, strict=True)) / present.sum(0)
        for start, end in zip(ring, [*ring[1:], ring[0]], strict=True):
            yield _cross(start - middle, end - middle) / 2, (start + end + middle) / 3


def _cross(a: NDArray, b: NDArray) -> NDArray:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def measure(points: NDArray, corners: NDArray, neighbours: NDArray, cell_count: int) -> Geometry:
    """`neighbours` are the two cells of each face; on the boundary the second is `cell_count`."""
    origin = points.min(1, keepdims=True)  # map coordinates would cost digits
    points = points - origin
    dim, count = len(points), corners.shape[1]
    chunks = [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]
    vectors, face_centres = np.empty((2, dim, count))
    for chunk in chunks:
        parts = list(pieces(points, corners[:, chunk]))
        vectors[:, chunk] = sum(vector for vector, _ in parts)
        weights = np.array([dot(vector, vectors[:, chunk]) for vector, _ in parts])
        weights[:, ~weights.any(0)] = 1.0
        moment = sum(weight * centre for weight, (_, centre) in zip(weights, parts, strict=True))
        face_centres[:, chunk] = moment / weights.sum(0)

    def summed(first: NDArray, second: NDArray) -> NDArray:
        size = cell_count + 1
        return np.bincount(neighbours[0], first, size) + np.bincount(neighbours[1], second, size)

    sides = np.maximum(summed(np.ones(count), np.ones(count)), 1)
    apexes = np.array([summed(row, row) for row in face_centres]) / sides
    areas, inner = np.sqrt(dot(vectors, vectors)), neighbours[1] < cell_count
    spans = np.where(inner, apexes[:, neighbours[1]], face_centres) - apexes[:, neighbours[0]]
    # Position misleads in a concave cell, where only the order of the corners can tell.
    for signs in (np.where(dot(spans, vectors) < 0, -1.0, 1.0), np.ones(count)):
        gaps = np.abs([summed(signs * row, -signs * row) for row in vectors]).max(0)
        if (gaps <= 1e-7 * summed(areas, areas))[:-1].all():
            break
    else:
        raise InputError("the faces of some cells do not close: they are tangled or missing. Repair the mesh")
    del spans

    cones, moments = np.zeros((2, count)), np.zeros((2, dim, count))
    for chunk in chunks:
        tips = [apexes.take(cells[chunk], axis=1) for cells in neighbours]
        for vector, centre in pieces(points, corners[:, chunk]):
            for side, outwards in enumerate((1, -1)):
                height = centre - tips[side]
                cone = outwards * signs[chunk] * dot(height, vector) / dim
                cones[side, chunk] += cone
                moments[side, :, chunk] += cone * height * (dim / (dim + 1))
    volumes = summed(*cones)[:-1]
    shifts = np.array([summed(*moments[:, axis])[:-1] for axis in range(dim)])
    centres = apexes[:, :-1] + shifts / np.where(volumes == 0, 1.0, volumes)
    vectors *= signs * np.where(volumes < 0, -1, 1)[neighbours[0]]
    return Geometry(vectors, face_centres + origin, np.abs(volumes), centres + origin)


class _Exact:
    """Overrides FiPy's private geometry hooks, and puts off its derived arrays until one is asked for."""

    vertexCoords: NDArray
    faceVertexIDs: np.ma.MaskedArray
    faceCellIDs: np.ma.MaskedArray
    numberOfCells: int

    @cached_property
    def _exact(self) -> Geometry:
        neighbours = np.ma.filled(self.faceCellIDs, self.numberOfCells)
        corners = np.ma.filled(self.faceVertexIDs, -1)
        return measure(np.asarray(self.vertexCoords, dtype=float), corners, neighbours, self.numberOfCells)

    def _setTopology(self) -> None:
        self._deferred = True

    def _setGeometry(self, scaleLength: float = 1.0) -> None:
        self._faceCenters = self._calcFaceCenters()
        self._cellCenters = self._scaledCellCenters = self._calcCellCenters()
        self._cellVolumes = self._scaledCellVolumes = self._calcCellVolumes()
        self._orientedAreaProjections = self._calcAreaProjections()
        first, second = self.faceCellIDs
        beyond = self._cellCenters.take(np.ma.filled(second, 0), axis=1)
        spans = np.where(np.ma.getmaskarray(second), self._faceCenters, beyond)
        spans -= self._cellCenters.take(np.ma.getdata(first), axis=1)
        self._internalCellDistances = np.sqrt(dot(spans, spans))

    def __getattr__(self, name: str) -> object:
        if name.startswith("__") or not vars(self).pop("_deferred", False):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        Mesh._setTopology(self)
        Mesh._setGeometry(self)
        return getattr(self, name)

    def _calcFaceCenters(self) -> NDArray:
        return self._exact.face_centres

    def _calcCellCenters(self) -> NDArray:
        return self._exact.centres

    def _calcCellVolumes(self) -> NDArray:
        return self._exact.volumes

    def _calcAreaProjections(self) -> NDArray:
        return self._exact.area_vectors

    def _calcFaceAreas(self) -> NDArray:
        return np.linalg.norm(self._calcAreaProjections(), axis=0)

    def _calcFaceNormals(self) -> NDArray:
        return self._exact.area_vectors / np.linalg.norm(self._exact.area_vectors, axis=0)


class ExactMesh3D(_Exact, Mesh):
    pass


class ExactMesh2D(_Exact, Mesh2D):
    pass


class ExactAxisymmetricMesh(ExactMesh2D):
    """x is the radius. Areas and volumes are per radian, as on FiPy's cylindrical grids."""

    def _calcCellVolumes(self) -> NDArray:
        return self._exact.volumes * self._exact.centres[0]

    def _calcAreaProjections(self) -> NDArray:
        return self._exact.area_vectors * self._exact.face_centres[0]


def exact_mesh(points: NDArray, face_corners: NDArray, cell_faces: NDArray, axisymmetric: bool) -> Mesh:
    """The arguments are those of FiPy's Mesh: (axis, point), (corner, face) and (side, cell)."""
    kind = ExactMesh3D if len(points) == 3 else ExactAxisymmetricMesh if axisymmetric else ExactMesh2D
    return kind(np.ascontiguousarray(points, dtype=float), face_corners, cell_faces)
