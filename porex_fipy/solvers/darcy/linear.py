"""The linear solver for the pressure."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

from porex_fipy.errors import InputError
from porex_fipy.runtime.communicator import SERIAL
from porex_fipy.solvers.krylov import Operator, bicgstab, conjugate_gradients
from porex_fipy.terms.typing import Sparse

_TOLERANCE = 1e-8  # the imbalances, summed, as a share of the flow
_SMALL = {1: np.inf, 2: 20_000, 3: 5000}  # unknowns up to which factorising is the faster way
_FACTORISABLE = {1: np.inf, 2: 1_000_000, 3: 150_000}

Solver = Callable[[NDArray, float], NDArray | None]
"""Solves for a right-hand side, reducing the residual by about the given factor. None if it cannot."""


def refine(
    solvers: Iterable[Solver], balance: Sparse, flux: Sparse, start: NDArray, inlet: NDArray
) -> tuple[NDArray, NDArray]:
    """The flows, `start + flux @ pressure`, for which `balance @ flows` is zero, and that pressure.

    Iterative refinement corrects the flows themselves: the pressure's digits run out in a permeable zone.
    """
    for solver in solvers:
        flows, pressure, previous = start.copy(), np.zeros(balance.shape[0]), np.inf
        for _ in range(12):
            excess = balance @ flows
            total, allowed = np.abs(excess).sum(), _TOLERANCE * abs(flows[inlet].sum())
            if total <= allowed:
                return flows, pressure
            if not total < previous / 2:
                break
            # The first flows, into a bed at zero pressure, far exceed the final ones.
            change = solver(-excess, 1e-11 if previous == np.inf else max(0.1 * allowed / total, 1e-11))
            if change is None:
                break
            pressure, previous = pressure + change, total
            flows += flux @ change
    raise InputError(
        "the pressure does not converge. Improve the most skewed cells, or lower the permeability's "
        "anisotropy or its contrast; give zero for an impermeable region"
    )


def solvers(balance: Sparse, flux: Sparse, approx: Sparse, symmetric: bool, dim: int) -> Iterator[Solver]:
    """Solvers of `balance @ flux` to try. Multigrid is built on `approx`, exact if `symmetric`."""
    factorisable = approx.shape[0] <= _FACTORISABLE[dim]
    if approx.shape[0] > _SMALL[dim]:
        apply = approx.dot if symmetric else lambda pressure: balance @ (flux @ pressure)
        yield _multigrid(apply, approx, symmetric, 300 if factorisable else 10_000)
    if factorisable:
        yield _direct(approx if symmetric else balance @ flux)


def _direct(matrix: Sparse) -> Solver:
    factors = linalg.splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return lambda rhs, _: factors.solve(rhs)


def _multigrid(apply: Operator, approx: Sparse, symmetric: bool, most_iterations: int) -> Solver:
    import pyamg

    approx.indices, approx.indptr = (x.astype(np.int32, copy=False) for x in (approx.indices, approx.indptr))
    levels = pyamg.ruge_stuben_solver(
        approx,
        strength=("classical", {"theta": 0.25, "norm": "min"}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=500,
        coarse_solver="splu",
    )
    method = conjugate_gradients if symmetric else bicgstab

    def cycle(rhs: NDArray) -> NDArray:
        return _v_cycle(levels, 0, rhs)

    def solve(rhs: NDArray, reduction: float) -> NDArray | None:
        highest = np.abs(rhs).max()
        length = highest * np.sqrt(np.sum((rhs / highest) ** 2))
        change, converged = method(SERIAL, apply, cycle, rhs / length, reduction, most_iterations)
        return length * change if converged else None

    return solve


def _v_cycle(multigrid: Any, depth: int, rhs: NDArray) -> NDArray:
    """As PyAMG's preconditioner, without the two residuals that it takes only to report them."""
    level = multigrid.levels[depth]
    if level is multigrid.levels[-1]:
        return multigrid.coarse_solver(level.A, rhs)
    values = np.zeros(len(rhs))
    level.presmoother(level.A, values, rhs)
    values += level.P @ _v_cycle(multigrid, depth + 1, level.R @ (rhs - level.A @ values))
    level.postsmoother(level.A, values, rhs)
    return values
