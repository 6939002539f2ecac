"""`sweep`: every combination of some values, on all cores."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from itertools import product

from joblib import Parallel, cpu_count, delayed

from porex_fipy.case.case import Case
from porex_fipy.case.run import MOST_ROWS
from porex_fipy.errors import InputError
from porex_fipy.report.observations import read_observations
from porex_fipy.runtime.launch import forgo_mpi
from porex_fipy.runtime.memory import require_installed
from porex_fipy.studies.keys import KeyPath
from porex_fipy.studies.sweep.axes import Axis, check_axes, read_axis
from porex_fipy.studies.sweep.point import Point, run_point
from porex_fipy.studies.sweep.table import tabulate
from porex_fipy.typing import Progress


@dataclass(frozen=True, repr=False)
class Sweep:
    """A parameter sweep of `case`: a point for each combination of values. The last key changes fastest."""

    case: Case
    points: list[Point]
    _axes: list[Axis]

    @property
    def table(self) -> dict[str, list]:
        """The columns of sweep.csv. None stands for a figure that a run does not have."""
        return tabulate(self.case, self._axes, self.points)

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


def read_axes(case: Case, vary: Mapping[str, str | Iterable[object]]) -> list[Axis]:
    axes = [read_axis(case, name, values) for name, values in vary.items()]
    check_axes(axes)
    return axes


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
