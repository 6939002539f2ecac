"""The isotherms of solutes that compete, and their tangents as in `physics.isotherms`.

A tangent's `offset` is (solute, cell), and its `slope` (solute, rival, cell). Coefficients are
(solute, cell or 1), and those of cell i are at i × `by`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.compiled import inner
from porex_fipy.physics.isotherms import FEWEST_FREE, SETTLED, Freundlich, by_solute, free_sites_alone
from porex_fipy.physics.laws import IDEAL_MIXTURE, ION_EXCHANGE, TINY, Law, rising_root
from porex_fipy.typing import Values

_NEAR = 0.01  # of a logarithm. From there on, the step's own iterations do as well
_CLEAN = 1e-100  # mol/m³
_LITRE = 1e-3  # selectivities are for C in mol/L
_EXACT = 1e-7
_STEEPEST = 150.0  # ln(C / C_s)
_GIVE = 1e-3  # how far an exchanger's tangent lets its charge change, beside that of the liquid


@inner
def langmuir_tangents(
    cells: range,
    partition: NDArray,
    capacity: NDArray,
    by: np.uint64,
    total: NDArray,
    ratio: NDArray,
    offset: NDArray,
    slope: NDArray,
    spare: NDArray,
) -> None:
    """It uses up `total`, `ratio`, and a `spare` slope."""
    rivals, free, excess, rise, covered = len(offset), spare[0, 0], spare[0, 1], spare[1, 0], spare[1, 1]
    for i in cells:
        excess[i], rise[i] = 0.0, np.inf
    for own in range(rivals):
        for i in cells:
            total[own, i] = max(total[own, i], 0.0) / capacity[own, i * by]
            ratio[own, i] = ratio[own, i] / partition[own, i * by] + TINY
            excess[i], rise[i] = excess[i] + total[own, i], min(rise[i], ratio[own, i])
    # The free sites f solve f + Σ load f / (f + ratio) = 1. Newton's method rises to them from below.
    for i in cells:
        free[i] = free_sites_alone(excess[i], rise[i])
    for _ in range(40):
        for i in cells:
            excess[i], rise[i] = free[i] - 1, 1.0
        for own in range(rivals):
            for i in cells:
                inverse = 1 / (free[i] + ratio[own, i])
                offset[own, i] = cover = total[own, i] * free[i] * inverse
                excess[i] += cover
                rise[i] += total[own, i] * ratio[own, i] * inverse * inverse
        unsettled = 0
        for i in cells:
            moves = abs(excess[i]) > SETTLED * free[i] * rise[i]
            free[i] = max(free[i] - excess[i] / rise[i], FEWEST_FREE) if moves else free[i]
            unsettled += moves & (free[i] > FEWEST_FREE)
        if not unsettled:
            break
    # The tangent is taken where the free and the covered sites are in the proportions found.
    for i in cells:
        covered[i], rise[i] = excess[i] + 1 - free[i], 1 / free[i]
        excess[i] = 1 / (free[i] + covered[i])
    for own in range(rivals):
        for rival in range(rivals):
            for i in cells:
                crowding = offset[own, i] * rise[i] * capacity[own, i * by] / capacity[rival, i * by]
                slope[own, rival, i] = (
                    (crowding + (own == rival)) * rise[i] / (excess[i] * partition[own, i * by])
                )
        for i in cells:
            offset[own, i] *= -covered[i] * rise[i] * rise[i] * capacity[own, i * by] / partition[own, i * by]


@dataclass(frozen=True)
class IdealMixture(Law):
    """Freundlich solutes by ideal adsorbed solution theory (Crittenden et al., 1985).

    At the spreading pressure π = Σ n_j / e_j of the moles n that the grains hold, a solute alone would be at
    C° = exp(`level`) π^(1/e), in moles. Among the others it has C° × its share of Σ n.
    """

    level: NDArray
    exponent: NDArray
    moles: NDArray  # in a unit of each solute
    _partition: NDArray
    kind = IDEAL_MIXTURE

    @staticmethod
    def of(alone: Sequence[Freundlich], moles: Sequence[float]) -> IdealMixture:
        partition = by_solute(np.ravel(law.partition) for law in alone)
        exponent, reference = (
            by_solute(law.exponent for law in alone),
            by_solute(law.reference for law in alone),
        )
        size = by_solute(moles) * reference
        level = np.log(size) + np.log(exponent / (partition * size)) / exponent
        return IdealMixture(level, exponent, by_solute(moles), partition)

    def _pressures(self, liquid: NDArray) -> NDArray:
        """Of each solute alone."""
        return (self.moles * liquid) ** self.exponent * np.exp(-self.level * self.exponent)

    def solid_in_equilibrium(self, liquid: NDArray) -> NDArray:
        return self.exponent * self._pressures(liquid) / self.moles

    def loading(self, liquid: NDArray) -> NDArray:
        alone = self._pressures(liquid)
        lowest = alone.max(0) + TINY

        def shares(pressure: NDArray) -> NDArray:
            return (alone / pressure) ** (1 / self.exponent)

        pressure = rising_root(
            lambda x: 1 - shares(x).sum(0), lowest, lowest * len(alone) ** self.exponent.max()
        )
        return shares(pressure) * pressure / ((shares(pressure) / self.exponent).sum(0) + TINY) / self.moles

    def typical_partition(self) -> NDArray:
        return self._partition


@inner
def mixture_tangents(
    cells: range,
    level: NDArray,
    exponent: NDArray,
    moles: NDArray,
    by: np.uint64,
    total: NDArray,
    ratio: NDArray,
    offset: NDArray,
    slope: NDArray,
) -> None:
    """`offset` brings a guess of C_s. Newton's method finds ln π and ln Σ n, in which the law is straight."""
    rivals, least, most = range(len(offset)), np.inf, 0.0
    for own in rivals:
        least, most = min(least, exponent[own, 0]), max(most, exponent[own, 0])
    for i in cells:
        pressure = held = highest = _CLEAN
        for own in rivals:
            whole = max(total[own, i], 0.0) * moles[own, 0]
            guess = min(max(offset[own, i] * moles[own, 0], 0.0), whole) if offset[own, i] > 0 else whole
            pressure, held = pressure + guess / exponent[own, 0], held + guess
            highest += whole / exponent[own, 0]
        for attempt in range(60):
            log_pressure, new_pressure, new_held = math.log(pressure), _CLEAN, _CLEAN
            once = twice = plain = 0.0  # the sums of what the liquid has, over e, e² and 1
            for own in rivals:
                inverse = 1 / exponent[own, 0]
                pure = math.exp(max(level[own, i * by] + log_pressure * inverse, -600.0))
                slope[own, own, i] = chord = min(pure / held, 1e100)
                kept = 1 / (1 + ratio[own, i] * chord)
                offset[own, i] = amount = max(total[own, i], 0.0) * moles[own, 0] * kept
                new_pressure, new_held = new_pressure + amount * inverse, new_held + amount
                amount *= ratio[own, i] * chord * kept
                plain, once, twice = plain + amount, once + amount * inverse, twice + amount * inverse**2
            if max(abs(new_pressure / pressure - 1), abs(new_held / held - 1)) * most < _NEAR * least:
                break
            first, second = math.log(new_pressure / pressure), math.log(new_held / held)
            a, b, c = 1 + twice / new_pressure, once / new_pressure, once / new_held
            d = max(1 - plain / new_held, 0.0)
            damped = (1.0 if attempt < 8 else 0.4) / (a * d + b * c)
            rise = min(max((first * d + second * b) * damped, -50.0), 50.0)
            mean = held / pressure * math.exp(min((second * a - first * c) * damped - rise, 50.0))
            pressure = min(max(pressure * math.exp(rise), _CLEAN), highest)
            held = pressure * min(max(mean, least), most)
        for own in rivals:
            chord = slope[own, own, i]
            liquid = chord * offset[own, i] / moles[own, 0]
            offset[own, i] = liquid * (1 - 1 / exponent[own, 0])
            for rival in rivals:
                crowding = 1 / (exponent[own, 0] * exponent[rival, 0] * pressure) - 1 / held
                slope[own, rival, i] = chord * (own == rival) + liquid * crowding * moles[rival, 0]


