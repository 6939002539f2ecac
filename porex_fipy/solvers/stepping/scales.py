"""What errors are relative to, and which times count as the same."""

import numpy as np
from numpy.typing import NDArray

FAINTEST = 1e-3
"""Errors are relative to the present concentration, down to this share of the highest so far."""
FAINTEST_PEAK = 1e-6
"""A curve that stays below this share of the highest concentration in the bed counts as clean."""


def error_scale(peak: float, highest: float) -> float:
    """What a curve's error is relative to: its peak, unless it counts as clean."""
    return max(peak if peak >= FAINTEST_PEAK * highest else FAINTEST * highest, 1e-300)


def distinct_times(times: NDArray, duration: float) -> NDArray:
    """Those of `times` before the end that differ by more than round-off, in order, and the end."""
    times = np.unique(times[times < duration * (1 - 1e-12)])
    return np.append(times[np.append(np.diff(times) > 1e-12 * times[1:], True)], duration)
