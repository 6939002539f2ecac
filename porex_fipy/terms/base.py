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

from porex_fipy.terms.faces import Faces, values_of


class Operator(NamedTuple):
    """`matrix @ C + constant`, with a row per cell or per face."""

    matrix: Any
    constant: NDArray


class LinearTerm(_NonDiffusionTerm):
    """A term that is rebuilt from its coefficients' present values at every solve.

    An equation that holds one solves to round-off by default. FiPy's own default tolerance is
    relative to the right-hand side, and so freezes slow kinetics.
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
        operator = self.cell_operator(var, None if dt is None else float(dt), storage)
        entries = sparse.coo_array(operator.matrix)
        per_row = int(np.bincount(entries.row, minlength=1).max())
        matrix = self._getMatrix(SparseMatrix=SparseMatrix, mesh=var.mesh, nonZerosPerRow=max(per_row, 1))
        matrix.addAt(self.coeff * entries.data, entries.row.copy(), entries.col.copy())
        return var, matrix, -self.coeff * operator.constant

    def _getDefaultSolver(self, var: Any, solver: Any, *args: Any, **kwargs: Any) -> Any:
        # `solver` is only another term's default: FiPy does not ask when the user names one.
        return fipy.DefaultAsymmetricSolver(*args, **{"criterion": "initial", "tolerance": 1e-12} | kwargs)


class FluxTerm(LinearTerm):
    """The divergence of a flux of solute through faces."""

    def face_operator(self, mesh: Any) -> Operator:
        """The amount per time that crosses each face, outwards on the boundary."""
        raise NotImplementedError

    def cell_operator(self, var: Any, dt: float | None, storage: NDArray | None) -> Operator:
        divergence = Faces.of(var.mesh).divergence
        crossing = self.face_operator(var.mesh)
        return Operator(divergence @ crossing.matrix, divergence @ crossing.constant)
