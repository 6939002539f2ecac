"""How a bed resists the flow: q = Ψ(P) / ∫ μ / k dx, where Ψ is what compaction leaves of the pressure."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import inner
from porex_fipy.typing import Values

RIGID, LOCAL, WHOLE_BED = range(3)
LAWS = {"local": LOCAL, "whole_bed": WHOLE_BED}
MOST_EXPONENT = 60.0  # of μ / k over the clean bed's: beyond it, nothing passes or nothing resists


class Compacting(NamedTuple):
    """One of the laws, and its pressure P_c."""

    law: int = RIGID
    pressure: float = math.inf

    @property
    def most_effective(self) -> float:
        """The highest Ψ, which both laws reach at P_c."""
        return math.inf if self.law == RIGID else effective_pressure(self, self.pressure)

    def pressure_for(self, effective: Values) -> NDArray:
        """The lowest P that gives that Ψ, or P_c if none does."""
        if self.law == RIGID:
            return np.asarray(effective)
        share = np.minimum(effective, self.most_effective) / self.pressure
        if self.law == LOCAL:
            return self.pressure * (1 - np.maximum(1 - 4 * share, 0) ** 0.25)
        from scipy.special import lambertw

        return -self.pressure * lambertw(-np.minimum(share, (1 - 1e-15) / math.e)).real


@inner
def effective_pressure(bed: Compacting, pressure: float) -> float:
    """Ψ. The local law follows from k ∝ (1 − σ / P_c)³ at the grains' stress σ. The other is empirical."""
    share = pressure / bed.pressure
    if bed.law == LOCAL:
        share = min(share, 1.0)
        return bed.pressure * share * (1 - share * (1.5 - share * (1 - share / 4)))
    return pressure * math.exp(-share)


@inner
def flow_through(bed: Compacting, resistance: float, pressure: float, droop: float) -> float:
    """Q at Ψ(P) = `resistance` Q, from a source with P = `pressure` − `droop` Q.

    A pump builds its pressure up from zero, so it stays at the lowest one that solves this.
    """
    if droop == 0:
        return effective_pressure(bed, pressure) / resistance
    if bed.law == RIGID:
        return pressure / (resistance + droop)
    low = 0.0
    for _ in range(200):  # Ψ is concave as far as it matters, so Newton's method rises to that root
        effective, share = effective_pressure(bed, low), low / bed.pressure
        slope = max(1 - share, 0.0) ** 3 if bed.law == LOCAL else (1 - share) * math.exp(-share)
        lack, rise = resistance * (pressure - low) - droop * effective, resistance + droop * slope
        step = min(lack / rise, pressure - low) if rise > 0 else min(bed.pressure / 2, pressure - low)
        low += step
        if abs(step) <= 1e-14 * pressure:
            break
    if resistance < droop:
        return (pressure - low) / droop
    return effective_pressure(bed, low) / resistance


def relative_resistivity(exponent: Values) -> NDArray:
    """μ / k over that of water in the clean bed, from Σ b C + Σ γ θ C_s."""
    return np.exp(np.clip(exponent, -MOST_EXPONENT, MOST_EXPONENT))
