"""The figures of all points of a sweep as one table, in the case's units."""

from collections.abc import Iterator
from itertools import product

from porex_fipy.case.case import Case
from porex_fipy.files.results.display import shown
from porex_fipy.files.results.tables import heading
from porex_fipy.report.display import amount_unit, time_unit
from porex_fipy.studies.sweep.axes import Axis
from porex_fipy.studies.sweep.point import Point
from porex_fipy.typing import Json


def axis_heading(axis: Axis) -> str:
    return axis.name if axis.unit is None else heading(axis.name, axis.unit)


def tabulate(case: Case, axes: list[Axis], points: list[Point]) -> dict[str, list]:
    table: dict[str, list] = {"point": list(range(1, len(points) + 1))}
    settings = zip(*product(*(axis.shown for axis in axes)), strict=True)
    table |= {axis_heading(axis): list(column) for axis, column in zip(axes, settings, strict=True)}
    rows = [dict(_figures(case, point.summary)) if point.summary else {} for point in points]
    for name in next(row for row in rows if row):
        if any(row.get(name) is not None for row in rows):
            table[name] = [row.get(name) for row in rows]
    table["status"] = ["failed" if p.summary is None else "warning" if p.message else "ok" for p in points]
    table["message"] = [point.message for point in points]
    return table


def _figures(case: Case, summary: Json) -> Iterator[tuple[str, float | None]]:
    def figure(name: str, value: float | None, unit: str) -> tuple[str, float | None]:
        return heading(name, unit), None if value is None else float(value / shown(unit).scale)

    time = time_unit(case).unit
    yield figure("duration", summary["duration_s"], time)
    yield figure("volume", summary["volume_collected_m3"], "mL")
    for name, own in summary["solutes"].items():
        unit, life = case.solutes[name].unit, own["service_life"] or {}
        yield figure(f"{name} cup_mass", own["cup_mass"], amount_unit(unit).unit)
        yield figure(f"{name} yield", own["yield"], "%")
        yield figure(f"{name} retained", own["retained"], "%")
        yield figure(f"{name} strength", own["strength"], unit)
        yield figure(f"{name} peak", own["peak"], unit)
        yield figure(f"{name} peak_time", own["peak_time_s"], time)
        yield figure(f"{name} service_life", life.get("time_s"), time)
        yield figure(f"{name} bed_volumes", life.get("bed_volumes"), "")
        yield figure(f"{name} capacity_used", life.get("capacity_used"), "%")
        tables = [m for m in summary["measurements"] if m["solute"] == name and m["points"]]
        count = sum(table["points"] for table in tables)
        rms = (sum(table["rms"] ** 2 * table["points"] for table in tables) / count) ** 0.5 if count else None
        squares = [table["chi_squared"] for table in tables]
        yield figure(f"{name} rms", rms, unit)
        yield figure(f"{name} chi_squared", sum(squares) if squares and None not in squares else None, "")
    yield figure("mass_balance_error", summary["mass_balance_error"], "")


def main_figure(table: dict[str, list], solute: str) -> str:
    """The heading of the figure that says most about a solute."""
    names = (f"{solute} {figure} [" for figure in ("yield", "service_life", "retained", "strength", "peak"))
    return next(column for name in names for column in table if column.startswith(name))
