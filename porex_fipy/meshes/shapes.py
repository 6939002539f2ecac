"""Parts of a mesh found by position: its sides, the user's shapes, and seams that share no faces."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from porex_fipy.case.grid import Shape
from porex_fipy.errors import InputError, under_key, warn
from porex_fipy.meshes.bed_mesh import BedMesh, named
from porex_fipy.meshes.geometry import point_text
from porex_fipy.terms.faces import dot, values_of

_NEAREST, _MOST_TRIED = 12, 500
_WIDEST_GAP = 0.05  # of the distance from a face to its cell's centre


def outer_faces(mesh: BedMesh) -> NDArray:
    """The boundary faces that liquid could cross: not those on an axis, or at a periodic seam."""
    return np.flatnonzero(mesh.faces.exposed & (mesh.faces.areas > 0))


def with_sides(mesh: BedMesh) -> BedMesh:
    """Add xmin ... zmax: the flat side at each extreme or, on a curved one, the faces that touch it."""
    faces, outer = mesh.faces, outer_faces(mesh)
    centres, points = mesh.faces.centres[:, outer], values_of(mesh.fipy.vertexCoords)
    normals = faces.area_vectors[:, outer] / faces.areas[outer]
    sides, curved = {}, set()
    for axis in range(faces.dim):
        for end, sign in (("min", -1), ("max", 1)):
            name, heights, facing = "xyz"[axis] + end, sign * points[axis], sign * normals[axis]
            depth = np.abs(centres[axis] - mesh.centres[axis, faces.first[outer]])
            chosen = (heights.max() - sign * centres[axis] <= 0.05 * depth) & (facing > 0.9999)
            if not chosen.any() and not (mesh.axisymmetric and name == "xmin" and heights.max() == 0):
                corners = np.ma.filled(mesh.fipy.faceVertexIDs, -1)[:, outer].astype(int)
                extreme = heights >= heights.max() - 1e-6 * np.ptp(heights)
                chosen = (extreme[corners] & (corners >= 0)).any(0) & (facing > 1e-6)
                curved |= {name} - set(mesh.boundaries)
            if chosen.any():
                sides[name] = np.zeros(faces.count, dtype=bool)
                sides[name][outer[chosen]] = True
    own = {name: mask & ~faces.interior for name, mask in mesh.boundaries.items()}
    others = {name: mask for name, mask in sides.items() if name not in own}
    return replace(mesh, boundaries=own | others, curved_sides=frozenset(curved))


def with_shapes(mesh: BedMesh, regions: dict[str, Shape], boundaries: dict[str, Shape]) -> BedMesh:
    if not regions and not boundaries:
        return mesh
    cells, faces = dict(mesh.regions), dict(mesh.boundaries)
    for name, shape in regions.items():
        cells[name] = _chosen(f"bed.regions.{name}", shape, mesh, mesh.centres, slice(None))
    for name, shape in boundaries.items():
        outer = outer_faces(mesh)
        centres = mesh.faces.centres[:, outer]
        faces[name] = np.zeros(mesh.faces.count, dtype=bool)
        faces[name][outer] = _chosen(f"bed.boundaries.{name}", shape, mesh, centres, mesh.faces.first[outer])
    return replace(mesh, regions=cells, boundaries=faces, curved_sides=mesh.curved_sides - set(boundaries))


def _chosen(key: str, shape: Shape, mesh: BedMesh, centres: NDArray, cells: NDArray | slice) -> NDArray:
    with under_key(key):
        inside = _inside(shape, mesh, centres)
        if shape.field is not None:
            values = mesh.fields[named(shape.field, mesh.fields, "cell field")][cells]
            inside &= np.isclose(values.reshape(len(values), -1), shape.value or 0, rtol=1e-6, atol=0).all(1)
    if not inside.any():
        kind = "cell" if isinstance(cells, slice) else "boundary face"
        raise InputError(
            f"{key}: it holds the centre of no {kind} of the mesh, {mesh.extent()}. "
            "Check its units, or refine the mesh"
        )
    return inside


def _inside(shape: Shape, mesh: BedMesh, centres: NDArray) -> NDArray:
    inside = np.ones(centres.shape[1], dtype=bool)
    noise = 1e-9 * np.ptp(centres, axis=1).max()
    for name in shape.given("x", "y", "z"):
        if (axis := "xyz".index(name)) >= len(centres):
            raise InputError(f"the mesh is {len(centres)}D and has no {name}. Leave it out")
        low, high = getattr(shape, name)
        inside &= (centres[axis] >= low - noise) & (centres[axis] <= high + noise)
    if shape.radius is not None:
        offsets, within_ends = _from_axis(shape, mesh, centres)
        inside &= within_ends & (dot(offsets, offsets) <= (shape.radius + noise) ** 2)
    return inside


def _from_axis(shape: Shape, mesh: BedMesh, centres: NDArray) -> tuple[NDArray, NDArray | bool]:
    """The vectors from a ball's centre or a cylinder's axis, and whether they lie between its ends."""
    dim = len(centres)
    if shape.start is not None and shape.end is not None:
        if not len(shape.start) == len(shape.end) == dim:
            raise InputError(f"start and end need {dim} coordinates each, like the mesh")
        start, line = np.array(shape.start), np.subtract(shape.end, shape.start)
        along = line @ (centres - start[:, None]) / (line @ line)
        return centres - start[:, None] - line[:, None] * along, np.abs(along - 0.5) <= 0.5 + 1e-9
    if shape.centre is None and mesh.axis == 0:
        raise InputError("radius needs a centre, or a start and an end: this mesh has no axis of its own")
    centre = [0.0] * (dim - 1) if shape.centre is None else shape.centre
    if len(centre) == dim:
        return centres - np.array(centre)[:, None], True
    if len(centre) != dim - 1 or mesh.axis == 0:
        raise InputError(f"centre needs {dim} coordinates, like the mesh. For a cylinder give start and end")
    return centres[:-1] - np.array(centre)[:, None], True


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
    centres = mesh.faces.centres[:, outer]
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
