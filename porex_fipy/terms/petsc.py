"""Matrices and the default solver on FiPy's PETSc back end. Import this only when that is in use."""

from functools import cache

import numpy as np
from fipy.matrices.petscMatrix import _PETScMatrix
from fipy.solvers.petsc.linearGMRESSolver import LinearGMRESSolver
from fipy.tools.comms.commWrapper import CommWrapper
from petsc4py import PETSc
from scipy import sparse

from porex_fipy.terms.typing import Mesh

_CHEAP_ITERATIONS = 90
_RESTART = 200


@cache
def _keep_open(communicator: CommWrapper) -> PETSc.Vec:
    """PETSc frees its copy of a communicator with the last object on it, and all ranks must make the next.

    Python collects dropped equations at different moments on each rank, so they would wait for ever.
    """
    return PETSc.Vec().create(communicator.petsc4py_comm)


def matrix_of(entries: sparse.coo_array, matrix_class: type[_PETScMatrix], mesh: Mesh) -> _PETScMatrix:
    """`entries` are in this rank's own rows, and are numbered through the whole mesh.

    FiPy's `addAt` reaches no further than the ghost cells. The matrix is new each time, since PETSc is
    very slow to add to the pattern of an old one, as a flow that starts or turns would need.
    """
    _keep_open(mesh.communicator)
    matrix, cells = matrix_class(mesh=mesh), mesh.globalNumberOfCells
    per_row = int(np.unique(entries.row, return_counts=True)[1].max(initial=1))
    matrix.matrix.setPreallocationNNZ((per_row, per_row))
    matrix.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    rows = matrix._mesh2matrix(entries.row + cells * getattr(matrix, "equationIndex", 0))
    columns = matrix._mesh2matrix(entries.col + cells * getattr(matrix, "varIndex", 0))
    _PETScMatrix.addAt(matrix, entries.data, rows, columns)
    return matrix


class RoundOffSolver(LinearGMRESSolver):
    """GMRES for the change in the solution, judged by its true residual.

    With `criterion="initial"`, FiPy compares a preconditioned residual with a plain one, so that the outcome
    depends on the cells' volume. Where incomplete factors fail, each rank factorises its part in full.
    """

    def _solve_(self, matrix: PETSc.Mat, solution: PETSc.Vec, rhs: PETSc.Vec) -> PETSc.Vec:
        matrix.assemble()
        residual, change = rhs.duplicate(), rhs.duplicate()
        matrix.mult(solution, residual)
        residual.aypx(-1.0, rhs)
        scaled = _equilibrated(matrix, residual)
        for exact in (False, True):
            krylov = self._krylov(scaled, exact)
            krylov.solve(residual, change)
            code, iterations, norm = krylov.reason, krylov.its, krylov.norm
            krylov.destroy()
            if code > 0:
                break
        solution.axpy(1.0, change)
        for made in (residual, change, scaled):
            made.destroy()
        self._setConvergence(suite="petsc", code=code, iterations=iterations, residual=norm)
        self.convergence.warn()
        return solution

    def _krylov(self, matrix: PETSc.Mat, exact: bool) -> PETSc.KSP:
        krylov = PETSc.KSP().create(matrix.comm)
        krylov.setType("gmres")
        krylov.setOperators(matrix)
        krylov.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        most = self.iterations if exact else min(self.iterations, _CHEAP_ITERATIONS)
        krylov.setTolerances(rtol=self.tolerance, atol=1e-150, max_it=most)
        if exact:
            krylov.setGMRESRestart(_RESTART)
            krylov.getPC().setType("asm")
            krylov.getPC().setUp()
            for part in krylov.getPC().getASMSubKSP():
                part.getPC().setType("lu")
        return krylov


def _equilibrated(matrix: PETSc.Mat, residual: PETSc.Vec) -> PETSc.Mat:
    """A copy with a unit diagonal, as PETSc's test for a zero pivot is absolute. Scales `residual` too."""
    factors, scaled = matrix.getDiagonal(), matrix.copy()
    factors.array = 1 / np.where(factors.array_r == 0, 1.0, factors.array_r)
    scaled.diagonalScale(L=factors)
    residual.pointwiseMult(residual, factors)
    factors.destroy()
    return scaled
