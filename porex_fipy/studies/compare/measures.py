"""Figures of one curve, and of the difference between two. Integrals are by the trapezoidal rule."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Shape:
    """A curve's peak, its area ∫ C dt, and its moments in time. Those of an empty curve are NaN."""

    peak: float
    peak_time: float
    area: float
    mean_time: float
    variance: float
    skewness: float


@dataclass(frozen=True)
class Norms:
    """Of B − A: the root mean square, the mean and the largest of its size, and its mean."""

    rms: float
    mean_absolute: float
    largest: float
    bias: float


def trapezoid_weights(time: NDArray) -> NDArray:
    return np.convolve(np.diff(time), [0.5, 0.5])


def shape_of(time: NDArray, values: NDArray) -> Shape:
    amounts = trapezoid_weights(time) * values
    area = amounts.sum()
    mean = variance = skewness = np.nan
    if area > 0:
        mean = amounts @ time / area
        variance = amounts @ (time - mean) ** 2 / area
    if variance > 0:
        skewness = amounts @ ((time - mean) / np.sqrt(variance)) ** 3 / area
    return Shape(*map(float, (values.max(), time[values.argmax()], area, mean, variance, skewness)))


def norms_of(difference: NDArray, weights: NDArray) -> Norms:
    shares, largest = weights / weights.sum(), np.abs(difference).max()
    rms = largest * np.sqrt(shares @ (difference / (largest or 1)) ** 2)
    return Norms(*map(float, (rms, shares @ np.abs(difference), largest, shares @ difference)))


def reference_peak(first: NDArray, second: NDArray, highest: float) -> float:
    """The peak that differences are relative to: A's, or B's where A has next to nothing.

    `highest` is the solute's highest value anywhere. Ahead of a front both runs hold only rounding errors,
    whose ratio means nothing.
    """
    trace = 1e-6 * highest
    peak = np.abs(first).max()
    return float(peak if peak > trace else max(np.abs(second).max(), trace)) or 1.0
