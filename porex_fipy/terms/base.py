"""The bridge between an operator as a SciPy matrix and FiPy's term algebra."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import NamedTuple, Self

import fipy
import numpy as np
from fipy import CellVariable, FaceVariable, Variable
from fipy.boundaryConditions.boundaryCondition import BoundaryCondition
from fipy.matrices.sparseMatrix import _SparseMatrix
from fipy.terms.nonDiffusionTerm import _NonDiffusionTerm
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import InputError
from porex_fipy.terms.equations import ASSEMBLY, PorexTerm, acts_on, on_petsc
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.pickling import cell_variable, packed, unpacked
from porex_fipy.terms.typing import Coefficient, Mesh, Sparse, State
from porex_fipy.typing import Values


class Operator(NamedTuple):
    """`matrix @ C + constant`, with a row per cell or per face."""

    matrix: Sparse
    constant: NDArray

    @staticmethod
    def zero(faces: Faces) -> Operator:
        return Operator(sparse.csr_array((faces.count, faces.cell_count)), np.zeros(faces.count))

    def plus(self, other: Operator) -> Operator:
        return Operator(self.matrix + other.matrix, self.constant + other.constant)

    def times(self, factor: float) -> Operator:
        return Operator(factor * self.matrix, factor * self.constant)


class Setting(NamedTuple):
    """A term's place in its equation.

    `direction` is 1 on the side of a positive TransientTerm or opposite the diffusion, and else −1.
    `conditions` are the solve's `boundaryConditions`.
    """

    direction: float = 1.0
    conditions: tuple[BoundaryCondition, ...] = ()


class LinearTerm(PorexTerm, _NonDiffusionTerm):
    """A term that is rebuilt from its coefficients' present values at every solve.

    An equation that holds one solves to round-off by default. In a coupled one, `var` names the term's C.
    """

    _given: tuple[str, ...] = ()  # the attributes that hold coefficients
    _unit_coeff = 1.0  # `coeff` of the term as it is made
    # The faint diffusion by which a term that belongs on one side tells FiPy which side that is.
    _side_marker = 0.0

    def __init__(self, var: CellVariable | None = None) -> None:
        super().__init__(coeff=self._unit_coeff, var=var)

    def coefficients(self) -> list[Coefficient]:
        return [getattr(self, name) for name in self._given]

    def cell_operator(self, var: CellVariable, dt: float | None, setting: Setting | None) -> Operator:
        """The term, integrated over each cell."""
        raise NotImplementedError

    def __mul__(self, factor: float) -> Self:
        if not isinstance(factor, numbers.Real):
            raise fipy.terms.TermMultiplyError
        scaled = object.__new__(type(self))
        scaled.__dict__ = vars(self) | {"coeff": self.coeff * float(factor)}
        return scaled

    __rmul__ = __mul__

    def __neg__(self) -> Self:
        return self * -1.0

    def copy(self) -> Self:
        return self * 1.0

    def __repr__(self) -> str:
        arguments = [f"{name}={getattr(self, name)!r}" for name in self._given]
        arguments += [] if self.var is None else [f"var={self.var!r}"]
        return f"{self.coeff * self._unit_coeff:g} * {type(self).__name__}({', '.join(arguments)})"

    def __getstate__(self) -> State:
        given = {name: packed(getattr(self, name)) for name in self._given}
        return vars(self) | given | {"_matrix": None, "_RHSvector": None}

    def __setstate__(self, state: State) -> None:
        self.__dict__ = state | {name: unpacked(state[name]) for name in self._given}

    def _getDiffusionGeomCoeff(self, var: CellVariable) -> FaceVariable | None:
        """FiPy takes the sign of the diagonal from the TransientTerm or the diffusion, and else as positive.

        With the wrong sign it would convect downwind, and take an ImplicitSourceTerm explicitly.
        """
        if not (self._side_marker and acts_on(self, var)):
            return None
        others = [term for term in ASSEMBLY.get().beside(self, var) if not getattr(term, "_side_marker", 0)]
        if any(isinstance(term, fipy.TransientTerm) for term in others):
            return None
        if any(_diagonal_sign(var, None, term._getDiffusionGeomCoeff(var)) for term in others):
            return None
        return FaceVariable(mesh=var.mesh, elementshape=(1,), value=self._side_marker * self.coeff)

    def _buildMatrix(
        self,
        var: CellVariable,
        SparseMatrix: type[_SparseMatrix],
        boundaryConditions: Iterable[BoundaryCondition] = (),
        dt: float | Variable | None = None,
        transientGeomCoeff: Variable | None = None,
        diffusionGeomCoeff: Variable | None = None,
    ) -> tuple[CellVariable, _SparseMatrix, NDArray]:
        if var.rank != 0:
            raise InputError(
                "porex's terms take a scalar variable. Give each component a variable of its own"
            )
        if Partition.of(var.mesh).is_split and not on_petsc():
            raise InputError("on several ranks porex's terms need PETSc. Set FIPY_SOLVERS=petsc")
        sign = _diagonal_sign(var, transientGeomCoeff, diffusionGeomCoeff) or 1.0
        setting = Setting(-1.0 if sign * self.coeff < 0 else 1.0, tuple(boundaryConditions))
        dt = None if dt is None else float(dt)
        if on_petsc():
            from porex_fipy.terms.petsc import matrix_of

            entries, constant = self._own_rows(var, dt, setting)
            matrix = matrix_of(sparse.coo_array(self.coeff * entries), SparseMatrix, var.mesh)
        else:
            entries, constant = self.cell_operator(var, dt, setting)
            entries, matrix = sparse.coo_array(entries), SparseMatrix(mesh=var.mesh)
            matrix.addAt(self.coeff * entries.data, entries.row.copy(), entries.col.copy())
        return var, matrix, self._fixed_fluxes(var, setting) - self.coeff * constant

    def _fixed_fluxes(self, var: CellVariable, setting: Setting) -> Values:
        return 0.0

    def _own_rows(self, var: CellVariable, dt: float | None, setting: Setting) -> Operator:
        """The matrix in this rank's rows, numbered through the whole mesh, and the local constant."""
        return own_part(self.cell_operator(var, dt, setting), var.mesh)


