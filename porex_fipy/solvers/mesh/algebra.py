"""Sparse matrices, products and norms, on all threads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.compiled import kernel, span
from porex_fipy.physics.exchange import invert
from porex_fipy.terms.typing import Sparse
from porex_fipy.threads import in_blocks


def unsigned(indices: NDArray) -> NDArray:
    """For kernels, which are twice as fast if an index cannot count from the end."""
    return indices.astype(np.int32, copy=False).view(np.uint32)


def rows_of(matrix: Sparse) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Where each row starts and ends, and the columns and values of the entries."""
    starts = unsigned(matrix.indptr)
    return starts[:-1], starts[1:], unsigned(matrix.indices), matrix.data


class Matrix(NamedTuple):
    """Compressed rows, with the diagonal apart. Any entries from a row's end to the next start are zero."""

    starts: NDArray
    ends: NDArray
    columns: NDArray
    entries: NDArray
    diagonal: NDArray

    @staticmethod
    def of(matrix: Sparse) -> Matrix:
        diagonal = matrix.diagonal()
        rest = sparse.csr_array(matrix - sparse.diags_array(diagonal, shape=matrix.shape))
        return Matrix(*rows_of(rest), diagonal)

    def coordinates(self) -> tuple[NDArray, NDArray, NDArray]:
        """The values, rows and columns of all entries."""
        own = np.arange(len(self.diagonal), dtype=np.int32)
        rows = np.repeat(own, np.diff(self.starts, append=len(self.entries)).astype(np.int64))
        columns = self.columns.view(np.int32)
        return np.append(self.diagonal, self.entries), np.append(own, rows), np.append(own, columns)

    def times(self, values: NDArray) -> NDArray:
        product = self.diagonal * values[: len(self.diagonal)]
        in_blocks(_add_product, len(product), product, *self[:4], values, 1.0)
        return product


class Blocks(NamedTuple):
    """The matrices of solutes that compete, on one pattern, and the inverse of each cell's own block."""

    starts: NDArray
    ends: NDArray
    columns: NDArray
    entries: NDArray  # (solute, entry)
    inverses: NDArray  # (solute, solute, cell)

    @staticmethod
    def of(matrices: list[Matrix], coupling: NDArray) -> Blocks:
        first, inverses = matrices[0], coupling.copy()
        for solute, matrix in enumerate(matrices):
            inverses[solute, solute] = matrix.diagonal
        in_blocks(_invert, len(first.diagonal), inverses)
        ends = np.max([matrix.ends for matrix in matrices], axis=0)
        return Blocks(
            first.starts, ends, first.columns, np.array([own.entries for own in matrices]), inverses
        )


@kernel
def _invert(first: int, last: int, blocks: NDArray) -> None:
    invert(blocks, 0, len(blocks), span(first, last))


def add_product(total: NDArray, matrix: Sparse, values: NDArray, factor: float) -> None:
    """total += factor × matrix @ values"""
    in_blocks(_add_product, len(total), total, *rows_of(matrix), values, factor)


def mean_square(values: NDArray, origin: NDArray, scale: float, weights: NDArray) -> float:
    """The sum of weights × ((values − origin) / scale)²."""
    return sum(in_blocks(_mean_square, len(values), values, origin, scale, weights))


@kernel
def _add_product(
    first: int,
    last: int,
    total: NDArray,
    starts: NDArray,
    ends: NDArray,
    columns: NDArray,
    entries: NDArray,
    values: NDArray,
    factor: float,
) -> None:
    for row in range(first, last):
        product = 0.0
        for entry in range(starts[row], ends[row]):
            product += entries[entry] * values[columns[entry]]
        total[row] += factor * product


@kernel
def _mean_square(
    first: int, last: int, values: NDArray, origin: NDArray, scale: float, weights: NDArray
) -> float:
    total, inverse = 0.0, 1 / scale
    for item in range(first, last):
        relative = (values[item] - origin[item]) * inverse
        total += weights[item] * relative * relative
    return total
