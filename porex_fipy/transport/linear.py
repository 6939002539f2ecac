"""Solving the monotone system of one stage, to a set reduction of its residual."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyamg import amg_core
from scipy import sparse
from scipy.linalg.blas import dnrm2
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from porex_fipy.grains.pool import times

Inverse = Callable[[NDArray], NDArray]

_CHEAP_ITERATIONS, _STALE_ITERATIONS = 12, 8
_MOST_FOR_LU = 20_000


@dataclass(frozen=True)
class System:
    """A matrix for each solute, whose rows start with the diagonal, and any blocks between solutes.

    `kept` is each matrix's column sums: what a unit of C adds to the bed and the outflow together.
    """

    matrices: list[Any]
    coupling: NDArray | None
    kept: NDArray

    @cached_property
    def diagonal(self) -> NDArray:
        return np.array([matrix.data.take(matrix.indptr[:-1]) for matrix in self.matrices])

    def apply(self, values: NDArray) -> NDArray:
        if self.coupling is None:
            return (self.matrices[0] @ values[0])[None]
        own = np.array([matrix @ row for matrix, row in zip(self.matrices, values, strict=True)])
        return own + times(self.coupling, values)


class StageSolver:
    """With the cells in flow order, one Gauss–Seidel sweep solves convection exactly, at any Courant
    number. Dispersion and eddies need Krylov iterations on top, and where they dominate, a stronger inverse.

    A solve that falls short clears `converged`, for the owner to set again.
    """

    def __init__(self) -> None:
        self._strong: list[Inverse] | None = None
        self.converged = True

    def solve(self, system: System, rhs: NDArray, guess: NDArray, reduction: float) -> NDArray:
        solution = guess.copy()
        for matrix, values, own in zip(system.matrices, solution, rhs, strict=True):
            _sweep(matrix, values, own)
        # A sweep's change measures the residual before it.
        target = reduction * _norm(solution - guess) + 1e-14 * np.abs(solution).max()
        defect = (rhs - system.apply(solution)) / system.diagonal
        if (size := _norm(defect)) > target:
            solution += size * self._iterate(system, defect / size, target / size)
        return _balanced(system, solution, rhs)

    def _iterate(self, system: System, defect: NDArray, reduction: float) -> NDArray:
        matrices, apply, diagonal = system.matrices, system.apply, system.diagonal
        shape, size = defect.shape, defect.size
        scaled = LinearOperator(
            (size, size), lambda x: (apply(x.reshape(shape)) / diagonal).ravel(), dtype=float
        )

        def attempt(inverses: list[Inverse], most: int) -> tuple[NDArray, bool]:
            def precondition(x: NDArray) -> NDArray:
                rows = x.reshape(shape) * diagonal
                return np.concatenate([inverse(row) for inverse, row in zip(inverses, rows, strict=True)])

            inverse = LinearOperator((size, size), precondition, dtype=float)
            change, status = bicgstab(scaled, defect.ravel(), rtol=reduction, maxiter=most, M=inverse)
            return change.reshape(shape), status == 0

        inverses = self._strong or [_symmetric_sweeps(matrix) for matrix in matrices]
        change, converged = attempt(inverses, _STALE_ITERATIONS if self._strong else _CHEAP_ITERATIONS)
        if not converged:
            self._strong = [_strong_inverse(matrix) for matrix in matrices]
            change, converged = attempt(self._strong, 200)
        self.converged &= converged
        return change if np.isfinite(change).all() else np.zeros(shape)


def _norm(values: NDArray) -> float:
    return float(dnrm2(values.ravel()))  # which neither overflows nor underflows


def _balanced(system: System, solution: NDArray, rhs: NDArray) -> NDArray:
    """Scale each solute so that its residuals add up to zero: then mass is conserved exactly."""
    sizes = np.abs(solution)
    missing = rhs.sum(1) - np.vecdot(system.kept, solution)
    effects = np.diag(np.vecdot(system.kept, sizes))
    present = np.flatnonzero(effects.diagonal() > 1e-280)
    if system.coupling is not None:
        missing -= times(system.coupling, solution).sum(1)
        effects += np.einsum("ijn,jn->ij", system.coupling, sizes)
    own = effects.diagonal()[present]
    factors = np.zeros(len(solution))
    factors[present] = np.linalg.solve(
        effects[np.ix_(present, present)] / own[:, None], missing[present] / own
    )
    sizes *= factors[:, None]
    solution += sizes
    return solution


def _sweep(matrix: Any, values: NDArray, rhs: NDArray, backwards: bool = False) -> None:
    rows = (len(rhs) - 1, -1, -1) if backwards else (0, len(rhs), 1)
    amg_core.gauss_seidel(matrix.indptr, matrix.indices, matrix.data, values, rhs, *rows)


def _symmetric_sweeps(matrix: Any) -> Inverse:
    def inverse(rhs: NDArray) -> NDArray:
        values = np.zeros(len(rhs))
        _sweep(matrix, values, rhs, backwards=True)
        _sweep(matrix, values, rhs)
        return values

    return inverse


def _strong_inverse(matrix: Any) -> Inverse:
    matrix = sparse.csr_matrix(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.shape[0] <= _MOST_FOR_LU:
        return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    import pyamg

    return pyamg.ruge_stuben_solver(matrix, max_coarse=500, coarse_solver="splu").aspreconditioner().matvec
