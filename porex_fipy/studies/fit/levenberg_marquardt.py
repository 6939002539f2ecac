"""Levenberg–Marquardt steps within bounds, for a model with a little noise.

Adaptive time steps make the model rough at a small scale, so this stops once the remaining step is small
against the standard errors. On cases/espresso.toml that takes 14 runs, and SciPy's least_squares 16 to 28.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from porex_fipy.studies.fit.objective import Objective

_DIFFERENCE = 0.01
_WIDEST_DIFFERENCE = 0.06
_LONGEST_STEP = 1.2
_NEGLIGIBLE = 0.003  # of the variance: a step of a twentieth of a standard error
_MOST_ITERATIONS = 60
_MOST_SLOW = 3  # iterations in a row that gain next to nothing


class Minimum(NamedTuple):
    """`cost` is the sum of squared weighted residuals, and `jacobian` is theirs: (sample, coordinate).

    `obstacle` says why the points towards which the cost still falls could not be run, if so.
    """

    point: NDArray
    cost: float
    jacobian: NDArray
    converged: bool
    obstacle: str = ""


def descend(objective: Objective, starts: Sequence[NDArray]) -> list[Minimum]:
    """From each start. The descents keep in step, so that the runs which they need next are made together."""
    going = {index: _descent(objective, start) for index, start in enumerate(starts)}
    found: dict[int, Minimum] = {}
    while going:
        points: list[NDArray] = []
        for index, descent in list(going.items()):
            try:
                points += next(descent)
            except StopIteration as end:
                found[index] = end.value
                del going[index]
        objective.prepare(points)
    return [found[index] for index in range(len(starts))]


def _descent(objective: Objective, point: NDArray) -> Generator[list[NDArray], None, Minimum]:
    """Yields the points that it is about to look at."""
    least_damping = (0.1 * objective.tolerance * objective.signal) ** 2 or 1e-12
    damping, slow, obstacle = max(0.01 * objective.cost(point), least_damping), 0, ""
    for _ in range(_MOST_ITERATIONS):
        residuals = objective.weigh(objective.model(point))
        jacobian, blind = yield from _jacobian(objective, point)
        cost = float(residuals @ residuals)
        negligible = _NEGLIGIBLE * objective.variance(cost)
        trial, predicted = _step(objective, point, residuals, jacobian, least_damping)
        if predicted < negligible:
            yield [trial]
            best = min(trial, point, key=objective.cost)
            return Minimum(best, objective.cost(best), jacobian, True, blind)
        growth, obstacle = 4.0, blind or (obstacle if slow else "")
        while True:
            trial, predicted = _step(objective, point, residuals, jacobian, damping)
            yield [trial]
            gained, obstacle = cost - objective.cost(trial), objective.failure(trial) or obstacle
            if gained > 0:
                break
            if predicted < negligible or np.abs(trial - point).max() < 1e-4:
                return Minimum(point, cost, jacobian, True, obstacle)
            # At least enough to shorten the step that failed.
            damping = max(damping * growth, predicted / np.sum((trial - point) ** 2) / 2)
            growth *= 2
        damping = max(damping * max(0.1, 1 - (2 * gained / max(predicted, gained) - 1) ** 3), least_damping)
        point, slow = trial, slow + 1 if gained < 3 * negligible else 0
        if slow == _MOST_SLOW:
            break
    return Minimum(point, objective.cost(point), jacobian, slow == _MOST_SLOW, obstacle)


def _jacobian(objective: Objective, point: NDArray) -> Generator[list[NDArray], None, tuple[NDArray, str]]:
    """Also why a slope is missing, if the runs on both sides fail."""
    centre, count = objective.model(point), len(objective.measured)
    jacobian, left = np.zeros((count, len(point))), list(range(len(point)))
    size = float(np.clip(4 * objective.roughness, _DIFFERENCE, _WIDEST_DIFFERENCE))
    for step in (size, -size):
        points = point + step * np.eye(len(point))
        yield list(points[left])
        for index in left.copy():
            if (moved := objective.attempt(points[index])) is not None:
                jacobian[:, index] = objective.weights * objective.difference(moved, centre)[:count] / step
                left.remove(index)
        if not left:
            return jacobian, ""
    return jacobian, objective.failure(points[left[0]])


def _step(
    objective: Objective, point: NDArray, residuals: NDArray, jacobian: NDArray, damping: float
) -> tuple[NDArray, float]:
    """The next point, and the fall in cost that the linear model predicts there."""
    space, size = objective.space, np.linalg.norm(residuals) or 1.0
    box = np.maximum(space.lower - point, -_LONGEST_STEP), np.minimum(space.upper - point, _LONGEST_STEP)
    matrix = np.vstack([jacobian, np.sqrt(damping) * np.eye(len(point))])
    step = lsq_linear(matrix / size, np.append(-residuals / size, 0 * point), box, method="bvls").x
    trial = space.inside(point + step)
    for bound in (space.lower, space.upper):
        trial = np.where(np.abs(trial - bound) < 1e-9, bound, trial)
    return trial, float(residuals @ residuals - np.sum((residuals + jacobian @ step) ** 2))
