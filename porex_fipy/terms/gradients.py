"""Cell gradients, fitted by least squares to one equation from each face.

Conduction needs the whole gradient, also beside a wall or a jump in its coefficient, so a cell with too
few neighbours borrows theirs. Convection only corrects an upwind value, and keeps to a narrow stencil.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.terms.faces import Faces, dot, invert
from porex_fipy.terms.typing import Sparse

# The determinant of a cell's moments over that of its shape: 1 in the corner of a grid, 8 inside.
_ENOUGH = 0.1
_AMPLE = 3.0  # more than a triangle or a tetrahedron can have


class Equations(NamedTuple):
    """For the cell on one side of each face: `directions`·∇u = `factors` × (u₂ − u₁)."""

    directions: NDArray
    factors: NDArray


def convection_gradients(faces: Faces, near: NDArray, far: NDArray, usable: NDArray) -> list[Sparse]:
    """One matrix per axis, from a cell's own `usable` interior faces. `near` and `far` are their offsets.

    Unlike FiPy's Gauss gradient it is exact for linear fields, on cylindrical grids too.
    """
    inner = np.flatnonzero(faces.interior & usable)
    first, second, span = faces.first[inner], faces.second[inner], (near - far).take(inner, axis=1)
    span[np.abs(span) < 1e-10 * faces.distances[inner]] = 0  # round-off would widen a grid's stencil
    weighted, count = span / dot(span, span), faces.cell_count
    moments = np.zeros((count, len(span), len(span)))
    for row, column in zip(*np.triu_indices(len(span)), strict=True):
        if (product := weighted[row] * span[column]).any():
            sums = np.bincount(first, product, count) + np.bincount(second, product, count)
            moments[:, row, column] = moments[:, column, row] = sums
    del span, inner
    # The ridge gives a direction without neighbours no gradient.
    inverse = np.linalg.inv(moments + 1e-10 * np.eye(faces.dim)).transpose(1, 2, 0)
    rows, columns, matrices = np.append(first, second), np.append(second, first), []
    for factors in map(np.ascontiguousarray, inverse):
        weights = np.append(dot(factors.take(first, 1), weighted), -dot(factors.take(second, 1), weighted))
        kept = np.flatnonzero(weights)
        neighbours = sparse.csr_array((weights[kept], (rows[kept], columns[kept])), shape=(count, count))
        matrices.append((neighbours - sparse.diags_array(neighbours.sum(1))).tocsr())
    return matrices


def surface_gradients(faces: Faces, chosen: NDArray, values: NDArray) -> NDArray:
    """The gradient along the boundary, (axis, face), of `values` on the `chosen` faces.

    It is fitted to the chosen faces that share a corner with each, and do not lie around an edge.
    """
    numbers, gradients = np.flatnonzero(chosen), np.zeros((faces.dim, faces.count))
    corners = np.ma.filled(faces.mesh.faceVertexIDs, -1)[:, numbers]
    places = np.nonzero(corners >= 0)
    touching = sparse.csr_array((np.ones(len(places[1])), (places[1], corners[places])))
    own, other = (touching @ touching.T).nonzero()
    normals, centres = faces.normals()[:, numbers], faces.centres[:, numbers]
    kept = (own != other) & (dot(normals[:, own], normals[:, other]) > 0.8)
    own, other = own[kept], other[kept]
    spans = centres[:, other] - centres[:, own]
    spans -= dot(spans, normals[:, own]) * normals[:, own]
    weighted = spans / dot(spans, spans)
    moments, sums = np.zeros((len(numbers), faces.dim, faces.dim)), np.zeros((len(numbers), faces.dim))
    np.add.at(moments, own, np.einsum("in,jn->nij", weighted, spans))
    np.add.at(sums, own, (weighted * (values[numbers[other]] - values[numbers[own]])).T)
    gradients[:, numbers] = np.einsum("nij,nj->in", np.linalg.pinv(moments, 1e-9, hermitian=True), sums)
    return gradients


def grid_gradients(faces: Faces, usable: NDArray) -> Iterator[Sparse]:
    """What `fit_gradients` comes to on a rectangular grid: the mean slope over the `usable` faces."""
    differences = _differences(faces, None)
    for component in faces.area_vectors:
        along = np.sign(component) * (usable & faces.interior)
        slopes = along / faces.distances
        sums = _by_cell(faces, faces.first, slopes) + _by_cell(faces, faces.second, slopes)
        yield _pruned(sparse.diags_array(1 / np.maximum(faces.around(np.abs(along)), 1)) @ sums @ differences)


def fit_gradients(
    faces: Faces, sides: list[Equations], held: NDArray | None, oblique: NDArray, alike: NDArray
) -> Iterator[Sparse]:
    """One (cell, cell and held value) matrix per axis. `sides` are overwritten.

    Without `held` the boundary says nothing. A cell with too few neighbours then borrows their
    equations, across `alike` faces if it can, and takes its boundary faces as closed only where the
    mesh is one cell thick. An `oblique` cell borrows sooner, since a narrow fit there is unstable.
    """
    owners = (faces.first, faces.second)
    metric, size = invert(_shapes(faces))
    for side, cells in zip(sides, owners, strict=True):
        _normalise(side, metric, cells)
    del metric
    walls = np.flatnonzero(~faces.interior) if held is None else np.zeros(0, dtype=int)
    wall_directions = sides[0].directions[:, walls]
    sides[0].directions[:, walls] = 0
    moments = sum(_moments(side.directions, cells, faces) for side, cells in zip(sides, owners, strict=True))
    assert isinstance(moments, np.ndarray)
    least = size * (_ENOUGH if held is None else 1e-4)
    linked = faces.interior & (sides[0].factors > 0) & (sides[1].factors > 0)
    rounds, wanted, own = [linked & alike] * 3 + [linked], oblique * size * _AMPLE, moments
    moments, lenders, lacking = _borrow(faces, rounds, own, least, wanted)
    if len(walls) and lacking.any():
        closed = lacking[faces.first[walls]] & _opposed(faces, walls)
        own += _moments(wall_directions * closed, faces.first[walls], faces)
        moments, lenders, lacking = _borrow(faces, rounds, own, least, wanted)
    if lacking.any():
        moments += lacking * (_moments(wall_directions, faces.first[walls], faces) + 1e-9 * _shapes(faces))
    inverse = invert(moments)[0]
    del own, moments
    differences = _differences(faces, held)
    for axis in range(faces.dim):
        weights = sum(
            _by_cell(faces, cells, dot(inverse[axis].take(cells, axis=1), side.directions) * side.factors)
            for side, cells in zip(sides, owners, strict=True)
        )
        for column in range(faces.dim if lenders.nnz else 0):
            scaled = sparse.diags_array(inverse[axis, column]) @ lenders
            for side, cells in zip(sides, owners, strict=True):
                weights = weights + scaled @ _by_cell(faces, cells, side.directions[column] * side.factors)
        yield _pruned(weights @ differences)


def _moments(vectors: NDArray, cells: NDArray, faces: Faces) -> NDArray:
    moments = np.empty((faces.dim, faces.dim, faces.cell_count))
    for row, column in zip(*np.triu_indices(faces.dim), strict=True):
        total = np.bincount(cells, vectors[row] * vectors[column], faces.cell_count)
        moments[row, column] = moments[column, row] = total
    return moments


def _opposed(faces: Faces, walls: NDArray) -> NDArray:
    """Which of the boundary faces have another across their cell."""
    normals, cells = faces.normals()[:, walls], faces.first[walls]
    return dot(normals, np.array([np.bincount(cells, row)[cells] for row in normals])) < 0.5


def _shapes(faces: Faces) -> NDArray:
    """Lengths are measured against each cell's own shape, so stretching the mesh changes nothing."""
    near, far = faces.offsets()
    far *= faces.interior
    return _moments(near, faces.first, faces) + _moments(far, faces.second, faces)


