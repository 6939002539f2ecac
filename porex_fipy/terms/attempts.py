"""Tells a time step that is tried again from the next one.

FiPy has no call that rejects a step. A script leaves out `updateOld`, or puts the values back, or both.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from fipy import CellVariable, Variable
from numpy.typing import NDArray

from porex_fipy.terms.faces import values_of
from porex_fipy.terms.partition import Partition

StepT = TypeVar("StepT")

REMEMBERED_STEPS = 4  # an error estimate from half steps goes back by two


class WriteObserver(Variable):
    """Calls `written` whenever `variable` gets a value, for as long as the observer is kept."""

    def __init__(self, variable: CellVariable, written: Callable[[], None]) -> None:
        super().__init__()
        self._variable, self._written = variable, written
        variable._requiredBy(self)

    def _markStale(self) -> None:
        if not self._variable.stale:
            self._written()


@dataclass
class _Attempt(Generic[StepT]):
    step: StepT
    starts: list[NDArray]
    repeats: StepT | None
    solved: bool = False  # or only assembled, for a residual
    moved: bool = False
    renewed: bool = False  # by `updateOld`


class Attempts(Generic[StepT]):
    """The last few time steps of some cell variables that step together."""

    def __init__(self, variables: list[CellVariable]) -> None:
        self._variables, self._comm = variables, Partition.of(variables[0].mesh).comm
        self._attempts: deque[_Attempt[StepT]] = deque(maxlen=REMEMBERED_STEPS)
        olds = [variable.old for variable in variables if variable.old is not variable]
        self._have_old = bool(olds)
        self._observers = [WriteObserver(variable, self._written) for variable in variables]
        self._observers += [WriteObserver(old, self._renewed) for old in olds]

    def repeated_by(self, step: StepT) -> StepT | None:
        """Note that `step` is about to be solved. Returns the earlier step that it replaces, or None."""
        starts, attempts = self._starts(), self._attempts
        if attempts and not self._comm.any(attempts[-1].solved):
            attempts.pop()
        if not attempts or attempts[-1].step is not step:
            attempts.append(_Attempt(step, starts, self._begun_from(starts)))
        return attempts[-1].repeats

    def undone(self) -> StepT | None:
        """The step to whose start the variables have been put back, or None."""
        return self._begun_from(self._values())

    def builds_on(self, step: StepT, present: StepT | None = None) -> bool:
        """Whether the variables took `step`, and have not gone back to its start.

        They are judged as they begin the step `present`, or without one as they are now.
        """
        starts = {id(attempt.step): attempt.starts for attempt in self._attempts}
        if id(step) not in starts:
            return False
        values = self._values() if present is None else starts.get(id(present)) or self._starts()
        return self._differ(values, starts[id(step)])

    def _values(self) -> list[NDArray]:
        return [values_of(variable) for variable in self._variables]

    def _starts(self) -> list[NDArray]:
        return [values_of(variable.old).copy() for variable in self._variables]

    def _differ(self, first: list[NDArray], second: list[NDArray]) -> bool:
        return self._comm.any(not all(map(np.array_equal, first, second)))

    def _begun_from(self, values: list[NDArray]) -> StepT | None:
        for attempt in reversed(self._attempts):
            if not self._differ(values, attempt.starts):
                # A step that changed nothing also ends where it began.
                again = attempt.moved or (self._have_old and not attempt.renewed)
                return attempt.step if self._comm.any(again) else None
        return None

    def _written(self) -> None:
        if self._attempts:
            attempt = self._attempts[-1]
            attempt.solved = True
            attempt.moved = attempt.moved or any(
                not variable.stale and not np.allclose(values_of(variable), start, rtol=1e-12, atol=0)
                for variable, start in zip(self._variables, attempt.starts, strict=True)
            )

    def _renewed(self) -> None:
        for attempt in self._attempts:
            attempt.renewed = True
