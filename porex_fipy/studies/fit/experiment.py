"""One case with its measurements, and the runs that a fit has made of it."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.errors import InputError
from porex_fipy.files.tables.source import option
from porex_fipy.files.units import Quantity, same_dimension, unit_of
from porex_fipy.report.observations import Observation
from porex_fipy.report.reading import read_observations
from porex_fipy.solvers.cores.times import moments_of
from porex_fipy.solvers.result import Result
from porex_fipy.solvers.stepping.stall import Stalled
from porex_fipy.studies.fit.samples import samples_of
from porex_fipy.studies.fit.trial import SPARE_TIME, Outcome, Trial, last_sample
from porex_fipy.studies.keys import KeyPath

FIRST_CELLS = 32
_MOST_FIRST_CELLS = 256
Values = Mapping[KeyPath, object]


def _with_profiles_timed(case: Case) -> Case:
    """A fit runs until its last sample, so a profile at the end of the run must keep the case's own end."""
    untimed = [None in moments_of(table, case) for table in case.measurements]
    if not any(untimed):
        return case
    ends = case.run.given("duration", "stop_volume", "stop_breakthrough")
    if len(ends) > 1:
        raise InputError(
            f"{case.measurements[untimed.index(True)].file}: the run may end by {' or '.join(ends)}, so a "
            f"fit needs to know when the profile was taken. Give {option('time', 'WHEN')}"
        )
    end = getattr(case.run, ends[0])
    time = Quantity(end, unit_of(end) or ("s" if ends == ["duration"] else "m^3"))
    tables = [
        table.model_copy(update={"time": time}) if lacks else table
        for table, lacks in zip(case.measurements, untimed, strict=True)
    ]
    return case.changed({"measurements": tables})


def _last_second(observation: Observation) -> float | None:
    """None where that depends on the flow."""
    series = observation.series
    if observation.source.follows_drip:
        return None
    if series.time is not None and same_dimension(unit_of(series.time) or "s", "s"):
        return float(series.time)
    return float(series.end.max()) if series.axis == "time" else None


class Experiment:
    """A case with its measured series, and the grid and tolerance at which it is solved during a fit.

    Outcomes are kept, so that a change to another experiment's own parameter costs no run.
    """

    def __init__(self, name: str, case: Case, errors: Sequence[str | float]) -> None:
        if not case.measurements:
            raise InputError(
                f"{case._file or name}: there is nothing to fit. Give a table after the case, or name one in "
                "it: [measurements] file = ..."
            )
        case = _with_profiles_timed(case)
        self.name, self.case = name, case
        self.samples = [samples_of(case, observation, errors) for observation in read_observations(case)]
        self.chooses_grid = case.run.cells is None and case.bed.mesh is None
        self.cells = FIRST_CELLS if self.chooses_grid else case.run.cells
        self.tolerance = case.run.tolerance / 2
        self.runs = 0
        self.work = 0.0
        self._given: Values = {}
        self._duration: float | None = None
        self._known: dict[Hashable, Outcome] = {}

    @cached_property
    def first_result(self) -> Result:
        """The case as it was given, which shows its scales and how long the samples take."""
        ends = [_last_second(samples.observation) for samples in self.samples]
        self._duration = max(end or 0.0 for end in ends) or self.case.run.duration
        result = self._solve_as_given()
        for samples in self.samples:
            samples.observation.question_c0(self.case, result)
        timed = None not in ends
        self._duration = self.last_sample(result) * (1 if timed else SPARE_TIME)
        return result

    def begin(self, start: Values) -> None:
        """Make the first run. A case whose own flow cannot pass may well run at `start`."""
        try:
            _ = self.first_result
        except InputError:
            if not start:
                raise
            self._given = start
            _ = self.first_result

    def _solve_as_given(self) -> Result:
        """On too few cells, the ripples at a steep front can stall the steps."""
        while self.chooses_grid and self.cells and self.cells < _MOST_FIRST_CELLS:
            try:
                return self.solve(self._given)
            except Stalled:
                self.cells *= 2
        return self.solve(self._given)

    def last_sample(self, result: Result) -> float:
        return last_sample(self.samples, result)

    def trial(self, values: Values, most_steps: float = np.inf) -> Trial:
        return Trial(self.case, self.samples, values, self.cells, self.tolerance, self._duration, most_steps)

    def solve(self, values: Values) -> Result:
        """A run whose faults and warnings are the user's to see."""
        self.runs += 1
        return self.trial(values).solve()

    def state(self, values: Values) -> Hashable:
        """What tells one run from another."""
        return self.cells, self.tolerance, *values.values()

    def known(self, values: Values) -> Outcome | None:
        return self._known.get(self.state(values))

    def keep(self, values: Values, outcome: Outcome) -> None:
        self._known[self.state(values)] = outcome
        self.work += outcome.work

    def outcome(self, values: Values) -> Outcome:
        """At values that must be solved, however long that takes."""
        if (outcome := self.known(values)) is None or outcome.failure:
            self.keep(values, outcome := self.trial(values).outcome(self.solve(values)))
        return outcome

    def predicted(self, values: Values) -> list[tuple[NDArray, NDArray]]:
        return self.outcome(values).predicted
