"""The isotherms, and their tangents for Newton's method.

A tangent is C_eq ≈ offset + slope C_s. It is taken where the isotherm meets a step's operating line,
C_s + ratio C_eq = total, which keeps Newton's method away from the isotherm's poles.

A new isotherm subclasses `Isotherm`, adds its formulas to `_solid` and `_liquid`, and gets its case keys in
`case.isotherms`. Langmuir's and Freundlich's find their tangents in ways that need few iterations or none.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.compiled import inner
from porex_fipy.errors import InputError
from porex_fipy.physics.laws import FLATTEST, FORMULAS, FREUNDLICH, LANGMUIR, LINEAR, TINY, Law
from porex_fipy.typing import Values

FAINT = 1e-28
FEWEST_FREE = 1e-12
SETTLED = 3e-5  # a step of ln C. The tangent's error is of second order in what remains
_SIPS = FORMULAS

ValueT = TypeVar("ValueT", float, NDArray)


def by_solute(values: Iterable[ArrayLike]) -> NDArray:
    """One value or array for each solute, as (solute, cell or 1)."""
    return np.array(np.broadcast_arrays(*map(np.atleast_1d, values)), dtype=float)


@dataclass(frozen=True)
class Linear(Law):
    """C_s = partition × C."""

    partition: ArrayLike = 1.0
    kind = LINEAR
    is_linear = True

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
    kind = LANGMUIR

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


@inner
def free_sites_alone(load: float, ratio: float) -> float:
    """The root f of f + load f / (f + ratio) = 1, in a form that does not cancel."""
    middle = (ratio + load - 1) / 2
    root = math.sqrt(middle * middle + ratio) + abs(middle)
    return max(ratio / root if middle > 0 else root, FEWEST_FREE)


@inner
def langmuir_tangent(partition: float, capacity: float, total: float, ratio: float) -> tuple[float, float]:
    load, ratio = max(total, 0.0) / capacity, ratio / partition + TINY
    free = free_sites_alone(load, ratio)
    slope, cover = 1 / (partition * free * free), load * free / (free + ratio)
    return -capacity * slope * cover * cover, slope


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
    kind = FREUNDLICH

    def referred_near(self, liquid: float) -> Freundlich:
        """The same isotherm, with a `partition` of the size that it has at `liquid`. Steps rely on that."""
        factor = (liquid / self.reference) ** (self.exponent - 1) if liquid else 1.0
        return self if 1e-2 < factor < 1e2 else Freundlich(self.partition * factor, self.exponent, liquid)

    def solid_in_equilibrium(self, liquid: NDArray) -> NDArray:
        return np.asarray(self.partition) * self.reference * (liquid / self.reference) ** self.exponent

    def liquid_in_equilibrium(self, solid: NDArray) -> NDArray:
        relative = solid / (np.asarray(self.partition) * self.reference)
        return self.reference * relative ** (1 / self.exponent)


@inner
def freundlich_tangent(
    partition: float,
    exponent: float,
    reference: float,
    total: float,
    ratio: float,
    liquid: float,
    solid: float,
) -> tuple[float, float]:
    """`liquid` and `solid` are guesses, which spare most of the powers."""
    # An unfavourable isotherm is mirrored below zero. If the grains held nothing there, an undershoot would
    # race through the bed and Newton's method would cycle.
    sign = -1.0 if total < 0 and exponent > 1 else 1.0
    if total <= 0 and exponent < 0.8:
        return 0.0, 0.0
    held = partition * reference
    total, ratio = max(sign * total, 0.0) / held + TINY, ratio / partition + TINY
    if exponent <= 1:
        solid, chord = _convex_root(1.0, ratio, 1 / exponent, total, solid / held)
        liquid = solid * chord
    else:
        liquid, chord = _convex_root(ratio, 1.0, exponent, total, sign * liquid / reference)
        chord = 1 / (chord if liquid > FAINT else FAINT ** (exponent - 1))
    # Near zero the tangent must pass through the origin, or a clean bed would release solute.
    offset = sign * reference * liquid * (1 - 1 / exponent) if liquid > FAINT else 0.0
    return offset, chord / (exponent * partition)


@inner
def _convex_root(
    linear: float, factor: float, power: float, total: float, root: float
) -> tuple[float, float]:
    """The x of linear x + factor x^power = total, and x^(power − 1), by Newton's method from `root`."""
    chord = root ** (power - 1) if root > 0 else 0.0
    if not 0.5 * total < root * (linear + factor * chord) < 2 * total:
        root = min(total / linear, (total / factor) ** (1 / power))
        chord = root ** (power - 1)
    for _ in range(8):
        better = (total + (power - 1) * factor * chord * root) / (linear + power * factor * chord)
        if abs(better - root) * power <= 3 * SETTLED * root:
            break
        root, chord = better, better ** (power - 1)
    return root, chord


