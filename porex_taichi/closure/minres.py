"""MINRES (Paige and Saunders 1975) in place. SciPy's promotes single precision, and needs far more memory."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

_CHUNK = 2**15  # values; temporaries of this size stay in the cache


def minres(
    operator: LinearOperator, source: NDArray, values: NDArray, *,
    M: LinearOperator, rtol: float, maxiter: int, callback: Callable[[NDArray], None],
) -> tuple[NDArray, int]:  # fmt: skip
    """Improve `values` for a symmetric `operator` and a positive definite preconditioner `M`."""
    earlier, latest = np.zeros_like(source), source - operator.matvec(values)
    older_step, step = np.zeros_like(source), np.zeros_like(source)
    basis = M.matvec(latest)
    beta = old_beta = left = first = math.sqrt(max(dot(latest, basis), 0))
    cosine, sine, below, far = -1.0, 0.0, 0.0, 0.0
    for _ in range(maxiter):
        if left <= rtol * first or not beta:
            break
        basis *= 1 / beta
        _blend(earlier, -beta / old_beta, 1, operator.matvec(basis))
        alpha = dot(basis, earlier)
        _blend(earlier, 1, -alpha / beta, latest)
        earlier, latest = latest, earlier

        near, diagonal = cosine * below + sine * alpha, sine * below - cosine * alpha
        _blend(older_step, -far, -near, step)
        older_step += basis
        older_step, step = step, older_step

        del basis
        basis = M.matvec(latest)
        old_beta, beta = beta, math.sqrt(max(dot(latest, basis), 0))
        far, below, length = sine * beta, -cosine * beta, max(math.hypot(diagonal, beta), 1e-30)
        cosine, sine = diagonal / length, beta / length
        step *= 1 / length
        _blend(values, 1, cosine * left, step)
        left *= sine
        callback(values)
    return values, 0


def dot(one: NDArray, other: NDArray) -> float:
    """Summed in double precision, and without BLAS, whose idle threads would spin."""
    return sum(float(np.einsum("i,i->", one[part], other[part])) for part in _chunks(len(one)))


def _blend(target: NDArray, kept: float, share: float, added: NDArray) -> None:
    for part in _chunks(len(target)):
        if kept != 1:
            target[part] *= kept
        target[part] += share * added[part]


def _chunks(length: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, length, _CHUNK)]
