"""Random beds of sorbents, from ranges in which the references converge within seconds."""

from dataclasses import replace

import numpy as np
from verification.beds import DIMENSIONS, SHERWOOD, WATER_DENSITY, Bed, Layer, Pool, Solute, Sorbate
from verification.columns import Dice

FIRST_SEED = 100_000
KINDS = (
    "flush",
    "batch",
    "layers",
    "pores",
    "loss",
    "film",
    "bent",
    "Langmuir",
    "IAST",
    "exchange",
)  # by seed
_RIVALS = {"Langmuir": "competitive_langmuir", "IAST": "competitive_freundlich", "exchange": "ion_exchange"}
_ALONE = ("langmuir", "freundlich", "sips")
_REYNOLDS = {"gnielinski": (6, 12), "wilson_geankoplis": (0.01, 15), "wakao_funazkri": (10, 100)}


def draw(seed):
    """docs/sorbents-accuracy.md lists these ranges."""
    dice, kind = Dice(seed), KINDS[seed % len(KINDS)]
    isotherm = _RIVALS.get(kind, "linear")
    if kind == "bent" or (kind in ("loss", "film") and dice.chance(0.4)):
        isotherm = dice.one_of(*_ALONE)
    elif kind == "batch" and dice.chance(0.7):
        isotherm = dice.one_of(*_ALONE, *_RIVALS.values())
    easy = isotherm == "linear" and kind not in ("loss", "film")  # for the Laplace solution
    bed = _empty_bed(dice, kind, easy)
    bed = replace(bed, solutes=_solutes(dice, bed, kind, isotherm))
    pools = [_pool(dice, bed, kind, isotherm, easy)]
    if isotherm == "linear" and kind in ("flush", "layers", "loss") and dice.chance(0.25):
        pools = []
    elif len(bed.layers) > 1 and dice.chance(0.5):
        pools, bed = _by_layer(dice, pools[0]), replace(bed, one_pool=True)
    elif dice.chance(0.4 if easy else 0.15):
        pools.append(_pool(dice, bed, "second", "linear", easy))
    bed = replace(bed, pools=tuple(pools))
    if kind == "film":
        bed = _with_correlation(dice, bed)
    return _scheduled(dice, bed, kind, easy)


def _empty_bed(dice, kind, easy):
    count = dice.one_of(2, 3) if kind == "layers" or (kind != "flush" and dice.chance(0.25)) else 1
    length, flux = dice.between(1e-2, 10), dice.between(1e-7, 1e-2)
    mixing = length * dice.mostly(0.0, *((1e-4, 10) if easy else (1e-2, 1)), otherwise=0.8)
    layers = [
        Layer(
            length / count * dice.between(*((0.05, 2) if easy else (0.5, 1.5))),
            dice.between(*((0.05, 0.9) if easy else (0.36, 0.6))),
            mixing * dice.between(*((0.1, 3) if easy else (0.7, 2))),
            dice.between(300, 2000),
        )
        for _ in range(count)
    ]
    return Bed(
        duration=0.0,
        layers=tuple(layers),
        solutes=(),
        pools=(),
        fluxes=((0.0, flux),),
        inlet_condition=dice.one_of("flux", "flux", "flux", "fixed") if kind != "batch" else "flux",
        viscosity=dice.between(4e-4, 2e-3),
        tolerance=dice.mostly(1e-3, 1e-5 if easy else 1e-3, 1e-2, otherwise=0.2),
        area=dice.between(1e-5, 100),
        by_mass=dice.chance(0.6),
        solid=dice.one_of(None, None, "bulk_density", "solid_mass"),
        clock=dice.one_of(None, None, "PV", "BV") if kind != "batch" else None,
    )


def _passage(bed):
    """The time of a pore volume."""
    return sum(layer.length * layer.porosity for layer in bed.layers) / bed.fluxes[0][1]


def _solutes(dice, bed, kind, isotherm):
    count = dice.one_of(2, 2, 3, 3, 4) if isotherm in _RIVALS.values() else 1
    exchanges, scale = isotherm == "ion_exchange", dice.between(1e-6, 10)
    dirty, sign = kind in ("flush", "batch", "exchange") or dice.chance(0.35), dice.one_of(1, 1, -1)
    mixing = bed.layers[0].dispersivity * bed.length / _passage(bed)
    solutes = []
    for index in range(count):
        level = dice.between(0.3, 3) * (scale**0.5 if exchanges else scale)
        present = dirty and (index == 0 or kind == "batch" or dice.chance(0.6))
        initial = [level * present * dice.between(0.1, 1) for _ in bed.layers]
        if dice.chance(0.5):
            initial = initial[:1] * len(initial)
        elif not exchanges and len(initial) > 1:
            initial[dice.one_of(0, -1)] *= dice.one_of(0, 1)
        fed = not present or (exchanges and index == count - 1) or dice.chance(0.3)
        solutes.append(
            Solute(
                level,
                ((0.0, level * fed * (kind != "batch")),),
                tuple(initial),
                dispersion=mixing * dice.mostly(0.0, 0.1, 1),
                retardation=1.0 if exchanges else dice.mostly(1.0, 0.5, 20, otherwise=0.2),
                molar_mass=dice.between(0.02, 0.5),
                valence=sign * dice.one_of(1, 1, 2, 2, 3),
                diffusivity=dice.between(4e-10, 2e-9),
            )
        )
    return tuple(solutes)


