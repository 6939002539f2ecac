"""The bridge between an operator as a SciPy matrix and FiPy's term algebra."""

from __future__ import annotations

import copy
import numbers
from typing import Any, NamedTuple, Self

import fipy
import numpy as np
from fipy.terms.nonDiffusionTerm import _NonDiffusionTerm
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import InputError
from porex_fipy.terms.equations import on_petsc, round_off_solver
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.whole import Patch


class Operator(NamedTuple):
    """`matrix @ C + constant`, with a row per cell or per face."""

    matrix: Any
    constant: NDArray


class LinearTerm(_NonDiffusionTerm):
    """A term that is rebuilt from its coefficients' present values at every solve.

    An equation that holds one solves to round-off by default.
    """

    def __init__(self, var: Any = None) -> None:
        super().__init__(coeff=1.0, var=var)

    def cell_operator(self, var: Any, dt: float | None, storage: NDArray | None) -> Operator:
        """The term, integrated over each cell. `storage` is the TransientTerm's coefficient."""
        raise NotImplementedError

    def __mul__(self, factor: float) -> Self:
        if not isinstance(factor, numbers.Real):
            raise fipy.terms.TermMultiplyError
        scaled = copy.copy(self)
        scaled.__dict__.pop("_sparsematrix", None)
        scaled.coeff = self.coeff * float(factor)
        return scaled

    __rmul__ = __mul__

    def __neg__(self) -> Self:
        return self * -1.0

    def copy(self) -> Self:
        return self * 1.0

    def _buildMatrix(
        self,
        var: Any,
        SparseMatrix: Any,
        boundaryConditions: Any = (),
        dt: Any = None,
        transientGeomCoeff: Any = None,
        diffusionGeomCoeff: Any = None,
    ) -> tuple[Any, Any, NDArray]:
        storage = None
        if transientGeomCoeff is not None:
            storage = np.abs(values_of(transientGeomCoeff)) / Faces.of(var.mesh).volumes
        dt = None if dt is None else float(dt)
        if on_petsc():
            from porex_fipy.terms.petsc import matrix_of

            entries, constant = self._own_rows(var, dt, storage)
            return var, matrix_of(self.coeff * entries, SparseMatrix, var.mesh), -self.coeff * constant
        if Partition.of(var.mesh).is_split:
            raise InputError("on several ranks porex's terms need PETSc. Set FIPY_SOLVERS=petsc")
        operator = self.cell_operator(var, dt, storage)
        entries = sparse.coo_array(operator.matrix)
        per_row = int(np.bincount(entries.row, minlength=1).max())
        matrix = self._getMatrix(SparseMatrix=SparseMatrix, mesh=var.mesh, nonZerosPerRow=max(per_row, 1))
        matrix.addAt(self.coeff * entries.data, entries.row.copy(), entries.col.copy())
        return var, matrix, -self.coeff * operator.constant

    def _own_rows(self, var: Any, dt: float | None, storage: NDArray | None) -> Operator:
        """The matrix in this rank's rows, numbered through the whole mesh, and the local constant."""
        partition, operator = Partition.of(var.mesh), self.cell_operator(var, dt, storage)
        return Operator(
            _renumbered(operator.matrix, partition.cells, partition.owns, var.mesh), operator.constant
        )

    def _getDefaultSolver(self, var: Any, solver: Any, *args: Any, **kwargs: Any) -> Any:
        # `solver` is only another term's default: FiPy does not ask when the user names one.
        return round_off_solver(*args, **kwargs)


class FluxTerm(LinearTerm):
    """The divergence of a flux of solute through faces."""

    def face_operator(self, mesh: Any) -> Operator:
        """The amount per time that crosses each face, outwards on the boundary."""
        raise NotImplementedError

    def cell_operator(self, var: Any, dt: float | None, storage: NDArray | None) -> Operator:
        divergence = Faces.of(var.mesh).divergence
        with Partition.of(var.mesh).failing_together():
            crossing = self.face_operator(var.mesh)
        return Operator(divergence @ crossing.matrix, divergence @ crossing.constant)


class WideFluxTerm(FluxTerm):
    """A flux between cells that may depend on cells further away than FiPy's ghosts."""

    def is_wide(self, partition: Partition) -> bool:
        """All ranks must give the same answer."""
        raise NotImplementedError

    def on_patch(self, partition: Partition, patch: Patch) -> sparse.csr_array:
        """The matrix of `face_operator`, for the faces of the patch."""
        raise NotImplementedError

    def _own_rows(self, var: Any, dt: float | None, storage: NDArray | None) -> Operator:
        partition = Partition.of(var.mesh)
        if not (partition.is_split and self.is_wide(partition)):
            return super()._own_rows(var, dt, storage)
        patch = Patch.of(partition)
        matrix = patch.faces.divergence @ self.on_patch(partition, patch)
        owns = np.isin(patch.cell_numbers, partition.cells[partition.owns])
        return Operator(
            _renumbered(matrix, patch.cell_numbers, owns, var.mesh), np.zeros(len(partition.cells))
        )


def _renumbered(matrix: Any, numbers: NDArray, owns: NDArray, mesh: Any) -> sparse.coo_array:
    entries = sparse.coo_array(matrix)
    kept = owns[entries.row]
    places = numbers[entries.row[kept]], numbers[entries.col[kept]]
    return sparse.coo_array((entries.data[kept], places), shape=(int(mesh.globalNumberOfCells),) * 2)
