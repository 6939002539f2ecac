"""A multigrid preconditioner on the network's own aggregates."""

from copy import copy

import numpy as np
from numpy.typing import NDArray
from pyamg.amg_core import gauss_seidel
from scipy import sparse
from scipy.sparse.linalg import splu

from porex_taichi.closure.krylov import Map
from porex_taichi.closure.network import Network

# Piecewise constant corrections to a diffusion problem fall short by about half (Braess, Computing 55, 1995).
DIFFUSIVE_BOOST = 1.7
_JACOBI_DAMPING = 0.7


class Multigrid:
    """One W-cycle in single precision: an approximate inverse of `matrix`, symmetric if that is.

    Plain aggregates cost a fraction of the time and memory that PyAMG's hierarchies take to set up.
    """

    def __init__(self, matrix: sparse.csr_array, network: Network, boost: float = DIFFUSIVE_BOOST) -> None:
        self._boost = np.float32(boost)
        self._levels: list[tuple[sparse.csr_array, NDArray, sparse.csc_array]] = []
        for joined in network.aggregates:
            count = len(joined)
            spread = sparse.csr_array(
                (np.ones(count, np.float32), joined, np.arange(count + 1, dtype=np.int32))
            )
            self._levels.append((_single(matrix), joined, spread.T))
            matrix = sparse.csr_array(spread.T) @ matrix @ spread
        self._coarsest = splu(sparse.csc_array(matrix, dtype=float))

    def __call__(self, source: NDArray) -> NDArray:
        return self._cycle(0, source.astype(np.float32, copy=False)).astype(source.dtype, copy=False)

    def lightened(self) -> Map:
        """A rougher inverse at a third of the cost, which has no use for the finest matrix."""
        if not self._levels:
            return self
        coarse = copy(self)
        (matrix, joined, gather), *coarse._levels = self._levels
        local = _JACOBI_DAMPING / matrix.diagonal()
        return lambda source: local * source + coarse(gather @ source).take(joined, mode="clip")

    def _cycle(self, level: int, source: NDArray, visits: int = 1) -> NDArray:
        if level == len(self._levels):
            return self._coarsest.solve(source).astype(np.float32)
        matrix, joined, gather = self._levels[level]
        values, count = np.zeros_like(source), len(source)
        for _ in range(visits):
            gauss_seidel(matrix.indptr, matrix.indices, matrix.data, values, source, 0, count, 1)
            coarse = self._cycle(level + 1, gather @ (source - matrix @ values), visits=2)
            values += (self._boost * coarse).take(joined, mode="clip")
            gauss_seidel(matrix.indptr, matrix.indices, matrix.data, values, source, count - 1, -1, -1)
        return values


def _single(matrix: sparse.csr_array) -> sparse.csr_array:
    indices, starts = (part.astype(np.int32, copy=False) for part in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data.astype(np.float32, copy=False), indices, starts), shape=matrix.shape)