def _pool(dice, bed, kind, isotherm, easy):
    solids, passage = [1 - layer.porosity for layer in bed.layers], _passage(bed)
    fractions = np.multiply(solids, dice.between(0.1, 0.4) if kind == "second" else dice.between(0.3, 0.6))
    if len(solids) > 1 and dice.chance(0.3):
        fractions[dice.one_of(0, -1)] = 0
    radius, shape = dice.between(5e-5, 2e-3), dice.one_of("sphere", "sphere", "sphere", "cylinder", "slab")
    inside = dice.one_of(None, None, None, "surface", "pore", "both")
    if kind in ("pores", "bent"):
        inside = dice.one_of("pore", "pore", "both", "both", "surface" if kind == "bent" else None)
    porous = inside in ("pore", "both") or kind == "pores" or dice.chance(0.15)
    grain_porosity = dice.between(0.05, 0.8) * porous
    plug = not bed.layers[0].dispersivity
    instant = dice.chance(0.35) and not plug and kind not in ("batch", "film")
    instant |= inside is not None and kind != "film" and dice.chance(0.2)
    strength = dice.between(*((1e-2, 1e5) if easy else (1, 1e4)))
    units, limited = (
        ((1e-2, 1e3) if easy else (0.5, 15)),
        dice.between(*((1e-4, 1e3) if easy else (0.1, 1.5))),
    )
    film = dice.between(*units) * radius / DIMENSIONS[shape] / passage
    conductance = limited * radius**2 / passage  # the loading's diffusivity times the partition
    sorbates = []
    for solute in bed.solutes:
        own = Sorbate(
            strength * dice.between(0.4, 2.5),
            film=np.inf if instant else film * dice.between(0.6, 1.6),
            surface=conductance / strength * dice.between(0.5, 2) * (inside in ("surface", "both")),
            pore=conductance / (grain_porosity or 1) * dice.between(0.5, 2) * (inside in ("pore", "both")),
        )
        sorbates.append(_bent(dice, own, isotherm, solute, bed))
    if isotherm == "ion_exchange":  # whose inside stays neutral only if all ions diffuse alike
        sorbates = [replace(own, surface=sorbates[0].surface) for own in sorbates]
    normality = sum(solute.level * abs(solute.valence) for solute in bed.solutes)
    start = (
        dice.one_of(None, None, 0.0, dice.between(0.1, 1)) if kind != "batch" else dice.one_of(0.0, 0.0, 1.5)
    )
    if isotherm == "ion_exchange":
        start = 1.0 if kind == "batch" else dice.one_of(None, None, None, 1.0)
        if start:  # with loadings of its own, an exchanger's pores would still start with the bed's liquid
            grain_porosity, sorbates = 0.0, [replace(own, pore=0.0) for own in sorbates]
    elif not any(any(solute.initial) for solute in bed.solutes) and dice.chance(0.7):
        start = 0.0
    sizes = ((radius, 0.4), (radius * dice.between(1.2, 2.5), 0.6)) if dice.chance(0.12) else ((radius, 1.0),)
    capacity = strength * normality * (isotherm == "ion_exchange")
    return Pool(
        isotherm,
        tuple(sorbates),
        tuple(fractions.tolist()),
        sizes,
        shape,
        grain_porosity,
        capacity,
        None,
        start,
    )


def _bent(dice, sorbate, isotherm, solute, bed):
    """With that isotherm, and holding alone about as much at the solute's level."""
    if isotherm == "ion_exchange":
        share = solute.level * abs(solute.valence) / sum(s.level * abs(s.valence) for s in bed.solutes)
        return replace(sorbate, strength=dice.between(0.2, 5) * share * 1000 / solute.level)
    if "langmuir" in isotherm or isotherm == "sips":
        bend = dice.between(0.1, 20)
        sorbate = replace(sorbate, strength=sorbate.strength * (1 + bend), bend=bend)
    if "freundlich" in isotherm or isotherm == "sips":
        sorbate = replace(sorbate, exponent=dice.between(0.35, 2 if isotherm in _ALONE else 1.1))
    return sorbate


