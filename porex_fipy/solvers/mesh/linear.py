"""Solving the monotone system of one stage, to a set reduction of its residual."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.blas import dnrm2

from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.runtime.communicator import Communicator
from porex_fipy.solvers.mesh.gauss_seidel import GaussSeidel
from porex_fipy.solvers.mesh.preconditioner import Inverse, build_preconditioner
from porex_fipy.terms.typing import Sparse

_CHEAP_ITERATIONS, _STALE_ITERATIONS = 12, 8
_BREAKDOWN = np.finfo(float).eps ** 2
_CSR = ("data", "indices", "indptr")


@dataclass(frozen=True)
class System:
    """A matrix for each solute, whose rows start with the diagonal, and any blocks between solutes.

    `kept` is each matrix's column sums: what a unit of C adds to the bed and the outflow together.
    """

    matrices: list[Sparse]
    coupling: NDArray | None
    kept: NDArray

    @cached_property
    def diagonal(self) -> NDArray:
        return np.array([matrix.data.take(matrix.indptr[:-1]) for matrix in self.matrices])

    def apply(self, extended: NDArray) -> NDArray:
        if self.coupling is None:
            return (self.matrices[0] @ extended[0])[None]
        own = np.array([matrix @ row for matrix, row in zip(self.matrices, extended, strict=True)])
        return own + np.einsum("ijn,jn->in", self.coupling, extended[:, : own.shape[1]])


class StageSolver:
    """With the cells in flow order, one Gauss–Seidel sweep solves convection exactly, at any Courant
    number. Dispersion and eddies need Krylov iterations on top, and where they dominate, a preconditioner
    of factors or multigrid.

    A solve that falls short clears `converged`, for the owner to set again.
    """

    def __init__(self, smoother: GaussSeidel) -> None:
        self._smoother, self._halo, self._comm = smoother, smoother.halo, smoother.halo.comm
        self._preconditioners: list[Inverse] = []
        self._preconditioned: list[Sparse | None] = []
        self.converged = True

    def solve(self, system: System, rhs: NDArray, guess: NDArray, reduction: float) -> NDArray:
        extended = self._halo.extend(guess.copy())
        for matrix, values, own in zip(system.matrices, extended, rhs, strict=True):
            self._smoother.relax(matrix, values, own)
        solution, comm = extended[:, : rhs.shape[1]], self._comm
        defect = (rhs - system.apply(extended)) / system.diagonal
        # A sweep's change measures the residual before it.
        change, size = _norms(comm, solution - guess, defect)
        target = reduction * change + 1e-14 * comm.max(np.abs(solution).max())
        if size > target:
            solution += size * self._iterate(system, defect / size, target / size)
        return _balanced(comm, system, solution, rhs)

    def _iterate(self, system: System, defect: NDArray, reduction: float) -> NDArray:
        def scaled(values: NDArray) -> NDArray:
            return system.apply(self._halo.extend(values)) / system.diagonal

        def attempt(inverses: list[Inverse], most: int) -> tuple[NDArray, bool]:
            def precondition(values: NDArray) -> NDArray:
                rows = zip(inverses, values * system.diagonal, strict=True)
                return np.array([inverse(row) for inverse, row in rows])

            return _bicgstab(self._comm, scaled, precondition, defect, reduction, most)

        inverses = self._preconditioners or [self._symmetric_sweeps(matrix) for matrix in system.matrices]
        change, converged = attempt(
            inverses, _STALE_ITERATIONS if self._preconditioners else _CHEAP_ITERATIONS
        )
        if not converged:
            self._precondition([self._smoother.whole(matrix) for matrix in system.matrices])
            change, converged = attempt(self._preconditioners, 200)
        self.converged &= converged
        return np.zeros(defect.shape) if self._comm.any(not np.isfinite(change).all()) else change

    def _symmetric_sweeps(self, matrix: Sparse) -> Inverse:
        def inverse(rhs: NDArray) -> NDArray:
            values = np.zeros(matrix.shape[1])
            self._smoother.relax(matrix, values, rhs, backwards=True)
            self._smoother.relax(matrix, values, rhs)
            return values[: len(rhs)]

        return inverse

    def _precondition(self, wholes: list[Sparse | None]) -> None:
        self._preconditioners.clear()  # before the next ones are built
        self._preconditioners = [build_preconditioner(whole, self._smoother) for whole in wholes]
        self._preconditioned = wholes

    def snapshot(self) -> State:
        """The matrices behind the preconditioners, since later steps go on using those."""
        wholes = enumerate(self._preconditioned if self._comm.is_root else [])
        arrays = {f"{part} {solute}": getattr(whole, part) for solute, whole in wholes for part in _CSR}
        return {"preconditioners": len(self._preconditioned), **arrays}

    def restore(self, saved: SavedState) -> None:
        def whole(solute: int) -> Sparse:
            return sparse.csr_array(tuple(saved.read(f"{part} {solute}") for part in _CSR))

        solutes = range(saved["preconditioners"])
        self._precondition([whole(solute) if self._comm.is_root else None for solute in solutes])


def _norms(comm: Communicator, *arrays: NDArray) -> NDArray:
    own = np.zeros((comm.size, len(arrays)))
    own[comm.rank] = [dnrm2(values.ravel()) for values in arrays]  # which neither overflows nor underflows
    return np.hypot.reduce(comm.sum(own))


def _bicgstab(
    comm: Communicator, apply: Inverse, precondition: Inverse, rhs: NDArray, reduction: float, most: int
) -> tuple[NDArray, bool]:
    """Van der Vorst's method, for a right-hand side of unit length. SciPy's cannot sum over ranks."""

    def dots(*pairs: tuple[NDArray, NDArray]) -> NDArray:
        return comm.sum(np.array([np.vdot(*pair) for pair in pairs]))

    solution, residual, direction = np.zeros(rhs.shape), rhs.copy(), rhs.copy()
    overlap = 1.0
    for _ in range(most):
        step = precondition(direction)
        image = apply(step)
        (projection,) = dots((rhs, image))
        if not abs(projection) > 0:
            break
        alpha = overlap / projection
        solution += alpha * step
        residual -= alpha * image
        if dots((residual, residual))[0] < reduction**2:
            return solution, True
        step = precondition(residual)
        echo = apply(step)
        omega = np.divide(*dots((echo, residual), (echo, echo)))
        solution += omega * step
        residual -= omega * echo
        earlier, (overlap, square) = overlap, dots((rhs, residual), (residual, residual))
        if square < reduction**2:
            return solution, True
        if not min(abs(overlap), abs(omega)) > _BREAKDOWN:
            break
        direction -= omega * image
        direction *= overlap / earlier * alpha / omega
        direction += residual
    return solution, False


def _balanced(comm: Communicator, system: System, solution: NDArray, rhs: NDArray) -> NDArray:
    """Scale each solute so that its residuals add up to zero: then mass is conserved exactly."""
    sizes = np.abs(solution)
    missing = rhs.sum(1) - np.vecdot(system.kept, solution)
    effects = np.diag(np.vecdot(system.kept, sizes))
    if system.coupling is not None:
        missing -= np.einsum("ijn,jn->in", system.coupling, solution).sum(1)
        effects += np.einsum("ijn,jn->ij", system.coupling, sizes)
    sums = comm.sum(np.vstack([missing, effects]))
    missing, effects = sums[0], sums[1:]
    present = np.flatnonzero(effects.diagonal() > 1e-280)
    own = effects.diagonal()[present]
    factors = np.zeros(len(solution))
    factors[present] = np.linalg.solve(
        effects[np.ix_(present, present)] / own[:, None], missing[present] / own
    )
    sizes *= factors[:, None]
    solution += sizes
    return solution
