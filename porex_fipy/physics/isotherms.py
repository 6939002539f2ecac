"""What drives the exchange: isotherms, a solubility limit, or a user's own rate law.

Every law hands the solvers a tangent. Coefficients may be numbers, arrays or FiPy variables.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_TINY = 1e-150
_FAINT = 1e-28
_FEWEST_FREE = 1e-12


BedMaximum = Callable[[NDArray], NDArray]
"""Turns maxima over some of a bed's cells into those over all of them."""


def whole_bed(maxima: NDArray) -> NDArray:
    """The BedMaximum of arrays that hold every cell."""
    return maxima


class Drive(NamedTuple):
    """The driving force near one state: `offset + solid_slope C_s − liquid_slope C`.

    `solid_slope` has three axes where solutes compete: solute, rival, cell.
    """

    offset: Any
    solid_slope: Any
    liquid_slope: Any = 1.0


class Guess(NamedTuple):
    """A state near the solution, and the line `C_s + give C_eq = target` on which the solution lies.

    A tangent taken where that line meets the isotherm keeps Newton's method away from its poles.
    """

    liquid: NDArray
    solid: NDArray
    target: NDArray
    give: NDArray


class Law(ABC):
    is_linear = False
    has_isotherm = True

    @abstractmethod
    def drive(self, guess: Guess) -> Drive: ...

    def solid_in_equilibrium(self, liquid: Any) -> Any:
        """C_s in equilibrium with `liquid`; infinite where the law sets no such bound."""
        return np.inf

    def liquid_in_equilibrium(self, solid: Any) -> Any:
        """C in equilibrium with `solid`; infinite where the law sets no such bound."""
        return np.inf

    def loading(self, liquid: Any) -> Any:
        """C_s in equilibrium with `liquid`, counting competition between the solutes."""
        return self.solid_in_equilibrium(liquid)

    def typical_partition(self) -> Any:
        return np.asarray(getattr(self, "partition", 1.0))

    def changed(self, change: Callable[[Any], Any]) -> Law:
        """A copy with `change` applied to each coefficient, and to those of a law within."""
        this: Any = self
        parts = {
            name: x.changed(change) if isinstance(x, Law) else change(x) for name, x in vars(self).items()
        }
        return replace(this, **parts)


@dataclass(frozen=True)
class Linear(Law):
    """C_s = partition × C."""

    partition: Any = 1.0
    is_linear = True

    def drive(self, guess: Guess | None = None) -> Drive:
        return Drive(0.0, 1 / np.asarray(self.partition))

    def solid_in_equilibrium(self, liquid: Any) -> Any:
        return np.asarray(self.partition) * liquid

    def liquid_in_equilibrium(self, solid: Any) -> Any:
        return solid / np.asarray(self.partition)


@dataclass(frozen=True)
class Langmuir(Law):
    """C_s = partition × C / (1 + partition × C / capacity).

    Given a row for each of several solutes, the denominator sums over them: they compete.
    """

    partition: Any
    capacity: Any

    def drive(self, guess: Guess) -> Drive:
        partition, capacity = np.asarray(self.partition), np.asarray(self.capacity)
        load, give = np.maximum(guess.target, 0) / capacity, guess.give / partition + _TINY
        if len(load) == 1:
            free = _free_sites_alone(load, give)
            slope = 1 / (partition * free * free)
            return Drive(-capacity * slope * (load * free / (free + give)) ** 2, slope)
        free = _free_sites(load, give)
        cover = load * free / (free + give)
        own_slope = 1 / (partition * free)
        crowding = cover * capacity * own_slope / free
        slopes = crowding[:, None] / np.broadcast_to(capacity, cover.shape)[None]
        slopes[np.diag_indices(len(cover))] += own_slope
        return Drive(-crowding * cover.sum(0), slopes)

    def solid_in_equilibrium(self, liquid: Any) -> Any:
        partition, capacity = np.asarray(self.partition), np.asarray(self.capacity)
        return capacity / (1 + capacity / (partition * liquid + _TINY))

    def loading(self, liquid: Any) -> Any:
        uncrowded = np.asarray(self.partition) * liquid
        return uncrowded / (1 + (uncrowded / np.asarray(self.capacity)).sum(0))

    def liquid_in_equilibrium(self, solid: Any) -> Any:
        if len(solid) > 1:
            return np.inf  # a displaced solute can leave more concentrated than it came in
        return solid / (np.asarray(self.partition) * (1 - solid / np.asarray(self.capacity)))


def _free_sites_alone(load: NDArray, give: NDArray) -> NDArray:
    """The root f of f + load f / (f + give) = 1, in a form that does not cancel."""
    middle = (give + load - 1) / 2
    root = np.sqrt(middle * middle + give) + np.abs(middle)
    return np.maximum(np.where(middle > 0, give / root, root), _FEWEST_FREE)


