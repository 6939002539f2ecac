"""From cells given by their corners to a FiPy mesh, which lists faces."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.mesh_formats.cells import SIDES
from porex_fipy.meshes.geometry import exact_mesh, pieces, point_text
from porex_fipy.terms.faces import dot
from porex_fipy.terms.typing import Mesh

Blocks = list[tuple[str, NDArray]]
"""Cells by meshio's name for their shape, each block as (cell, corner)."""

_MIRRORED = {
    "triangle": [0, 2, 1],
    "quad": [0, 3, 2, 1],
    "tetra": [0, 2, 1, 3],
    "pyramid": [0, 3, 2, 1, 4],
    "wedge": [0, 2, 1, 3, 5, 4],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5],
}


def equal_rows(rows: NDArray) -> tuple[NDArray, NDArray]:
    """The first of each set of equal rows, in their order, and the set to which each row belongs."""
    # np.unique(axis=0) takes three times as long on the faces of 40³ hexahedra.
    order = np.lexsort(rows.T[::-1])
    ranked = rows[order]
    fresh = np.append(True, (ranked[1:] != ranked[:-1]).any(1))
    firsts = order[fresh]
    is_first = np.zeros(len(rows), dtype=bool)
    is_first[firsts] = True
    sets = np.empty(len(rows), dtype=np.int32)
    sets[order] = (np.cumsum(is_first) - 1)[firsts][np.cumsum(fresh) - 1]
    return np.flatnonzero(is_first), sets


def right_way_round(points: NDArray, blocks: Blocks) -> Blocks:
    """Renumber the cells that are inside out, and refuse flat ones. `points` are (point, axis)."""
    coordinates = np.ascontiguousarray((points - points.min(0)).T)
    turned, flat = [], []
    for kind, cells in blocks:
        signs = np.concatenate(
            [_signs(coordinates, kind, cells[at : at + 50_000]) for at in range(0, len(cells), 50_000)]
        )
        turned.append((kind, np.where(signs[:, None] < 0, cells[:, _MIRRORED[kind]], cells)))
        flat.append(signs == 0)
    _refuse(np.flatnonzero(np.concatenate(flat)), "is degenerate: it has no volume", points, blocks)
    return turned


def _signs(coordinates: NDArray, kind: str, cells: NDArray) -> NDArray:
    corners = coordinates[:, cells.T]
    middle, size = corners.mean(1), np.ptp(corners, axis=1).max(0)
    volumes = np.zeros(len(cells))
    for side in SIDES[kind]:
        for vector, centre in pieces(coordinates, cells.T[list(side)]):
            volumes += dot(centre - middle, vector)
    return np.sign(volumes) * (np.abs(volumes) > 1e-12 * size ** len(coordinates))


def _refuse(cells: NDArray, fault: str, points: NDArray, blocks: Blocks) -> None:
    if len(cells) == 0:
        return
    index = int(cells.min())
    for kind, block in blocks:
        if index < len(block):
            place = point_text(points[block[index]].mean(0))
            others = f" ({len(cells)} cells in all)" if len(cells) > 1 else ""
            raise InputError(
                f"cell {cells.min() + 1}, a {kind} at {place}, {fault}{others}. Repair the mesh there"
            )
        index -= len(block)


def without_repeats(corners: NDArray) -> NDArray:
    """Collapse repeated corners of (face, corner), as in a wedge that is written as a hexahedron."""
    repeated = (corners == np.roll(corners, 1, axis=1)) & (corners >= 0)
    repeated[:, 0] |= (corners[:, -1] < 0) & (corners[:, 0] == corners[:, -2])
    rows = np.flatnonzero(repeated.any(1))
    corners[rows] = gaps_last(np.where(repeated[rows], -1, corners[rows]))
    return corners


def gaps_last(rows: NDArray) -> NDArray:
    """Move each row's padding of −1 to its end."""
    return np.take_along_axis(rows, np.argsort(rows < 0, axis=1, kind="stable"), axis=1)


def assemble(points: NDArray, blocks: Blocks, axisymmetric: bool = False) -> Mesh:
    """The FiPy mesh of cells that are the right way round. Faces are numbered as they first appear."""
    dim, count = points.shape[1], sum(len(cells) for _, cells in blocks)
    most_sides = max(len(SIDES[kind]) for kind, _ in blocks)
    width = max(len(side) for kind, _ in blocks for side in SIDES[kind])
    table = np.full((count, most_sides, width), -1, dtype=np.int32)
    start = 0
    for kind, cells in blocks:
        for slot, side in enumerate(SIDES[kind]):
            table[start : start + len(cells), slot, : len(side)] = cells[:, side]
        start += len(cells)
    sides = without_repeats(table.reshape(-1, width))
    real = np.flatnonzero(sides[:, dim - 1] >= 0)
    sides = sides[real]
    firsts, face_of = equal_rows(np.sort(sides, axis=1))

    owners = real // most_sides
    crowded = np.bincount(face_of)[face_of] > 2
    _refuse(np.unique(owners[crowded]), "shares one face with two other cells", points, blocks)
    folded = np.abs(np.bincount(face_of, _turns(sides)))[face_of] > 1
    _refuse(np.unique(owners[folded]), "is tangled: it overlaps its neighbour", points, blocks)

    cell_faces = np.full(count * most_sides, -1, dtype=np.int32)
    cell_faces[real] = face_of
    cell_faces = gaps_last(cell_faces.reshape(count, most_sides))
    corners = sides[firsts].T.copy()
    del table, sides, real, owners, face_of
    mesh = exact_mesh(points.T, corners, cell_faces.T.copy(), axisymmetric)
    pinched = ~mesh._exact.area_vectors.any(0)
    _refuse(np.ma.getdata(mesh.faceCellIDs[0])[pinched], "is degenerate: a face has no area", points, blocks)
    return mesh


def _turns(sides: NDArray) -> NDArray:
    """+1 or −1 for the sense in which a face's corners run. Two neighbours must disagree."""
    if sides.shape[1] == 2:
        return np.sign(sides[:, 1] - sides[:, 0])
    rows, lengths, top = np.arange(len(sides)), (sides >= 0).sum(1), sides.argmax(1)
    return np.sign(sides[rows, (top + 1) % lengths] - sides[rows, (top - 1) % lengths])
