"""The default solver of an equation with one of our terms, also when it is coupled to others."""

from __future__ import annotations

from typing import Any

import fipy
from fipy.terms.binaryTerm import _BinaryTerm
from fipy.terms.coupledBinaryTerm import _CoupledBinaryTerm
from fipy.terms.term import Term


def on_petsc() -> bool:
    return fipy.solvers.solver_suite == "petsc"


def round_off_solver(*args: Any, **kwargs: Any) -> Any:
    """FiPy's own default tolerance is relative to the right-hand side, and so freezes slow kinetics."""
    kind = fipy.DefaultAsymmetricSolver
    if on_petsc():
        from porex_fipy.terms.petsc import RoundOffSolver

        kind = RoundOffSolver
    return kind(*args, **{"criterion": "initial", "tolerance": 1e-12} | kwargs)


class _Couples:
    """FiPy's coupled equations do not ask their terms for a solver."""

    def __and__(self, other: Any) -> Any:
        return _Coupled(self, other) if isinstance(other, Term) else Term.__and__(self, other)

    def __rand__(self, other: Any) -> Any:
        return _Coupled(other, self) if isinstance(other, Term) else Term.__and__(self, other)


class Equation(_Couples, _BinaryTerm):
    """The sum of two terms."""


class _Coupled(_Couples, _CoupledBinaryTerm):
    def _getDefaultSolver(self, var: Any, solver: Any, *args: Any, **kwargs: Any) -> Any:
        return round_off_solver(*args, **kwargs)
