"""From the keys of a bed to its mesh: a built-in box or basket, a file, or a FiPy mesh."""

import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import fipy
import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.bed import Bed
from porex_fipy.case.grid import Grid
from porex_fipy.errors import InputError
from porex_fipy.files.units import checked_unit, scale_of
from porex_fipy.meshes.assembly import Blocks, assemble, right_way_round
from porex_fipy.meshes.bed_mesh import BedMesh
from porex_fipy.meshes.from_fipy import adopt
from porex_fipy.meshes.shapes import warn_of_seams, with_shapes, with_sides
from porex_fipy.runtime.memory import require_installed
from porex_fipy.terms.typing import Mesh

_BYTES_PER_CELL_AND_AXIS = 500  # the least that a run takes


def read_mesh(path: str | os.PathLike[str], unit: str = "m", axisymmetric: bool | None = None) -> BedMesh:
    """Read the mesh file at `path`, whose coordinates are in `unit`. The result's `fipy` is the FiPy mesh.

    `axisymmetric` revolves a 2D mesh around x = 0. By default, only Abaqus's axisymmetric elements are.
    """
    return bare_mesh(Path(path), unit, axisymmetric)


def bare_mesh(source: Grid | Path | Mesh, unit: str | None, axisymmetric: bool | None) -> BedMesh:
    scale = scale_of(checked_unit(unit or "m", "m"))
    if isinstance(source, Grid):
        return with_sides(build_grid(source))
    if isinstance(source, Path):
        from porex_fipy.meshes.from_file import import_mesh

        mesh = import_mesh(source, scale, axisymmetric)
    else:
        mesh = adopt(source, scale, bool(axisymmetric))
    if mesh.grid_shape is None and mesh.faces.dim > 1:
        warn_of_seams(mesh)
    return with_sides(mesh)


def with_bed_keys(mesh: BedMesh, bed: Bed) -> BedMesh:
    """Give a bare mesh the bed's thickness or area, and its shapes."""
    dim, plain = mesh.faces.dim, mesh.extrusion == 1
    if bed.thickness is not None:
        if not ((dim == 2 and plain) or (dim == 1 and mesh.axisymmetric)):
            raise InputError("bed.thickness is for a flat 2D mesh, which this is not. Leave it out")
        mesh = replace(mesh, extrusion=mesh.extrusion * bed.thickness)
    for key in bed.given("area", "diameter"):
        if dim != 1 or not plain:
            raise InputError(f"bed.{key} is for a column or a 1D mesh: this mesh has its own. Leave it out")
        mesh = replace(mesh, extrusion=bed.cross_section)
    return with_shapes(mesh, bed.regions, bed.boundaries)


def build_grid(grid: Grid) -> BedMesh:
    axes = 3 if grid.shape == "round" else len(grid.cells)
    remedy = "Ask for fewer. More ranks do not help, since the first one sets up the whole bed"
    require_installed(_BYTES_PER_CELL_AND_AXIS * axes * grid.total, f"a grid of {grid.total:,} cells", remedy)
    if grid.size is not None:
        return _box(grid.size, grid.cells)
    assert grid.diameter is not None and grid.length is not None
    rings, layers = grid.cells
    radii = np.linspace(grid.diameter[0], grid.diameter[-1], layers + 1) / 2
    if grid.shape == "round":
        points, blocks = _round(rings, radii, grid.length)
        return BedMesh(assemble(points, blocks), lambda: (points, blocks), axis=2)
    points, blocks = _box_cells([1.0, grid.length], grid.cells)
    points[:, 0] *= np.repeat(radii, rings + 1)
    mesh = assemble(points, blocks, axisymmetric=True)
    return BedMesh(mesh, lambda: (points, blocks), 2 * math.pi, True, (rings, layers), axis=1)


def _box(size: list[float], cells: list[int]) -> BedMesh:
    keys: dict[str, float] = {}
    for axis, length, count in zip("xyz", size, cells, strict=False):
        keys |= {f"n{axis}": count, f"d{axis}": float(length) / count}
    mesh = getattr(fipy, f"Grid{len(size)}D")(**keys, communicator=fipy.tools.serialComm)
    return BedMesh(mesh, partial(_box_cells, size, cells), grid_shape=tuple(cells))


def _box_cells(size: list[float], cells: list[int]) -> tuple[NDArray, Blocks]:
    """The points and cells of a box, x fastest."""
    axes = [np.linspace(0, length, count + 1) for length, count in zip(size, cells, strict=True)]
    points = np.column_stack([x.ravel("F") for x in np.meshgrid(*axes, indexing="ij")])
    numbers = np.arange(len(points), dtype=np.int32).reshape([len(x) for x in axes], order="F")
    row, sheet = len(axes[0]), len(points) // len(axes[-1])
    square = [0, 1, row + 1, row]
    steps = np.array(square + [step + sheet for step in square], dtype=np.int32)[: 2 ** len(size)]
    lowest = numbers[(slice(-1),) * len(size)].ravel("F")
    return points, [(["line", "quad", "hexahedron"][len(size) - 1], lowest[:, None] + steps)]


def _round(rings: int, radii: NDArray, length: float) -> tuple[NDArray, Blocks]:
    """Layers of near-equal triangles, so that no small cells gather on the axis."""
    from scipy.spatial import Delaunay

    circles = [np.zeros(1, dtype=complex)]
    for ring in range(1, rings + 1):
        angle = math.pi / (3 * ring)
        # Each polygon has the area of its circle.
        radius = ring / rings * math.sqrt(angle / math.sin(angle))
        circles.append(radius * np.exp(1j * angle * np.arange(6 * ring)))
    disc = np.concatenate(circles).view(float).reshape(-1, 2)
    triangles = right_way_round(disc, [("triangle", Delaunay(disc).simplices)])[0][1]
    heights = np.repeat(np.linspace(0, length, len(radii)), len(disc))
    points = np.column_stack([(radii[:, None, None] * disc).reshape(-1, 2), heights])
    bases = (len(disc) * np.arange(len(radii) - 1)[:, None, None] + triangles).reshape(-1, 3)
    return points, [("wedge", np.hstack([bases, bases + len(disc)]).astype(np.int32))]
