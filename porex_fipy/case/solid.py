"""The mass of the solid in each part of a bed, and the porosity that follows from it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.bed import DENSITY_KEYS, Bed, porosity_by_density
from porex_fipy.case.medium import PRESENT, SOLID, Medium, OnCells
from porex_fipy.case.placing import spread
from porex_fipy.case.solute import Solute
from porex_fipy.case.spatial import REST, mapped, uniform, varies
from porex_fipy.errors import InputError
from porex_fipy.typing import Values


class Solid(NamedTuple):
    """`masses` are those in each cell."""

    bulk_density: Values
    masses: NDArray

    @property
    def mass(self) -> float:
        return float(self.masses.sum())

    def sorbent_mass(self, placed: Solute) -> float:
        """Of the part in which the solute has a pool, which leaves out a layer of sand."""
        pools = sum(np.asarray(own.volume_fraction) > PRESENT for own in placed.pools.values())
        return float(np.sum(self.masses * (pools > 0)))


def porosity_on_cells(bed: Bed, volumes: NDArray, on_cells: OnCells) -> NDArray:
    """As it is stated, or as the densities give it."""
    stated = on_cells("bed.porosity", bed.porosity, below=1.0) if bed.states_porosity else None
    if stated is not None and not (bed.grain_density and bed.given("bulk_density", "solid_mass")):
        return stated
    bulk = _bulk_density(bed, stated, volumes, on_cells)
    grain = on_cells("bed.grain_density", bed.grain_density, positive=True)
    return np.asarray(porosity_by_density(bulk, grain, stated, "bed."))


def bulk_density(medium: Medium) -> Values | None:
    """The dry solid's mass per bed volume, if the bed gives it. A cell without pores holds none."""
    if not medium.bed.given(*DENSITY_KEYS):
        return None
    density = _bulk_density(medium.bed, medium.porosity, medium.volumes, medium.on_cells)
    porous = medium.porosity > SOLID
    return density if np.all(porous) else density * porous


def require_weighed(key: str, cells: Values, medium: Medium) -> None:
    """A region may go without a mass, unless the value of that key is per mass in some of its `cells`."""
    for own in medium.bed.given("bulk_density", "solid_mass"):
        if isinstance(value := getattr(medium.bed, own), dict):
            covered = medium.on_cells(f"bed.{own}", mapped(value, lambda _: 1.0), rest=0.0)
            if np.any(cells * (covered == 0) * (medium.porosity > SOLID)):
                raise InputError(
                    f"{key} is per mass of solid also where bed.{own} has no value. Add one there, or "
                    f"{REST} = ..., or narrow the pool's regions"
                )


def solid_of(medium: Medium) -> Solid | None:
    density = bulk_density(medium)
    return None if density is None else Solid(density, density * medium.volumes)


def _bulk_density(bed: Bed, porosity: Values | None, volumes: NDArray, on_cells: OnCells) -> Values:
    """A mass is shared out as the grains are, or evenly where it is to give the `porosity`."""

    def placed(key: str) -> Values:
        value = getattr(bed, key)
        rest = None if bed.grain_density else 0.0  # see require_weighed
        return on_cells(f"bed.{key}", value, rest=rest) if varies(value) else uniform(value)

    if bed.bulk_density is not None:
        return placed("bulk_density")
    grains = (
        1.0 if porosity is None else (1 - porosity) * (placed("grain_density") if bed.grain_density else 1)
    )
    if (mass := bed.solid_mass) is None:
        return grains
    if any(map(varies, mass.values() if isinstance(mass, dict) else [mass])):
        raise InputError("bed.solid_mass is one mass, or one for each region. For a field, give bulk_density")
    placed("solid_mass")  # refuses a region that is unknown, or needed and left out
    porous = 1.0 if porosity is None else porosity
    return grains * spread("bed.solid_mass", mass, grains * volumes, porous, on_cells)
