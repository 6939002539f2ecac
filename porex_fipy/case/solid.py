"""The mass of the solid in each part of a bed."""

import numpy as np

from porex_fipy.case.medium import SOLID, Medium
from porex_fipy.case.placing import spread
from porex_fipy.case.spatial import SpatialValue, uniform, varies
from porex_fipy.typing import Values


def bulk_density(medium: Medium) -> Values | None:
    """The dry solid's mass per bed volume, if the bed gives it. A cell without pores holds none."""
    bed, grains = medium.bed, 1 - medium.porosity

    def on_cells(key: str, value: SpatialValue) -> Values:
        return medium.on_cells(key, value) if medium.on_cells and varies(value) else uniform(value)

    if bed.bulk_density is not None:
        density = on_cells("bed.bulk_density", bed.bulk_density)
    elif bed.solid_mass is not None:
        on_cells("bed.solid_mass", bed.solid_mass)  # refuses a part that has no mass
        volumes = grains * medium.volumes
        density = grains * spread("bed.solid_mass", bed.solid_mass, volumes, medium.porosity, medium.on_cells)
    elif bed.grain_density is not None:
        density = grains * on_cells("bed.grain_density", bed.grain_density)
    else:
        return None
    porous = medium.porosity > SOLID
    return density if np.all(porous) else density * porous


def solid_mass(medium: Medium) -> float | None:
    density = bulk_density(medium)
    return None if density is None else float(np.sum(density * medium.volumes))
