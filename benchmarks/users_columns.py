"""Seeded columns as users have them: soil, carbon and espresso. Each is the plain dict of a case, in SI."""

import math
import random

HOUR, DAY = 3600.0, 86400.0
_NO_DISPERSION = 0.25


class _Dice(random.Random):
    def between(self, low, high):
        """Log-uniform."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def chance(self, probability):
        return self.random() < probability

    def weighted(self, **weights):
        return self.choices(list(weights), list(weights.values()))[0]


def draw(seed, sips=False):
    """With `sips` the column is soil or carbon, with that isotherm, which the release does not have."""
    kinds = (_soil, _carbon) if sips else (_soil, _carbon, _espresso)
    return kinds[seed % len(kinds)](_Dice(seed), "sips" if sips else None)


def _soil(dice, isotherm):
    """A laboratory's miscible displacement, as CXTFIT fits it: a tracer, a pesticide or a metal."""
    length, porosity = dice.between(0.05, 1.0), dice.uniform(0.3, 0.5)
    flux, feed = dice.between(0.02, 5.0) / DAY, dice.between(1e-4, 0.1)
    transit = length * porosity / flux
    isotherm = isotherm or dice.weighted(linear=5, freundlich=3, langmuir=2, competitive_langmuir=1)
    sites = dice.weighted(instant=3, kinetic=2, two_site=4, aggregates=1)
    share = dice.uniform(0.2, 0.8) if sites == "two_site" else 1.0
    mixing = {"dispersivity": length / dice.between(5, 500), "dispersion": dice.between(2e-10, 1e-9)}
    mixing = {} if dice.chance(_NO_DISPERSION) else mixing

    solutes, slowest = {}, 1.0
    for name in "ab" if isotherm == "competitive_langmuir" else "a":
        retardation = 1 + dice.between(0.2, 30)
        law = _isotherm(dice, isotherm, (retardation - 1) * porosity / (1 - porosity), feed, (0.5, 1.0))
        pace = {"rate": dice.between(0.05, 20) * flux / length}  # CXTFIT's ω
        if sites == "instant":
            pace = {"rate": "instant"}
        elif sites == "aggregates":
            pace = {"radius": 2e-3, "diffusivity": dice.between(1e-11, 5e-10) / retardation}
        pools = {"soil": law | pace | {"volume_fraction": share * (1 - porosity)}}
        if sites == "two_site":
            pools["fast"] = law | {"rate": "instant", "volume_fraction": (1 - share) * (1 - porosity)}
        solutes[name] = {"unit": "mg/L", "inlet": feed, "pools": pools} | mixing
        if dice.chance(0.25):
            solutes[name]["decay"] = dice.between(0.05, 2) / (retardation * transit)
        slowest = max(slowest, retardation)

    passage = slowest * transit
    duration = passage * dice.uniform(2, 5)
    if dice.chance(0.6):
        pulse = passage * dice.between(0.1, 3)
        duration += pulse
        for solute in solutes.values():
            solute["inlet"] = [[0.0, feed], [pulse, 0.0]]
    flow = {"darcy_flux": flux}
    if dice.chance(0.2):  # a flow interruption, the usual test for slow sorption
        pause = transit * dice.between(0.5, 10)
        flow["darcy_flux"] = _paused(flux, duration * dice.uniform(0.2, 0.7), pause)
        duration += pause
    if dice.chance(0.1):
        flow |= _dry(dice)
    bed = {"length": length, "diameter": dice.between(0.025, 0.15), "porosity": porosity}
    return {"bed": bed, "flow": flow, "solutes": solutes, "run": {"duration": duration}}


