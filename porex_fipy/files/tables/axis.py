"""When each row was sampled: a time, a volume, or pore or bed volumes; at a point or over a vial."""

import re
from dataclasses import dataclass
from itertools import product
from typing import Literal, cast

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.tables.counts import COUNTS, counted_by, without_factor
from porex_fipy.files.tables.headings import Column
from porex_fipy.files.tables.roles import Roles
from porex_fipy.files.tables.source import option
from porex_fipy.files.tables.times import elapsed_times
from porex_fipy.files.units import scale_of
from porex_fipy.files.units.reading import fits

AxisName = Literal["time", "volume", "pore_volumes", "bed_volumes", "depth"]
PARTS = ("_start", "", "_end", "_size")
_ROUNDING = 0.02
"""The share of a vial by which its rounded midpoint or end may put its start below zero."""


class NoAxis(InputError):
    """No column says when the rows were sampled."""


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
    elif table.source.time_zero is not None and not (table.source.follows_drip and name == "volume"):
        raise table.fault(f"time_zero is given, but the rows are placed by {name}. Remove it, or name a time")
    elif name == "volume":
        volumes = {role: _volumes(roles, role, column, density) for role, column in columns.items()}
        parts = {role: values for role, (values, _) in volumes.items()}
        unit = next(iter(volumes.values()))[1]
    else:
        parts, unit = {name: read_counts(roles, name, columns[name])}, ""
    return axis_of(roles, name, columns, parts, unit)


def axis_of(
    roles: Roles, name: AxisName, columns: dict[str, Column], parts: dict[str, NDArray], unit: str
) -> Axis:
    """From the numbers of each role, in SI."""
    start, end = _bounds(*(parts.get(name + part) for part in PARTS))
    *_, last = columns.values()
    if len(columns) > 1 and (empty := np.flatnonzero(end <= start)).size:
        piece = "slice" if name == "depth" else "vial"
        raise roles.table.fault(f"a {piece} must end after it starts. Correct the row", last, empty[0])
    return Axis(name, start, end, unit, next(iter(columns.values())))


def _choose(roles: Roles) -> tuple[AxisName, dict[str, Column]]:
    """An option's axis goes first, then vials before points, time before volume, and bed volumes last."""
    names: list[AxisName] = ["time", "volume", "pore_volumes", "bed_volumes"]
    names = [name for name in names if any(name + part in roles.chosen for part in PARTS)] or names
    for name in names:
        if name not in COUNTS and (vials := _vial_columns(roles, name)):
            return name, vials
    searches = product((roles.find, roles.find_by_other_name), names)
    for find, name in sorted(searches, key=lambda search: search[1] == "bed_volumes"):
        if column := find(name):
            count = name not in COUNTS and counted_by(roles.units.get(name, column.unit))  # volume [BV]
            if count:
                roles.units |= {count: roles.units[name]} if name in roles.units else {}
                roles.chosen[count], name = column, cast(AxisName, count)
            return name, {name: column}
    fault = roles.table.fault(
        f"no column gives the time, the volume or the pore volumes. {roles.table.listing()}. Name one with "
        f"{option('columns', 'HEADING', 'time')}, or with volume, pore_volumes, bed_volumes or depth in "
        "place of time; vials need both volume_start and volume_end"
    )
    raise NoAxis(str(fault))


def read_counts(roles: Roles, role: str, column: Column) -> NDArray:
    stated = roles.units.get(role, column.unit) or ""
    unit, factor = without_factor(stated)
    name, in_name = without_factor(column.name)
    said = counted_by(unit) or (None if role in roles.units else counted_by(name)) or role
    if said != role:
        raise roles.table.fault(
            f"these are {said.replace('_', ' ')}, and are not {role.replace('_', ' ')}. "
            f"Give {option('columns', str(column.index + 1), said)}",
            column,
        )
    for other, like in (("volume", "mL"), ("volume", "g"), ("time", "s")):
        if not counted_by(unit) and fits(unit, like):
            raise roles.table.fault(
                f'{role.replace("_", " ")} are a plain count, but these are in "{unit}". '
                f"Give {option('columns', str(column.index + 1), other)} if the column is a {other}",
                column,
            )
    if factor == 1 and role not in roles.units:
        factor = in_name
    if factor == 1 and re.search(r"\d", unit.removeprefix("1").replace("V0", "")):
        raise roles.table.fault(
            f'the factor "{unit}" is unclear. Give {option("units", "1000 " + COUNTS[role], role)} if the '
            "column counts thousands",
            column,
        )
    return roles.table.readings(column, axis=True) * factor


def _vial_columns(roles: Roles, name: str) -> dict[str, Column]:
    start, middle, end, size = (name + part for part in PARTS)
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
