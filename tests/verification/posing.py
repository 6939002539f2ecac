"""A `Bed` as a porex case, typed in the units that it asks for. Every conversion here is the judge's own."""

import numpy as np
from verification.shells import held_at

from porex_fipy import Case

_LAYERS = ("top", "second", "third")


def case_of(bed):
    return Case(**tables_of(bed))


def tables_of(bed):
    lengths, densities = (_by_layer(bed, key) for key in ("length", "bulk_density"))
    whole = {"area": bed.area, "porosity": _collapsed(_by_layer(bed, "porosity"))}
    whole |= {"layers": lengths} if len(lengths) > 1 else {"length": bed.length}
    if bed.solid == "bulk_density":
        whole[bed.solid] = _collapsed({name: f"{value / 1e3} g/mL" for name, value in densities.items()})
    elif bed.solid:
        whole[bed.solid] = _collapsed({n: f"{densities[n] * lengths[n] * bed.area * 1e3} g" for n in lengths})
    fluxes = [[_moment(bed, time), flux] for time, flux in bed.fluxes]
    return {
        "bed": whole,
        "flow": {"darcy_flux": fluxes if len(fluxes) > 1 else fluxes[0][1], "viscosity": bed.viscosity},
        "solutes": {name: _solute(bed, index) for index, name in enumerate(names_in(bed))},
        "run": {
            "duration": _moment(bed, bed.duration),
            "tolerance": bed.tolerance,
            "sections": [bed.section] if bed.section else [],
        },
    }


def names_in(bed):
    return list("abcd"[: len(bed.solutes)])


def unit_of(bed, solute):
    """What a mole is in the solute's own SI unit."""
    return solute.molar_mass if bed.by_mass else 1.0


def _amount(bed, solute):
    """The word for the solute's amounts, and how many of those a mol/m³ has in a litre."""
    return ("mg", solute.molar_mass * 1e3) if bed.by_mass else ("mmol", 1.0)


def _by_layer(bed, key):
    return {name: getattr(layer, key) for name, layer in zip(_LAYERS, bed.layers, strict=False)}


def _collapsed(by_layer):
    first, *others = by_layer.values()
    return first if all(other == first for other in others) else by_layer


def _moment(bed, time):
    if not bed.clock:
        return time
    each = sum(layer.length * layer.porosity for layer in bed.layers) if bed.clock == "PV" else bed.length
    return f"{bed.volume(time) / each} {bed.clock}"


def _solute(bed, index):
    solute = bed.solutes[index]
    word, scale = _amount(bed, solute)
    keys = {
        "unit": f"{word}/L",
        "inlet": [[_moment(bed, time), f"{value * scale} {word}/L"] for time, value in solute.inlet],
        "inlet_condition": bed.inlet_condition,
        "initial": _collapsed(
            {n: f"{c * scale} {word}/L" for n, c in zip(_LAYERS, solute.initial, strict=False)}
        ),
        "dispersivity": _collapsed(_by_layer(bed, "dispersivity")),
        "production": f"{solute.production * scale * 86400} {word}/L/d",
    }
    keys |= {key: getattr(solute, key) for key in ("dispersion", "retardation", "decay", "molar_mass")}
    if any(pool.capacity for pool in bed.pools):
        keys["valence"] = solute.valence
    if any(pool.correlation for pool in bed.pools):
        keys["diffusivity"] = solute.diffusivity
    pools = {}
    for number, together in enumerate([bed.pools] if bed.one_pool else [[pool] for pool in bed.pools]):
        own = {
            _LAYERS[at]: _pool(bed, pool, index, at)
            for pool in together
            for at in np.flatnonzero(pool.fractions)
        }
        merged = {key: _collapsed({name: own[name][key] for name in own}) for key in next(iter(own.values()))}
        pools[f"p{number}"] = merged | ({"regions": list(own)} if len(own) < len(bed.layers) else {})
    return keys | {"pools": pools}


def _pool(bed, pool, index, layer):
    """The keys of that solute's pool, as they are in one layer."""
    solute, own = bed.solutes[index], pool.sorbates[index]
    word, scale = _amount(bed, solute)
    # The litres of grains that go with a gram of the solid, or with a litre of themselves.
    per, litres = ("g", pool.fractions[layer] / bed.layers[layer].bulk_density) if bed.solid else ("L", 1.0)
    keys = {"isotherm": pool.isotherm, "volume_fraction": pool.fractions[layer], "shape": pool.shape}
    keys |= (
        {"sizes": [list(size) for size in pool.sizes]}
        if len(pool.sizes) > 1
        else {"radius": pool.sizes[0][0]}
    )
    optional = {
        "diffusivity": own.surface,
        "pore_diffusivity": own.pore,
        "grain_porosity": pool.grain_porosity,
    }
    keys |= {key: value for key, value in optional.items() if value}
    if pool.correlation or own.film < np.inf:
        keys["transfer_coefficient"] = pool.correlation or own.film
    elif not pool.diffuses:
        keys["rate"] = "instant"
    if pool.start is None:
        keys["initial"] = "equilibrium"
    elif pool.start:
        keys["initial"] = (
            f"{held_at(bed, pool, bed.start_of(pool, layer))[index] * scale * litres} {word}/{per}"
        )
    level, partition = (
        solute.level * scale,
        f"{own.strength * litres * 1e3} L/kg" if bed.solid else own.strength,
    )
    if pool.capacity:
        return keys | {"capacity": f"{pool.capacity * litres} meq/{per}", "selectivity": own.strength}
    if own.bend:
        keys["capacity"] = f"{own.strength * level / own.bend * litres} {word}/{per}"
    if pool.isotherm == "sips":
        return keys | {
            "exponent": own.exponent,
            "affinity": f"{own.bend ** (1 / own.exponent) / level} L/{word}",
        }
    if "freundlich" not in pool.isotherm:
        return keys | {"partition": partition}
    if not bed.solid:
        return keys | {"exponent": own.exponent, "partition": partition, "reference": f"{level} {word}/L"}
    tabulated = own.strength * level ** (1 - own.exponent) * litres
    return keys | {"exponent": own.exponent, "partition": f"{tabulated} ({word}/g)(L/{word})^n"}
