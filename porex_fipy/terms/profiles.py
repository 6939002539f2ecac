"""The inside of a pool's grains, which a SolidVariable's value gives only the mean of."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.terms.attempts import REMEMBERED_STEPS


class Profile(NamedTuple):
    """`mean` is (cell), and `modes` is (1, mode, cell)."""

    mean: NDArray
    modes: NDArray

    @staticmethod
    def uniform(mean: NDArray, count: int) -> Profile:
        return Profile(mean, np.broadcast_to(mean, (1, count, len(mean))))


class Profiles:
    """The `latest` profile, and those that recent steps began with, to which a script may go back."""

    def __init__(self, initial: Profile) -> None:
        self.initial = self.latest = initial
        self.starts = deque([initial], maxlen=REMEMBERED_STEPS)

    def goes_back_to(self, mean: NDArray) -> bool:
        """Whether `mean` is that of an earlier profile than the latest."""
        earlier = any(np.array_equal(known.mean, mean) for known in (*self.starts, self.initial))
        return earlier and not np.array_equal(self.latest.mean, mean)

    def with_mean(self, mean: NDArray) -> Profile:
        """A known profile, or else the latest, with a loss taken in proportion and a gain spread evenly."""
        count = self.latest.modes.shape[1]
        if count == 1:
            return Profile.uniform(mean, 1)
        for known in (self.latest, *reversed(self.starts), self.initial):
            if np.array_equal(known.mean, mean):
                return Profile(mean, known.modes)
        before, modes = self.latest
        lost = (mean >= 0) & (mean < before)
        kept = np.divide(mean, before, out=np.ones(len(mean)), where=lost)
        return Profile(mean, modes * kept + (mean - before) * ~lost)
