"""The liquid that has left a bed, which starts to leave each part of the outlet as the front gets there."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.case.clock import Clock
from porex_fipy.case.run import Run
from porex_fipy.case.schedule import Schedule
from porex_fipy.errors import InputError
from porex_fipy.typing import Values


class Drip:
    """The part of the outlet with `shares[i]` of the flow drips once `ages[i]` m³ have been injected."""

    def __init__(self, flow: Schedule, ages: ArrayLike, shares: ArrayLike) -> None:
        order = np.argsort(ages)[: np.isfinite(ages).sum()]
        self._flow, self._ages = flow, np.asarray(ages, dtype=float)[order]
        self._dripping = np.cumsum(np.asarray(shares, dtype=float)[order])
        self._collected = np.append(0.0, np.cumsum(self._dripping[:-1] * np.diff(self._ages)))

    @property
    def first(self) -> float:
        """When liquid first leaves. From a wet bed, that is when it starts to flow."""
        return float(self.time_of(0.0)) or self._flow.onset

    def integral(self, time: Values) -> NDArray:
        injected = self._flow.integral(time)
        last = np.maximum(np.searchsorted(self._ages, injected) - 1, 0)
        collected = self._collected[last] + self._dripping[last] * (injected - self._ages[last])
        return np.where(collected > 1e-12 * self._ages[0], collected, 0.0)

    @property
    def corners(self) -> NDArray:
        """What has been collected when each part starts to drip."""
        return self._collected

    def share_at(self, time: Values) -> NDArray:
        """The share of the flow that leaves."""
        reached = np.searchsorted(self._ages, self._flow.integral(time) * (1 + 1e-12), side="right")
        return np.append(0.0, self._dripping)[reached]

    def time_of(self, collected: Values) -> NDArray:
        """When that much has been collected; for zero, the first drip."""
        last = np.maximum(np.searchsorted(self._collected, collected) - 1, 0)
        return self._flow.time_of(
            self._ages[last] + (collected - self._collected[last]) / self._dripping[last]
        )


def end_of_run(run: Run, clock: Clock, drip: Drip) -> float:
    """By its `duration` or its `stop_volume`."""
    end = clock.time(run.duration or np.inf)
    if run.stop_volume is not None:
        end = min(end, float(drip.time_of(clock.volumes.volume(run.stop_volume))))
    if end == np.inf:
        raise InputError(
            "run.duration: the flow stops before that much has entered. Lower it, or give it as a time"
            if run.duration
            else "run.stop_volume: the flow stops before that much is collected. Lower it, or add duration"
        )
    return end
