"""Making a fit's runs, as many at a time as pays."""

import time
from collections.abc import Callable, Iterable
from pickle import PicklingError

import psutil

from porex_fipy.runtime.memory import available_memory, job_limit
from porex_fipy.studies.fit.experiment import Experiment, Values
from porex_fipy.studies.fit.trial import Outcome
from porex_fipy.studies.jobs import run_all, suits_threads

_SECONDS_FOR_THREADS = 0.012  # a shorter run is nearly all Python, and threads would only contend for the GIL
_WORK_FOR_PROCESSES = 10_000  # of `Experiment.work`. A fit that ends sooner would not repay their start


class Runner:
    """`jobs` is the most runs at a time. `on_run` is called after each."""

    def __init__(self, experiments: list[Experiment], jobs: int, on_run: Callable[[], None]) -> None:
        self._experiments, self._jobs, self.on_run = experiments, jobs, on_run
        self._threads = all(suits_threads(experiment.case) for experiment in experiments)
        self._seconds = 0.0  # of CPU time, for each of the latest runs
        if not self._threads:
            # This process has made a run, and the others will hold as much as it does, and more at the peak.
            each = 2 * psutil.Process().memory_info().rss
            self._jobs = int(max(min(jobs, min(available_memory(), job_limit() - each) / each), 1))

    def run(self, wanted: Iterable[tuple[Experiment, Values, float]]) -> None:
        """Give each experiment its outcome at those values, within so many steps, unless it has one."""
        distinct = {(own, own.state(values)): (own, values, steps) for own, values, steps in wanted}
        new = [(own, values, steps) for own, values, steps in distinct.values() if own.known(values) is None]
        if not new:
            return
        trials, start = [own.trial(values, steps) for own, values, steps in new], time.process_time()

        def count(number: int) -> None:
            new[number][0].runs += 1
            self.on_run()

        outcomes: list[Outcome | None]
        try:
            outcomes = run_all(
                trials, self._jobs if len(new) > 1 and self._pays() else 1, self._threads, count
            )
        except PicklingError:
            outcomes = [None] * len(new)
        self._seconds = (time.process_time() - start) / len(new)
        for (own, values, _), outcome in zip(new, outcomes, strict=True):
            if outcome is not None:
                own.keep(values, outcome)
        if any(outcome is None for outcome in outcomes):
            self._jobs = 1  # the case cannot be sent to another process, or the memory ran out
            self.run(new)

    def _pays(self) -> bool:
        if self._threads:
            return self._seconds > _SECONDS_FOR_THREADS
        return sum(experiment.work for experiment in self._experiments) > _WORK_FOR_PROCESSES
