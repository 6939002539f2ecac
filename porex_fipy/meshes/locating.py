"""Which cell holds a point."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from porex_fipy.terms.faces import Faces, values_of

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
