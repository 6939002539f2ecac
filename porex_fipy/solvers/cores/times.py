"""When the profiles in a case's tables were taken."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.clock import Clock
from porex_fipy.case.pore_water import counted_pore_volume
from porex_fipy.case.solute import Solute
from porex_fipy.case.values import counted_in
from porex_fipy.errors import InputError
from porex_fipy.files.tables.measurements import Measurements, profile_times
from porex_fipy.files.units import same_dimension, unit_of
from porex_fipy.solvers.stepping.drip import Drip


def time_of(moment: float, table: Measurements, solute: Solute, clock: Clock, drip: Drip) -> float:
    """In seconds. As along a table's axis, a volume is the one collected and a count the one that entered."""
    unit = unit_of(moment) or "s"
    if counted_in(unit) == "PV":
        size = counted_pore_volume(table, solute, clock.volumes.bed, clock.volumes.pores)
        return float(clock.flow.time_of(moment * size))
    if table.follows_drip and same_dimension(unit, "s"):
        return drip.first + moment
    return float(drip.time_of(moment) if same_dimension(unit, "m^3") else clock.time(moment))


def coring_times(case: Case, clock: Clock, drip: Drip, duration: float) -> NDArray:
    """Those within the run."""
    times = np.array(
        [
            duration if moment is None else time_of(moment, table, solute, clock, drip)
            for table in case.measurements
            for moment in moments_of(table, case)
            for solute in case.solutes.values()
        ]
    )
    return np.unique(np.minimum(times[times <= duration * (1 + 1e-9)], duration))


def moments_of(table: Measurements, case: Case) -> list[float | None]:
    """When the table's profiles were taken, if it has any. Its faults are left to those who read it whole."""
    with suppress(OSError):
        saved = table.file.stat()
        identity = repr(table), unit_of(table.time), saved.st_ino, saved.st_size, saved.st_mtime_ns
        return _moments(_Saved(table, identity), *case.solutes)
    return []


@dataclass(frozen=True)
class _Saved:
    table: Measurements = field(compare=False)
    identity: tuple[object, ...]


@lru_cache(maxsize=256)
def _moments(saved: _Saved, *solutes: str) -> list[float | None]:
    try:
        return profile_times(saved.table, solutes)
    except InputError:
        return []
