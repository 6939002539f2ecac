"""Random columns, drawn log-uniformly. Lengths count bed lengths, and times count pore volumes."""

from dataclasses import dataclass, field, replace

import numpy as np

from porex_fipy import Case

KINDS = ("linear", "linear", "nonlinear", "dry")  # in turn, by seed


@dataclass(frozen=True)
class Pool:
    """`mobility` is the grains' diffusivity over their radius², and `initial` is C in equilibrium."""

    rate: float
    fraction: float
    partition: float
    initial: float = 0.0
    decay: float = 0.0
    exponent: float = 1.0
    capacity: float = np.inf
    mobility: float | None = None
    shape: str = "sphere"

    def loading(self, liquid):
        return self.partition * liquid**self.exponent / (1 + self.partition * liquid / self.capacity)


@dataclass(frozen=True)
class Column:
    """`speeds` and `inlet` are steps of (time, value). `scales` are the units of length, time and C in SI.

    `guise` poses the same problem to porex in another way: as "rivals" that add up to the solute, with a
    "rate law", or with the first two pools as the "sizes" of one.
    """

    duration: float
    porosity: float = 0.4
    dispersion: float = 0.0
    dispersivity: float = 0.0
    retardation: float = 1.0
    decay: float = 0.0
    solubility: float = np.inf
    inlet: tuple = ((0.0, 1.0),)
    inlet_condition: str = "flux"
    speeds: tuple = ((0.0, 1.0),)
    front: str | None = None  # of a dry start
    pools: tuple = ()
    section: float | None = None
    tolerance: float = 1e-3
    cells: int | None = None
    time_step: float | None = None
    reference: float = 1.0  # at which porex is given a Freundlich partition
    guise: str | None = None
    scales: tuple = field(default=(1.0, 1.0, 1.0), repr=False)

    @property
    def is_linear(self):
        straight = all(pool.exponent == 1 and pool.capacity == np.inf for pool in self.pools)
        return straight and self.solubility == np.inf

    def volume(self, time):
        """The pore volumes injected by then."""
        starts, speeds = np.transpose(self.speeds)
        return np.clip(np.subtract.outer(time, starts), 0, np.diff(starts, append=np.inf)) @ speeds

    def case(self):
        length, time, _ = self.scales
        flux = [[start * time, speed * self.porosity * length / time] for start, speed in self.speeds]
        shares = {"a": 0.3, "b": 0.7} if self.guise == "rivals" else {"a": 1.0}
        return Case(
            bed={"length": length, "area": length**2, "porosity": self.porosity},
            flow={"darcy_flux": flux} | ({"start": "dry", "front": self.front} if self.front else {}),
            solutes={name: self._solute(share) for name, share in shares.items()},
            run={
                "duration": self.duration * time,
                "tolerance": self.tolerance,
                "cells": self.cells,
                "time_step": self.time_step and self.time_step * time,
                "sections": [self.section * length] if self.section else [],
            },
        )

    def _solute(self, share):
        length, time, unit = self.scales
        pools = [self._pool(pool, share) for pool in self.pools]
        if self.guise == "sizes":
            first, second = self.pools[:2]
            whole, radius = first.fraction + second.fraction, np.sqrt(first.mobility / second.mobility)
            sizes = [[length, first.fraction / whole], [length * radius, second.fraction / whole]]
            pools[1] = pools[0] | {"volume_fraction": whole, "sizes": sizes, "radius": None}
            if first.rate < np.inf:
                pools[1]["rate"] = (first.rate + second.rate) / time
            del pools[0]
        return {
            "dispersion": self.dispersion * length**2 / time,
            "dispersivity": self.dispersivity * length,
            "retardation": self.retardation,
            "decay": self.decay / time,
            "inlet": [[start * time, value * share * unit] for start, value in self.inlet],
            "inlet_condition": self.inlet_condition,
            "pools": {f"p{index}": pool for index, pool in enumerate(pools)},
        } | ({"solubility": self.solubility * unit} if self.solubility < np.inf else {})

    def _pool(self, pool, share):
        length, time, unit = self.scales
        keys = {
            "volume_fraction": pool.fraction,
            "initial": pool.loading(pool.initial) * share * unit,
            "decay": pool.decay / time,
        }
        if pool.mobility:
            keys |= {"radius": length, "diffusivity": pool.mobility * length**2 / time, "shape": pool.shape}
        if self.guise == "rate law":
            rate, partition = pool.rate / time, pool.partition
            return keys | {"rate_law": lambda liquid, solid: rate * (solid / partition - liquid)}
        keys |= {"rate": pool.rate / time if pool.rate < np.inf else "instant", "partition": pool.partition}
        if pool.capacity < np.inf:
            isotherm = "competitive_langmuir" if self.guise == "rivals" else "langmuir"
            return keys | {"isotherm": isotherm, "capacity": pool.capacity * unit}
        if pool.exponent != 1:
            keys |= {"isotherm": "freundlich", "exponent": pool.exponent, "reference": self.reference * unit}
            keys["partition"] *= self.reference ** (pool.exponent - 1)
        return keys


class Dice:
    def __init__(self, seed):
        self._random = np.random.default_rng(seed)

    def between(self, low, high):
        return float(np.exp(self._random.uniform(np.log(low), np.log(high))))

    def chance(self, probability):
        return self._random.random() < probability

    def one_of(self, *choices):
        return choices[self._random.integers(len(choices))]

    def mostly(self, usual, low, high, otherwise=0.3):
        return self.between(low, high) if self.chance(otherwise) else usual