@dataclass(frozen=True)
class Isotherm(Law):
    """The base of an isotherm of one solute that is given by its formulas alone.

    A subclass adds its coefficients, which are all above zero, and its `kind`. Its C_s must rise with C from
    the origin, and may level off or be S-shaped. The tangent is then found numerically.
    """

    _typical_liquid: Values = field(default=0.0, kw_only=True, repr=False, compare=False)

    @np.errstate(divide="ignore", over="ignore")
    def solid_in_equilibrium(self, liquid: NDArray) -> NDArray:
        return _solid(self.kind, *self._coefficients(), liquid)[0]

    @np.errstate(divide="ignore", over="ignore")
    def liquid_in_equilibrium(self, solid: NDArray) -> NDArray:
        return _liquid(self.kind, *self._coefficients(), solid)

    def _coefficients(self) -> tuple[NDArray, NDArray, NDArray]:
        a, b, c, *_ = (np.asarray(value, dtype=float) for value in [*self.packed()[2], 1, 1])
        return a, b, c

    def near(self, liquid: Values, solid: float = 0.0) -> Self:
        for name, value in vars(self).items():
            if not (name.startswith("_") or (np.isfinite(values := np.asarray(value)) & (values > 0)).all()):
                raise InputError(
                    f"the {name} of a {type(self).__name__} isotherm must be finite and above zero"
                )
        # Close to capacity C_eq is huge, but the grains hold too little to give the liquid that much.
        released = np.minimum(self.liquid_in_equilibrium(np.asarray(solid)), solid)
        return replace(self, _typical_liquid=np.maximum(liquid, released))

    def typical_partition(self) -> NDArray:
        liquid = np.maximum(self._typical_liquid, TINY)
        return np.where(liquid > TINY, self.solid_in_equilibrium(liquid) / liquid + FLATTEST, 1.0)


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
    kind = _SIPS


@inner
def _solid(kind: int, a: ValueT, b: ValueT, c: ValueT, liquid: ValueT) -> tuple[ValueT, ValueT]:
    """C_s(C) and d ln C_s / d ln C of the isotherm with these coefficients, for C from zero to infinity."""
    if kind == _SIPS:
        odds = (b * liquid) ** c  # taken sites over free ones
        return a / (1 + 1 / odds), c / (1 + odds)
    return np.nan * liquid, np.nan * liquid


@inner
def _liquid(kind: int, a: ValueT, b: ValueT, c: ValueT, solid: ValueT) -> ValueT:
    """The inverse, which is infinite from the capacity on."""
    if kind == _SIPS:
        return (solid / np.maximum(a - solid, 0.0)) ** (1 / c) / b
    return np.nan * solid


@inner
def formula_tangent(
    kind: int, a: float, b: float, c: float, total: float, ratio: float, guess: float
) -> tuple[float, float]:
    """Newton's method on the logarithms, in which a power law is straight, with bisection as a safeguard."""
    # The isotherm is mirrored below zero, so that the grains hold an undershoot back like any solute.
    # The sign also takes a clean cell's tangent through the origin, so that it stays exactly clean.
    sign, total, ratio = np.sign(total), abs(total) + TINY, ratio + TINY
    # Neither phase holds more than the total, and one of them holds at least half.
    high = max(min(total / ratio, _liquid(kind, a, b, c, total)), TINY)
    low = max(min(total / (2 * ratio), _liquid(kind, a, b, c, total / 2)), TINY)
    liquid, size = guess if low < guess < high else high, np.inf
    solid, log_slope = _solid(kind, a, b, c, liquid)
    for _ in range(60):
        both = solid + ratio * liquid
        excess = math.log(both / total)
        low, high = (low, liquid) if excess > 0 else (liquid, high)
        step = -excess * both / (log_slope * solid + ratio * liquid)
        if min(abs(step), high / low - 1) <= SETTLED or abs(excess) <= 1e-15:
            break
        if not (abs(step) < 0.7 * size and low <= liquid * math.exp(step) <= high):
            step = (math.log(low) + math.log(high)) / 2 - math.log(liquid)
        liquid, size = liquid * math.exp(step), abs(step)
        solid, log_slope = _solid(kind, a, b, c, liquid)
    slope = 1 / max(log_slope * solid / liquid, FLATTEST)
    return sign * (liquid - slope * solid), slope