def _diagonal_sign(var: CellVariable, transient: Variable | None, diffusion: Variable | None) -> float:
    """From FiPy's geometric coefficients of an equation. Zero if they do not tell."""
    comm = Partition.of(var.mesh).comm
    total = 0.0 if transient is None else comm.sum(values_of(transient).sum())
    if not total and diffusion is not None:
        total = -comm.sum(values_of(diffusion)[0].sum())
    return float(np.sign(total))


def cell_coefficient(mesh: Mesh, key: str, given: Coefficient) -> float | Variable:
    """A coefficient in a form that FiPy's terms take. Variables stay live."""
    given = Partition.of(mesh).local(given)
    shape, cells = np.shape(given), mesh.globalNumberOfCells
    if shape not in [(), (mesh.numberOfCells,)] or isinstance(given, str):
        raise InputError(f"{key} must be a number in SI, or have one for each of the {cells} cells")
    if isinstance(given, Variable) and shape != () and not isinstance(given, CellVariable):
        return CellVariable(mesh=mesh, value=1.0) * given
    if isinstance(given, Variable):
        return given
    return cell_variable(mesh, values_of(given)) if shape else float(values_of(given))


def own_part(operator: Operator, mesh: Mesh) -> Operator:
    """Without the rows of ghost cells, and with the matrix numbered through the whole mesh."""
    partition = Partition.of(mesh)
    return Operator(renumbered(operator.matrix, partition.cells, partition.owns, mesh), operator.constant)


def renumbered(matrix: Sparse, numbers: NDArray, owns: NDArray, mesh: Mesh) -> sparse.coo_array:
    """The rows of the cells that this rank `owns`, with rows and columns at their global `numbers`."""
    entries = sparse.coo_array(matrix)
    kept = owns[entries.row]
    places = numbers[entries.row[kept]], numbers[entries.col[kept]]
    return sparse.coo_array((entries.data[kept], places), shape=(int(mesh.globalNumberOfCells),) * 2)
