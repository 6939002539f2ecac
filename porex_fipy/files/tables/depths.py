"""Where in the bed each row was sampled: at a depth, or over a slice."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.files.tables.axis import PARTS, Axis, axis_of
from porex_fipy.files.tables.cells import SLICE, Cell, Row, shown
from porex_fipy.files.tables.headings import Column, folded
from porex_fipy.files.tables.roles import Roles
from porex_fipy.files.tables.source import option
from porex_fipy.files.units import scale_of
from porex_fipy.files.units.reading import fits

DEPTH_ROLES = ["depth" + part for part in PARTS]

_DEPTH = (
    "(?:soil|bed|column|sample|sampling|core)?(?:depth|distance|position|[xz])(?:from(?:the)?(?:inlet|top))?"
)
_NAMES = {
    "depth": rf"(?:mid|middle|mean)?{_DEPTH}(?:mid|midpoint|range|interval)?|slice|layer|interval",
    **{
        f"depth_{part}": rf"(?:{_DEPTH}|slice)?(?:{words})|(?:{words}){_DEPTH}"
        for part, words in {
            "start": "start|from|top|upper",
            "end": "end|to|bottom|lower",
            "size": "size|thickness",
        }.items()
    },
}
_ENDS_IN_A_UNIT = re.compile(r"(.+?)[\s_,/]+(?:in[\s_])?(m|dm|in|inch|inches|ft|feet)", re.IGNORECASE)


def depth_columns(roles: Roles) -> dict[str, Column]:
    """The one column of depths, or the two of slices, by role. Empty if there are none."""
    start, middle, end, size = DEPTH_ROLES
    chosen = roles.chosen.keys() & DEPTH_ROLES
    for wanted in ((start, end), (middle, size), (start, size), (end, size), (middle,)):
        found = {
            role: column for role in wanted if chosen <= set(wanted) and (column := find_depth(roles, role))
        }
        if len(found) == len(wanted):
            return found
    if chosen:
        raise roles.table.fault(
            f"slices need two columns: {start} and {end}, or {size} with either or with {middle} (the "
            f"midpoint). Name such a pair, each like {option('columns', 'HEADING', end)}"
        )
    return {}


def find_depth(roles: Roles, role: str) -> Column | None:
    if role in roles.chosen:
        return roles.chosen[role]
    found = [
        column
        for column in roles.table.columns
        if column not in roles.chosen.values()
        and re.fullmatch(_NAMES[role], folded((own := with_length_unit(column)).name))
        and (role in roles.units or own.unit is None or fits(own.unit.lower(), "m"))
    ]
    # A layer may be numbered beside its depth.
    return max(
        found, key=lambda c: (with_length_unit(c).unit is not None, "depth" in folded(c.name)), default=None
    )


def with_length_unit(column: Column) -> Column:
    """In "depth_m" the m is a unit, which in other headings it seldom is."""
    match = _ENDS_IN_A_UNIT.fullmatch(column.heading) if column.unit is None else None
    return replace(column, name=match[1], unit=match[2]) if match else column


def read_depths(roles: Roles, columns: dict[str, Column]) -> Axis:
    """Those of `depth_columns`, which are then taken. A cell may hold a whole slice, as 0-5 does."""
    roles.chosen |= columns
    table, parts, unit = roles.table, {}, ""
    for role, column in columns.items():
        slices = [SLICE.fullmatch(shown(row.at(column.index))) for row in table.rows]
        in_cells = next((match[3].strip() for match in slices if match and match[3]), None)
        own = with_length_unit(column)
        if role not in roles.units:
            own = replace(own, unit=roles.units.get("depth") or own.unit or in_cells or unit or None)
        unit = roles.unit(role, own, "m")
        if len(columns) == 1 and any(slices):
            parts = {name: _side(roles, column, unit, side) for side, name in enumerate(DEPTH_ROLES[::2], 1)}
            columns = dict.fromkeys(parts, column)
        else:
            parts[role] = table.readings(column, unit, axis=True) * scale_of(unit)
    axis = axis_of(roles, "depth", columns, parts, unit)
    if (above := np.flatnonzero(axis.start < 0)).size:
        message = "depths count from the inlet, and cannot be negative. Give them without the sign"
        raise table.fault(message, axis.column, above[0])
    return axis


def _side(roles: Roles, column: Column, unit: str, side: int) -> NDArray:
    """The first or the second number of each slice."""

    def cut(row: Row) -> Row:
        cells: list[Cell] = list(row.cells)
        if match := SLICE.fullmatch(shown(row.at(column.index))):
            same_unit = (match[3] or unit).strip().casefold() == unit.casefold()
            cells[column.index] = match[side] if same_unit else match[0]
        return row._replace(cells=cells)

    table = roles.table
    layout = replace(table.layout, data=list(map(cut, table.layout.data)))
    halved = replace(table, layout=layout, rows=list(map(cut, table.rows)))
    return halved.readings(column, axis=True) * scale_of(unit)
