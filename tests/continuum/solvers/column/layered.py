"""Linear columns of layers, as cases and by Laplace inversion. The flow is 0.4."""

from typing import NamedTuple

import numpy as np

from porex_fipy import Case
from porex_fipy.physics.laplace import invert

FLOW = 0.4


class Layer(NamedTuple):
    """Its pool fills the solid, if it has a `partition`. It starts with `liquid` and `solid`."""

    thickness: float
    porosity: float = 0.4
    dispersivity: float = 0.0
    partition: float = 0.0
    rate: float = np.inf
    area: float = 1.0
    dispersion: float = 0.0
    liquid: float = 0.0
    solid: float = 0.0


def layered_case(layers, duration, inlet=1.0, decay=0.0, flow=None, **run):
    named = {f"part {index}": layer for index, layer in enumerate(layers)}

    def each(key):
        return {name: getattr(layer, key) for name, layer in named.items()}

    pools = {
        name: {
            "regions": name,
            "partition": layer.partition,
            "rate": layer.rate if layer.rate < np.inf else "instant",
            "initial": layer.solid,
        }
        for name, layer in named.items()
        if layer.partition
    }
    solute = {key: each(key) for key in ("dispersivity", "dispersion")}
    solute |= {"initial": each("liquid")} if any(each("liquid").values()) else {}
    return Case(
        bed={"layers": each("thickness"), "porosity": each("porosity"), "area": each("area")},
        flow={"rate": FLOW} | (flow or {}),
        solutes={"a": {**solute, "inlet": inlet, "decay": decay, "pools": pools}},
        run={"duration": duration, **run},
    )


def exact_curve(layers, times, inlet=1.0, decay=0.0, depth=None, resident=False):
    """In each layer C is a constant and two exponentials. C and its flux are continuous between them."""
    edges = np.append(0, np.cumsum([layer.thickness for layer in layers]))
    depth = edges[-1] if depth is None else depth
    home = min(np.searchsorted(edges, depth, "right") - 1, len(layers) - 1)

    def terms(s, index, x):
        """C and the flux, as rows that multiply the two amplitudes of each layer, and one."""
        own, shifted = layers[index], s + decay
        loss, source = own.porosity * shifted, own.porosity * own.liquid
        if own.partition:
            held = (1 - own.porosity) * own.partition
            reached = 1 / (1 + held * shifted / own.rate)
            loss, source = loss + held * shifted * reached, source + (1 - own.porosity) * own.solid * reached
        mixing = own.area * own.porosity * own.dispersion + own.dispersivity * FLOW + 1e-13
        falling = -2 * own.area * loss / (FLOW + np.sqrt(FLOW**2 + 4 * mixing * own.area * loss))
        first, second = np.exp(falling * x), np.exp((FLOW / mixing - falling) * min(x - own.thickness, 0))
        rows = np.zeros((2, *s.shape, 2 * len(layers) + 1), dtype=complex)
        rows[..., 2 * index] = first, (FLOW - mixing * falling) * first
        rows[..., 2 * index + 1] = second, mixing * falling * second
        rows[..., -1] = source / loss, FLOW * source / loss
        return rows

    def transform(s):
        ends = [terms(s, index, layer.thickness) for index, layer in enumerate(layers)]
        rows = [terms(s, 0, 0)[1], ends[-1][1] - FLOW * ends[-1][0]]
        rows[0][..., -1] -= FLOW * inlet / s
        for index in range(1, len(layers)):
            rows.extend(ends[index - 1] - terms(s, index, 0))
        system = np.stack(rows, axis=-2)
        amplitudes = np.linalg.solve(system[..., :-1], -system[..., -1:])[..., 0]
        value, flux = terms(s, home, depth - edges[home])
        row = value if resident else flux / FLOW
        return (row[..., :-1] * amplitudes).sum(-1) + row[..., -1]

    return invert(transform, times, 1e-6)
