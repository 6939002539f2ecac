"""Numerical inversion of Laplace transforms."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Transform = Callable[[NDArray], NDArray]
"""Takes complex rates of any shape, and returns an array that ends in the same axes."""

_DAMPING = 23.0  # later times alias into the result by exp(−23), and round-off grows by exp(23/2)
_FEWEST_TERMS, _MOST_TERMS = 48, 200_000
_MOST_VALUES = 500_000  # at once


def invert(transform: Transform, time: ArrayLike, accuracy: float) -> NDArray:
    """The original function, which is zero up to time zero.

    Each time gets more terms until they change it by less than `accuracy`: a steep front needs many.
    """
    time = np.asarray(time, dtype=float)
    times, values = time.ravel(), np.zeros(time.size)
    unsettled, terms = np.flatnonzero(times > 0), _FEWEST_TERMS
    while len(unsettled) and terms <= _MOST_TERMS:
        batches = np.array_split(times[unsettled], 1 + len(unsettled) * terms // _MOST_VALUES)
        better = np.concatenate([fourier_series(transform, batch, terms) for batch in batches])
        changed = (np.abs(better - values[unsettled]) > accuracy) | (terms == _FEWEST_TERMS)
        values[unsettled] = better
        unsettled, terms = unsettled[changed], 2 * terms
    return values.reshape(time.shape)


def fourier_series(transform: Transform, times: NDArray, terms: int = _FEWEST_TERMS) -> NDArray:
    """The Bromwich integral as an alternating series (Abate and Whitt, 1995), at positive `times`.

    Its tail is tapered, which blurs features narrower than about `times / terms` and leaves the rest exact.
    """
    index = np.arange(terms)
    weights = (-1.0) ** index * np.array(list(map(math.erfc, (16 * index / terms - 11).tolist()))) / 2
    weights[0] /= 2
    rates = (_DAMPING / 2 + 1j * np.pi * index) / times[:, None]
    return np.exp(_DAMPING / 2) / times * (transform(rates).real @ weights)