def _free_sites(load: NDArray, give: NDArray) -> NDArray:
    """The root f of f + Σ load f / (f + give) = 1. Newton's method rises to it from below."""
    free = _free_sites_alone(load.sum(0), give.min(0))
    for _ in range(40):
        excess = free - 1 + (load * free / (free + give)).sum(0)
        change = excess / (1 + (load * give / (free + give) ** 2).sum(0))
        free = free - change
        if (np.abs(change) <= 1e-7 * free).all():
            break
    return np.maximum(free, _FEWEST_FREE)


@dataclass(frozen=True)
class Freundlich(Law):
    """C_s = partition × reference × (C / reference)^exponent: `partition` is C_s / C at `reference`."""

    partition: Any
    exponent: float
    reference: float = 1.0

    def referred_near(self, liquid: float) -> Freundlich:
        """The same isotherm, with a `partition` of the size that it has at `liquid`. Steps rely on that."""
        factor = (liquid / self.reference) ** (self.exponent - 1) if liquid else 1.0
        return self if 1e-2 < factor < 1e2 else Freundlich(self.partition * factor, self.exponent, liquid)

    def drive(self, guess: Guess) -> Drive:
        partition = np.asarray(self.partition)
        # An unfavourable isotherm is mirrored below zero. If the grains held nothing there, an undershoot
        # would race through the bed and Newton's method would cycle.
        sign = np.where(guess.target < 0, -1.0, 1.0) if self.exponent > 1 else 1.0
        target = np.maximum(sign * guess.target, 0) / (partition * self.reference) + _TINY
        give = guess.give / partition + _TINY
        if self.exponent <= 1:
            solid = _convex_root(1.0, give, 1 / self.exponent, target)
            liquid = solid ** (1 / self.exponent)
        else:
            liquid = np.maximum(_convex_root(give, 1.0, self.exponent, target), _FAINT)
            solid = liquid**self.exponent
        slope = liquid / (self.exponent * solid * partition)
        # Near zero the tangent must pass through the origin, or a clean bed would release solute.
        return Drive(sign * self.reference * liquid * (1 - 1 / self.exponent) * (liquid > _FAINT), slope)

    def solid_in_equilibrium(self, liquid: Any) -> Any:
        return np.asarray(self.partition) * self.reference * (liquid / self.reference) ** self.exponent

    def liquid_in_equilibrium(self, solid: Any) -> Any:
        relative = solid / (np.asarray(self.partition) * self.reference)
        return self.reference * relative ** (1 / self.exponent)


def _convex_root(linear: Any, factor: Any, power: float, target: NDArray) -> NDArray:
    """The x of linear x + factor x^power = target. Newton's method falls to it from above."""
    root = np.minimum(target / linear, (target / factor) ** (1 / power))
    for _ in range(4):
        curved = factor * root ** (power - 1)
        root = (target + (power - 1) * curved * root) / (linear + power * curved)
    return root


@dataclass(frozen=True)
class SolubilityLimit(Law):
    """An isotherm whose equilibrium C never exceeds `solubility`."""

    isotherm: Law
    solubility: Any

    def drive(self, guess: Guess) -> Drive:
        free = self.isotherm.drive(guess)
        solubility = np.asarray(self.solubility)
        limited = free.offset + free.solid_slope * (guess.target - guess.give * solubility) > solubility
        return Drive(np.where(limited, solubility, free.offset), np.where(limited, 0.0, free.solid_slope))

    def solid_in_equilibrium(self, liquid: Any) -> Any:
        unsaturated = self.isotherm.solid_in_equilibrium(liquid)
        return np.where(liquid < np.asarray(self.solubility), unsaturated, np.inf)

    def liquid_in_equilibrium(self, solid: Any) -> Any:
        return np.minimum(self.isotherm.liquid_in_equilibrium(solid), np.asarray(self.solubility))

    def typical_partition(self) -> Any:
        return self.isotherm.typical_partition()


@dataclass(frozen=True)
class RateLaw(Law):
    """`function(C, C_s)` replaces the driving force C_s/K − C. It takes and returns arrays."""

    function: Callable[[NDArray, NDArray], Any]
    bed_maximum: BedMaximum = whole_bed
    has_isotherm = False

    def drive(self, guess: Guess) -> Drive:
        liquid, solid = (np.maximum(values[0], 0) for values in (guess.liquid, guess.solid))
        tops = self.bed_maximum(np.array([liquid.max(initial=0), solid.max(initial=0)]))
        scales = np.where(tops > 0, tops, tops.max() or 1.0)
        liquid_step, solid_step = 1e-7 * (np.array([liquid, solid]) + 1e-4 * scales[:, None]) + _TINY
        value = self.function(liquid, solid)
        liquid_slope = (value - self.function(liquid + liquid_step, solid)) / liquid_step
        solid_slope = (self.function(liquid, solid + solid_step) - value) / solid_step
        # A law that feeds its own growth is taken explicitly, which keeps the matrix regular.
        liquid_slope, solid_slope = np.maximum(liquid_slope, 0)[None], np.maximum(solid_slope, 0)[None]
        return Drive(value + liquid_slope * liquid - solid_slope * solid, solid_slope, liquid_slope)
