"""A bed of sorbents as the references see it: in SI and moles, with loadings per volume of the grains."""

from dataclasses import dataclass

import numpy as np

DIMENSIONS = {"sphere": 3, "cylinder": 2, "slab": 1}
WATER_DENSITY = 998.2


@dataclass(frozen=True)
class Layer:
    length: float
    porosity: float
    dispersivity: float = 0.0
    bulk_density: float = 1000.0


@dataclass(frozen=True)
class Solute:
    """`level` is a typical C. `inlet` is steps of (time, C), and `initial` is C in each layer."""

    level: float
    inlet: tuple
    initial: tuple
    dispersion: float = 0.0
    retardation: float = 1.0
    decay: float = 0.0
    production: float = 0.0
    molar_mass: float = 0.1
    valence: int = 1
    diffusivity: float = 1e-9


@dataclass(frozen=True)
class Sorbate:
    """One solute in one pool. With x = C / level, it holds alone `strength` × level × xⁿ / (1 + bend xⁿ).

    In an exchanger `strength` is the selectivity. `film` is k_c, and `surface` and `pore` are diffusivities.
    """

    strength: float
    exponent: float = 1.0
    bend: float = 0.0
    film: float = np.inf
    surface: float = 0.0
    pore: float = 0.0


@dataclass(frozen=True)
class Pool:
    """`fractions` is its share of each layer, and `sizes` has radii with their shares of its volume.

    It starts in equilibrium with C = `start` × level, or if that is None, with the liquid.
    """

    isotherm: str
    sorbates: tuple
    fractions: tuple
    sizes: tuple = ((1e-3, 1.0),)
    shape: str = "sphere"
    grain_porosity: float = 0.0
    capacity: float = 0.0  # of an exchanger, in equivalents
    correlation: str | None = None
    start: float | None = None

    @property
    def diffuses(self):
        return bool(self.sorbates[0].surface or self.sorbates[0].pore)


@dataclass(frozen=True)
class Bed:
    """`fluxes` is steps of (time, Darcy flux).

    The last four say how the case is typed: by mass of solute and not in moles, per mass of solid with that
    key of the bed, with times in "PV" or "BV", and with all pools as one that has values by layer.
    """

    duration: float
    layers: tuple
    solutes: tuple
    pools: tuple
    fluxes: tuple
    inlet_condition: str = "flux"
    viscosity: float = 1e-3
    section: float | None = None
    tolerance: float = 1e-3
    area: float = 1.0
    by_mass: bool = False
    solid: str | None = None
    clock: str | None = None
    one_pool: bool = False

    @property
    def length(self):
        return sum(layer.length for layer in self.layers)

    @property
    def has_laplace_solution(self):
        straight = all(pool.isotherm == "linear" for pool in self.pools)
        return straight and len(self.fluxes) == 1 and all(s.production >= 0 for s in self.solutes)

    def volume(self, time):
        """What has entered by then, per area."""
        starts, fluxes = np.transpose(self.fluxes)
        return np.clip(np.subtract.outer(time, starts), 0, np.diff(starts, append=np.inf)) @ fluxes

    def start_of(self, pool, layer):
        """Each solute's C with which the pool is in equilibrium at first, in the layer of that index."""
        return np.array(
            [s.initial[layer] if pool.start is None else pool.start * s.level for s in self.solutes]
        )

    def rates(self, pool, radius, porosity, flux):
        """Each solute's k_c times the surface of a unit volume of grains."""
        films = np.array([sorbate.film for sorbate in pool.sorbates])
        if pool.correlation:
            diffusivities, kinematic = (
                np.array([s.diffusivity for s in self.solutes]),
                self.viscosity / WATER_DENSITY,
            )
            numbers = flux * 2 * radius / kinematic, kinematic / diffusivities, porosity
            films = SHERWOOD[pool.correlation](*numbers) * diffusivities / (2 * radius)
        return films * DIMENSIONS[pool.shape] / radius


# Of the Reynolds number on the Darcy flux, the Schmidt number and the porosity.
SHERWOOD = {
    "gnielinski": lambda re, sc, phi: (2.5 - 1.5 * phi) * (2 + 0.644 * np.sqrt(re / phi) * np.cbrt(sc)),
    "wilson_geankoplis": lambda re, sc, phi: 1.09 * np.cbrt(re * sc) / phi,
    "wakao_funazkri": lambda re, sc, phi: 2 + 1.1 * re**0.6 * np.cbrt(sc),
}
