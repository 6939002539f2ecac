"""The shot logs of Visualizer and of Decent's machines, whose headings have no units."""

from dataclasses import replace

from porex_fipy.files.tables.cells import Row, is_reading, shown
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
    """The log is in the rows of the kind "moment". Others, as for the dose, may hold numbers too."""
    kinds = [shown(row.filled[0]).casefold() if row.filled else "" for row in rows]
    if "moment" not in kinds:
        return rows
    return [
        row
        for row, kind in zip(rows, kinds, strict=True)
        if kind == "moment" or (kind != "meta" and not any(map(is_reading, row.cells)))
    ]


def with_units(columns: list[Column]) -> list[Column]:
    return [replace(own, unit=own.unit or _UNITS.get(folded(own.heading))) for own in columns]
