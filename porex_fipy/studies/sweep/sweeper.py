"""`sweep`: every combination of some values, on all cores, and the table of their figures."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import compress, count, product

from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.run import MOST_ROWS
from porex_fipy.case.values import counted_in
from porex_fipy.errors import InputError
from porex_fipy.files.results.display import shown
from porex_fipy.files.results.tables import heading
from porex_fipy.files.tables.profiles import LIQUID
from porex_fipy.files.units import unit_of
from porex_fipy.report.display import TimeAxis, amount_unit, loading_unit, time_axis
from porex_fipy.report.flow import is_of_interest
from porex_fipy.report.reading import read_observations
from porex_fipy.report.summary import summarise
from porex_fipy.runtime.memory import require_installed
from porex_fipy.solvers.simulation import simulate
from porex_fipy.studies.jobs import collecting_warnings, job_count, run_all, suits_threads
from porex_fipy.studies.keys import KeyPath, with_values
from porex_fipy.studies.sweep.axes import Axis, read_axes
from porex_fipy.typing import Json, Progress

_FLOW_KEYS = ("dead_volume", "viscosity", "permeability", "grain_diameter")  # which may make it of interest
_MOST_FOR_THREADS = 150  # points. More repay the start of processes, which share no GIL


@dataclass(frozen=True)
class Point:
    """`summary` is that of `porex run`, or None if the run failed. `message` says why, or holds warnings."""

    message: str
    summary: Json | None = None
    time: NDArray | None = None
    volume: NDArray | None = None
    outlet: dict[str, NDArray] = field(default_factory=dict)
    _axis: TimeAxis = field(default=TimeAxis("s", 1.0), repr=False)


def run_point(case: Case, values: dict[KeyPath, object], progress: Progress | None) -> Point:
    try:
        changed = with_values(case, {("run", "frames"): 1, **values})
        with collecting_warnings() as messages:
            result = simulate(changed, progress)
        with collecting_warnings():  # the tables have had their say before the sweep
            summary = summarise(result, read_observations(changed))
    except MemoryError:
        return Point("the memory ran out. Try fewer --jobs")
    except InputError as error:
        return Point(str(error))
    except Exception as error:  # whatever one point does, the others must go on
        return Point(f"{type(error).__name__}: {error}")
    curves = result.time, result.volume, result.outlet, time_axis(result, case)
    return Point("; ".join(dict.fromkeys(messages)), summary, *curves)


def _load_kernels(case: Case) -> None:
    """Take the first steps of a run, since Ctrl-C could not stop another thread while it compiles."""

    def stop(_: float) -> None:
        raise CancelledError

    with warnings.catch_warnings(action="ignore"), suppress(Exception):
        simulate(with_values(case, {("run", "frames"): 1}), stop)


@dataclass(frozen=True, repr=False)
class Sweep:
    """A parameter sweep of `case`: a point for each combination of values. The last key changes fastest."""

    case: Case
    points: list[Point]
    _axes: list[Axis]

    @property
    def table(self) -> dict[str, list]:
        """The columns of sweep.csv. None stands for a figure that a run does not have."""
        case, axes, points = self.case, self._axes, self.points
        table: dict[str, list] = {"point": list(range(1, len(points) + 1))}
        settings = zip(*product(*(axis.shown for axis in axes)), strict=True)
        table |= {axis_heading(axis): list(column) for axis, column in zip(axes, settings, strict=True)}
        flows = is_of_interest(case) or any(axis.key.kind in _FLOW_KEYS for axis in axes)
        rows = [dict(_figures(case, p.summary, p._axis, flows)) if p.summary else {} for p in points]
        for name in dict.fromkeys(name for row in rows for name in row):
            if any(row.get(name) is not None for row in rows):
                table[name] = [row.get(name) for row in rows]
        table["status"] = [
            "failed" if p.summary is None else "warning" if p.message else "ok" for p in points
        ]
        table["message"] = [point.message for point in points]
        return table

    def __repr__(self) -> str:
        return f"Sweep({', '.join(axis.name for axis in self._axes)}; {len(self.points)} points)"


def sweep(
    case: Case,
    vary: Mapping[str, str | Iterable[object]],
    *,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Simulate `case` at each combination of the values in `vary`: lists, or text such as "1:5:9 mL/s".

    A point that fails keeps its message and does not stop the others. `jobs` limits the runs at a
    time, and `progress` is called with the share of the points done.
    """
    axes = read_axes(case, vary)
    jobs = job_count(jobs)
    read_observations(case)
    paths = [axis.key.path for axis in axes]
    changes = [dict(zip(paths, row, strict=True)) for row in product(*(axis.values for axis in axes))]
    _require_memory(case, len(changes))
    jobs, done = min(jobs, len(changes)), count(1)
    threads = len(changes) <= _MOST_FOR_THREADS and suits_threads(case)

    def report(_: int) -> None:
        if progress is not None:
            progress(next(done) / len(changes))

    if threads and jobs > 1:
        _load_kernels(case)
    points = [
        point or Point("the process died, perhaps for lack of memory. Try fewer --jobs")
        for point in run_all([partial(run_point, case, values) for values in changes], jobs, threads, report)
    ]
    if all(point.summary is None for point in points):
        raise InputError(f"every point of the sweep failed. The first: {points[0].message}")
    return Sweep(case, points, axes)


