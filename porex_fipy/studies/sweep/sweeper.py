"""`sweep`: every combination of some values, on all cores, and the table of their figures."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field
from itertools import product

from joblib import Parallel, cpu_count, delayed
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.run import MOST_ROWS
from porex_fipy.errors import InputError
from porex_fipy.files.results.display import shown
from porex_fipy.files.results.tables import heading
from porex_fipy.report.display import amount_unit, time_unit
from porex_fipy.report.observations import read_observations
from porex_fipy.report.summary import summarise
from porex_fipy.runtime.launch import forgo_mpi
from porex_fipy.runtime.memory import require_installed
from porex_fipy.solvers.simulation import simulate
from porex_fipy.studies.keys import KeyPath, with_values
from porex_fipy.studies.sweep.axes import Axis, read_axes
from porex_fipy.typing import Json, Progress


@dataclass(frozen=True)
class Point:
    """`summary` is that of `porex run`, or None if the run failed. `message` says why, or holds warnings."""

    message: str
    summary: Json | None = None
    time: NDArray | None = None
    volume: NDArray | None = None
    outlet: dict[str, NDArray] = field(default_factory=dict)


def run_point(number: int, case: Case, values: dict[KeyPath, object]) -> tuple[int, Point]:
    try:
        changed = with_values(case, {("run", "frames"): 1, **values})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            result = simulate(changed)
        with warnings.catch_warnings(action="ignore"):  # the tables have had their say before the sweep
            summary = summarise(result, read_observations(changed))
    except MemoryError:
        return number, Point("the memory ran out. Try fewer --jobs")
    except InputError as error:
        return number, Point(str(error))
    except Exception as error:  # whatever one point does, the others must go on
        return number, Point(f"{type(error).__name__}: {error}")
    message = "; ".join(dict.fromkeys(str(warning.message) for warning in caught))
    return number, Point(message, summary, result.time, result.volume, result.outlet)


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
        rows = [dict(_figures(case, point.summary)) if point.summary else {} for point in points]
        for name in next(row for row in rows if row):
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

    A point that fails keeps its message and does not stop the others. `jobs` limits the processes, and
    `progress` is called with the share of the points done.
    """
    axes = read_axes(case, vary)
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be 1 or more, but is {jobs}")
    read_observations(case)
    paths = [axis.key.path for axis in axes]
    changes = [dict(zip(paths, row, strict=True)) for row in product(*(axis.values for axis in axes))]
    _require_memory(case, len(changes))
    done: dict[int, Point] = {}
    # More processes than cores only take memory. Two still outlive a point that kills its process.
    processes = min(jobs or cpu_count(), max(cpu_count(), 2), len(changes))
    for number, point in _run_all(case, dict(enumerate(changes)), processes):
        done[number] = point
        if progress is not None:
            progress(len(done) / len(changes))
    points = [done[number] for number in range(len(changes))]
    if all(point.summary is None for point in points):
        raise InputError(f"every point of the sweep failed. The first: {points[0].message}")
    return Sweep(case, points, axes)


def _require_memory(case: Case, points: int) -> None:
    """Every point's curves are kept, and copied once more into outlets.csv."""
    if case.run.duration and case.run.output_every:
        rows = min(case.run.duration / case.run.output_every, MOST_ROWS)
        subject, remedy = f"a sweep of {points:,} curves of {rows:,.0f} rows", "Raise run.output_every"
        require_installed(16.0 * points * rows * (2 + len(case.solutes)), subject, remedy)


def _run_all(case: Case, waiting: dict[int, dict[KeyPath, object]], jobs: int) -> Iterator[tuple[int, Point]]:
    """joblib starts fresh processes on every platform, and needs no `__main__` guard in the user's script."""

    def run(numbers: list[int]) -> Iterator[tuple[int, Point]]:
        pool = Parallel(
            jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None, initializer=forgo_mpi
        )
        for number, point in pool(delayed(run_point)(n, case, waiting[n]) for n in numbers):
            del waiting[number]
            yield number, point

    while waiting:
        try:
            yield from run(list(waiting))
        except BrokenExecutor:
            # A process died, and took the others with it. Running alone shows which point is to blame.
            for number in list(waiting)[:jobs]:
                try:
                    yield from run([number])
                except BrokenExecutor:
                    del waiting[number]
                    yield number, Point("the process died, perhaps for lack of memory. Try fewer --jobs")


def axis_heading(axis: Axis) -> str:
    return axis.name if axis.unit is None else heading(axis.name, axis.unit)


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
