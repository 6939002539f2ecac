"""The isotherms. A new one subclasses `Isotherm`, and gets its case keys in `case.isotherms`.

Langmuir's and Freundlich's find their tangents in their own ways, which need few iterations or none.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.physics.laws import TINY, DrivingForce, Guess, Isotherm, Law
from porex_fipy.typing import Values

_FAINT = 1e-28
_FEWEST_FREE = 1e-12


def by_solute(values: Iterable[Values]) -> NDArray:
    """One value or array for each solute, as (solute, cell or 1)."""
    return np.array(np.broadcast_arrays(*map(np.atleast_1d, values)), dtype=float)


@dataclass(frozen=True)
class Linear(Law):
    """C_s = partition × C."""

    partition: ArrayLike = 1.0
    is_linear = True

    def drive(self, guess: Guess | None = None) -> DrivingForce:
        return DrivingForce(0.0, 1 / np.asarray(self.partition))

    def solid_in_equilibrium(self, liquid: NDArray) -> NDArray:
        return np.asarray(self.partition) * liquid

    def liquid_in_equilibrium(self, solid: NDArray) -> NDArray:
        return solid / np.asarray(self.partition)


@dataclass(frozen=True)
class Langmuir(Law):
    """Langmuir's isotherm, C_s = K C / (1 + K C / capacity).

    Given a row for each of several solutes, the denominator sums over them: they compete.

    Args:
        partition: K, the slope at low C, which is the affinity times the capacity.
        capacity: The highest C_s. Both may be numbers, values per cell or FiPy variables.
    """

    partition: ArrayLike
    capacity: ArrayLike

    def drive(self, guess: Guess) -> DrivingForce:
        partition, capacity = np.asarray(self.partition), np.asarray(self.capacity)
        load, ratio = np.maximum(guess.total, 0) / capacity, guess.phase_ratio / partition + TINY
        if len(load) == 1:
            free = _free_sites_alone(load, ratio)
            slope = 1 / (partition * free * free)
            return DrivingForce(-capacity * slope * (load * free / (free + ratio)) ** 2, slope)
        free = _free_sites(load, ratio)
        cover = load * free / (free + ratio)
        own_slope = 1 / (partition * free)
        crowding = cover * capacity * own_slope / free
        slopes = crowding[:, None] / np.broadcast_to(capacity, cover.shape)[None]
        slopes[np.diag_indices(len(cover))] += own_slope
        return DrivingForce(-crowding * cover.sum(0), slopes)

    def solid_in_equilibrium(self, liquid: NDArray) -> NDArray:
        partition, capacity = np.asarray(self.partition), np.asarray(self.capacity)
        return capacity / (1 + capacity / (partition * liquid + TINY))

    def loading(self, liquid: NDArray) -> NDArray:
        uncrowded = np.asarray(self.partition) * liquid
        return uncrowded / (1 + (uncrowded / np.asarray(self.capacity)).sum(0))

    def liquid_in_equilibrium(self, solid: NDArray) -> Values:
        if len(solid) > 1:
            return np.inf  # a displaced solute can leave more concentrated than it came in
        return solid / (np.asarray(self.partition) * (1 - solid / np.asarray(self.capacity)))


def _free_sites_alone(load: NDArray, ratio: NDArray) -> NDArray:
    """The root f of f + load f / (f + ratio) = 1, in a form that does not cancel."""
    middle = (ratio + load - 1) / 2
    root = np.sqrt(middle * middle + ratio) + np.abs(middle)
    return np.maximum(np.where(middle > 0, ratio / root, root), _FEWEST_FREE)


def _free_sites(load: NDArray, ratio: NDArray) -> NDArray:
    """The root f of f + Σ load f / (f + ratio) = 1. Newton's method rises to it from below."""
    free = _free_sites_alone(load.sum(0), ratio.min(0))
    for _ in range(40):
        excess = free - 1 + (load * free / (free + ratio)).sum(0)
        change = excess / (1 + (load * ratio / (free + ratio) ** 2).sum(0))
        free = free - change
        if (np.abs(change) <= 1e-7 * free).all():
            break
    return np.maximum(free, _FEWEST_FREE)


