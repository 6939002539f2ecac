"""The built-in grids: a box, and a basket in axisymmetric or in true round form."""

import math
from functools import partial

import fipy
import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.grid import Grid
from porex_fipy.meshes.assembly import Blocks, assemble, right_way_round
from porex_fipy.meshes.bed_mesh import BedMesh
from porex_fipy.runtime.memory import require_installed

_BYTES_PER_CELL_AND_AXIS = 500  # the least that a run takes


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
