"""A bed cut into slabs across the flow."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.cells import CellModel
from porex_fipy.typing import Values

if TYPE_CHECKING:
    from porex_fipy.solvers.darcy.bed import MeshBed


class Slabs(NamedTuple):
    """`borders` are the slabs that start a new layer.

    `total` integrates the product of a placed value and a field over each slab.
    """

    edges: NDArray
    borders: NDArray
    total: Callable[[Values, Values], NDArray]


def column_slabs(faces: NDArray, areas: NDArray, entries: NDArray) -> Slabs:
    """The cells of a `Line`."""

    def total(placed: Values, field: Values) -> NDArray:
        return np.asarray(np.take(placed, entries, mode="clip") * field * areas * np.diff(faces))

    return Slabs(faces, np.flatnonzero(np.diff(entries)) + 1, total)


def mesh_slabs(bed: MeshBed, model: CellModel) -> Slabs:
    """About one cell thick, and just that where the cells lie in layers."""
    from scipy.sparse import csr_array

    mesh, (axis, rising) = bed.mesh, bed.direction
    corners, faces = (x[axis] * (1 if rising else -1) for x in (mesh.fipy.vertexCoords, mesh.faces.centres))
    sides, length = mesh.faces.divergence, float(np.ptp(np.asarray(corners)))
    depths = np.round((faces[sides.indices] - np.min(np.asarray(corners))) / length, 10)
    top, bottom = (end.reduceat(depths, sides.indptr[:-1]) for end in (np.minimum, np.maximum))
    edges = _edges(top, bottom, mesh.volumes)
    first = np.searchsorted(edges, top, "right") - 1
    counts = np.searchsorted(edges, bottom) - first
    cell = np.repeat(np.arange(len(top)), counts)
    slab = first[cell] + np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
    overlap = np.minimum(bottom[cell], edges[slab + 1]) - np.maximum(top[cell], edges[slab])
    parts = overlap * (mesh.volumes / (bottom - top))[cell]
    volumes = csr_array((parts, (slab, cell)), shape=(len(edges) - 1, len(top)))

    def total(placed: Values, field: Values) -> NDArray:
        return np.asarray(volumes @ np.broadcast_to(placed * field, top.shape))

    pools = [pool.model for pool in model.pools]
    traits = [
        model.storage,
        *(x for own in pools for x in (own.fraction, own.rate, own.law.typical_partition())),
    ]
    whole = np.maximum(total(1.0, 1.0), 1e-300)
    means = [total(np.minimum(row, 1e100), 1.0) / whole for trait in traits for row in np.atleast_2d(trait)]
    return Slabs(edges * length, _borders(means), total)


def _edges(top: NDArray, bottom: NDArray, volumes: NDArray) -> NDArray:
    """From 0 to 1, in equal steps of the number of cells that a line along the flow has passed."""
    marks = np.union1d(top, bottom)

    def across(values: NDArray) -> NDArray:
        starting, ending = (np.bincount(np.searchsorted(marks, x), values, len(marks)) for x in (top, bottom))
        return np.cumsum(starting - ending)[:-1]

    areas = volumes / (bottom - top)
    per_length = across(areas / (bottom - top)) / np.maximum(across(areas), 1e-9 * areas.min())
    passed = np.append(0.0, np.cumsum(np.maximum(per_length, 0) * np.diff(marks)))
    inner = np.interp(np.linspace(0, passed[-1], max(round(passed[-1]), 1) + 1)[1:-1], passed, marks)
    return np.concatenate([[0.0], inner, [1.0]])


def _borders(traits: list[NDArray]) -> NDArray:
    """The slabs before which a trait jumps, while it is even on one side at least."""
    borders: list[int] = []
    for trait in traits:
        jumps = np.pad(~np.isclose(trait[1:], trait[:-1], rtol=1e-6, atol=0), 1, constant_values=True)
        borders += (np.flatnonzero(jumps[1:-1] & ~(jumps[:-2] & jumps[2:])) + 1).tolist()
    return np.unique(np.array(borders, dtype=int))