def _carbon(dice, isotherm):
    """Activated carbon, as PSDM models it: from a small-scale test of ground carbon to a full adsorber."""
    small = dice.chance(0.35)
    length = dice.between(0.01, 0.1) if small else dice.between(0.3, 3.0)
    radius = dice.between(4e-5, 1.2e-4) if small else dice.between(3e-4, 8e-4)
    porosity, flux = dice.uniform(0.35, 0.45), dice.between(3, 20) / HOUR
    isotherm = isotherm or dice.weighted(linear=2, freundlich=4, langmuir=2, competitive_langmuir=2)
    resistance = dice.weighted(film=3, both=5, grain=1, instant=1)
    grains = {"sizes": [[0.7 * radius, 0.25], [radius, 0.5], [1.4 * radius, 0.25]]}
    grains = grains if dice.chance(0.15) else {"radius": radius}
    mixing = {} if dice.chance(_NO_DISPERSION) else {"dispersivity": 2 * radius * dice.between(0.5, 5)}
    typical = dice.between(2e3, 2e5)  # C_s / C at the feed

    solutes, slowest = {}, 0.0
    for name in "abc"[: dice.choice((2, 3)) if isotherm == "competitive_langmuir" else 1]:
        feed, held = dice.between(1e-6, 5e-3), typical * dice.between(0.4, 2.5)
        pool = _isotherm(dice, isotherm, held, feed, (0.3, 0.9))
        film = dice.between(2e-5, 1.5e-4) if small else dice.between(1e-5, 6e-5)
        if resistance in ("film", "both"):
            pool |= grains | {"transfer_coefficient": film}
        if resistance in ("grain", "both"):
            # The flux along the surface is a few times what the pores would carry, as PSDM takes it.
            pool |= grains | {"diffusivity": dice.between(0.5, 10) * 5e-10 / held}
        if resistance == "instant":
            pool["rate"] = "instant"
        solutes[name] = {"unit": "ug/L", "inlet": feed, "pools": {"carbon": pool}} | mixing
        slowest = max(slowest, held)

    duration = slowest * (1 - porosity) * length / flux * dice.uniform(1.2, 3)
    if dice.chance(0.2):  # the source changes, or is cleaned up
        change, factor = duration * dice.uniform(0.3, 0.7), dice.choice((0.0, 0.3, 2.0))
        for solute in solutes.values():
            solute["inlet"] = [[0.0, solute["inlet"]], [change, factor * solute["inlet"]]]
    if dice.chance(0.1):  # a biologically active filter
        solutes["a"]["decay"] = dice.between(0.1, 2) / duration
    if dice.chance(0.15):
        flux = _paused(flux, duration * dice.uniform(0.2, 0.7), duration * dice.between(0.01, 0.15))
    bed = {"length": length, "diameter": 0.01 if small else dice.between(0.05, 3.0), "porosity": porosity}
    return {"bed": bed, "flow": {"darcy_flux": flux}, "solutes": solutes, "run": {"duration": duration}}


def _espresso(dice, _):
    """A shot from a capsule or a basket: caffeine or all dissolved solids, from fines and coarse grains."""
    porosity, rate = dice.uniform(0.17, 0.45), dice.between(0.8e-6, 3e-6)
    bed = {"length": dice.uniform(0.008, 0.025), "diameter": dice.uniform(0.035, 0.058), "porosity": porosity}
    partition, initial = dice.between(0.5, 2), dice.between(5, 250)
    held = {"partition": partition, "initial": initial}
    grind = dice.weighted(one_pool=3, two_pools=4, grains=2, sizes=2)
    diffusivity, coarse = dice.between(3e-11, 6e-10), dice.between(1.5e-4, 4e-4)
    if grind == "one_pool":
        pools = {"grains": held | {"rate": dice.between(0.02, 0.5)}}
    elif grind == "two_pools":
        fines, solid = dice.uniform(0.15, 0.5), 1 - porosity
        fast = "instant" if dice.chance(0.4) else dice.between(0.2, 3)
        pools = {
            "fines": held | {"rate": fast, "volume_fraction": fines * solid},
            "coarse": held | {"rate": dice.between(0.005, 0.08), "volume_fraction": (1 - fines) * solid},
        }
    else:
        sizes = [[dice.between(1e-5, 3e-5), 0.2], [coarse / 2, 0.25], [coarse, 0.55]]
        grains = {"radius": coarse} if grind == "grains" else {"sizes": sizes}
        film = {"transfer_coefficient": dice.between(5e-6, 1e-4)} if dice.chance(0.5) else {}
        pools = {"grains": held | grains | film | {"diffusivity": diffusivity}}

    solute = {"unit": "g/L", "pools": pools}
    if not dice.chance(_NO_DISPERSION):
        solute["dispersion"] = dice.between(5e-10, 3e-9)
        if dice.chance(0.6):
            solute["dispersivity"] = dice.between(5e-5, 1e-3)
    if dice.chance(0.25):
        solute["solubility"] = initial / partition * dice.uniform(0.4, 0.95)
    pores = porosity * bed["length"] * math.pi * bed["diameter"] ** 2 / 4
    duration, flow = (pores + dice.uniform(25e-6, 60e-6)) / rate, {"rate": rate}
    if dice.chance(0.3):  # pre-infusion, and then a rest
        pause = dice.uniform(3, 12)
        flow["rate"] = _paused(rate, pores / rate * dice.uniform(0.5, 1.8), pause)
        duration += pause
    if dice.chance(0.75):
        flow |= _dry(dice)
    return {"bed": bed, "flow": flow, "solutes": {"a": solute}, "run": {"duration": duration}}


def _isotherm(dice, name, held, feed, exponents):
    """The keys of an isotherm whose C_s / C is `held` at the `feed`. `exponents` is the range of n."""
    if name == "linear":
        return {"partition": held}
    if name == "freundlich":
        return {"isotherm": name, "partition": held, "reference": feed, "exponent": dice.uniform(*exponents)}
    bend = dice.between(0.2, 20)  # affinity × feed
    exponent = dice.uniform(*exponents) if name == "sips" else 1.0
    keys = {"isotherm": name, "affinity": bend / feed, "capacity": held * feed * (1 + bend**-exponent)}
    return keys | ({"exponent": exponent} if name == "sips" else {})


def _paused(flow, start, pause):
    return [[0.0, flow], [start, 0.0], [start + pause, flow]]


def _dry(dice):
    return {"start": "dry", "front": dice.choice(("open", "closed"))}
