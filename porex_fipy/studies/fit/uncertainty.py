"""Covariance at a minimum, from the model's slopes there, and what the data leave undetermined."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, ndtri, stdtrit

from porex_fipy.studies.fit.levenberg_marquardt import Minimum
from porex_fipy.studies.fit.objective import Objective

CONFIDENCE = 0.95
_INVOLVED = 0.1  # the share of a flat direction from which a parameter counts as part of it


@dataclass(frozen=True)
class Uncertainty:
    covariance: NDArray
    """(parameter, parameter), in SI. Those on a bound are held, and flat directions are left out."""
    quantile: float
    """Standard errors to either side of a confidence interval."""
    band: NDArray
    """The half-width of the confidence band, for each value of `Objective.model`."""
    on_bound: dict[int, str]
    flat_groups: list[list[int]]
    """Parameters that can change together, or alone, without changing the model."""
    freedom: int
    inflation: float
    """The factor on the standard errors, where the scatter is more than the stated errors explain."""


def estimate_uncertainty(objective: Objective, found: Minimum) -> Uncertainty:
    space, point, count = objective.space, found.point, len(objective.measured)
    free = (point > space.lower) & (point < space.upper)
    slopes = np.zeros((len(objective.model(point)), len(point)))
    if free.any():
        _, singular, axes = np.linalg.svd(found.jacobian[:, free], full_matrices=False)
        # Along the principal axes, a weak direction can take a step that lifts it out of the noise.
        steps = np.clip(0.01 * objective.signal / np.maximum(singular, 1e-300), 0.002, 0.25)
        moves = list(zip(axes @ np.eye(len(point))[free], steps, strict=True))
        objective.prepare([point + sign * step * way for way, step in moves for sign in (1, -1)])
        for direction, step in moves:
            slopes += np.outer(_slope(objective, point, direction, step), direction)

    weighted = objective.weights[:, None] * slopes[:count, free]
    patterns, singular, axes = np.linalg.svd(weighted, full_matrices=False)
    axes = axes @ np.eye(len(point))[free]
    noise = objective.tolerance * objective.signal
    kept = singular > noise
    freedom = count - int(kept.sum())
    scatter = found.cost / max(freedom, 1)
    trusted = objective.weighted and (freedom == 0 or chdtrc(freedom, found.cost) > 1 - CONFIDENCE)
    level = (1 + CONFIDENCE) / 2
    quantile = float(ndtri(level) if trusted else stdtrit(freedom, level))
    root = axes[kept].T / singular[kept]
    if not objective.weighted and any(samples.observation.gauge for samples in objective.samples):
        root = root @ _scatter_by_kind(objective, point, patterns[:, kept])
    elif not trusted:
        root *= np.sqrt(scatter)
    derivatives = space.derivatives(point)
    spread = derivatives @ root
    on_bound = _on_bound(objective, point)
    return Uncertainty(
        spread @ spread.T,
        quantile,
        quantile * np.linalg.norm(slopes @ root, axis=1),
        on_bound,
        _flat_groups(derivatives, axes[~kept], axes[kept] * (noise / singular[kept, None]), on_bound),
        freedom,
        float(np.sqrt(scatter)) if objective.weighted and not trusted else 1.0,
    )


def _scatter_by_kind(objective: Objective, point: NDArray, patterns: NDArray) -> NDArray:
    """(axis, axis), for a sandwich estimate: the weights of gauges and vials say nothing of their noise."""
    kinds = [samples.kind for samples in objective.samples]
    group = np.repeat([kinds.index(kind) for kind in kinds], [len(own.value) for own in objective.samples])
    squares = np.bincount(group, objective.weigh(objective.model(point)) ** 2)
    freedom = np.bincount(group, 1 - np.sum(patterns**2, axis=1))
    spread = patterns * np.sqrt(squares / np.maximum(freedom, 1e-3))[group, None]
    return np.linalg.qr(spread)[1].T if spread.size else np.zeros((0, 0))


def _slope(objective: Objective, point: NDArray, direction: NDArray, step: float) -> NDArray:
    """A central difference, or a one-sided one beside values that the case refuses."""
    for length in (step, step / 10):
        ahead, behind = (objective.attempt(point + sign * length * direction) for sign in (1, -1))
        if ahead is not None and behind is not None:
            return objective.difference(ahead, behind) / (2 * length)
    centre = objective.model(point)
    return objective.difference(*(centre if own is None else own for own in (ahead, behind))) / length


def _on_bound(objective: Objective, point: NDArray) -> dict[int, str]:
    space, values = objective.space, objective.space.values(point)
    sides = {}
    for place, index in enumerate(space.single):
        if not space.lower[place] < point[place] < space.upper[place]:
            sides[index] = "lower" if point[place] <= space.lower[place] else "upper"
    for total in space.totals:
        for index in total.members:
            parameter = space.parameters[index]
            for side, bound in (("lower", parameter.lower), ("upper", parameter.upper)):
                if abs(values[index] - bound) < (1e-3 if bound else 1e-5) * total.value:
                    sides[index] = side
    return sides


def _flat_groups(
    derivatives: NDArray, flat: NDArray, blur: NDArray, on_bound: dict[int, str]
) -> list[list[int]]:
    """`blur` is how far the solver's noise can tilt a flat direction towards each of the others."""
    rows = derivatives / np.maximum(np.linalg.norm(derivatives, axis=1, keepdims=True), 1e-300)
    parts = rows @ flat.T
    least = np.clip(np.linalg.norm(rows @ blur.T, axis=1), _INVOLVED, 0.4)
    groups: list[list[int]] = []
    for index in np.flatnonzero(np.linalg.norm(parts, axis=1) > least).tolist():
        if index not in on_bound:
            joined = [group for group in groups if np.abs(parts[group] @ parts[index]).max() > _INVOLVED / 2]
            groups = [group for group in groups if group not in joined]
            groups.append([*(member for group in joined for member in group), index])
    return groups