def _normalise(side: Equations, metric: NDArray, cells: NDArray) -> None:
    squares = np.zeros(len(cells))
    for row, direction in zip(metric, side.directions, strict=True):
        squares += direction * dot(row.take(cells, axis=1), side.directions)
    lengths = np.where(squares > 0, np.sqrt(np.abs(squares)), np.inf)
    side.directions[:] /= lengths
    side.factors[:] /= lengths


def _borrow(
    faces: Faces, rounds: list[NDArray], moments: NDArray, least: NDArray, wanted: NDArray
) -> tuple[NDArray, sparse.csr_array, NDArray]:
    """Add the moments of nearby cells where needed, crossing the faces of one more round each time.

    Returns the new moments, who lends to whom, and the cells that still lack a gradient.
    """
    spread = invert(moments)[1]
    aim = np.maximum(least, wanted)
    seeking = spread < aim
    shape = (faces.cell_count, faces.cell_count)
    lenders, reach = sparse.csr_array(shape), sparse.eye_array(faces.cell_count, format="csr")
    own, moments = moments.reshape(-1, faces.cell_count).T, moments.copy()
    for done, crossed in enumerate(rounds):
        if not seeking.any():
            break
        links = sparse.csr_array(
            (np.ones(crossed.sum()), (faces.first[crossed], faces.second[crossed])), shape
        )
        reach = sparse.diags_array(seeking.astype(float)) @ reach
        reach = (reach + reach @ links + reach @ links.T).sign()
        wider = (reach @ own).T.reshape(moments.shape)
        # A mere number of equations must not pass for a spread of directions.
        helped = seeking & (invert(wider)[1] >= (aim if done < 2 else least) * reach.sum(1))
        moments[..., helped] = wider[..., helped]
        chosen = sparse.diags_array(helped.astype(float))
        lenders = lenders + chosen @ reach - chosen
        seeking &= ~helped & ((spread < least) | (done < 2))
    return moments, lenders.tocsr(), seeking


def _by_cell(faces: Faces, cells: NDArray, weights: NDArray) -> Sparse:
    matrix = faces.pick(cells, weights)
    matrix.eliminate_zeros()
    return matrix.T.tocsr()


def _differences(faces: Faces, held: NDArray | None) -> Sparse:
    """u₂ − u₁ for each face, where a held value stands in for u₂."""
    beyond = faces.second if held is None else np.where(held >= 0, faces.cell_count + held, faces.second)
    columns = np.column_stack([faces.first, beyond]).astype(np.int32).ravel()
    starts = np.arange(0, len(columns) + 1, 2, dtype=np.int32)
    shape = (faces.count, faces.cell_count + (0 if held is None else held.max() + 1))
    return sparse.csr_array((np.tile([-1.0, 1.0], faces.count), columns, starts), shape=shape)


def _pruned(matrix: Sparse) -> Sparse:
    """Drop the round-off that would widen a grid's stencil."""
    scale = np.repeat(abs(matrix).sum(1), np.diff(matrix.indptr))
    matrix.data[np.abs(matrix.data) < 1e-13 * scale] = 0
    matrix.eliminate_zeros()
    return matrix