def _by_layer(dice, pool):
    """One pool for each layer that has it, with a strength and a film of its own."""
    pools = []
    for index in np.flatnonzero(pool.fractions):
        gain, speed = dice.between(0.3, 3), dice.between(0.5, 2)
        strength = 1.0 if pool.capacity else gain
        sorbates = tuple(
            replace(s, strength=s.strength * strength, film=s.film * speed) for s in pool.sorbates
        )
        fractions = tuple(share if layer == index else 0.0 for layer, share in enumerate(pool.fractions))
        pools.append(replace(pool, sorbates=sorbates, fractions=fractions, capacity=pool.capacity * gain))
    return pools


def _with_correlation(dice, bed):
    """With a flow within the correlation's range, and a length that gives a few transfer units."""
    name, radius = dice.one_of(*SHERWOOD), bed.pools[0].sizes[0][0]
    flux = dice.between(*_REYNOLDS[name]) * bed.viscosity / WATER_DENSITY / (2 * radius)
    pools = [
        replace(pool, correlation=name, shape="sphere")
        for pool in bed.pools[: len(bed.pools) if bed.one_pool else 1]
    ]
    rate = bed.rates(pools[0], radius, bed.layers[0].porosity, flux)[0] * max(pools[0].fractions)
    longer = dice.between(0.5, 10) * flux / rate / bed.length
    faster = flux / bed.fluxes[0][1] / longer
    layers = [replace(x, length=x.length * longer, dispersivity=x.dispersivity * longer) for x in bed.layers]
    solutes = [replace(s, dispersion=s.dispersion * faster * longer**2) for s in bed.solutes]
    for index, pool in enumerate(pools):
        sorbates = (replace(s, surface=s.surface * faster, pore=s.pore * faster) for s in pool.sorbates)
        pools[index] = replace(pool, sorbates=tuple(sorbates))
    return replace(
        bed, layers=tuple(layers), solutes=tuple(solutes), pools=tuple(pools), fluxes=((0.0, flux),)
    )


def _scheduled(dice, bed, kind, easy):
    """With a duration near the time that the feed takes to fill the bed, and what changes within it."""
    lengths, first, flux = np.array([x.length for x in bed.layers]), bed.solutes[0], bed.fluxes[0][1]
    filling = _passage(bed) * first.retardation
    for pool in bed.pools:
        held = max(own.strength / (1 + own.bend) for own in pool.sorbates)
        if pool.capacity:
            held = pool.capacity / sum(s.level * abs(s.valence) for s in bed.solutes)
        filling += lengths @ pool.fractions * (held + pool.grain_porosity) / flux
    duration = filling * dice.between(1, 5) if kind != "batch" else _passage(bed) * dice.between(0.3, 100)
    exchanges, solutes = any(pool.capacity for pool in bed.pools), []
    pulse = duration * dice.between(0.1, 0.7) if dice.chance(0.3) else None
    for solute in bed.solutes:
        inlet, production = solute.inlet, 0.0
        if pulse and inlet[0][1]:
            inlet += (
                (pulse, solute.level * (dice.between(0.2, 3) if exchanges else dice.mostly(0.0, 0.1, 1))),
            )
        if kind == "loss" or (not exchanges and dice.chance(0.3 if easy else 0.08)):
            production = (
                solute.level / (duration if kind == "batch" else _passage(bed)) * dice.between(0.05, 2)
            )
            production *= -1 if kind == "loss" else 1 if easy else dice.one_of(0.3, -0.3)
        decay = 0.0 if exchanges else dice.mostly(0.0, 0.1 / duration, 3 / duration, otherwise=0.2)
        solutes.append(replace(solute, inlet=inlet, production=production, decay=decay))
    fluxes = ((0.0, 0.0),) if kind == "batch" else bed.fluxes
    if kind == "film" or (not easy and kind != "batch" and dice.chance(0.15)):
        start, pause = duration * dice.between(0.1, 0.6), dice.chance(0.3)
        fluxes += ((start, 0.0 if pause else flux * dice.between(0.5, 1)),)
        fluxes += ((start + duration * (0.08 if pause else 0.25), flux * dice.between(0.7, 1.5)),)
    section = bed.length * dice.between(0.1, 1) if easy and kind != "batch" and dice.chance(0.4) else None
    clock = bed.clock if len(fluxes) == 1 or fluxes[1][1] else None  # no volume names the end of a pause
    return replace(
        bed, duration=duration, solutes=tuple(solutes), fluxes=fluxes, section=section, clock=clock
    )
