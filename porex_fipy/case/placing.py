"""A solute's values on the cells of a bed."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.bed import Bed
from porex_fipy.case.layers import require_column_form
from porex_fipy.case.medium import ABSENT, PRESENT, SOLID, Medium, OnCells
from porex_fipy.case.pool import SPATIAL_KEYS, Pool
from porex_fipy.case.solute import Solute
from porex_fipy.case.spatial import REST, SpatialValue, mapped, uniform, varies
from porex_fipy.errors import InputError
from porex_fipy.physics.cells import CellModel, PlacedPool
from porex_fipy.typing import Values

_SOLUTE_KEYS = ("initial", "retardation", "dispersion", "dispersivity", "transverse_dispersivity")
_RULES: dict[str, dict] = {"initial": {"rest": 0.0}, "retardation": {"positive": True}}


def spatial_values(solutes: Mapping[str, Solute]) -> Iterator[tuple[str, SpatialValue]]:
    """Those that vary in space, with their keys."""
    for name, solute in solutes.items():
        values = {key: getattr(solute, key) for key in _SOLUTE_KEYS}
        for pool_name, pool in solute.pools.items():
            keys = (*SPATIAL_KEYS, "volume_fraction")
            values |= {f"pools.{pool_name}.{key}": getattr(pool, key) for key in keys}
            values[f"pools.{pool_name}.regions"] = _as_table(pool.regions)
        yield from ((f"solutes.{name}.{key}", value) for key, value in values.items() if varies(value))


def _as_table(regions: list[str] | None) -> SpatialValue | None:
    return None if regions is None else dict.fromkeys(regions, 1.0)


def require_column_values(bed: Bed, solutes: Mapping[str, Solute]) -> None:
    for key, value in spatial_values(solutes):
        if key.endswith(".regions") and not bed.layers:
            raise InputError(f"{key} needs bed.layers or bed.mesh. Add one, or leave regions out")
        require_column_form(key, value, bed.layers or ())


def placed(name: str, solute: Solute, medium: Medium) -> Solute:
    """A copy that holds arrays where values vary. Each pool has a `volume_fraction`, and no `mass`.

    Where a pool is absent, its values mean nothing.
    """
    prefix, porous = f"solutes.{name}", medium.porosity > SOLID
    fractions, pools = _volume_fractions(f"{prefix}.pools", solute.pools, medium), {}
    for pool_name, pool in solute.pools.items():
        path, fraction = f"{prefix}.pools.{pool_name}", fractions[pool_name]
        arrays: dict[str, Values | None] = {"volume_fraction": fraction}
        for key in SPATIAL_KEYS:
            if not varies(value := getattr(pool, key)) or key == "mass":
                continue
            if key == "initial":
                arrays[key] = medium.on_cells(f"{path}.{key}", value, rest=0.0)
            else:
                positive = key == "capacity" or (key == "partition" and pool.grain_porosity is None)
                arrays[key] = _where(f"{path}.{key}", value, fraction > PRESENT, medium, positive=positive)
        if pool.mass is not None:
            holds = np.where(fraction > PRESENT, medium.porosity, 0.0)
            initial = spread(f"{path}.mass", pool.mass, fraction * medium.volumes, holds, medium.on_cells)
            arrays |= {"initial": initial, "mass": None}
        pools[pool_name] = pool.model_copy(update=arrays)
    own = {
        key: medium.on_cells(f"{prefix}.{key}", getattr(solute, key), **_RULES.get(key, {}))
        for key in _SOLUTE_KEYS
        if varies(getattr(solute, key))
    }
    if not np.all(porous) and solute.initial != 0:
        own["initial"] = medium.on_cells(f"{prefix}.initial", solute.initial, rest=0.0) * porous
    return solute.model_copy(update={**own, "pools": pools})


def _where(key: str, value: SpatialValue, present: bool | NDArray, medium: Medium, **rules: bool) -> NDArray:
    """A pool's value, which by region needs to cover only the cells where the pool is present."""
    if not isinstance(value, dict) or np.all(present):
        return medium.on_cells(key, value, **rules)
    covered = medium.on_cells(key, mapped(value, lambda _: 1.0), rest=0.0) > 0
    if (present & ~covered).any():
        raise InputError(
            f"{key}: the pool is also present where this has no value. Add one, or {REST} = ..., "
            "or narrow the pool's regions"
        )
    return medium.on_cells(key, value, rest=1.0, **rules)