def _require_memory(case: Case, points: int) -> None:
    """Every point's curves are kept, and copied once more into outlets.csv."""
    counts = {counted_in(unit_of(own)) for own in (case.run.duration, case.run.output_every)}
    if case.run.duration and case.run.output_every and len(counts) == 1:
        rows = min(case.run.duration / case.run.output_every, MOST_ROWS)
        subject, remedy = f"a sweep of {points:,} curves of {rows:,.0f} rows", "Raise run.output_every"
        require_installed(16.0 * points * rows * (2 + len(case.solutes)), subject, remedy)


def axis_heading(axis: Axis) -> str:
    return axis.name if axis.unit is None else heading(axis.name, axis.unit)


def _figures(case: Case, summary: Json, axis: TimeAxis, flows: bool) -> Iterator[tuple[str, float | None]]:
    def figure(name: str, value: float | None, unit: str) -> tuple[str, float | None]:
        return heading(name, unit), None if value is None else float(value / shown(unit).scale)

    def moment(name: str, time: float | None) -> tuple[str, float | None]:
        return axis.heading(name), None if time is None else float(axis.of(time))

    yield moment("duration", summary["duration_s"])
    yield figure("volume", summary["volume_collected_m3"], "mL")
    if case.flow.start == "dry" or flows:
        yield moment("first_drip", summary["first_drip_s"] or None)
    if flows:
        yield figure("cup_weight", summary["weight_collected_kg"], "g")
        yield figure("cup_rate", summary["cup_rate_m3_s"], "mL/s")
        yield figure("pressure_drop", summary["pressure_drop_pa"], "bar")
        yield figure("peak_pressure", summary["peak_pressure_pa"], "bar")
    gauges: dict[tuple[str, str], list[Json]] = {}
    for table in (m for m in summary["measurements"] if not m["solute"] and m["points"]):
        gauges.setdefault((table["content"], table["unit"]), []).append(table)
    for (gauge, unit), group in gauges.items():
        yield figure(f"{gauge} rms", _joint_rms(group), unit)
    for name, own in summary["solutes"].items():
        unit, life = case.solutes[name].unit, own["service_life"] or {}
        yield figure(f"{name} cup_mass", own["cup_mass"], amount_unit(unit).unit)
        yield figure(f"{name} yield", own["yield"], "%")
        yield figure(f"{name} retained", own["retained"], "%")
        yield figure(f"{name} strength", own["strength"], unit)
        yield figure(f"{name} peak", own["peak"], unit)
        yield moment(f"{name} peak_time", own["peak_time_s"])
        yield moment(f"{name} service_life", life.get("time_s"))
        yield figure(f"{name} bed_volumes", life.get("bed_volumes"), "")
        yield figure(f"{name} capacity_used", life.get("capacity_used"), "%")
        yield figure(f"{name} usage_rate", life.get("usage_rate_kg_m3"), "mg/L")
        yield moment(f"{name} flush_time", (own["flush"] or {}).get("time_s"))
        if own["loading"] is not None:
            per_mass = loading_unit(case.solutes[name])
            yield per_mass.heading(f"{name} loading"), float(own["loading"] / per_mass.scale)
        yield figure(f"{name} final", None if summary["bed_volumes"] else own["final"], unit)
        tables = [m for m in summary["measurements"] if m["solute"] == name and m["points"]]
        alike: dict[tuple[str, str], list[Json]] = {(LIQUID, unit): []}
        for table in tables:
            alike.setdefault((table["content"], table["unit"]), []).append(table)
        for (content, own_unit), group in alike.items():
            part = "" if content == LIQUID else f" {content.removeprefix(f'{name}.')}"
            yield figure(f"{name}{part} rms", _joint_rms(group), own_unit)
        squares = [table["chi_squared"] for table in tables]
        yield figure(f"{name} chi_squared", sum(squares) if squares and None not in squares else None, "")
    yield figure("mass_balance_error", summary["mass_balance_error"], "")


def _joint_rms(tables: list[Json]) -> float | None:
    count = sum(table["points"] for table in tables)
    return (sum(own["rms"] ** 2 * own["points"] for own in tables) / count) ** 0.5 if count else None


def flow_columns(sweep: Sweep) -> list[str]:
    """The headings of those figures of the flow that the sweep moves, where the flow is of interest."""
    table, swept = sweep.table, [axis.key.path[:2] for axis in sweep._axes]
    names = ["first_drip", "cup_weight", "duration"] + ["peak_pressure"] * (
        ("flow", "pressure_drop") not in swept
    )
    columns = [column for name in names for column in table if column.startswith(f"{name} [")]
    if not any(column.startswith("cup_weight") for column in columns):
        return []
    solved = [point.summary is not None for point in sweep.points]
    shown_for = ({x and f"{x:.6g}" for x in compress(table[own], solved)} for own in columns)
    return [
        own for own, values in zip(columns, shown_for, strict=True) if len(values) > 1 or sum(solved) == 1
    ]


def main_figure(table: dict[str, list], solute: str) -> str:
    """The heading of the figure that says most about a solute."""

    def columns(*figures: str) -> list[str]:
        return [column for own in figures for column in table if column.startswith(f"{solute} {own} [")]

    solved = len(table["status"]) - table["status"].count("failed")
    of_all = [
        own for own in columns("final", "flush_time") if len(table[own]) - table[own].count(None) == solved
    ]
    return (of_all + columns("yield", "service_life", "retained", "strength", "peak"))[0]
