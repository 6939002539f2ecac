"""A solute's values on the cells of a bed."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.medium import SOLID, Medium, OnCells
from porex_fipy.case.pool import SPATIAL_KEYS
from porex_fipy.case.solute import Solute
from porex_fipy.case.spatial import SpatialValue, uniform, varies
from porex_fipy.errors import InputError
from porex_fipy.typing import Values


def placed(name: str, solute: Solute, medium: Medium) -> Solute:
    """A copy that holds arrays where values vary. Each pool has a `volume_fraction`, and no `mass`."""
    fractions, pools, on_cells = _volume_fractions(name, solute, medium.porosity), {}, medium.on_cells
    for pool_name, pool in solute.pools.items():
        prefix = f"solutes.{name}.pools.{pool_name}"
        arrays: dict[str, Values | None] = {
            key: on_cells(
                f"{prefix}.{key}",
                getattr(pool, key),
                rest=0.0 if key == "initial" else None,
                positive=key in ("partition", "capacity"),
            )
            for key in SPATIAL_KEYS
            if key != "mass" and on_cells and varies(getattr(pool, key))
        }
        if pool.mass is not None:
            volumes = fractions[pool_name] * medium.volumes
            initial = spread(f"{prefix}.mass", pool.mass, volumes, medium.porosity, on_cells)
            arrays |= {"initial": initial, "mass": None}
        pools[pool_name] = pool.model_copy(update=arrays | {"volume_fraction": fractions[pool_name]})
    own: dict[str, object] = {"pools": pools}
    if on_cells and (varies(solute.initial) or np.any(medium.porosity <= SOLID)):
        own["initial"] = on_cells(f"solutes.{name}.initial", solute.initial, rest=0.0) * (
            medium.porosity > SOLID
        )
    return solute.model_copy(update=own)


def spread(
    key: str, mass: SpatialValue, pool_volumes: NDArray, porosity: Values, on_cells: OnCells | None
) -> Values:
    """The C_s that holds `mass`, or each region's mass, outside solid cells."""
    porous = np.broadcast_to(porosity > SOLID, pool_volumes.shape)
    if not isinstance(mass, dict):
        return uniform(mass) / pool_volumes[porous].sum() * (1.0 if porous.all() else porous)
    assert on_cells is not None
    initial = np.zeros(len(porous))
    for region, given in mass.items():
        amount = uniform(given)
        inside = porous * on_cells(key, {other: float(other == region) for other in mass}, rest=0.0)
        if amount and not inside.any():
            raise InputError(f"{key}.{region}: the region is solid, or later ones cover it. Choose another")
        initial += amount * inside / (inside @ pool_volumes or 1.0)
    return initial


def _volume_fractions(name: str, solute: Solute, porosity: Values) -> dict[str, Values]:
    given = {key: uniform(pool.volume_fraction) for key, pool in solute.pools.items() if pool.volume_fraction}
    others = len(solute.pools) - len(given)
    rest = 1 - porosity - sum(given.values())
    if np.min(rest) < (1e-9 if others else -1e-9):
        raise InputError(
            f"solutes.{name}.pools: volume_fraction adds up to {np.max(sum(given.values())):g}, but the "
            f"grains fill only {np.min(1 - porosity):g} of the bed, and every pool needs a share. Lower it, "
            "and raise partition to keep the capacity"
        )
    return {key: given[key] if key in given else rest / others for key in solute.pools}
