"""The linear solver for the pressure."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

Solver = Callable[[NDArray, float], NDArray]
"""Solves for a right-hand side, reducing the residual by about the given factor."""


def direct(matrix: Any) -> Solver:
    factors = linalg.splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    return lambda rhs, _: factors.solve(rhs)


def multigrid(two_point: Any, whole: Any | None) -> Solver:
    """Classical algebraic multigrid on the two-point matrix, as a preconditioner for the `whole` one."""
    import pyamg

    two_point.indices, two_point.indptr = (x.astype(np.int32) for x in (two_point.indices, two_point.indptr))
    levels = pyamg.ruge_stuben_solver(
        two_point,
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=500,
        coarse_solver="splu",
    )
    cycle = levels.aspreconditioner()

    def solve(rhs: NDArray, reduction: float) -> NDArray:
        scale = np.abs(rhs).max()  # SciPy's tests for breakdown are absolute
        method, matrix = (linalg.cg, two_point) if whole is None else (linalg.bicgstab, whole)
        return scale * method(matrix, rhs / scale, rtol=reduction, maxiter=200, M=cycle)[0]

    return solve
