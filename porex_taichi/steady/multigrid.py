"""A multigrid preconditioner on the network's own aggregates."""

from copy import copy

import numpy as np
from numpy.typing import NDArray
from pyamg.amg_core import gauss_seidel
from scipy import sparse
from scipy.sparse.linalg import splu

from porex_taichi.steady.hierarchy import Coarsening
from porex_taichi.steady.krylov import Map
from porex_taichi.steady.network import Network
from porex_taichi.steady.slabs import Redistribution, Slabs

# Piecewise constant corrections to a diffusion problem fall short by about half (Braess, Computing 55, 1995).
DIFFUSIVE_BOOST = 1.7
_JACOBI_DAMPING = 0.7


class Multigrid:
    """One W-cycle in single precision: an approximate inverse of `matrix`, symmetric if that is.

    PyAMG's hierarchies are serial, and plain aggregates cost a fraction of their time and memory to set up.
    """

    def __init__(self, matrix: sparse.csr_array, network: Network, boost: float = DIFFUSIVE_BOOST) -> None:
        self._boost, slabs = np.float32(boost), network.slabs
        self._levels: list[tuple[sparse.csr_array, Coarsening]] = []
        for step in network.hierarchy.steps:
            self._levels.append((_single_precision(matrix), step))
            matrix, slabs = step.matrix(matrix), step.coarse
        self._coarsest = factorised(matrix, slabs)

    def __call__(self, source: NDArray) -> NDArray:
        return self._cycle(0, source.astype(np.float32, copy=False)).astype(source.dtype, copy=False)

    def additive(self) -> Map:
        """Jacobi plus the coarse correction: rougher, at a third of the cost, without the finest matrix."""
        if not self._levels:
            return self
        coarse = copy(self)
        (matrix, step), *coarse._levels = self._levels
        local = _JACOBI_DAMPING / matrix.diagonal()
        return lambda source: local * source + step.prolong(coarse(step.restrict(source)))

    def _cycle(self, level: int, source: NDArray, visits: int = 1) -> NDArray:
        if level == len(self._levels):
            return self._coarsest(source).astype(np.float32)
        matrix, step = self._levels[level]
        slabs = step.fine
        values = np.zeros(slabs.width, np.float32)
        own = values[: slabs.count]
        for _ in range(visits):
            _relax_forwards(matrix, values, source, slabs)
            coarse = self._cycle(level + 1, step.restrict(source - matrix @ values), visits=2)
            own += step.prolong(self._boost * coarse)
            _relax_backwards(matrix, values, source, slabs)
        return own


def factorised(matrix: sparse.csr_array, slabs: Slabs) -> Map:
    """The exact inverse of a small matrix. The root holds it."""
    move = Redistribution(slabs, slabs.on_root())
    matrix = move.matrix(matrix)
    solve = splu(sparse.csc_array(matrix, dtype=float)).solve if slabs.comm.is_root else lambda _: np.empty(0)
    return lambda source: move.back(solve(move.forth(source)))


def _relax_forwards(matrix: sparse.csr_array, values: NDArray, source: NDArray, slabs: Slabs) -> None:
    """Gauss–Seidel, with each layer's last plane left until the end. So all layers can go at once."""
    system = (matrix.indptr, matrix.indices, matrix.data, values, source)
    for start, last, _ in slabs.layers.values():
        gauss_seidel(*system, start, last, 1)
    slabs.fill_ghosts(values)
    for _, last, stop in slabs.layers.values():
        gauss_seidel(*system, last, stop, 1)
    slabs.fill_ghosts(values)


def _relax_backwards(matrix: sparse.csr_array, values: NDArray, source: NDArray, slabs: Slabs) -> None:
    system = (matrix.indptr, matrix.indices, matrix.data, values, source)
    slabs.fill_ghosts(values)
    for _, last, stop in reversed(slabs.layers.values()):
        gauss_seidel(*system, stop - 1, last - 1, -1)
    slabs.fill_ghosts(values)
    for start, last, _ in reversed(slabs.layers.values()):
        gauss_seidel(*system, last - 1, start - 1, -1)


def _single_precision(matrix: sparse.csr_array) -> sparse.csr_array:
    indices, starts = (part.astype(np.int32, copy=False) for part in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data.astype(np.float32, copy=False), indices, starts), shape=matrix.shape)
