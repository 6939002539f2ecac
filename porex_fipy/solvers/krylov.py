"""Krylov methods for a right-hand side of unit length. Each says whether it has reached the `reduction`.

SciPy's cannot sum over ranks, and their results depend on the number of BLAS's threads.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.communicator import Communicator

Operator = Callable[[NDArray], NDArray]

_BREAKDOWN = np.finfo(float).eps ** 2


def _dots(comm: Communicator, *pairs: tuple[NDArray, NDArray]) -> NDArray:
    return comm.sum(np.array([np.einsum("i,i", left.ravel(), right.ravel()) for left, right in pairs]))


def conjugate_gradients(
    comm: Communicator, apply: Operator, precondition: Operator, rhs: NDArray, reduction: float, most: int
) -> tuple[NDArray, bool]:
    """For symmetric positive definite operators."""
    solution, residual, direction = np.zeros(rhs.shape), rhs.copy(), np.zeros(rhs.shape)
    overlap = 1.0
    for _ in range(most):
        step = precondition(residual)
        earlier, (overlap,) = overlap, _dots(comm, (residual, step))
        direction = step + overlap / earlier * direction
        image = apply(direction)
        alpha = overlap / _dots(comm, (direction, image))[0]
        solution += alpha * direction
        residual -= alpha * image
        if _dots(comm, (residual, residual))[0] < reduction**2:
            return solution, True
    return solution, False


def bicgstab(
    comm: Communicator, apply: Operator, precondition: Operator, rhs: NDArray, reduction: float, most: int
) -> tuple[NDArray, bool]:
    """Van der Vorst's method."""
    solution, residual, direction = np.zeros(rhs.shape), rhs.copy(), rhs.copy()
    overlap = 1.0
    for _ in range(most):
        step = precondition(direction)
        image = apply(step)
        (projection,) = _dots(comm, (rhs, image))
        if not abs(projection) > 0:
            break
        alpha = overlap / projection
        solution += alpha * step
        residual -= alpha * image
        if _dots(comm, (residual, residual))[0] < reduction**2:
            return solution, True
        step = precondition(residual)
        echo = apply(step)
        omega = np.divide(*_dots(comm, (echo, residual), (echo, echo)))
        solution += omega * step
        residual -= omega * echo
        earlier, (overlap, square) = overlap, _dots(comm, (rhs, residual), (residual, residual))
        if square < reduction**2:
            return solution, True
        if not min(abs(overlap), abs(omega)) > _BREAKDOWN:
            break
        direction -= omega * image
        direction *= overlap / earlier * alpha / omega
        direction += residual
    return solution, False
