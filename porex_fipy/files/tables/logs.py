"""A log of the cup, the flow or the pressure, as one series for each gauge."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.tables.axis import Axis, NoAxis, read_axis
from porex_fipy.files.tables.gauges import CUP, GAUGES, gauge_columns
from porex_fipy.files.tables.headings import Column, folded
from porex_fipy.files.tables.measurements import ErrorReader, Measurements, Series, roles_of
from porex_fipy.files.tables.roles import Roles
from porex_fipy.files.tables.source import option
from porex_fipy.files.tables.transforms import PLAIN
from porex_fipy.files.tables.value_columns import speaks_of_solutes
from porex_fipy.files.tables.value_units import ValueUnit
from porex_fipy.files.units import scale_of, to_si
from porex_fipy.files.units.reading import fits


@dataclass(frozen=True)
class Log:
    """The `columns` of a table that hold a gauge's readings, by role. There may be none."""

    source: Measurements
    roles: Roles
    axis: Axis | None
    columns: dict[str, Column]
    has_solutes: bool
    """Whether some other column is meant as a concentration."""

    @property
    def is_named(self) -> bool:
        """Whether options chose the columns."""
        return any(role in self.roles.chosen for role in self.columns)

    @property
    def advice(self) -> str:
        """For a table that could not be read, if a column has the unit of a gauge."""
        for column, (role, gauge) in product(self.roles.remaining(), GAUGES.items()):
            if not self.has_solutes and column.unit and any(fits(column.unit, x) for x in gauge.likes):
                return f". If {column} is the {gauge.title}, give {option('columns', column.name, role)}"
        return ""

    def series(self, role: str) -> Series:
        """Its `content` is the role, and a weight stays one."""
        assert self.axis is not None
        roles, axis, column, table = self.roles, self.axis, self.columns[role], self.roles.table
        text = roles.unit(role, column, *GAUGES[role].likes)
        unit = ValueUnit(text, scale_of(text), False)
        values = table.concentrations(column, text) * unit.scale
        kept = axis.placed(roles, ~np.isnan(values))
        if not kept.any():
            raise table.fault(
                "there are no values from the run. Fill them in, or name another column", column
            )
        value = values[kept] - self._tare(role, values, text)
        error = ErrorReader(table.keep(kept), value, unit, PLAIN).read(roles, role, self.columns, text, None)
        where = axis.name, axis.start[kept], axis.end[kept]
        return Series("", *where, value, error, False, axis.unit, unit, content=role)

    def _tare(self, role: str, values: NDArray, unit: str) -> float:
        """A baseline of another dimension is meant for another column."""
        baseline = self.source.baseline or ""
        if baseline.strip().casefold() == "first":
            return float(values[~np.isnan(values)][0]) if role == CUP else 0.0
        with suppress(InputError):
            return tare if (tare := to_si(baseline, unit)).unit else 0.0
        return 0.0


def names_a_gauge(source: Measurements) -> bool:
    return not set(map(folded, source.columns)).isdisjoint(map(folded, GAUGES))


def read_log(source: Measurements, solutes: Mapping[str, str], density: float, *, has_solutes: bool) -> Log:
    """`solutes` have their units, and `density` is the liquid's. `has_solutes` says that some were read."""
    roles = roles_of(source, solutes)
    wanted = [role for role in GAUGES if role not in solutes]
    named = [role for role in wanted if role in roles.chosen]
    has_solutes = has_solutes or speaks_of_solutes(roles, solutes)
    if misplaced := source.given("position", "point", "time", "content"):
        if named:
            raise roles.table.fault(
                f"{named[0]} is that of the whole bed, but {misplaced[0]} is given. List the table once more "
                "for it"
            )
        return Log(source, roles, None, {}, True)
    try:
        axis = read_axis(roles, density)
        columns = gauge_columns(roles, wanted, axis.column)
    except InputError as error:
        if named or not (has_solutes or isinstance(error, NoAxis)):
            raise
        return Log(source, roles, None, {}, True)
    if axis.name == "volume" and not named:
        columns.pop(CUP, None)
    return Log(source, roles, axis, columns, has_solutes)