def draw(seed):
    """docs/accuracy.md lists these ranges."""
    dice, kind = Dice(seed), KINDS[seed % len(KINDS)]
    porosity, loaded = dice.between(0.01, 0.95), dice.chance(0.7 if kind == "dry" else 0.3)
    count = dice.one_of(1, 1, 1, 2) if kind == "nonlinear" or loaded else dice.one_of(0, 1, 1, 1, 2, 3)
    pools = [_draw_pool(dice, porosity, count, loaded) for _ in range(count)]
    column = Column(
        duration=0.0,
        porosity=porosity,
        retardation=dice.mostly(1.0, 0.1, 1e3),
        inlet_condition=dice.one_of("flux", "flux", "fixed"),
        front=dice.one_of("open", "closed") if kind == "dry" else None,
        pools=tuple(pools),
        tolerance=dice.mostly(1e-3, 1e-5 if kind == "linear" else 3e-4, 3e-2, otherwise=0.2),
        section=dice.mostly(None, 1e-2, 1, otherwise=0.2 * (kind == "linear")),
        scales=(dice.between(1e-5, 1e4), dice.between(1e-4, 1e10), dice.between(1e-20, 1e12)),
        **{dice.one_of("dispersion", "dispersivity"): dice.mostly(0.0, 1e-7, 1e4, otherwise=0.85)},
    )
    if kind == "nonlinear" or (kind == "dry" and pools and dice.chance(0.25)):
        column = _bent(dice, column, loaded)
    elif pools and pools[0].mobility and len(pools) > 1 and dice.chance(0.5):
        column = _with_sizes(dice, column)
    elif pools and all(p.rate < np.inf and not p.mobility for p in pools) and dice.chance(0.1):
        column = replace(column, guise="rate law")
    column = _scheduled(dice, column, loaded, steady=kind == "linear")
    cells, steps = dice.mostly(0, 4, 1000, otherwise=0.1), dice.mostly(0, 1, 500, otherwise=0.07)
    column = replace(column, reference=dice.mostly(1.0, 1e-3, 1e3, otherwise=0.5))
    return replace(column, cells=round(cells) or None, time_step=column.duration / steps if steps else None)


def _draw_pool(dice, porosity, count, loaded):
    fraction = (1 - porosity) / count * dice.between(0.1, 1)
    return Pool(
        rate=porosity * dice.mostly(np.inf, 1e-4, 1e6, otherwise=0.75),
        fraction=fraction,
        partition=dice.between(1e-3, 1e7) * porosity / fraction,
        initial=dice.between(0.1, 1) if loaded else 0.0,
        mobility=dice.mostly(None, 1e-18, 1e3, otherwise=0.45),
        shape=dice.one_of("sphere", "sphere", "cylinder", "slab"),
    )


def _bent(dice, column, loaded):
    """With a nonlinear first pool that holds as much at C = 1."""
    first, *others = column.pools
    law = dice.one_of("freundlich", "freundlich", "langmuir", "langmuir", "solubility")
    if law == "solubility":
        return replace(column, solubility=dice.between(1e-2, 1) * (first.initial if loaded else 1))
    if law == "freundlich":
        return replace(column, pools=(replace(first, exponent=dice.between(0.1, 10)), *others))
    bend = dice.between(1e-2, 1e4)
    bent = replace(first, partition=first.partition * (1 + bend), capacity=first.partition * (1 + 1 / bend))
    return replace(column, pools=(bent, *others), guise="rivals" if dice.chance(0.15) else None)


def _with_sizes(dice, column):
    first, second, *others = column.pools
    radius = dice.between(1.1, 100)
    rate = first.rate * second.fraction / (first.fraction * radius)  # by surface
    coarse = replace(first, fraction=second.fraction, mobility=first.mobility / radius**2, rate=rate)
    return replace(column, pools=(first, coarse, *others), guise="sizes")


def _scheduled(dice, column, loaded, steady):
    """With a duration from a fraction of the liquid's passage to many times the solute's."""
    held = (
        column.retardation + sum(pool.fraction * pool.loading(1.0) for pool in column.pools) / column.porosity
    )
    duration = dice.between(0.3 * min(column.retardation, 1), 10 * held)
    if dice.chance(0.5):
        duration = dice.one_of(column.retardation, held) * dice.between(1, 10)
    inlet = [(0.0, dice.mostly(0.0, 0.01, 1, otherwise=0.2) if loaded else 1.0)]
    if inlet[0][1] and dice.chance(0.35):
        inlet.append((duration * dice.between(1e-3, 1), dice.mostly(0.0, 0.01, 1)))
    speeds = [(0.0, 1.0)]
    if not steady and dice.chance(0.3):
        start = duration * dice.between(0.01, 0.7)
        speeds += [(start, dice.mostly(0.0, 0.01, 1)), (start * dice.between(1.05, 5), dice.between(0.3, 3))]
    decay = dice.mostly(0.0, 1e-2 / duration, 30 / min(duration, column.retardation), otherwise=0.25)
    own = dice.one_of(decay, decay, 0.0, dice.between(1e-2, 1e2) / duration) if decay else 0.0
    pools = tuple(replace(pool, decay=own) for pool in column.pools)
    return replace(
        column, duration=duration, inlet=tuple(inlet), speeds=tuple(speeds), decay=decay, pools=pools
    )
