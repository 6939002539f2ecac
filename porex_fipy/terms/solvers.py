"""The default solver of an equation with one of our terms, and a check of one that the user names."""

import warnings

import fipy
from fipy.solvers.solver import Solver

from porex_fipy.errors import AccuracyWarning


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
