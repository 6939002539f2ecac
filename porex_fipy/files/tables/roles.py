"""Which column plays which role, such as the time or a solute, and in what unit."""

from collections.abc import Iterable, Mapping
from copy import copy
from typing import TypeVar

from porex_fipy.errors import InputError
from porex_fipy.files.tables.counts import counted_by, without_factor
from porex_fipy.files.tables.headings import AXIS_NAMES, OTHER_AXIS_NAMES, Column, folded, unit_as_name
from porex_fipy.files.tables.source import option
from porex_fipy.files.tables.table import Table
from porex_fipy.files.toml import suggest
from porex_fipy.files.units import checked_unit
from porex_fipy.files.units.reading import fits

_UNITS_AS_HEADINGS = ("seconds", "minutes", "hours", "hrs", "day", "days")

ValueT = TypeVar("ValueT")


class Roles:
    """The source's `columns` and `units`, checked against the roles that a reader knows."""

    def __init__(self, table: Table, known: Iterable[str]) -> None:
        self.table = table
        self._known = list(known)
        named = self._by_role(table.source.columns)
        self.ignored = {
            role for role, name in named.items() if role.endswith("_error") and folded(str(name)) == "none"
        }
        """The errors that are not to be read."""
        self.chosen = {role: table.column(name) for role, name in named.items() if role not in self.ignored}
        self.units = self._by_role(table.source.units)

    def _by_role(self, entries: Mapping[str, ValueT]) -> dict[str, ValueT]:
        roles = {folded(role): role for role in self._known}
        for typed in entries:
            if folded(typed) not in roles:
                raise self.table.fault(
                    f'"{typed}" is not a role that a column or unit can have. {suggest(typed, self._known)}'
                )
        return {key if key in self._known else roles[folded(key)]: value for key, value in entries.items()}

    def knows(self, role: str) -> bool:
        return role in self._known

    def find(self, role: str, names: Iterable[str] | None = None) -> Column | None:
        """The column chosen for `role`, or else the one that has one of `names`."""
        if role in self.chosen:
            return self.chosen[role]
        found = self.table.called(*(AXIS_NAMES[role] if names is None else names))
        found = [column for column in found if column not in self.chosen.values()]
        found = [column for column in found if column.name == role] or found
        return self.table.only(found, f"Choose one with {option('columns', 'NUMBER', role)}")

    def find_by_other_name(self, role: str) -> Column | None:
        """An axis under one of the trade's other headings, or under its unit alone. It is then taken."""
        like = {"time": "s", "volume": "mL"}.get(role, "")

        def named(column: Column) -> bool:
            if counted_by(column.unit):
                return counted_by(column.unit) == role
            unit = column.unit if like else without_factor(column.unit or "")[0] or None
            if unit not in (None, "-") and not (":" in unit or fits(unit, like)):
                return False  # S [mg/L] is no time
            texts = (column.name, column.heading, without_factor(column.heading)[0])
            return any(OTHER_AXIS_NAMES[role].fullmatch(folded(text)) for text in texts)

        free = [column for column in self.table.columns if column not in self.chosen.values()]
        found = list(filter(named, free))
        if not found and role == "time":
            # Under a title, the headings "days, C/C0" pass for a row of units.
            found = [c for c in free if c.name == c.heading and (c.unit or "").lower() in _UNITS_AS_HEADINGS]
        found = [column for column in found if "date" not in folded(column.name)] or found
        if column := self.table.only(found, f"Choose one with {option('columns', 'NUMBER', role)}"):
            self.chosen[role] = column
        return column

    def remaining(self) -> list[Column]:
        """Columns of numbers that are neither an axis nor named in an option."""
        table = self.table
        taken = [*self.chosen.values(), *map(table.column, table.source.where)]
        return [
            column
            for column in table.columns
            if column not in taken
            and not column.is_axis()
            and (column.heading or not any(table.headings))
            and table.holds_numbers(column)
        ]

    def with_unit(self, role: str, unit: str | None) -> "Roles":
        """A copy in which `unit` replaces the one that an option gave for `role`."""
        changed = copy(self)
        changed.units = self.units | ({role: unit or ""} if role in self.units else {})
        return changed

    def stated_unit(self, role: str, column: Column) -> str | None:
        if role in self.units:
            return self.units[role].strip()
        if column.rival_unit is not None:
            raise self.table.fault(
                f'the heading says "{column.unit}", but the row below it "{column.rival_unit}". '
                f"Remove one, or give {option('units', 'UNIT', role)}",
                column,
            )
        if column.unit in (None, "-") and role in AXIS_NAMES:
            return unit_as_name(column) or column.unit
        part_of_name = column.name != column.heading and column.heading.casefold() == role.casefold()
        return None if part_of_name else column.unit  # Cr(VI) has no unit

    def unit(self, role: str, column: Column, *likes: str | None) -> str:
        """The unit of the column, which must have the dimension of one of `likes`."""
        stated = self.stated_unit(role, column)
        remedy = option("units", likes[0] or "UNIT", role)
        if stated is None:
            raise self.table.fault(
                f"the unit is missing. Put it in the heading in [brackets], or give it like {remedy}", column
            )
        # Where all is in capitals, or every word starts with one, those of the unit say nothing.
        caseless = (
            stated.isupper() if role in self.units else column.heading.isupper() or column.heading.istitle()
        )
        faults = []
        for like in likes:
            try:
                return checked_unit("" if stated == "-" else stated, like, caseless=caseless)
            except InputError as error:
                faults.append(error)
        raise self.table.fault(f"{faults[0]}. Correct the heading, or give the unit like {remedy}", column)


def sole_candidate(roles: Roles, role: str, columns: list[Column], *likes: str | None) -> Column | None:
    """The only one of `columns`, or the only one whose unit does not rule it out."""

    def possible(column: Column) -> bool:
        try:
            return column.unit is None or roles.unit(role, column, *likes) is not None
        except InputError:
            return False

    if len(columns) > 1:
        columns = list(filter(possible, columns))
    return columns[0] if len(columns) == 1 else None
