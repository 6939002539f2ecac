"""Darcy flow with a pressure on every face: the mimetic, or hybrid, finite volume method.

It has two or three times the unknowns of the cell-centred form, but every cell dissipates energy
whatever its shape and tensor. On triangles and tetrahedra it is the lowest-order mixed finite element.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.terms.conduction import Conduction
from porex_fipy.terms.faces import Faces

_CHUNK = 20_000


class Sides(NamedTuple):
    """Each face of each cell. From the pressures on all faces, `outflows` gives what leaves through
    each side, and `pressures` each cell's own."""

    face: NDArray
    sign: NDArray
    outflows: sparse.csr_array
    pressures: sparse.csr_array
    symmetric: bool


def sides_of(faces: Faces, conduction: Conduction, live: NDArray) -> Sides:
    table = faces.divergence
    counts, offsets = np.diff(table.indptr), faces.offsets()
    chunks = [
        (cells[start : start + _CHUNK], count)
        for count in np.unique(counts)
        for cells in [np.flatnonzero(live & (counts == count))]
        for start in range(0, len(cells), _CHUNK)
    ]
    face_parts, sign_parts, outflows, means, symmetric = [], [], [], [], True
    for cells, count in chunks:
        places = table.indptr[cells, None] + np.arange(count)
        face, sign = table.indices[places], table.data[places]
        areas = np.moveaxis(faces.area_vectors[:, face] * sign, 0, -1)  # (cell, side, axis)
        reaches = np.moveaxis(np.where(sign > 0, offsets[0][:, face], offsets[1][:, face]), 0, -1)
        stiffness = (
            np.where(sign > 0, conduction.halves[0][face], conduction.halves[1][face]) * faces.areas[face]
        )
        matrices, mean = _cell_matrices(areas, reaches, conduction.tensors(cells), stiffness)
        symmetric &= bool((np.abs(matrices - matrices.mT).max((1, 2)) <= 1e-10 * stiffness.max(1)).all())
        face_parts.append(face.ravel())
        sign_parts.append(sign.ravel())
        outflows.append(_rows(-matrices.reshape(-1, count), np.repeat(face, count, axis=0), faces.count))
        means.append(_rows(mean, face, faces.count))
    order = np.argsort(np.concatenate([cells for cells, _ in chunks]))
    return Sides(
        np.concatenate(face_parts),
        np.concatenate(sign_parts),
        sparse.vstack(outflows, format="csr"),
        sparse.vstack(means, format="csr")[order],
        symmetric,
    )


def _cell_matrices(
    areas: NDArray, reaches: NDArray, tensors: NDArray, stiffness: NDArray
) -> tuple[NDArray, NDArray]:
    """Inflows and the cell's pressure, from those on its faces. Exact for a linear pressure."""
    gradient = np.linalg.solve(areas.mT @ reaches, areas.mT)
    # What the gradient does not explain is conducted as in the two-point form.
    rest = np.eye(areas.shape[1]) - reaches @ gradient
    matrices = areas @ tensors @ gradient + rest.mT @ (stiffness[..., None] * rest)
    mean = matrices.sum(1) / matrices.sum((1, 2))[:, None]
    return matrices - matrices.sum(2)[..., None] * mean[:, None], mean


def _rows(values: NDArray, columns: NDArray, width: int) -> sparse.csr_array:
    starts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))
