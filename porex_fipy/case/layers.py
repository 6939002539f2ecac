"""The values that a column takes."""

from collections.abc import Mapping

from porex_fipy.case.bed import Bed
from porex_fipy.case.pool import SPATIAL_KEYS
from porex_fipy.case.solute import Solute
from porex_fipy.case.spatial import require_uniform


def require_column_values(bed: Bed, solutes: Mapping[str, Solute]) -> None:
    for name, solute in solutes.items():
        for pool_name, pool in solute.pools.items():
            for key in SPATIAL_KEYS:
                require_uniform(f"solutes.{name}.pools.{pool_name}.{key}", getattr(pool, key))