@dataclass(frozen=True)
class IonExchange(Law):
    """Gaines and Thomas's law: C_s = `partition` C λ^`valence`, with the λ that makes Σ C_s / `capacity` one.

    `capacity` is what the grains hold of each ion alone. No net charge passes between them and the liquid.
    """

    partition: ArrayLike
    capacity: ArrayLike
    valence: ArrayLike
    kind = ION_EXCHANGE

    @staticmethod
    def of(selectivity: NDArray, equivalents: NDArray, valence: NDArray, moles: NDArray) -> IonExchange:
        """From the `equivalents` per volume of the grains, and the `moles` in a unit of each ion."""
        capacity = equivalents / (np.abs(valence) * moles)
        return IonExchange(selectivity * (moles * _LITRE) * capacity, capacity, np.abs(valence))

    def solid_in_equilibrium(self, liquid: NDArray) -> Values:
        # Ions that diffuse at unequal speeds can crowd a grain's surface past its capacity.
        return np.where(liquid < np.inf, np.minimum(self.partition * liquid, self.capacity), np.inf)

    def loading(self, liquid: NDArray) -> NDArray:
        return self.partition * liquid * self._factor(liquid) ** np.asarray(self.valence)

    def referred_near(self, liquid: NDArray) -> IonExchange:
        """The same law, with the `partition` that each ion has at `liquid`. Steps rely on that."""
        partition = self.partition * self._factor(liquid) ** np.asarray(self.valence)
        return IonExchange(partition, self.capacity, self.valence)

    @np.errstate(over="ignore")
    def _factor(self, liquid: NDArray) -> NDArray:
        shares = self.partition * liquid / np.asarray(self.capacity)
        return rising_root(lambda x: (shares * x ** np.asarray(self.valence)).sum(0) - 1, 1e-40, 1e40)


