"""A concentration against time, known between the steps as well as at them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.typing import Values


class Passage(Protocol):
    def integral(self, time: NDArray) -> NDArray:
        """The volume that has passed by then."""


def parabola(first: NDArray, mean: NDArray, last: NDArray, share: Values) -> NDArray:
    """The parabola with these end values and this mean, at `share` of the way along."""
    return first + share * (last - first + _bulge(first, mean, last) * (1 - share))


def _bulge(first: NDArray, mean: NDArray, last: NDArray) -> NDArray:
    return 6 * mean - 3 * (first + last)


@dataclass(frozen=True)
class Curve:
    """One parabola per step, through its `first` and `last` values with the step's flux-weighted `mean`.

    A parabola runs in volume passed, so its integral is the amount carried; in a pause it runs in time.
    `start` is the value at time zero, before any jump.
    """

    times: NDArray
    first: NDArray
    mean: NDArray
    last: NDArray
    flow: Passage
    bounds: tuple[float, float] = (-np.inf, np.inf)
    start: float = 0.0

    def flattened_into(self, low: float, high: float) -> Curve:
        """Shrink each parabola towards its mean until it lies within the bounds (Zhang and Shu's limiter)."""
        mean = np.clip(self.mean, low, high)
        slope, bulge = self.last - self.first, _bulge(self.first, mean, self.last)
        turn = np.divide(
            slope + bulge, 2 * bulge, out=np.zeros(len(mean)), where=np.abs(bulge) > np.abs(slope)
        )
        swings = np.array([self.first, self.last, parabola(self.first, mean, self.last, turn)]) - mean
        room = np.where(swings > 0, high, low) - mean
        kept = np.divide(room, swings, out=np.ones(room.shape), where=np.abs(swings) > np.abs(room)).min(0)
        first, last = mean + kept * swings[:2]
        return Curve(self.times, first, mean, last, self.flow, (low, high), min(max(self.start, low), high))

    @cached_property
    def _volumes(self) -> NDArray:
        return self.flow.integral(self.times)

    def _place(self, time: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The step of each time, the share of that step which has passed, and the step's volume."""
        # A front that arrives at the very time asked for has arrived, whatever the round-off.
        step = np.clip(np.searchsorted(self.times, time * (1 + 1e-12), "right") - 1, 0, len(self.mean) - 1)
        volume = self._volumes[step + 1] - self._volumes[step]
        flowing = volume > 0
        passed = np.where(flowing, self.flow.integral(time) - self._volumes[step], time - self.times[step])
        whole = np.where(flowing, volume, self.times[step + 1] - self.times[step])
        return step, np.clip(passed / np.maximum(whole, 1e-300), 0, 1), volume

    def at(self, time: ArrayLike) -> NDArray:
        """The concentration at any times within the run."""
        time = np.asarray(time, dtype=float)
        step, share, _ = self._place(time)
        values = parabola(self.first[step], self.mean[step], self.last[step], share)
        return np.where(time > 0, np.clip(values, *self.bounds), self.start)

    def amount_until(self, time: ArrayLike) -> NDArray:
        """The amount carried past by those times."""
        step, share, volume = self._place(np.asarray(time, dtype=float))
        first, last = self.first[step], self.last[step]
        bulge = _bulge(first, self.mean[step], last)
        within = share * (first + share * ((last - first + bulge) / 2 - bulge * share / 3))
        return np.append(0.0, np.cumsum(self.mean * np.diff(self._volumes)))[step] + volume * within

    def sample_times(self) -> NDArray:
        """Times close enough together to draw the curve with straight lines."""
        parts = int(np.clip(2000 // len(self.mean), 2, 8))
        shares = np.append(np.arange(parts) / parts, 1 - 1e-6)
        inside = self.times[:-1, None] + np.diff(self.times)[:, None] * shares
        return np.append(inside, self.times[-1])

    def peak(self) -> float:
        return float(np.abs(self.at(self.sample_times())).max())

    def first_reaches(self, level: float) -> float | None:
        """When the concentration first rises to `level`, if it does."""
        times = self.sample_times()
        reached = np.flatnonzero(self.at(times) >= level)
        if len(reached) == 0:
            return None
        early, late = times[max(reached[0] - 1, 0)], times[reached[0]]
        for _ in range(50):
            middle = (early + late) / 2
            early, late = (early, middle) if self.at(middle) >= level else (middle, late)
        return float(late)


def ends_from_means(widths: NDArray, means: NDArray) -> tuple[NDArray, NDArray]:
    """End values that make a monotone parabola of each mean (Colella and Woodward's construction).

    Steps run along the first axis. A jump between two steps stays a jump.
    """
    if len(widths) < 2:
        return means, means
    width = widths.reshape(-1, *[1] * (means.ndim - 1))
    span = width[:-1] + width[1:]
    change = np.diff(means, axis=0)
    gradient = 2 * change / span
    behind, ahead = np.concatenate([gradient[:1], gradient]), np.concatenate([gradient, gradient[-1:]])
    if len(widths) > 2:
        behind[0], ahead[-1] = gradient[1], gradient[-2]
    slope = limited_slope(behind, ahead)
    inner = (
        means[:-1] + change * width[:-1] / span - np.diff(slope, axis=0) * width[:-1] * width[1:] / (3 * span)
    )
    inner = np.clip(inner, np.minimum(means[:-1], means[1:]), np.maximum(means[:-1], means[1:]))
    # The outer ends continue the parabola that the neighbouring step suggests.
    head = means[0] - slope[0] * width[0] / 2
    tail = means[-1] + slope[-1] * width[-1] / 2
    fall, rise = means - np.concatenate([[head], inner]), np.concatenate([inner, [tail]]) - means
    monotone = fall * np.sign(rise) > 0
    fall, rise = (
        monotone * np.clip(one, -2 * np.abs(other), 2 * np.abs(other))
        for one, other in ((fall, rise), (rise, fall))
    )
    return means - fall, means + rise


def limited_slope(behind: NDArray, ahead: NDArray) -> NDArray:
    """Van Leer's monotonised central slope."""
    steepest = 2 * np.minimum(np.abs(behind), np.abs(ahead)) * (np.sign(behind) == np.sign(ahead))
    return np.clip((behind + ahead) / 2, -steepest, steepest)