@dataclass(frozen=True)
class Freundlich(Law):
    """Freundlich's isotherm, C_s = K C_ref (C / C_ref)ⁿ.

    Args:
        partition: K, which is C_s / C at C_ref. A number, a value per cell or a FiPy variable.
        exponent: n, which is below 1 for a favourable isotherm.
        reference: C_ref.
    """

    partition: Values
    exponent: float
    reference: float = 1.0

    def referred_near(self, liquid: float) -> Freundlich:
        """The same isotherm, with a `partition` of the size that it has at `liquid`. Steps rely on that."""
        factor = (liquid / self.reference) ** (self.exponent - 1) if liquid else 1.0
        return self if 1e-2 < factor < 1e2 else Freundlich(self.partition * factor, self.exponent, liquid)

    def drive(self, guess: Guess) -> DrivingForce:
        partition = np.asarray(self.partition)
        # An unfavourable isotherm is mirrored below zero. If the grains held nothing there, an undershoot
        # would race through the bed and Newton's method would cycle.
        sign = np.where(guess.total < 0, -1.0, 1.0) if self.exponent > 1 else 1.0
        total = np.maximum(sign * guess.total, 0) / (partition * self.reference) + TINY
        ratio = guess.phase_ratio / partition + TINY
        if self.exponent <= 1:
            solid = _convex_root(1.0, ratio, 1 / self.exponent, total)
            liquid = solid ** (1 / self.exponent)
        else:
            liquid = np.maximum(_convex_root(ratio, 1.0, self.exponent, total), _FAINT)
            solid = liquid**self.exponent
        slope = liquid / (self.exponent * solid * partition)
        # Near zero the tangent must pass through the origin, or a clean bed would release solute.
        return DrivingForce(
            sign * self.reference * liquid * (1 - 1 / self.exponent) * (liquid > _FAINT), slope
        )

    def solid_in_equilibrium(self, liquid: NDArray) -> NDArray:
        return np.asarray(self.partition) * self.reference * (liquid / self.reference) ** self.exponent

    def liquid_in_equilibrium(self, solid: NDArray) -> NDArray:
        relative = solid / (np.asarray(self.partition) * self.reference)
        return self.reference * relative ** (1 / self.exponent)


def _convex_root(linear: Values, factor: Values, power: float, total: NDArray) -> NDArray:
    """The x of linear x + factor x^power = total. Newton's method falls to it from above."""
    root = np.minimum(total / linear, (total / factor) ** (1 / power))
    for _ in range(4):
        curved = factor * root ** (power - 1)
        root = (total + (power - 1) * curved * root) / (linear + power * curved)
    return root


@dataclass(frozen=True)
class Sips(Isotherm):
    """The Sips, or Langmuir–Freundlich, isotherm, C_s = capacity (b C)ⁿ / (1 + (b C)ⁿ).

    Each coefficient is a number, a value per cell or a FiPy variable.

    Args:
        capacity: The highest C_s.
        affinity: b, the inverse of the C at which the grains are half full.
        exponent: n. With 1 the isotherm is Langmuir's, and above 1 it is S-shaped.
    """

    capacity: ArrayLike
    affinity: ArrayLike
    exponent: ArrayLike

    @np.errstate(divide="ignore", over="ignore")
    def solid_in_equilibrium(self, liquid: NDArray) -> NDArray:
        return np.asarray(self.capacity) / (1 + 1 / self._odds(liquid))

    @np.errstate(divide="ignore", over="ignore")
    def liquid_in_equilibrium(self, solid: NDArray) -> NDArray:
        odds = solid / np.maximum(np.asarray(self.capacity) - solid, 0)
        return odds ** (1 / np.asarray(self.exponent)) / np.asarray(self.affinity)

    @np.errstate(over="ignore")
    def log_slope(self, liquid: NDArray) -> NDArray:
        return np.asarray(self.exponent) / (1 + self._odds(liquid))

    def _odds(self, liquid: NDArray) -> NDArray:
        """Taken sites over free ones. The formulas hold where this is zero or overflows."""
        return (np.asarray(self.affinity, dtype=float) * liquid) ** np.asarray(self.exponent)