@inner
def exchange_tangents(
    cells: range,
    partition: NDArray,
    capacity: NDArray,
    valence: NDArray,
    by: np.uint64,
    total: NDArray,
    ratio: NDArray,
    weights: NDArray,
    charge: NDArray,
    softest: float,
    offset: NDArray,
    slope: NDArray,
) -> None:
    """At the point where Σ `weights` C_s / capacity is the cell's `charge`.

    The true tangent would hold that sum fixed. This one is only very steep, as if the grains had a little
    more room for each `softest` or `ratio` of liquid. Its point is exact, so the iterations end exact.
    """
    rivals, log_mu = range(len(offset)), 0.0  # μ = 1 / λ, for which each cell's is the next one's guess
    for i in cells:
        excess, usual = -charge[i], TINY  # the liquid's part of the charge, and about that at μ = 1
        for own in rivals:
            share = weights[own, i] * total[own, i] / capacity[own, i * by]
            excess, usual = (
                excess + share,
                usual + max(share, 0.0) * min(ratio[own, i] / partition[own, i * by], 1.0),
            )
        log_mu, low, high = log_mu if abs(log_mu) < 20 else 0.0, -60.0, 60.0
        for _ in range(80):
            mu, liquid, solid, rise = math.exp(log_mu), TINY, TINY, TINY
            liquid_wanted, solid_wanted = excess, charge[i] + TINY
            for own in rivals:
                chord = 1 / partition[own, i * by]
                for _power in range(int(valence[own, 0])):
                    chord *= mu
                kept = 1 / (1 + ratio[own, i] * chord)
                slope[own, own, i], offset[own, i] = chord, max(total[own, i], 0.0) * kept * chord
                held = weights[own, i] / capacity[own, i * by] * total[own, i] * kept
                free = held * ratio[own, i] * chord
                if held > 0:
                    liquid, solid, rise = liquid + free, solid + held, rise + free * kept * valence[own, 0]
                else:  # an undershoot
                    liquid_wanted, solid_wanted = liquid_wanted - free, solid_wanted - held
            # The logarithm of the odds of the two parts is about straight, whichever is the larger.
            miss = math.log(liquid / max(liquid_wanted, 1e-12 * usual) * (solid_wanted / solid))
            step = -miss / (rise / liquid + rise / solid)
            low, high = (low, log_mu) if miss > 0 else (log_mu, high)
            if min(abs(step), high - low) < _EXACT or usual == TINY:  # or the pool is absent
                break
            log_mu = log_mu + step if low < log_mu + step < high else (low + high) / 2
        give = TINY
        for own in rivals:
            room = min(1 / (1 / (ratio[own, i] + TINY) + slope[own, own, i]), softest)
            give += _GIVE * weights[own, i] / capacity[own, i * by] * valence[own, 0] * offset[own, i] * room
        for own in rivals:
            chord, steepness = slope[own, own, i], min(valence[own, 0] * offset[own, i] / give, 1e100)
            offset[own, i] = -steepness * charge[i]
            for rival in rivals:
                weight = weights[rival, i] / capacity[rival, i * by]
                slope[own, rival, i] = chord * (own == rival) + steepness * weight
