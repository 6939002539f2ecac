"""Exchange laws: the driving force between grains and liquid, and its tangent for Newton's method.

Concentrations are (solute, cell). Coefficients are numbers, arrays that broadcast to that, or FiPy variables.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.typing import Values

TINY = 1e-150
_FLATTEST = 1e-100  # dC_s/dC, whose inverse must stay finite
_SETTLED = 1e-5  # a step of ln C. The tangent's error is of second order in what remains
_MOST_ITERATIONS = 60

BedMaximum = Callable[[NDArray], NDArray]
"""Turns maxima over some of a bed's cells into those over all of them."""


def whole_bed(maxima: NDArray) -> NDArray:
    """The BedMaximum of arrays that hold every cell."""
    return maxima


class DrivingForce(NamedTuple):
    """C_eq(C_s) − C near one state, as `offset + solid_slope C_s − liquid_slope C`.

    Where solutes compete, `solid_slope` is (solute, rival, cell).
    """

    offset: Values
    solid_slope: Values
    liquid_slope: Values = 1.0


class Guess(NamedTuple):
    """A state near a step's outcome, and the operating line `C_s + phase_ratio C_eq = total` that holds it.

    A tangent taken where that line meets the isotherm keeps Newton's method away from its poles.
    """

    liquid: NDArray
    solid: NDArray
    total: NDArray
    phase_ratio: Values


@dataclass(frozen=True)
class Law(ABC):
    """What replaces the bracket in the transfer k (C_s/K − C). Its fields are its coefficients."""

    is_linear = False
    has_isotherm = True

    @abstractmethod
    def drive(self, guess: Guess) -> DrivingForce:
        """The driving force, linearised."""

    def solid_in_equilibrium(self, liquid: NDArray) -> Values:
        """C_s in equilibrium with `liquid`; infinite where the law sets no such bound."""
        return np.inf

    def liquid_in_equilibrium(self, solid: NDArray) -> Values:
        """C in equilibrium with `solid`; infinite where the law sets no such bound."""
        return np.inf

    def loading(self, liquid: NDArray) -> NDArray:
        """C_s in equilibrium with `liquid`, counting competition between the solutes."""
        return np.asarray(self.solid_in_equilibrium(liquid))

    def typical_partition(self) -> NDArray:
        """The size of C_s / C, from which steps judge how fast an exchange counts as instant."""
        return np.asarray(getattr(self, "partition", 1.0))

    def near(self, liquid: Values, solid: float = 0.0) -> Self:
        """The same law, for a bed whose highest C and C_s are about these."""
        return self

    def changed(self, change: Callable[..., object]) -> Self:
        """A copy with `change` applied to each coefficient, and to those of a law within."""
        parts = {
            name: x.changed(change) if isinstance(x, Law) else change(x) for name, x in vars(self).items()
        }
        return replace(self, **parts)