def spread(
    key: str, mass: SpatialValue, pool_volumes: NDArray, porosity: Values, on_cells: OnCells
) -> Values:
    """The C_s that holds `mass`, or each region's mass, outside solid cells."""
    porous = np.broadcast_to(porosity > SOLID, pool_volumes.shape)
    if not isinstance(mass, dict):
        return uniform(mass) / pool_volumes[porous].sum() * (1.0 if porous.all() else porous)
    initial = np.zeros(len(porous))
    for region, given in mass.items():
        amount = uniform(given)
        inside = porous * on_cells(key, {other: float(other == region) for other in mass}, rest=0.0)
        if amount and not inside.any():
            raise InputError(
                f"{key}.{region}: the region is solid, lacks the pool, or later ones cover it. Choose another"
            )
        initial += amount * inside / (inside @ pool_volumes or 1.0)
    return initial


def _volume_fractions(prefix: str, pools: Mapping[str, Pool], medium: Medium) -> dict[str, Values]:
    """The pools that have none share what is left of the solid, in each cell among those that are present."""
    given: dict[str, Values] = {}
    sharing: dict[str, Values] = {}
    for name, pool in pools.items():
        present: bool | NDArray = True
        if pool.regions is not None:
            if not pool.regions:
                raise InputError(f"{prefix}.{name}.regions is empty. Name one, or leave regions out")
            present = medium.on_cells(f"{prefix}.{name}.regions", _as_table(pool.regions), rest=0.0) > 0
        if (fraction := pool.volume_fraction) is None:
            sharing[name] = present * 1.0
        elif varies(fraction):
            given[name] = present * _where(f"{prefix}.{name}.volume_fraction", fraction, present, medium)
        else:
            given[name] = present * uniform(fraction)
        if not np.any((sharing | given)[name] * (medium.porosity > SOLID)):
            raise InputError(f"{prefix}.{name} is in no porous cell. Check regions and volume_fraction")
    others, taken, solid = sum(sharing.values()), sum(given.values()), 1 - medium.porosity
    rest = solid - taken
    if np.any(crowded := rest < np.where(others, 1e-9, -1e-9)):
        taken, solid = (np.ravel(x + 0.0 * crowded)[np.argmax(crowded)] for x in (taken, solid))
        raise InputError(
            f"{prefix}: volume_fraction adds up to {taken:g}, but the grains fill only {solid:g} of the bed, "
            "and every pool needs a share. Lower it, and raise partition to keep the capacity"
        )
    fractions = given | {name: own * rest / np.maximum(others, 1) for name, own in sharing.items()}
    return {name: np.maximum(fractions[name], ABSENT) for name in pools}


def with_stand_ins(pool: Pool) -> Pool:
    """A placed pool that has, where it is absent, the values of a cell where it is present."""
    if np.all(present := np.asarray(pool.volume_fraction) > PRESENT):
        return pool
    arrays = {key: value for key in SPATIAL_KEYS if isinstance(value := getattr(pool, key), np.ndarray)}
    return pool.model_copy(
        update={key: np.where(present, own, own[present.argmax()]) for key, own in arrays.items() if own.ndim}
    )


def only_where_present(model: CellModel) -> CellModel:
    """An absent pool holds and exchanges nothing."""

    def confined(pool: PlacedPool) -> PlacedPool:
        if (present := pool.model.fraction > PRESENT).all():
            return pool
        own = replace(pool.model, rate=np.where(present, pool.model.rate, 0.0))
        return replace(pool, model=own, initial=pool.initial * present)

    return replace(model, pools=list(map(confined, model.pools)))
