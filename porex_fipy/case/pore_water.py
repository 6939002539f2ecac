"""Which water a table's pore volumes count: that of `bed.porosity`, or the immobile water of pools too."""

import re
import warnings

from porex_fipy.case.pool import Pool
from porex_fipy.case.solute import Solute
from porex_fipy.case.spatial import typical
from porex_fipy.errors import AccuracyWarning, InputError
from porex_fipy.files.tables.measurements import Measurements
from porex_fipy.files.tables.source import option
from porex_fipy.files.units import same_dimension, unit_of

_WATERY_NAME = re.compile(r"immobil|stagnant|water|dead|(?<![a-z])im(?![a-z])", re.IGNORECASE)


def counted_pore_volume(table: Measurements, solute: Solute, volume: float, mobile: float) -> float:
    """For a bed of that `volume`, of which the porosity takes `mobile`."""
    if isinstance(table.pore_water, float):
        return table.pore_water * volume
    if table.pore_water == "total":
        pools = solute.pools.values()
        return mobile + volume * sum(
            typical(pool.volume_fraction) * (pool.grain_porosity or 1) for pool in pools
        )
    return mobile


def check_pore_water(table: Measurements, name: str, solute: Solute) -> None:
    watery = [key for key, pool in solute.pools.items() if _may_be_water(key, pool)]
    sized = [key for key, pool in solute.pools.items() if pool.volume_fraction]
    if table.pore_water is None and watery:
        warnings.warn(
            f"{table.file}: a pore volume counts only the water of bed.porosity, but the pool "
            f'"{watery[0]}" could be immobile water, which CXTFIT counts too. Give '
            f'{option("pore_water", "total")} if the table does, or else "mobile"',
            AccuracyWarning,
            stacklevel=3,
        )
    if table.pore_water == "total" and not (len(sized) == 1 or (sized and set(sized) <= set(watery))):
        cause = f"not all of {', '.join(sized)} look like water" if sized else "none has a volume_fraction"
        raise InputError(
            f'{table.file}: pore_water = "total" adds the pools of {name} to the porosity, but {cause}. '
            f"Give the total water content instead, like {option('pore_water', '0.45')}"
        )


def _may_be_water(name: str, pool: Pool) -> bool:
    """By its name, or because it holds no more than the liquid does and is not there to be extracted."""
    linear = pool.isotherm == "linear" and pool.rate_law is None
    is_ratio = isinstance(pool.partition, float) and same_dimension(unit_of(pool.partition) or "", "")
    unsorbed = pool.partition is None or (is_ratio and typical(pool.partition) <= 1)
    plain = linear and unsorbed and (pool.volume_fraction is not None or not pool.given("mass", "initial"))
    return plain or _WATERY_NAME.search(name) is not None
