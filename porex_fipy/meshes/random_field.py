"""Correlated Gaussian fields as sums of random waves (Kraichnan's method).

The field is a function of position, so one seed gives one pattern on any mesh and at any resolution.
"""

import numpy as np
from numpy.typing import NDArray

_WAVES = 1000


def gaussian_field(points: NDArray, lengths: list[float], covariance: str, seed: int) -> NDArray:
    """Zero mean and unit variance at (axis, point). The correlation is exp(−r) or exp(−r²), r in lengths."""
    random = np.random.default_rng(seed)
    waves = random.standard_normal((3, _WAVES))[: len(points)]
    spread = np.abs(random.standard_normal(_WAVES))
    phases = random.uniform(0, 2 * np.pi, _WAVES)
    waves = waves / spread if covariance == "exponential" else waves * np.sqrt(2)
    scaled = points.T / np.array(lengths)
    # Single precision makes the cosines ten times cheaper, and is enough when measured from the middle.
    middle = scaled.mean(0)
    waves = np.vstack([waves, (phases + middle @ waves) % (2 * np.pi)]).astype(np.float32)
    scaled = np.column_stack([scaled - middle, np.ones(len(scaled))]).astype(np.float32)
    values, ones = np.empty(len(scaled)), np.ones(_WAVES, dtype=np.float32)
    for start in range(0, len(scaled), 128):
        angles = scaled[start : start + 128] @ waves
        values[start : start + 128] = np.cos(angles, out=angles) @ ones
    return values * np.sqrt(2 / _WAVES)
