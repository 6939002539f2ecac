"""A bed's pressure drop per flow, in the course of a run."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import inner
from porex_fipy.solvers.stepping.forcing import count_until
from porex_fipy.typing import Values


class Resistance(NamedTuple):
    """That of water in the clean bed, which rises as the bed wets, times exp(`exponents`).

    Those are known at `marks` of a clock that counts `by_time` × t + `by_volume` × V, where V has entered.
    Both tables are straight between their entries, and level beyond them.
    """

    volumes: NDArray
    clean: NDArray
    marks: NDArray
    exponents: NDArray
    by_time: float = 0.0
    by_volume: float = 0.0

    @staticmethod
    def of_water(volumes: Values, clean: Values) -> "Resistance":
        return Resistance(np.atleast_1d(volumes), np.atleast_1d(clean), np.zeros(1), np.zeros(1))

    def exponent_at(self, time: Values, volume: Values) -> NDArray:
        return np.interp(self.by_time * time + self.by_volume * volume, self.marks, self.exponents)

    def at(self, time: Values, volume: Values) -> NDArray:
        return np.interp(volume, self.volumes, self.clean) * np.exp(self.exponent_at(time, volume))


@inner
def resistance_at(r: Resistance, time: float, volume: float) -> float:
    """`Resistance.at`, for kernels."""
    exponent = _interpolated(r.marks, r.exponents, r.by_time * time + r.by_volume * volume)
    return _interpolated(r.volumes, r.clean, volume) * math.exp(exponent)


@inner
def _interpolated(places: NDArray, values: NDArray, place: float) -> float:
    after = count_until(places, place)
    if after == 0 or after == len(places):
        return values[max(after - 1, 0)]
    share = (place - places[after - 1]) / (places[after] - places[after - 1])
    return values[after - 1] + share * (values[after] - values[after - 1])
