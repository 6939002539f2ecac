"""What our terms and variables need to know of the equation that FiPy is assembling.

FiPy builds its sums and couplings itself, tells a term nothing of the others, and does not ask the terms
of a coupled equation for a solver. So two methods of its `Term` are wrapped here. An equation that holds
nothing of ours is assembled and solved as without them.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from contextvars import ContextVar
from functools import wraps
from inspect import unwrap
from typing import Any, NamedTuple

import fipy
from fipy import CellVariable, Variable
from fipy.solvers.solver import Solver
from fipy.terms.abstractBinaryTerm import _AbstractBinaryTerm
from fipy.terms.coupledBinaryTerm import _CoupledBinaryTerm
from fipy.terms.term import Term
from numpy.typing import NDArray

from porex_fipy.errors import AccuracyWarning
from porex_fipy.terms.faces import values_of
from porex_fipy.terms.typing import Coefficient


class PorexTerm:
    """The base of porex's terms, by which the wrappers below know them."""

    def coefficients(self) -> list[Coefficient]:
        raise NotImplementedError

    def before_assembly(self, assembly: Assembly) -> list[CellVariable]:
        """Get ready, and name the variables that step along with the equation's unknowns."""
        return []


class FollowsSteps:
    """A variable that is told of each time step whose coefficients depend on it."""

    def before_step(self, variables: list[CellVariable]) -> None:
        """`variables` are about to be stepped from their old values."""
        raise NotImplementedError


class Provisional:
    """A linearisation in `var`, kept in `Assembly.shared`, that trial solves must confirm."""

    var: CellVariable

    def revise(self, trial: NDArray) -> bool:
        """Learn from the values that the system gave. Returns whether another trial is needed."""
        raise NotImplementedError


class Assembly(NamedTuple):
    """One linear system: the terms of each coupled equation, and the variables that it is solved for.

    `shared` holds what several of its terms need, and the first of them works out.
    """

    equations: list[list[Term]]
    unknowns: list[CellVariable]
    shared: dict[object, Any]

    def solves_for(self, var: CellVariable) -> bool:
        return any(var is unknown for unknown in self.unknowns)

    def beside(self, term: Term, var: CellVariable) -> list[Term]:
        """The terms in `var` of the equation that holds `term`."""
        terms = next((terms for terms in self.equations if any(term is other for other in terms)), [term])
        return [other for other in terms if acts_on(other, var)]


ASSEMBLY: ContextVar[Assembly] = ContextVar("assembly")


def acts_on(term: Term, var: CellVariable) -> bool:
    return term.var is None or term.var is var


def variables_behind(coefficients: Iterable[object]) -> list[Variable]:
    """The FiPy variables among `coefficients`, and all that they are computed from."""
    found, waiting = {}, list(coefficients)
    while waiting:
        item = waiting.pop()
        if isinstance(item, list | tuple):
            waiting += item
        elif isinstance(item, Variable) and id(item) not in found:
            found[id(item)] = item
            waiting += item.requiredVariables
    return list(found.values())


def _parts_of(equation: Term) -> list[Term]:
    """The equation, and all sums and terms in it."""
    if isinstance(equation, _AbstractBinaryTerm):
        return [equation, *_parts_of(equation.term), *_parts_of(equation.other)]
    return [equation]


def _terms_of(equation: Term) -> list[Term]:
    return [part for part in _parts_of(equation) if not isinstance(part, _AbstractBinaryTerm)]


def _forget_matrices(equation: Term, assembly: Assembly) -> None:
    """FiPy reuses each term's matrix, which still has the rows and columns of the system it was made for."""
    layout = [id(item) for item in (*assembly.unknowns, *(terms[0] for terms in assembly.equations))]
    for part in _parts_of(equation):
        if vars(part).get("_porex_layout") != layout:
            vars(part).pop("_sparsematrix", None)
            part._porex_layout = layout


