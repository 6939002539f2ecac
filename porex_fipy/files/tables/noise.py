"""The noise of a scale, a flow meter or a gauge, taken out without changing what it adds up to."""

import numpy as np
from numpy.typing import NDArray

AT_REST = 0.02
"""The share of the highest value by which a sensor at rest may read below zero."""
_SWING = 0.25  # and by which it may swing below zero
_BACKFLOW = 0.03  # of the total: the most that noise takes back
_OFFSET = 0.005  # of the total: readings that stay below zero for more are a sensor at rest
FEW_ROWS = 20  # do not tell noise from a profile
_JITTER, _JITTER_IN_ALL = 0.05, 0.02  # of the highest flow, and of the total


def too_negative(times: NDArray, values: NDArray) -> NDArray:
    """The rows that lie further below zero, or for longer, than noise does."""
    highest = max(values.max(), 0.0)
    # Five standard deviations, from the second differences.
    scatter = 3 * np.median(np.abs(np.diff(values, 2))) if len(values) > FEW_ROWS else 0.0
    totals = _totals(times, _without_offsets(times, values))
    lasting = _falls(totals)[1:] > _BACKFLOW * totals.max()
    far = values < -max(_SWING * highest, scatter)
    return np.flatnonzero((values < -AT_REST * highest) & (far | lasting | (totals[-1] <= 0)))


def without_negatives(times: NDArray, values: NDArray) -> NDArray:
    """Values below zero cancel against their neighbours. Clipping them would leave only the other half."""
    values, spans = _without_offsets(times, values), _spans(times)
    if values.min() >= 0:
        return values
    totals = _totals(times, values)
    amounts = np.diff(np.clip(_rising(totals), 0.0, max(totals[-1], 0.0)))
    return np.divide(amounts, spans, out=np.maximum(values, 0.0), where=spans > 0)


def without_jitter(times: NDArray, read: NDArray) -> NDArray:
    """A scale's flows, with none before the rise of its first drip. That takes what they add up to."""
    flows, spans = without_negatives(times, read), _spans(times)
    totals, drift = _totals(times, flows)[1:], _falls(_totals(times, _without_offsets(times, read))).max()
    is_strong = flows > _JITTER * flows.max()
    real = is_strong | (totals > _JITTER_IN_ALL * totals[-1])
    first = int(np.argmax(real & (totals > 3 * drift) & (spans > 0)))
    start = max(first - 1, 0)
    while start and (is_strong[start] or 0 < flows[start] >= flows[start - 1]):
        start -= 1
    if not start:
        return flows
    flows = np.where(np.arange(len(flows)) > start, flows, 0.0)
    flows[first] += totals[start] / spans[first]
    return flows


def too_light(weights: NDArray) -> NDArray:
    """The rows at which a cup has lost more than noise explains."""
    scatter = 4 * np.median(np.abs(np.diff(weights, 2))) if len(weights) > FEW_ROWS else 0.0
    return np.flatnonzero(_falls(weights) > max(_BACKFLOW * np.ptp(weights), scatter))


def collected(times: NDArray, weights: NDArray) -> NDArray:
    """A cup's weights, which then stay level until its first drip, and rise smoothly."""
    early = weights[: np.argmax(weights > weights[0] + 0.1 * (weights[-1] - weights[0])) + 1]
    start = np.flatnonzero(early <= weights[0] + _falls(early).max() * (1 + 1e-9))[-1]
    start = start or np.flatnonzero(early <= weights[0] + 5 * _scatter(times, weights))[-1]
    empty = np.median(weights[: start + 1])
    filling = _smoothed(times[start:], np.append(empty, weights[start + 1 :]))
    return np.append(np.full(start + 1, empty), np.maximum(_rising(filling)[1:], empty))


def _smoothed(times: NDArray, weights: NDArray) -> NDArray:
    """Within their own scatter, and through both ends. Differences would magnify it into a wild flow."""
    if (scatter := _scatter(times, weights)) <= 1e-9 * np.ptp(weights):
        return weights
    from scipy.interpolate import splev, splrep

    trust = np.pad(np.ones(len(times) - 2), 1, constant_values=100.0) / scatter
    spline = splrep(times, weights, trust, s=1.5 * len(times), full_output=True)[0]
    return np.concatenate([weights[:1], splev(times[1:-1], spline), weights[-1:]])


def _scatter(times: NDArray, weights: NDArray) -> float:
    """The standard deviation of their noise."""
    if len(times) <= FEW_ROWS:
        return 0.0
    gaps = np.diff(times)
    bends = np.diff(np.diff(weights) / gaps) * gaps[1:] * gaps[:-1] / (gaps[1:] + gaps[:-1])
    # Each is a row's distance from the line between its neighbours, so their differences have √5 σ.
    return float(np.quantile(np.abs(np.diff(bends)), 0.68) / np.sqrt(5))


def _spans(times: NDArray) -> NDArray:
    """The time that each row stands for, where rows are joined by straight lines."""
    return np.convolve(np.diff(times), [0.5, 0.5]) if len(times) > 1 else np.ones(1)


def _totals(times: NDArray, values: NDArray) -> NDArray:
    return np.append(0.0, np.cumsum(values * _spans(times)))


def _falls(totals: NDArray) -> NDArray:
    return np.maximum.accumulate(totals) - totals


def _rising(totals: NDArray) -> NDArray:
    """The closest series that never falls, by least squares."""
    if (np.diff(totals) >= 0).all():
        return totals
    from scipy.optimize import isotonic_regression

    return isotonic_regression(totals).x


def _without_offsets(times: NDArray, values: NDArray) -> NDArray:
    below = (values < 0) & (values >= -AT_REST * values.max())
    amounts, stretch = values * _spans(times), np.cumsum(~below)
    lost, rows = (np.bincount(stretch, own * below)[stretch] for own in (-amounts, 1.0))
    return np.where(below & (rows > 1) & (lost > _OFFSET * amounts[amounts > 0].sum()), 0.0, values)
