"""The shot logs of Visualizer and of Decent's machines, whose headings have no units."""

from dataclasses import replace

from porex_fipy.files.tables.cells import Row, shown
from porex_fipy.files.tables.headings import Column, folded

_MARKS = {"elapsed", "currenttotalshotweight"}
_UNITS = {
    "elapsed": "s",
    "pressure": "bar",
    "currenttotalshotweight": "g",
    "flowin": "mL/s",
    "flowout": "g/s",
} | {f"watertemperature{place}": "°C" for place in ("boiler", "in", "basket")}
_TITLE_ROWS = 20


def is_shot_log(rows: list[Row]) -> bool:
    return any({folded(shown(cell)) for cell in row.cells} >= _MARKS for row in rows[:_TITLE_ROWS])


def without_metadata(rows: list[Row]) -> list[Row]:
    """Those rows name the beans and the dose, so some hold numbers."""
    return [row for row in rows if not row.filled or shown(row.filled[0]).casefold() != "meta"]


def with_units(columns: list[Column]) -> list[Column]:
    return [replace(own, unit=own.unit or _UNITS.get(folded(own.heading))) for own in columns]
