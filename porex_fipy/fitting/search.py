"""Finding the best minimum from a poor start, and a grid that is fine enough there."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from porex_fipy.fitting.descent import Minimum, descend
from porex_fipy.fitting.objective import Objective

_DECADE = np.log(10)
_POOR_START = 0.3  # of the data's own variation that is left unexplained
_POOR_FIT = 0.05
_RESTARTS = 4
MOST_CELLS = 2048


def search(objective: Objective, restarts: int | None) -> Minimum:
    """Descend from the start. Try `restarts` other starts, or by default a few if the result is in doubt."""
    point = objective.space.start
    objective.model(point)  # a fault here is the user's to see
    if _unexplained(objective, objective.cost(point)) > _POOR_START:
        point = _scan(objective, point)
    best = descend(objective, point)
    if restarts == 0 or (restarts is None and not _in_doubt(objective, best)):
        return best
    repeats = 0
    for start in _other_starts(objective, restarts or _RESTARTS):
        found = descend(objective, start)
        margin = 0.1 * objective.variance(best.cost) + (objective.tolerance * objective.signal) ** 2
        if found.cost < best.cost - margin:
            best, repeats = found, 0
        elif found.cost < best.cost + margin:
            repeats += 1
        if restarts is None and (repeats == 2 or not _in_doubt(objective, best)):
            break
    return best


def _unexplained(objective: Objective, cost: float) -> float:
    spread = 0.0
    weights = np.split(objective.weights, np.cumsum([len(samples.value) for samples in objective.samples]))
    for samples, weight in zip(objective.samples, weights, strict=False):
        spread += np.sum((weight * (samples.value - np.average(samples.value, weights=weight**2))) ** 2)
    return cost / spread if spread else np.inf


def _in_doubt(objective: Objective, found: Minimum) -> bool:
    """A poor match, or a flat direction: the marks of a plateau, such as a rate that has become instant."""
    weakest = np.linalg.svd(found.jacobian, compute_uv=False)[-1]
    flat = weakest < max(np.sqrt(objective.variance(found.cost)), objective.tolerance * objective.signal)
    return flat or not found.converged or _unexplained(objective, found.cost) > _POOR_FIT


def _scan(objective: Objective, point: NDArray) -> NDArray:
    """Move one key at a time by factors of 3 and 10. A curve that misses the data has no slope to follow."""
    moves = _DECADE * np.array([-1, -0.5, 0.5, 1])
    left = list(np.eye(len(point)))
    for _ in range(min(len(point), 3)):
        trials = [
            (i, objective.space.inside(point + move * way)) for i, way in enumerate(left) for move in moves
        ]
        index, best = min(trials, key=lambda trial: objective.cost(trial[1]))
        if objective.cost(best) > 0.99 * objective.cost(point):
            break
        point, _ = best, left.pop(index)
        if _unexplained(objective, objective.cost(point)) < _POOR_START:
            break
    return point


def _other_starts(objective: Objective, count: int) -> list[NDArray]:
    """The best of a Latin hypercube that reaches a factor of 20 either way. It is the same in every fit."""
    space, random = objective.space, np.random.default_rng(0)
    size = max(10 * min(len(space.start), 6), 3 * count)
    shares = np.array([random.permutation(size) + 0.5 for _ in space.start]).T / size
    low, high = space.inside(space.start - np.log(20)), space.inside(space.start + np.log(20))
    points = sorted(low + shares * (high - low), key=objective.cost)[:count]
    return [point for point in points if objective.cost(point) < np.inf]


def refine(objective: Objective, found: Minimum) -> tuple[Minimum, list[float]]:
    """Double the grids until that no longer matters at the samples, and fit again where it did.

    Also returns, for each experiment, what a further doubling changes, relative to the peak.
    """
    while True:
        checks = [_refine_grid(objective, index, found) for index in range(len(objective.experiments))]
        if not any(refined for refined, _ in checks):
            return found, [change for _, change in checks]
        found = descend(objective, found.point)


def _refine_grid(objective: Objective, index: int, found: Minimum) -> tuple[bool, float]:
    experiment = objective.experiments[index]
    if not experiment.chooses_grid:
        return False, np.nan
    assert experiment.cells is not None
    first, values = experiment.cells, objective.values_for(index, found.point)
    while True:
        coarse, before = experiment.predicted(values), objective.weigh(objective.model(found.point))
        experiment.cells *= 2
        fine, after = experiment.predicted(values), objective.weigh(objective.model(found.point))
        change = max(
            np.abs(a - b).max() / max(np.abs(samples.value).max(), np.abs(curve).max(), 1e-300)
            for (a, _), (b, curve), samples in zip(coarse, fine, experiment.samples, strict=True)
        )
        # The second is the most by which any parameter could move, in standard errors.
        shift = np.linalg.norm(after - before) / np.sqrt(objective.variance(found.cost))
        if change <= experiment.case.run.tolerance or shift <= 0.1 or experiment.cells > MOST_CELLS:
            experiment.cells //= 2
            return experiment.cells != first, float(change)
