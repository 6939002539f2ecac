"""The columns in which a scale, a flow meter or a pressure gauge has left its readings."""

import re
from typing import NamedTuple

from porex_fipy.files.tables.headings import Column, folded
from porex_fipy.files.tables.roles import Roles
from porex_fipy.files.tables.source import option
from porex_fipy.files.units.reading import fits

CUP, CUP_RATE, PUMP_RATE, PRESSURE = "cup", "cup_rate", "pump_rate", "pressure"


class Gauge(NamedTuple):
    """`likes` are units of the dimensions that it may have. Of its `headings`, the clearest go first."""

    title: str
    likes: tuple[str, ...]
    headings: tuple[str, ...]


_CUP = "cup|beverage|shot|scale|drink|espresso|collected|cumulative|cum|total|current|effluent|filtrate"
_OUT = "cup|out|outlet|scale|weight|mass|gravimetric|beverage|effluent|filtrate"
_IN = "in|inlet|pump|pumped|feed"
_FLOW = "(?:flow|flowrate|rate)"
_PRESSURE = "(?:pressure|pressuredrop|pressuredifference|pressureloss|headloss|dp|deltap|δp)"
GAUGES = {
    CUP: Gauge(
        "cup",
        ("g", "mL"),
        (
            f"(?:{_CUP})*(?:weight|mass)(?:inthecup|incup|out|collected)?|cup",
            f"(?:{_CUP})*(?:volume|vol|v)(?:inthecup|incup|out|collected)?|collected|yield|output|beverage",
        ),
    ),
    CUP_RATE: Gauge(
        "cup flow",
        ("g/s", "mL/s"),
        (f"(?:{_OUT})+{_FLOW}|{_FLOW}(?:{_OUT}|intothecup|intocup)", f"(?:volume|volumetric)?{_FLOW}|q"),
    ),
    PUMP_RATE: Gauge("pumped flow", ("mL/s", "g/s"), (f"(?:{_IN}){_FLOW}|{_FLOW}(?:{_IN})|pumped",)),
    PRESSURE: Gauge(
        "pressure",
        ("bar",),
        (
            f"(?:basket|puck|bed|differential){_PRESSURE}",
            f"{_PRESSURE}|p",
            f"(?:group|brew|inlet|pump|gauge|measured){_PRESSURE}",
        ),
    ),
}


def gauge_columns(roles: Roles, wanted: list[str], axis: Column) -> dict[str, Column]:
    """By role: those that options name, or else all whose heading and unit say what they are."""
    if chosen := {role: roles.chosen[role] for role in wanted if role in roles.chosen}:
        return chosen
    table = roles.table
    taken = [axis, *roles.chosen.values(), *map(table.column, table.source.where)]
    free = [column for column in table.columns if column not in taken and table.holds_numbers(column)]
    return {role: column for role in wanted if (column := _find(roles, role, free))}


def _find(roles: Roles, role: str, columns: list[Column]) -> Column | None:
    gauge = GAUGES[role]

    def has_dimension(column: Column) -> bool:
        unit = roles.units.get(role, column.unit)
        if unit is None:  # a letter alone says too little to ask for its unit
            return len(column.name) > 1
        return not fits(unit, None) or any(
            fits(own, like) for like in gauge.likes for own in (unit, unit.lower())
        )

    for heading in gauge.headings:
        found = [own for own in columns if re.fullmatch(heading, folded(own.name)) and has_dimension(own)]
        if column := roles.table.only(found, f"Choose one with {option('columns', 'NUMBER', role)}"):
            return column
    return None