@dataclass(frozen=True)
class Isotherm(Law):
    """The base of an isotherm of one solute that is given by its formulas alone.

    A subclass adds its coefficients, which are all above zero, and the three abstract methods. Its C_s must
    rise with C from the origin, and may level off or be S-shaped. The tangent is then found numerically.
    """

    _typical_liquid: Values = field(default=0.0, kw_only=True, repr=False, compare=False)

    @abstractmethod
    def solid_in_equilibrium(self, liquid: NDArray) -> NDArray:
        """C_s(C), for C from zero to infinity."""

    @abstractmethod
    def liquid_in_equilibrium(self, solid: NDArray) -> NDArray:
        """Its inverse, which is infinite from the capacity on."""

    @abstractmethod
    def log_slope(self, liquid: NDArray) -> NDArray:
        """d ln C_s / d ln C."""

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
        return np.where(liquid > TINY, self.solid_in_equilibrium(liquid) / liquid + _FLATTEST, 1.0)

    def drive(self, guess: Guess) -> DrivingForce:
        # The isotherm is mirrored below zero, so that the grains hold an undershoot back like any solute.
        liquid = self._intersection(np.abs(guess.total) + TINY, guess.phase_ratio + TINY)
        solid = self.solid_in_equilibrium(liquid)
        slope = 1 / np.maximum(self.log_slope(liquid) * solid / liquid, _FLATTEST)
        # The sign also takes a clean cell's tangent through the origin, so that it stays exactly clean.
        return DrivingForce(np.sign(guess.total) * (liquid - slope * solid), slope)

    def _intersection(self, total: NDArray, ratio: Values) -> NDArray:
        """The C of C_s(C) + ratio C = total, or TINY if that is more.

        Newton's method on the logarithms, in which a power law is straight, with bisection as a safeguard.
        """
        # Neither phase holds more than the total, and one of them holds at least half.
        high, low = (
            np.maximum(np.minimum(part / ratio, self.liquid_in_equilibrium(part)), TINY)
            for part in (total, total / 2)
        )
        # What saturated grains cannot hold is a lower bound too, and then a close one.
        surplus = np.minimum((total - self.solid_in_equilibrium(high)) / ratio, high)
        liquid = np.where(surplus > low, surplus, high)
        # The bracket, as steps of ln C from the present value.
        down, up = np.log(np.maximum(surplus, low)) - np.log(liquid), np.log(high) - np.log(liquid)
        size = np.full(liquid.shape, np.inf)
        for _ in range(_MOST_ITERATIONS):
            solid, dissolved = self.solid_in_equilibrium(liquid), ratio * liquid
            excess = np.log((solid + dissolved) / total)
            down, up = down * (excess > 0), up * (excess < 0)
            newton = -excess * (solid + dissolved) / (self.log_slope(liquid) * solid + dissolved)
            safe = np.abs(newton) < np.minimum(up - down + _SETTLED, 0.7 * size)
            step = np.where(safe, newton, (down + up) / 2) * ((size > _SETTLED) & (np.abs(excess) > 1e-15))
            liquid, down, up, size = liquid * np.exp(step), down - step, up - step, np.abs(step)
            if size.max(initial=0) <= _SETTLED:
                break
        return liquid


@dataclass(frozen=True)
class SolubilityLimit(Law):
    """An isotherm whose equilibrium C never exceeds `solubility`."""

    isotherm: Law
    solubility: Values

    def drive(self, guess: Guess) -> DrivingForce:
        offset, slope, _ = self.isotherm.drive(guess)
        solubility = np.asarray(self.solubility)
        limited = offset + slope * (guess.total - guess.phase_ratio * solubility) > solubility
        return DrivingForce(np.where(limited, solubility, offset), np.where(limited, 0.0, slope))

    def solid_in_equilibrium(self, liquid: NDArray) -> NDArray:
        unsaturated = self.isotherm.solid_in_equilibrium(liquid)
        return np.where(liquid < np.asarray(self.solubility), unsaturated, np.inf)

    def liquid_in_equilibrium(self, solid: NDArray) -> NDArray:
        return np.minimum(self.isotherm.liquid_in_equilibrium(solid), np.asarray(self.solubility))

    def typical_partition(self) -> NDArray:
        return self.isotherm.typical_partition()

    def near(self, liquid: Values, solid: float = 0.0) -> Self:
        unsaturated = np.minimum(liquid, np.asarray(self.solubility))
        return replace(self, isotherm=self.isotherm.near(unsaturated, solid))


@dataclass(frozen=True)
class RateLaw(Law):
    """`function(C, C_s)` replaces the driving force C_s/K − C. It takes and returns arrays."""

    function: Callable[[NDArray, NDArray], Values]
    bed_maximum: BedMaximum = whole_bed
    has_isotherm = False

    def drive(self, guess: Guess) -> DrivingForce:
        liquid, solid = (np.maximum(values[0], 0) for values in (guess.liquid, guess.solid))
        tops = self.bed_maximum(np.array([liquid.max(initial=0), solid.max(initial=0)]))
        scales = np.where(tops > 0, tops, tops.max() or 1.0)
        liquid_step, solid_step = 1e-7 * (np.array([liquid, solid]) + 1e-4 * scales[:, None]) + TINY
        value = self.function(liquid, solid)
        liquid_slope = (value - self.function(liquid + liquid_step, solid)) / liquid_step
        solid_slope = (self.function(liquid, solid + solid_step) - value) / solid_step
        # A law that feeds its own growth is taken explicitly, which keeps the matrix regular.
        liquid_slope, solid_slope = np.maximum(liquid_slope, 0)[None], np.maximum(solid_slope, 0)[None]
        return DrivingForce(value + liquid_slope * liquid - solid_slope * solid, solid_slope, liquid_slope)
