"""What is read from a solute at one time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from porex_taichi.geometry.domain import spread


@dataclass(frozen=True)
class Ledger:
    """Masses in lattice units. `entered` is net of what diffused back out through the inlet, and `supplied`
    is what a pool that does not deplete was given to stay full."""

    initial: float
    entered: float
    supplied: float
    left: float
    liquid: float
    grains: float

    @property
    def error(self) -> float:
        """What is unaccounted for, relative to the largest entry."""
        missing = self.initial + self.entered + self.supplied - self.left - self.liquid - self.grains
        return abs(missing) / max(*map(abs, vars(self).values()), 1e-300)


@dataclass(frozen=True)
class SoluteState:
    """A solute's fields at one time. The ledger counts concentration × nodes.

    Values are kept for the fluid voxels or the pool's sites alone, and spread over the box when asked for.
    """

    _fluid: NDArray[np.bool_]
    _liquid: NDArray
    _sites: NDArray[np.bool_]
    _held: NDArray
    _site_volume: NDArray
    ledger: Ledger
    relaxation_times: tuple[float, float]

    @cached_property
    def concentration(self) -> NDArray:
        return spread(self._liquid, self._fluid)

    @cached_property
    def pool_concentration(self) -> NDArray:
        return spread(self._held, self._sites)

    @cached_property
    def pool_volume(self) -> NDArray:
        return spread(self._site_volume, self._sites)
