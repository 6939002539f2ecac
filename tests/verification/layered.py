"""The Laplace solution of a linear bed in layers, with any start, under a constant flow or none."""

import numpy as np

from porex_fipy import GrainDiffusion
from porex_fipy.physics.laplace import invert


def concentration(bed, index, times, depth=None, resident=False):
    """C of the solute with that index, at the outlet or at a depth, and flux-weighted unless `resident`."""
    solute, flux = bed.solutes[index], bed.fluxes[0][1]
    depth, accuracy = bed.length if depth is None else depth, 1e-8 * solute.level
    starts, values = np.transpose(solute.inlet)
    paths = _paths(bed, depth)
    last = np.flatnonzero(paths)[-1]

    def at_rest(s, layer):
        loss, source = _balance(bed, index, layer, s)
        return source / loss

    def from_inlet(response, delay=0.0):
        since = np.subtract.outer(times - delay, starts)
        return invert(lambda s: response(s) / s, since, 1e-8) @ np.diff(values, prepend=0.0)

    if solute.dispersion or (flux and bed.layers[0].dispersivity):
        fed = from_inlet(lambda s: _dispersed(bed, index, s, depth, resident)[0]) if values.any() else 0.0
        return fed + invert(lambda s: _dispersed(bed, index, s, depth, resident)[1], times, accuracy)
    total = invert(lambda s: at_rest(s, last), times, accuracy)
    if not flux:
        return total

    # Without dispersion, what differs across a boundary arrives after a delay that no series could resolve.
    def passed(s, first):
        losses = (_balance(bed, index, layer, s)[0] * paths[layer] for layer in range(first, last + 1))
        return np.exp(s * delays[first] - sum(losses) / flux)

    delays = delays_to(bed, solute, depth) / flux
    for layer in range(last + 1):

        def difference(s, layer=layer):
            return ((at_rest(s, layer - 1) if layer else 0) - at_rest(s, layer)) * passed(s, layer)

        total += invert(difference, times - delays[layer], accuracy)
    return total + from_inlet(lambda s: passed(s, 0), delays[0])


def delays_to(bed, solute, depth):
    """The volume per area that carries the solute from the start of each layer to that depth."""
    stored = _paths(bed, depth) * [layer.porosity * solute.retardation for layer in bed.layers]
    return np.cumsum(stored[::-1])[::-1]


def _paths(bed, depth):
    lengths = np.array([layer.length for layer in bed.layers])
    return np.clip(depth - (np.cumsum(lengths) - lengths), 0, lengths)


def _balance(bed, index, layer, s):
    """The transformed equation is: divergence of the flux = source − loss × C."""
    solute, porosity = bed.solutes[index], bed.layers[layer].porosity
    storage, decaying = porosity * solute.retardation, s + solute.decay
    loss, source = storage * decaying, storage * solute.initial[layer] + porosity * solute.production / s
    for pool in (pool for pool in bed.pools if pool.fractions[layer]):
        own = pool.sorbates[index]
        held = own.strength + pool.grain_porosity
        diffusivity = (own.strength * own.surface + pool.grain_porosity * own.pore) / held
        for radius, share in pool.sizes:
            inside = held * decaying
            if diffusivity:
                inside = inside * GrainDiffusion(diffusivity, radius, pool.shape).response(decaying)
            resistance = 1 / bed.rates(pool, radius, porosity, bed.fluxes[0][1])[index]
            uptake = pool.fractions[layer] * share * inside / (1 + inside * resistance)
            loss, source = loss + uptake, source + uptake * bed.start_of(pool, layer)[index] / decaying
    return loss, source


def _dispersed(bed, index, s, depth, resident):
    """The response to a unit inlet, and the transform with a clean one.

    In a layer, C is its value at rest, plus one wave that fades from each end.
    """
    flux, count, rest, waves = bed.fluxes[0][1], len(bed.layers), [], []
    for number, layer in enumerate(bed.layers):
        loss, source = _balance(bed, index, number, s)
        mixing = layer.porosity * bed.solutes[index].dispersion + layer.dispersivity * flux
        growth = (flux + np.sqrt(flux**2 + 4 * mixing * loss)) / 2
        rest.append(source / loss)
        waves.append((np.stack([-loss / growth, growth / mixing], -1), mixing, layer.length))

    def at(number, x):
        """C and the dispersive flux, as weights of all the waves' heights and then of 1."""
        slopes, mixing, length = waves[number]
        value, dispersed = np.zeros((2, *s.shape, 2 * count + 1), dtype=complex)
        own = slice(2 * number, 2 * number + 2)
        value[..., own], value[..., -1] = np.exp(slopes * [x, x - length]), rest[number]
        dispersed[..., own] = -mixing * slopes * value[..., own]
        return np.array([value, dispersed])

    value, dispersed = at(0, 0.0)
    fixed = bed.inlet_condition == "fixed"
    rows = [value if fixed else flux * value + dispersed, at(count - 1, bed.layers[-1].length)[1]]
    for number in range(count - 1):
        rows.extend(at(number, bed.layers[number].length) - at(number + 1, 0.0))
    matrix = np.stack(rows, -2)
    sides = np.stack([0 * matrix[..., -1], -matrix[..., -1]], -1)
    sides[..., 0, 0] = 1.0 if fixed else flux
    sizes = np.abs(matrix[..., :-1]).max(-1, keepdims=True)
    heights = np.linalg.solve(matrix[..., :-1] / sizes, sides / sizes)
    paths = _paths(bed, depth)
    last = np.flatnonzero(paths)[-1]
    value, dispersed = at(last, paths[last])
    probe = value if resident or not flux else value + dispersed / flux
    fed, unfed = np.einsum("...w,...wk->k...", probe[..., :-1], heights)
    return fed, unfed + probe[..., -1]
