"""Finding parts of a mesh that touch or overlap without sharing their faces."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from porex_fipy.errors import warn
from porex_fipy.meshes.bed_mesh import BedMesh
from porex_fipy.meshes.geometry import point_text
from porex_fipy.meshes.shapes import outer_faces
from porex_fipy.terms.faces import dot, values_of

_NEAREST, _MOST_TRIED = 12, 500
_WIDEST_GAP = 0.05  # of the distance from a face to its cell's centre


def warn_of_seams(mesh: BedMesh) -> None:
    places = _seams(mesh)
    if len(places):
        place = point_text(places[0])
        warn(
            f"cells of the mesh touch or overlap without sharing a face, as at {place}, and nothing "
            "passes there. Unless you mean a wall, remove the hanging nodes or mesh the parts together (in "
            "Gmsh, with BooleanFragments)"
        )


def _seams(mesh: BedMesh) -> NDArray:
    """The centres of some boundary faces that have a cell right behind them, (face, axis)."""
    faces, outer = mesh.faces, outer_faces(mesh)
    if len(outer) == 0:  # periodic all round
        return np.zeros((0, faces.dim))
    centres = values_of(mesh.fipy.faceCenters)[:, outer]
    normals = faces.area_vectors[:, outer] / faces.areas[outer]
    gaps = _WIDEST_GAP * np.abs(dot(centres - mesh.centres[:, faces.first[outer]], normals))
    # Searching the cells is dear, so only a face with another one opposite it is tried.
    opposed = np.zeros(len(outer), dtype=bool)
    for others in KDTree(centres.T).query(centres.T, list(range(1, min(_NEAREST, len(outer)) + 1)))[1].T:
        level = np.abs(dot(centres[:, others] - centres, normals)) < 10 * gaps
        opposed |= level & (dot(normals[:, others], normals) < -0.9)
    tried = np.flatnonzero(opposed)[:: 1 + int(opposed.sum()) // _MOST_TRIED]
    # Parts that lie in one another have no such faces.
    links = coo_array((faces.interior, (faces.first, faces.second)), shape=(faces.cell_count,) * 2)
    if connected_components(links, directed=False)[0] > 1:
        tried = np.append(tried, np.arange(len(outer))[:: 1 + len(outer) // _MOST_TRIED])
    if len(tried):
        cells = mesh.find((centres + gaps * normals)[:, tried].T)
        tried = tried[(cells >= 0) & (cells != faces.first[outer[tried]])]
    return centres[:, tried].T
