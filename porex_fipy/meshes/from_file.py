"""A mesh file as a bed's mesh. Cells keep the file's order."""

import math
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError, under_key
from porex_fipy.files.mesh_formats.abaqus.reading import AxisymmetricMesh
from porex_fipy.files.mesh_formats.cells import CORNERS, linear_kind
from porex_fipy.files.mesh_formats.reading import read_file
from porex_fipy.meshes.assembly import Blocks, assemble, equal_rows, right_way_round, without_repeats
from porex_fipy.meshes.bed_mesh import BedMesh
from porex_fipy.meshes.from_fipy import around_axis
from porex_fipy.terms.faces import Faces
from porex_fipy.terms.typing import Mesh


def import_mesh(path: Path, scale: float, axisymmetric: bool | None) -> BedMesh:
    source = read_file(path)
    if axisymmetric is None:
        axisymmetric = isinstance(source, AxisymmetricMesh)
    with under_key(str(path)):
        return _convert(source, scale, axisymmetric)


def _convert(source: meshio.Mesh, scale: float, axisymmetric: bool) -> BedMesh:
    dim = max((block.dim for block in source.cells if len(block)), default=0)
    if dim < 2:
        raise InputError(
            "it has no 2D or 3D cells. Mesh the surface or volume and, in Gmsh, put it in a physical group"
        )
    solid, skin = (
        {
            index: _corners(block, len(source.points))
            for index, block in enumerate(source.cells)
            if len(block) and block.dim == rank
        }
        for rank in (dim, dim - 1)
    )
    points, renumbered = _points(source.points, list(solid.values()), dim)
    points = around_axis(points * scale) if axisymmetric else points * scale
    solid, skin = ({index: renumbered[cells] for index, cells in part.items()} for part in (solid, skin))

    # Gmsh 2 repeats a cell for each group that it belongs to.
    kept, cell_of = equal_rows(np.sort(_stacked(solid, max(c.shape[1] for c in solid.values())), axis=1))
    blocks: Blocks = []
    for index, chosen in _split(np.isin(np.arange(len(cell_of)), kept), solid).items():
        if chosen.any():
            blocks.append((linear_kind(source.cells[index].type), solid[index][chosen]))
    blocks = right_way_round(points, blocks)
    mesh = assemble(points, blocks, axisymmetric)
    return BedMesh(
        mesh,
        lambda: (points, blocks),
        extrusion=2 * math.pi if axisymmetric else 1.0,
        axisymmetric=axisymmetric,
        axis=int(axisymmetric),
        regions=_masks(source.cell_sets, _split(cell_of, solid), len(kept)),
        boundaries=_boundaries(source, mesh, skin, renumbered),
        fields=_fields(source, list(solid), kept),
    )


def _corners(block: meshio.CellBlock, point_count: int) -> NDArray:
    """A cell of higher order lists its corners first."""
    kind = linear_kind(block.type)
    if kind not in CORNERS:
        what = {"polygon": "polygons", "polyhedron": "polyhedra"}.get(kind)
        what = what or f'cells of the type "{block.type}"'
        raise InputError(f"{what} are not supported. Use {', '.join(list(CORNERS)[1:])}")
    cells = np.asarray(block.data)[:, : CORNERS[kind]].astype(np.int64)
    if cells.shape[1] < CORNERS[kind] or cells.min() < 0 or cells.max() >= point_count:
        raise InputError(f"a {kind} refers to a point that the file does not have. Export the mesh again")
    return cells


def _points(given: NDArray, blocks: list[NDArray], dim: int) -> tuple[NDArray, NDArray]:
    """The corners in use, with coincident ones joined, and each given point's new number or −1."""
    used = np.unique(np.concatenate([cells.ravel() for cells in blocks]))
    points = np.asarray(given, dtype=float)[used]
    if not np.isfinite(points).all():
        raise InputError("a point's coordinates are not finite numbers. Export the mesh again")
    extents = np.ptp(points, axis=0)
    if points.shape[1] > dim:
        if extents.min() > 1e-6 * extents.max():
            raise InputError(
                "it has only 2D cells, and they do not lie in a plane of constant x, y or z. "
                "Mesh the volume and, in Gmsh, put it in a physical group"
            )
        points = np.delete(points, 2 - np.argmin(extents[::-1]), axis=1)
    if points.shape[1] < dim:
        raise InputError("its cells are 3D, but its points have only two coordinates. Export it again")
    firsts, joined = equal_rows(np.round((points - points.min(0)) / (1e-11 * extents.max() or 1.0)))
    renumbered = np.full(len(given), -1, dtype=np.int32)
    renumbered[used] = joined
    return points[firsts], renumbered


def _stacked(blocks: dict[int, NDArray], width: int) -> NDArray:
    padded = [
        np.pad(cells, [(0, 0), (0, width - cells.shape[1])], constant_values=-1) for cells in blocks.values()
    ]
    return np.concatenate(padded)


def _split(values: NDArray, blocks: dict[int, NDArray]) -> dict[int, NDArray]:
    ends = np.cumsum([len(cells) for cells in blocks.values()])
    return dict(zip(blocks, np.split(values, ends[:-1]), strict=True))


def _masks(
    sets: dict[str, list[NDArray | None]], numbers: dict[int, NDArray], count: int
) -> dict[str, NDArray]:
    """`numbers` are those of each block's cells in the mesh; `count` or more where they have none."""
    masks = {}
    for name, parts in sets.items():
        mask = np.zeros(count, dtype=bool)
        for index, members in enumerate(parts):
            if index in numbers and members is not None:
                chosen = numbers[index][np.asarray(members, dtype=int)]
                mask[chosen[chosen < count]] = True
        if mask.any():
            masks[str(name)] = mask
    return masks


def _boundaries(
    source: meshio.Mesh, mesh: Mesh, skin: dict[int, NDArray], renumbered: NDArray
) -> dict[str, NDArray]:
    corners, boundaries = np.ma.filled(mesh.faceVertexIDs, -1).T, {}
    outer = np.flatnonzero(~Faces.of(mesh).interior)
    for name, members in source.point_sets.items():
        mask = np.zeros(len(corners), dtype=bool)
        points = np.append(renumbered[np.asarray(members, dtype=int)], -1)
        mask[outer] = np.isin(corners[outer], points).all(1)
        if mask.any():
            boundaries[str(name)] = mask
    if skin and source.cell_sets:
        sides = without_repeats(_stacked(skin, 4))
        sets = equal_rows(np.sort(np.concatenate([_stacked({0: corners}, 4), sides]), axis=1))[1]
        boundaries |= _masks(source.cell_sets, _split(sets[len(corners) :], skin), len(corners))
    return boundaries


def _fields(source: meshio.Mesh, blocks: list[int], kept: NDArray) -> dict[str, NDArray]:
    fields = {}
    for name, parts in source.cell_data.items():
        if len(parts) > max(blocks) and all(np.asarray(parts[i]).dtype.kind in "fiub" for i in blocks):
            fields[name] = np.concatenate([np.asarray(parts[i], dtype=float) for i in blocks])[kept]
    return fields
