"""FiPy meshes with exact geometry.

FiPy takes a cell's centre as the mean of its faces' centres and a face's normal from three of its
corners, which is wrong for pyramids, tapered cells and warped faces. It also works out every
derived array at once; here those wait until FiPy asks for one.
"""

from functools import cached_property
from typing import Any

import numpy as np
from fipy.meshes.mesh import Mesh
from fipy.meshes.mesh2D import Mesh2D
from numpy.typing import NDArray

from porex_fipy.meshes.geometry import Geometry, measure
from porex_fipy.terms.faces import dot


class _Exact:
    """Overrides FiPy's private geometry hooks."""

    vertexCoords: NDArray
    faceVertexIDs: Any
    faceCellIDs: Any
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

    def __getattr__(self, name: str) -> Any:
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


def exact_mesh(points: NDArray, face_corners: NDArray, cell_faces: NDArray, axisymmetric: bool) -> Any:
    """The arguments are those of FiPy's Mesh: (axis, point), (corner, face) and (side, cell)."""
    kind = ExactMesh3D if len(points) == 3 else ExactAxisymmetricMesh if axisymmetric else ExactMesh2D
    return kind(np.ascontiguousarray(points, dtype=float), face_corners, cell_faces)
