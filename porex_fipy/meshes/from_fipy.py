"""A user's FiPy mesh as a bed's mesh, with the same numbering of cells and faces."""

import math
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.meshes.assembly import Blocks, gaps_last, right_way_round
from porex_fipy.meshes.bed_mesh import BedMesh
from porex_fipy.meshes.geometry import exact_mesh
from porex_fipy.terms.faces import values_of
from porex_fipy.terms.typing import Mesh

# The number of faces and of their corners together, and the corners of a base.
_SOLIDS = {(4, 12): ("tetra", 3), (5, 16): ("pyramid", 4), (5, 18): ("wedge", 3), (6, 24): ("hexahedron", 4)}


def adopt(mesh: Mesh, scale: float = 1.0, axisymmetric: bool = False) -> BedMesh:
    """FiPy's rectangular grids are used as they are. Any other mesh gets exact geometry."""
    if mesh.communicator.Nproc > 1:
        raise InputError("the mesh is split between processes. Build it with communicator=fipy.serialComm")
    return adopt_part(mesh, scale, axisymmetric)


def adopt_part(mesh: Mesh, scale: float = 1.0, axisymmetric: bool = False) -> BedMesh:
    """The cells of this rank, with its ghosts."""
    lineage = " ".join(kind.__name__ for kind in type(mesh).__mro__)
    revolved = "Cylindrical" in lineage or "Axisymmetric" in lineage
    changed = scale != 1 or (axisymmetric and not revolved)
    axisymmetric |= revolved
    is_grid = "UniformGrid" in lineage
    own = mesh
    if changed and (mesh.dim == 1 or "Periodic" in lineage):
        raise InputError("a 1D or periodic FiPy mesh is used as it is. Leave out mesh_unit and axisymmetric")
    if changed or not (is_grid or mesh.dim == 1 or "Exact" in lineage):
        corners, sides = (
            gaps_last(np.ma.filled(ids, -1).T).T for ids in (mesh.faceVertexIDs, mesh.cellFaceIDs)
        )
        points = values_of(mesh.vertexCoords) * scale
        own = exact_mesh(around_axis(points.T).T if axisymmetric else points, corners, sides, axisymmetric)
    if not (values_of(own.cellVolumes) > 0).all():
        cell = np.argmin(values_of(own.cellVolumes) > 0)
        raise InputError(f"the cell of index {cell} is degenerate: it has no volume. Repair the mesh there")
    regions, boundaries = (
        {str(name): np.array(mask, dtype=bool) for name, mask in vars(mesh).get(key, {}).items()}
        for key in ("physicalCells", "physicalFaces")
    )
    return BedMesh(
        own,
        partial(_outline, own),
        extrusion=2 * math.pi if axisymmetric else 4 * math.pi if "Spherical" in lineage else 1.0,
        axisymmetric=axisymmetric,
        grid_shape=tuple(int(count) for count in mesh.shape) if is_grid else None,
        axis=int(axisymmetric and mesh.dim == 2),
        regions=regions,
        boundaries=boundaries,
    )


def around_axis(points: NDArray) -> NDArray:
    """Check that (point, axis) can be revolved around x = 0, and put round-off on the axis."""
    if points.shape[1] != 2:
        raise InputError("axisymmetric needs a 2D mesh, with the radius along x. Leave it out")
    radii, noise = points[:, 0], 1e-9 * np.ptp(points[:, 0])
    if radii.min() < -noise:
        raise InputError(
            f"an axisymmetric mesh has the radius along x, but x goes down to {radii.min():g} m. "
            "Mesh only the half with x ≥ 0"
        )
    return np.column_stack([np.where(radii > noise, radii, 0.0), points[:, 1]])


def _outline(mesh: Mesh) -> tuple[NDArray, Blocks]:
    if "Periodic" in type(mesh).__name__:  # its cells at the seam list faces of the far end
        import fipy

        keys = {key: mesh.args[key] for axis in "xyz"[: mesh.dim] for key in (f"d{axis}", f"n{axis}")}
        mesh = getattr(fipy, f"Grid{mesh.dim}D")(**keys, communicator=fipy.tools.serialComm)
    points = values_of(mesh.vertexCoords).T
    sides = np.ma.filled(mesh.cellFaceIDs, -1).T.astype(int)
    if mesh.dim == 1:
        return points, [("line", sides)]
    corners = np.ma.filled(mesh.faceVertexIDs, -1).T.astype(int)
    table = np.where(sides[..., None] < 0, -1, corners[sides])  # (cell, face, corner)
    counts = np.column_stack([(sides >= 0).sum(1), (table >= 0).sum((1, 2))])
    breaks = [0, *(np.flatnonzero(np.diff(counts, axis=0).any(1)) + 1), len(sides)]
    blocks = []
    for start, end in pairwise(breaks):
        run = table[start:end][sides[start:end] >= 0].reshape(end - start, counts[start, 0], -1)
        kind, cells = _polygons(run) if mesh.dim == 2 else _solids(run, tuple(counts[start]))
        blocks += [(kind, cells)] if kind == "polygon" else right_way_round(points, [(kind, cells)])
    return points, blocks


def _polygons(edges: NDArray) -> tuple[str, NDArray]:
    """Walk from edge to edge."""
    ring = [edges[:, 0, 0], edges[:, 0, 1]]
    while len(ring) < edges.shape[1]:
        ring.append(_next_to(ring[-1], edges[..., 0], edges[..., 1], ring[-2][:, None]))
    return {3: "triangle", 4: "quad"}.get(len(ring), "polygon"), np.column_stack(ring)


def _solids(table: NDArray, counts: tuple[int, int]) -> tuple[str, NDArray]:
    """Take one face as the base, and follow the edges that leave it."""
    if counts not in _SOLIDS:
        raise InputError(f"cells with {counts[0]} faces cannot be drawn. Split them into tetrahedra")
    kind, width = _SOLIDS[counts]
    base = table[np.arange(len(table)), ((table >= 0).sum(2) == width).argmax(1), :width]
    closed = np.where(table < 0, table[..., :1], table)
    starts, ends = (x.reshape(len(table), -1) for x in (closed, np.roll(closed, -1, axis=2)))
    rising = base.T[: 1 if kind in ("tetra", "pyramid") else width]
    return kind, np.column_stack([base, *(_next_to(corner, starts, ends, base) for corner in rising)])


def _next_to(corner: NDArray, starts: NDArray, ends: NDArray, excluded: NDArray) -> NDArray:
    others = np.where(starts == corner[:, None], ends, np.where(ends == corner[:, None], starts, -1))
    return np.where((others[..., None] == excluded[:, None]).any(2), -1, others).max(1)
