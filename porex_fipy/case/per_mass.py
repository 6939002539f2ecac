"""A solute's values as the physics takes them: in its own unit, and per volume of each pool."""

from collections.abc import Mapping

import numpy as np

from porex_fipy.case.amounts import BED, POOL, SOLID
from porex_fipy.case.medium import PRESENT, Medium
from porex_fipy.case.placing import placed, with_stand_ins
from porex_fipy.case.pool import LOADING_KEYS
from porex_fipy.case.solid import bulk_density, require_weighed
from porex_fipy.case.solute import Solute
from porex_fipy.case.spatial import SpatialValue, mapped, unit_in, units_in
from porex_fipy.typing import Values

_TRACE_OF_SOLID = 1e-9  # kg/m³, since no isotherm may be zero


def per_volume(name: str, typed: Solute, medium: Medium) -> Solute:
    """The solute on the bed's cells, with all its values in SI and those of a pool per volume of the pool.

    A value per mass is per mass of all the solid in a cell, whatever the pool's share θ: θ C_s = ρ_b q.
    """
    converts = any(reading != (1.0, POOL) for _, _, reading in typed.readings())
    solute = placed(name, typed.in_own_unit() if converts else typed, medium)
    pools, density = {}, bulk_density(medium) if converts else None
    for pool_name, pool in solute.pools.items():
        fraction: Values = getattr(pool, "volume_fraction")  # noqa: B009
        per_pool = {POOL: 1.0, BED: 1 / np.maximum(fraction, 1e-300)}
        if density is not None:
            per_pool[SOLID] = np.maximum(density, _TRACE_OF_SOLID) * per_pool[BED]
        converted = {}
        for key in LOADING_KEYS if converts else ():
            given = getattr(typed.pools[pool_name], key)
            readings = {unit: typed.reading(pool_name, key, unit) for unit in units_in(given)}
            if any(reading != (1.0, POOL) for reading in readings.values()):
                factors = {unit: own.factor * per_pool[own.basis] for unit, own in readings.items()}
                path = f"solutes.{name}.pools.{pool_name}.{key}"
                weighed = {unit: float(own.basis == SOLID) for unit, own in readings.items()}
                require_weighed(
                    path, _by_unit(path, given, weighed, medium, 0.0) * (fraction > PRESENT), medium
                )
                converted[key] = getattr(pool, key) * _by_unit(path, given, factors, medium, 1.0)
        pools[pool_name] = with_stand_ins(pool.model_copy(update=converted) if converted else pool)
    inlet = medium.clock.timed(f"solutes.{name}.inlet", solute.inlet) if solute.inlet.counts else solute.inlet
    return solute.model_copy(update={"inlet": inlet, "pools": pools})


def _by_unit(
    key: str, given: SpatialValue, factors: Mapping[str, Values], medium: Medium, bare: Values
) -> Values:
    """In each cell, the factor of the unit in which its value was typed, or `bare` where it has none."""
    if not isinstance(given, dict):
        return next(iter(factors.values()))
    factor = bare
    for unit, own in factors.items():
        typed_so = mapped(given, lambda part, unit=unit: float(unit_in(part) == unit))  # type: ignore[misc]
        factor = np.where(medium.on_cells(key, typed_so, rest=0.0) > 0, own, factor)
    return factor
