"""Exchange laws: the driving force between grains and liquid.

Concentrations are (solute, cell). Coefficients are numbers, arrays that broadcast to that, or FiPy variables.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.typing import Values

TINY = 1e-150
FLATTEST = 1e-100  # dC_s/dC, whose inverse must stay finite

# The kinds of law, as kernels tell them apart. The isotherms that are given by formulas alone come last.
RATE_LAW, ZERO_ORDER, LINEAR, LANGMUIR, FREUNDLICH, IDEAL_MIXTURE, ION_EXCHANGE, FORMULAS = range(8)

BedMaximum = Callable[[NDArray], NDArray]
"""Turns maxima over some of a bed's cells into those over all of them."""


def whole_bed(maxima: NDArray) -> NDArray:
    """The BedMaximum of arrays that hold every cell."""
    return maxima


def rising_root(excess: Callable[[NDArray], NDArray], lowest: Values, highest: Values) -> NDArray:
    """Where each entry of a rising function passes zero, between bounds that may be many decades apart."""
    low, high = np.log(lowest), np.log(highest)
    for _ in range(62):
        middle = (low + high) / 2
        is_above = excess(np.exp(middle)) > 0
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return np.exp(high)


@dataclass(frozen=True)
class Law:
    """What replaces the bracket in the transfer k (C_s/K − C). Its fields are its coefficients."""

    kind: ClassVar[int]
    is_linear = False
    has_isotherm = True

    def packed(self) -> tuple[int, Values, list[ArrayLike]]:
        """What kernels know of it: its kind, the solubility, and up to three coefficients."""
        return self.kind, np.inf, [value for name, value in vars(self).items() if not name.startswith("_")]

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
class SolubilityLimit(Law):
    """An isotherm whose equilibrium C never exceeds `solubility`."""

    isotherm: Law
    solubility: Values

    def packed(self) -> tuple[int, Values, list[ArrayLike]]:
        kind, _, coefficients = self.isotherm.packed()
        return kind, self.solubility, coefficients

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
class Porous(Law):
    """An isotherm in grains that also hold liquid, in pores of that share. C_s then counts both."""

    isotherm: Law
    porosity: float

    @property
    def is_linear(self) -> bool:  # type: ignore[override]
        return self.isotherm.is_linear

    def packed(self) -> tuple[int, Values, list[ArrayLike]]:
        return self.isotherm.packed()

    def solid_in_equilibrium(self, liquid: NDArray) -> Values:
        return self.isotherm.solid_in_equilibrium(liquid) + self.porosity * liquid

    def loading(self, liquid: NDArray) -> NDArray:
        return self.isotherm.loading(liquid) + self.porosity * liquid

    @np.errstate(divide="ignore", over="ignore")
    def liquid_in_equilibrium(self, solid: NDArray) -> Values:
        if np.ndim(solid) > 1 and len(solid) > 1:
            return np.inf  # as for any rivals
        highest = solid / self.porosity
        share = rising_root(lambda x: self.solid_in_equilibrium(highest * x) - solid, 1e-300, 1.0)
        return highest * share

    def typical_partition(self) -> NDArray:
        return self.isotherm.typical_partition() + self.porosity

    def near(self, liquid: Values, solid: float = 0.0) -> Self:
        return replace(self, isotherm=self.isotherm.near(liquid, solid))


@dataclass(frozen=True)
class ZeroOrder(Law):
    """A constant driving force. As a loss it is negative, and fades as C falls below a millionth of it."""

    drive: float
    kind = ZERO_ORDER
    has_isotherm = False


@dataclass(frozen=True)
class RateLaw(Law):
    """`function(C, C_s)` replaces the driving force C_s/K − C. It takes and returns arrays."""

    function: Callable[[NDArray, NDArray], Values]
    bed_maximum: BedMaximum = whole_bed
    kind = RATE_LAW
    has_isotherm = False

    def packed(self) -> tuple[int, Values, list[ArrayLike]]:
        return self.kind, np.inf, []

    @np.errstate(all="ignore")
    def tangent(self, liquid: NDArray, solid: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The law near a state of zero or more, as `offset + solid_slope C_s − liquid_slope C`."""
        tops = self.bed_maximum(np.array([liquid.max(initial=0), solid.max(initial=0)])).tolist()
        liquid_top, solid_top = (top or max(tops) or 1.0 for top in tops)
        liquid_step = 1e-7 * liquid + (1e-11 * liquid_top + TINY)
        solid_step = 1e-7 * solid + (1e-11 * solid_top + TINY)
        value = self.function(liquid, solid)
        # A law that feeds its own growth is taken explicitly, which keeps the matrix regular.
        liquid_slope = np.maximum((value - self.function(liquid + liquid_step, solid)) / liquid_step, 0)
        solid_slope = np.maximum((self.function(liquid, solid + solid_step) - value) / solid_step, 0)
        return value + liquid_slope * liquid - solid_slope * solid, solid_slope, liquid_slope
