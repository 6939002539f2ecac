"""When each row was sampled: a time, a volume or pore volumes, at a point or over a vial."""

from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.tables.headings import Column, folded
from porex_fipy.files.tables.roles import Roles
from porex_fipy.files.tables.source import option
from porex_fipy.files.tables.times import elapsed_times
from porex_fipy.files.units import scale_of
from porex_fipy.files.units.reading import fits

AxisName = Literal["time", "volume", "pore_volumes"]
_PARTS = ("_start", "", "_end", "_size")
_BED_VOLUMES = ("bv", "bvs", "bedvolume", "bedvolumes", "bedvolumestreated")
_ROUNDING = 0.02
"""The share of a vial by which its rounded midpoint or end may put its start below zero."""


@dataclass(frozen=True)
class Axis:
    """Where each row's sample starts and ends, (row) in SI. The two differ only for vials."""

    name: AxisName
    start: NDArray
    end: NDArray
    unit: str
    column: Column

    def placed(self, roles: Roles, measured: NDArray) -> NDArray:
        """Those of the `measured` rows that have a position, and are not from before the run."""
        table = roles.table
        unknown = np.isnan(self.start) | np.isnan(self.end)
        if (lost := np.flatnonzero(measured & unknown)).size:
            more = f", like {lost.size - 1} more" if lost.size > 1 else ""
            message = f"the row has a value but no {self.name.replace('_', ' ')}, and is left out{more}"
            table.warn(message, index=lost[0])
        early = self.start < 0
        if self.name == "time" and table.source.time_zero is not None:
            unknown |= early & (np.cumsum(self.start >= 0) == 0)
        if (negative := np.flatnonzero(measured & early & ~unknown)).size:
            remedy = f", or give {option('time_zero', '0 s')} to leave out a lead-in" * (
                self.name == "time" and table.source.time_zero is None
            )
            raise table.fault(
                f"this is before the start of the run. Correct it{remedy}", self.column, negative[0]
            )
        return measured & ~unknown


def read_axis(roles: Roles, density: float | None) -> Axis:
    name, columns = _choose(roles)
    table = roles.table
    if name == "time":
        parts, unit = elapsed_times(roles, columns)
    elif table.source.time_zero is not None:
        raise table.fault(f"time_zero is given, but the rows are placed by {name}. Remove it, or name a time")
    elif name == "volume":
        volumes = {role: _volumes(roles, role, column, density) for role, column in columns.items()}
        parts = {role: values for role, (values, _) in volumes.items()}
        unit = next(iter(volumes.values()))[1]
    else:
        parts, unit = {name: _pore_volumes(roles, columns[name])}, ""
    start, end = _bounds(*(parts.get(name + part) for part in _PARTS))
    *_, last = columns.values()
    if len(columns) > 1 and (empty := np.flatnonzero(end <= start)).size:
        raise table.fault("a vial must end after it starts. Correct the row", last, empty[0])
    return Axis(name, start, end, unit, next(iter(columns.values())))


def _choose(roles: Roles) -> tuple[AxisName, dict[str, Column]]:
    """An axis named in an option goes first, then vials before points, then time before volume."""
    names: list[AxisName] = ["time", "volume", "pore_volumes"]
    names = [name for name in names if any(name + part in roles.chosen for part in _PARTS)] or names
    for name in names:
        if name != "pore_volumes" and (vials := _vial_columns(roles, name)):
            return name, vials
    for find, name in product((roles.find, roles.find_by_other_name), names):
        if column := find(name):
            return name, {name: column}
    for column in roles.table.called(*_BED_VOLUMES):
        raise _bed_volumes(roles, column)
    raise roles.table.fault(
        f"no column gives the time, the volume or the pore volumes. {roles.table.listing()}. Name one with "
        f"{option('columns', 'HEADING', 'time')}, or with volume or pore_volumes in place of time; "
        "vials need both volume_start and volume_end"
    )


def _pore_volumes(roles: Roles, column: Column) -> NDArray:
    unit = roles.stated_unit("pore_volumes", column) or ""
    if column.is_called(*_BED_VOLUMES) or folded(unit) in _BED_VOLUMES:
        raise _bed_volumes(roles, column)
    for role, like in (("volume", "mL"), ("volume", "g"), ("time", "s")):
        if unit not in ("PV", "pv") and fits(unit, like):
            raise roles.table.fault(
                f'pore volumes are a plain count, but these are in "{unit}". '
                f"Give {option('columns', str(column.index + 1), role)} if the column is a {role}",
                column,
            )
    return roles.table.readings(column, axis=True)


def _bed_volumes(roles: Roles, column: Column) -> InputError:
    return roles.table.fault(
        "bed volumes are not supported as an axis, and are not pore volumes. Multiply them by the volume of "
        'the empty bed, under a heading like "volume [mL]"',
        column,
    )


def _vial_columns(roles: Roles, name: str) -> dict[str, Column]:
    start, middle, end, size = (name + part for part in _PARTS)
    chosen = {role for role in (start, middle, end, size) if role in roles.chosen}
    for pair in ((start, end), (middle, size), (start, size), (end, size)):
        if chosen <= set(pair) and (second := roles.find(pair[1])) and (first := roles.find(pair[0])):
            return dict(zip(pair, (first, second), strict=True))
    if chosen - {middle}:
        raise roles.table.fault(
            f"vials need two columns: {start} and {end}, or {size} with {middle} (the midpoint), {start} or "
            f"{end}. Name such a pair, each like {option('columns', 'HEADING', end)}"
        )
    return {}


def _volumes(roles: Roles, role: str, column: Column, density: float | None) -> tuple[NDArray, str]:
    unit = roles.unit(role, column, "mL", "g")
    values = roles.table.readings(column, unit, axis=True) * scale_of(unit)
    if fits(unit, "mL"):
        return values, unit
    if density is None:
        raise roles.table.fault(
            f"this is a mass, so the liquid's density is needed. Give it like {option('density', '1 g/mL')}",
            column,
        )
    return values / density, "L" if scale_of(unit) >= 1 else "mL"


def _bounds(
    start: NDArray | None, middle: NDArray | None, end: NDArray | None, size: NDArray | None
) -> tuple[NDArray, NDArray]:
    if size is None:
        start, end = (start, end) if middle is None else (middle, middle)
        assert start is not None and end is not None
        return start, end
    if start is None:
        start = middle - size / 2 if middle is not None else np.asarray(end) - size
    return np.where((start < 0) & (start > -_ROUNDING * size), 0.0, start), start + size
