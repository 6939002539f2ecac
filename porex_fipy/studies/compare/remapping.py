"""Conservative remapping of amounts, (cell, column), onto slabs or onto the cells of another mesh."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError

if TYPE_CHECKING:
    import meshio

    from porex_fipy.meshes.bed_mesh import BedMesh
    from porex_fipy.terms.typing import Mesh

_MOST_SAMPLES = 2_000_000
_SAMPLES_A_CELL = 1024  # of the target mesh


@dataclass(frozen=True)
class Cells:
    """The bounds of each cell, (cell, axis), and its volume. `boxes` fill their bounds, as voxels do."""

    low: NDArray
    high: NDArray
    centres: NDArray
    volumes: NDArray
    boxes: bool

    @staticmethod
    def of(mesh: meshio.Mesh, volume: float | None, axisymmetric: bool) -> Cells:
        """The bed's `volume` gives a 1D or 2D mesh its area or thickness."""
        dim = mesh.cells[0].dim
        points, parts, boxes = mesh.points[:, :dim].astype(float), [], True
        for block in mesh.cells:
            corners = block.data.T
            low, high = points[corners[0]], points[corners[0]]
            for corner in corners[1:]:
                low, high = np.minimum(low, points[corner]), np.maximum(high, points[corner])
            on_bounds = (((points[corner] == low) | (points[corner] == high)).all() for corner in corners)
            boxes = boxes and len(corners) == 2**dim and all(on_bounds)
            parts.append((low, high))
        low, high = (np.concatenate(bounds) for bounds in zip(*parts, strict=True))
        centres, volumes = (low + high) / 2, np.prod(high - low, axis=1)
        if not boxes:
            from porex_fipy.meshes.assembly import assemble, right_way_round

            blocks = right_way_round(points, [(block.type, block.data) for block in mesh.cells])
            built = assemble(points, blocks, False)
            centres, volumes = np.asarray(built.cellCenters).T, np.asarray(built.cellVolumes)
        if axisymmetric and dim < 3:
            volumes = 2 * np.pi * centres[:, 0] * volumes
        return Cells(low, high, centres, volumes * (volume / volumes.sum() if volume else 1), boxes)


def onto_slabs(cells: Cells, amounts: NDArray, edges: NDArray, axis: int) -> NDArray:
    """A cell that an edge cuts is shared in proportion to its length on either side."""
    low, high = cells.low[:, axis], cells.high[:, axis]
    slab = np.clip(np.searchsorted(edges, low, side="right") - 1, 0, len(edges) - 2)
    sums, left = np.zeros((len(edges) - 1, amounts.shape[1])), np.arange(len(low))
    while len(left):
        overlap = np.minimum(high[left], edges[slab + 1]) - np.maximum(low[left], edges[slab])
        sums += _gathered(
            slab, amounts[left] * (np.maximum(overlap, 0) / (high - low)[left])[:, None], len(sums)
        )
        goes_on = (high[left] > edges[slab + 1]) & (slab + 2 < len(edges))
        left, slab = left[goes_on], slab[goes_on] + 1
    return sums


def onto_mesh(cells: Cells, amounts: NDArray, mesh: Mesh | BedMesh, axis: int) -> NDArray:
    """A voxel is shared equally among points within it, and any other cell goes where its centre lies."""
    from porex_fipy.meshes.bed_mesh import BedMesh
    from porex_fipy.meshes.from_fipy import adopt

    bed = mesh if isinstance(mesh, BedMesh) else adopt(mesh)
    count, dim = len(bed.volumes), len(bed.centres)
    if dim == 1 and not bed.axisymmetric:
        edges = np.unique(bed.points[:, 0])
        return onto_slabs(cells, amounts, edges, axis)[np.searchsorted(edges, bed.centres[0]) - 1]
    own = cells.centres.shape[1]
    around = bed.axisymmetric and own == 3
    if dim > own:
        raise InputError(
            f"a {own}D field does not fill a {dim}D mesh. Use a mesh of at most {own} dimensions"
        )
    middle = (cells.low.min(axis=0) + cells.high.max(axis=0)) / 2
    offsets, sums = _offsets(cells, bed), np.zeros((count, amounts.shape[1]))
    # Each voxel shifts the points in its own way, or else their errors would add up along a flat face.
    shifts = np.random.default_rng(0).random(cells.centres.shape) if len(offsets) > 1 else 0.5
    for offset in offsets:
        points = cells.centres + ((offset + shifts) % 1 - 0.5) * (cells.high - cells.low)
        if around:
            radius = np.linalg.norm(np.delete(points - middle, axis, axis=1), axis=1)
            points = np.column_stack([radius, points[:, axis]])
        found = bed.find(points[:, :dim])
        sums += _gathered(found[found >= 0], amounts[found >= 0], count)
    return sums / len(offsets)


def _offsets(cells: Cells, bed: BedMesh) -> NDArray:
    """Sobol points in a cell of unit size. A regular grid of them would lie on diagonal faces."""
    from scipy.stats.qmc import Sobol

    own, dim = cells.centres.shape[1], len(bed.centres)
    target = np.prod(np.ptp(bed.points, axis=0)[:dim]) / len(bed.volumes)
    wanted = _SAMPLES_A_CELL * np.median(cells.high - cells.low) ** dim / target
    count = min(wanted, _MOST_SAMPLES / len(cells.volumes), _SAMPLES_A_CELL)
    if count < 2 or not cells.boxes:
        return np.zeros((1, own))
    return Sobol(own, seed=0).random_base2(int(np.log2(count)))


def _gathered(targets: NDArray, amounts: NDArray, count: int) -> NDArray:
    return np.column_stack([np.bincount(targets, column, count) for column in amounts.T])
