"""`fit`: from cases and measurements to parameters with uncertainties."""

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from porex_fipy.case.case import Case
from porex_fipy.case.cautions import warn_of_limits
from porex_fipy.errors import InputError
from porex_fipy.files.results.display import number
from porex_fipy.files.tables.measurements import Measurements
from porex_fipy.files.text.messages import quoted
from porex_fipy.studies.fit.estimates import build_fit
from porex_fipy.studies.fit.experiment import Experiment
from porex_fipy.studies.fit.objective import Objective
from porex_fipy.studies.fit.parameters import Bounds, build_space
from porex_fipy.studies.fit.resolution import refine
from porex_fipy.studies.fit.result import Fit
from porex_fipy.studies.fit.runner import Runner
from porex_fipy.studies.fit.samples import require_used
from porex_fipy.studies.fit.search import MOST_RESTARTS, obstacle_notes, search
from porex_fipy.studies.fit.uncertainty import estimate_uncertainty
from porex_fipy.studies.jobs import job_count
from porex_fipy.typing import Progress


def fit(
    case: Case | Sequence[Case] | Mapping[str, Case],
    table: str | os.PathLike[str] | Measurements | None = None,
    *,
    vary: str | Sequence[str] = (),
    vary_each: str | Sequence[str] = (),
    start: Mapping[str, object] | None = None,
    bounds: Mapping[str, Bounds] | None = None,
    total: str | Sequence[str] = (),
    error: str | float | Sequence[str | float] = (),
    restarts: int | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    status: Callable[[str], None] | None = None,
) -> Fit:
    """Fit keys of a case to `table`, or to the case's own measurements, by least squares.

    Several cases are experiments that share the keys in `vary` and have their own value of those in
    `vary_each`. `start` maps a key to its first value, and `bounds` to (lower, upper), of which one may be
    None. `total` holds a sum fixed: "KEY+KEY" or "KEY+KEY=70 mg". `error` stands in for a table without
    errors: "5 %", "2 mg/L", "0.5 g". `restarts` is the number of other starts to try, up to 1000; by default
    some are tried when in doubt. `jobs` limits the runs at a time, and does not change the result.
    `progress` is called with the share of the work done, and `status` with a line on the runs so far and the
    best sum of squares.
    """
    _check_restarts(restarts)
    jobs = job_count(jobs)
    cases = named_cases(case)
    if table is not None:
        if len(cases) > 1:
            raise InputError("one table cannot serve several cases. Give each case its own measurements")
        source = table if isinstance(table, Measurements) else Measurements(file=Path(table))
        cases = {name: own.changed({"measurements": [source]}) for name, own in cases.items()}
    experiments = [Experiment(name, own, _listed(error)) for name, own in cases.items()]
    require_used(_listed(error), [samples for own in experiments for samples in own.samples])
    space = build_space(
        experiments, _listed(vary), _listed(vary_each), start or {}, bounds or {}, _listed(total)
    )
    for index, experiment in enumerate(experiments):
        warn_of_limits(experiment.case)
        experiment.begin(space.changes(index, space.start) if start else {})

    def report() -> None:
        runs = sum(experiment.runs for experiment in experiments)
        if progress is not None:
            # The number of runs is not known beforehand, so the share approaches one.
            progress(runs / (runs + 10 * len(space.start) * len(experiments)))
        if status is not None and (ssr := objective.best_ssr) is not None:
            measure = "chi-squared" if objective.weighted else "sum of squares"
            status(f"{runs} runs, best {measure} {number(ssr)}")

    objective = Objective(experiments, space, Runner(experiments, jobs, report))
    found, doubts = search(objective, None if restarts is None else int(restarts))
    found, changes = refine(objective, found)
    doubts += obstacle_notes(objective, found)
    return build_fit(objective, found, estimate_uncertainty(objective, found), changes, doubts)


def _check_restarts(restarts: object) -> None:
    if restarts is None:
        return
    if not isinstance(restarts, numbers.Real) or restarts < 0 or (restarts <= MOST_RESTARTS and restarts % 1):
        raise InputError(f"restarts must be a whole number, zero or more, but is {quoted(restarts)}")
    if not restarts <= MOST_RESTARTS:
        raise InputError(f"restarts: {quoted(restarts)} is past the limit of {MOST_RESTARTS}. Ask for fewer")


def _listed(given: Any) -> list:
    return [given] if isinstance(given, str | float | int) else list(given)


def named_cases(given: Case | Sequence[Case] | Mapping[str, Case]) -> dict[str, Case]:
    """Experiments are named after their files, or else numbered."""
    if isinstance(given, Mapping):
        cases, names = list(given.values()), [str(name) for name in given]
    else:
        cases = [given] if isinstance(given, Case | str | os.PathLike) else list(given)
        names = [file.stem if (file := getattr(case, "_file", None)) else "" for case in cases]
    if not cases or not all(isinstance(case, Case) for case in cases):
        raise InputError("fit needs a Case, or several. load_case reads one from a file")
    if not all(names) or len(set(names)) < len(names):
        names = [str(number + 1) for number in range(len(cases))]
    return dict(zip(names, cases, strict=True))