def _revise(parts: list[Provisional], solver: Solver, assembly: Assembly) -> bool:
    """Solve for copies of the unknowns, which uses the system up. Returns whether to try again."""
    trial = solver.var.copy()
    solver._storeMatrix(var=trial, matrix=solver.matrix, RHSvector=solver.RHSvector)
    solver._solve()
    copies = dict(zip(map(id, assembly.unknowns), getattr(trial, "vars", [trial]), strict=True))
    return sum(part.revise(values_of(copies[id(part.var)])) for part in parts) > 0


# Unwrapped, or after a reload of this module the wrappers would call themselves.
_fipy_solver, _fipy_prepare = unwrap(Term.getDefaultSolver), unwrap(Term._prepareLinearSystem)


@wraps(_fipy_solver)
def _default_solver(
    self: Term, var: CellVariable | None = None, solver: Solver | None = None, *args: object, **kwargs: object
) -> Solver:
    if solver is None and any(isinstance(term, PorexTerm) for term in _terms_of(self)):
        return round_off_solver(*args, **kwargs)
    return _fipy_solver(self, var, solver, *args, **kwargs)


@wraps(_fipy_prepare)
def _prepare(
    self: Term, var: CellVariable | None, solver: Solver | None, boundaryConditions: object, dt: object
) -> Solver:
    unknown, terms = self._verifyVar(var), _terms_of(self)
    if isinstance(self, _CoupledBinaryTerm):
        assembly = Assembly([_terms_of(equation) for equation in self._uncoupledTerms], unknown.vars, {})
    else:
        assembly = Assembly([terms], [unknown], {})
    transient = [term for term in terms if isinstance(term, fipy.TransientTerm)]
    stepped = [each for each in assembly.unknowns if any(acts_on(term, each) for term in transient)]
    ours = [term for term in terms if isinstance(term, PorexTerm)]
    pools = [solid for term in ours for solid in term.before_assembly(assembly)]
    stepped += pools
    if ours:
        _forget_matrices(self, assembly)
    coefficients = [term.coefficients() if isinstance(term, PorexTerm) else term.coeff for term in terms]
    for variable in variables_behind([*coefficients, *stepped]) if stepped and dt is not None else ():
        if isinstance(variable, FollowsSteps):
            variable.before_step(stepped)
    token = ASSEMBLY.set(assembly)
    try:
        prepared = _fipy_prepare(self, var, solver, boundaryConditions, dt)
        shared = assembly.shared.values()
        open_parts = [x for x in shared if isinstance(x, Provisional) and assembly.solves_for(x.var)]
        while open_parts:
            open_parts = open_parts if _revise(open_parts, prepared, assembly) else []
            prepared = _fipy_prepare(self, var, solver, boundaryConditions, dt)
    finally:
        ASSEMBLY.reset(token)
    if pools and solver is not None and not vars(self).get("_porex_solver_checked"):
        self._porex_solver_checked = check_tolerance(solver)
    return prepared


Term.getDefaultSolver, Term._prepareLinearSystem = _default_solver, _prepare


def on_petsc() -> bool:
    return fipy.solvers.solver_suite == "petsc"


def round_off_solver(*args: object, **kwargs: object) -> Solver:
    """FiPy's own default tolerance is relative to the right-hand side, and so freezes slow kinetics."""
    kind = fipy.DefaultAsymmetricSolver
    if on_petsc():
        from porex_fipy.terms.petsc import RoundOffSolver

        kind = RoundOffSolver
    return kind(*args, **{"criterion": "initial", "tolerance": 1e-12} | kwargs)


def check_tolerance(solver: Solver) -> bool:
    """Warn if `solver` will leave its system as it is. False if there is nothing to solve yet.

    Only an equation's first step is checked: later, one that is skipped may be at a steady state.
    """
    if solver.criterion not in ("default", "RHS"):
        return True
    system = solver._Lxb
    if on_petsc():
        system[0].assemble()
    residual, scale = solver._residualNorm(*system), solver._rhsNorm(*system)
    if on_petsc():
        solver._deleteGlobalVectors()  # under-relaxation has yet to change them
    if residual <= 1e-13 * scale:
        return False
    if residual <= solver.tolerance * scale:
        message = (
            f"{solver!r} skips this step, whose change is below its tolerance, so slow exchange is lost. "
            "Leave out solver=, or give it a smaller tolerance"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return True
