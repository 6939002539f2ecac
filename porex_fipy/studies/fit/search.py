"""Finding the best minimum from a poor start."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import chdtrc

from porex_fipy.studies.fit.levenberg_marquardt import Minimum, descend
from porex_fipy.studies.fit.objective import Objective

_DECADE = np.log(10)
_POOR_START = 0.3  # of the data's own variation that is left unexplained
_POOR_FIT = 0.05
_RESTARTS = 4
MOST_RESTARTS = 1000
_MOST_WORK = 20_000  # of `Experiment.work`, beyond which other starts are left to the user


def search(objective: Objective, restarts: int | None) -> tuple[Minimum, list[str]]:
    """Descend from the start. Try `restarts` other starts, or by default a few if the result is in doubt."""
    point = objective.space.start
    objective.model(point)  # a fault here is the user's to see
    if _unexplained(objective, objective.cost(point)) > _POOR_START:
        point = _scan(objective, point)
    (best,) = descend(objective, [point])
    if restarts == 0 or (restarts is None and not _in_doubt(objective, best)):
        return best, []
    if restarts is None and sum(experiment.work for experiment in objective.experiments) > _MOST_WORK:
        return best, [
            "There may be a better minimum. Other starts were not tried, because the runs are slow: "
            f"ask for them with --restarts {_RESTARTS}."
        ]
    costs = [best.cost]
    for found in descend(objective, _other_starts(objective, best.point, restarts or _RESTARTS)):
        costs.append(found.cost)
        if found.cost < best.cost - _margin(objective, best):
            best = found
    if restarts is None and any(best.cost + _margin(objective, best) < c < 2 * best.cost for c in costs):
        return best, ["Other starts ended in other, poorer minima. --restarts 12 searches more widely."]
    return best, []


def obstacle_notes(objective: Objective, found: Minimum) -> list[str]:
    """Where trial points that failed, or were given up, may hide the minimum."""
    if found.obstacle:
        return [
            "The search stopped at points that it could not run, so these values may not be the best, nor "
            f"their errors right. Try a --start beyond them. The cause: {found.obstacle.rstrip('.')}."
        ]
    if objective.given_up and _is_poor(objective, found):
        return [
            f"Trial points were given up as too slow, {len(objective.given_up)} in all, and a better minimum "
            "may lie among them. The run at a --start is never given up."
        ]
    return []


def _margin(objective: Objective, best: Minimum) -> float:
    """Minima whose costs differ by less count as the same."""
    return 0.1 * objective.variance(best.cost) + (objective.tolerance * objective.signal) ** 2


def _unexplained(objective: Objective, cost: float) -> float:
    """1 − R²."""
    spread = 0.0
    weights = np.split(objective.weights, np.cumsum([len(samples.value) for samples in objective.samples]))
    for samples, weight in zip(objective.samples, weights, strict=False):
        measured = samples.scaled(samples.value)
        spread += np.sum((weight * (measured - np.average(measured, weights=weight**2))) ** 2)
    return cost / spread if spread else np.inf


def _in_doubt(objective: Objective, found: Minimum) -> bool:
    """A poor match, or a flat direction: the marks of a plateau, such as a rate that has become instant."""
    weakest = np.linalg.svd(found.jacobian, compute_uv=False)[-1]
    flat = weakest < max(np.sqrt(objective.variance(found.cost)), objective.tolerance * objective.signal)
    return flat or _is_poor(objective, found) or not found.converged or bool(found.obstacle)


def _is_poor(objective: Objective, found: Minimum) -> bool:
    if objective.weighted:
        return chdtrc(max(objective.freedom, 1), found.cost) < 0.01
    return _unexplained(objective, found.cost) > _POOR_FIT


def _scan(objective: Objective, point: NDArray) -> NDArray:
    """Move one key at a time by factors of 3 and 10. A curve that misses the data has no slope to follow."""
    moves = _DECADE * np.array([-1, -0.5, 0.5, 1])
    left = list(np.eye(len(point)))
    for _ in range(min(len(point), 3)):
        trials = [
            (i, objective.space.inside(point + move * way)) for i, way in enumerate(left) for move in moves
        ]
        objective.prepare([trial for _, trial in trials])
        index, best = min(trials, key=lambda trial: objective.cost(trial[1]))
        if objective.cost(best) > 0.99 * objective.cost(point):
            break
        point, _ = best, left.pop(index)
        if _unexplained(objective, objective.cost(point)) < _POOR_START:
            break
    return point


def _other_starts(objective: Objective, found: NDArray, count: int) -> list[NDArray]:
    """Good points that lie far apart, since the very best ones tend to lead to the same minimum.

    They come from Latin hypercubes that reach a factor of 20 either way from the minimum found and from
    the start, and are the same in every fit.
    """
    space, random = objective.space, np.random.default_rng(0)
    size = max(6 * min(len(space.start), 6), 2 * count)
    points: list[NDArray] = []
    for centre in (found, space.start):
        shares = np.array([random.permutation(size) + 0.5 for _ in centre]).T / size
        low, high = space.inside(centre - np.log(20)), space.inside(centre + np.log(20))
        points += list(low + shares * (high - low))
    objective.prepare(points)
    good = [point for point in sorted(points, key=objective.cost)[:size] if objective.cost(point) < np.inf]
    chosen = good[:1]
    while len(chosen) < min(count, len(good)):
        chosen.append(good[cdist(good, [found, *chosen]).min(axis=1).argmax()])
    return chosen
