"""The leader runs a simulation as if alone, and calls on the other ranks for its passes on a mesh."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from porex_fipy.checkpoints.keeper import NO_CHECKPOINTS, Keeper
from porex_fipy.errors import InputError
from porex_fipy.parallel.team import ALONE, Team
from porex_fipy.stepping.journal import Journal

ResultT = TypeVar("ResultT")


class Crew:
    def __init__(self, team: Team = ALONE, keeper: Keeper = NO_CHECKPOINTS) -> None:
        self.team, self.journal = team, Journal(keeper)
        self._busy = False

    def lead(self, program: Callable[[], ResultT]) -> ResultT | None:
        """The leader runs `program`. Until it ends, the others do what it shares out."""
        if self.team.leads:
            return self._lead(program)
        while True:
            order: Any = self.team.deal(lambda _: None)
            if isinstance(order, InputError):
                raise order
            if order is None:
                return None
            work, part = order
            work(part, self)
            del order, part  # before the next one arrives

    def _lead(self, program: Callable[[], ResultT]) -> ResultT:
        try:
            result = program()
        except InputError as error:
            if not self._busy:
                self.team.deal(lambda _, error=error: error)  # type: ignore[misc]
            raise
        self.team.deal(lambda _: None)
        return result

    def share_out(self, work: Callable[[Any, Crew], ResultT], part_for: Callable[[int], Any]) -> ResultT:
        """Every rank calls `work` with its own part. Both must be fit to pickle."""
        self._busy = True
        _, part = self.team.deal(lambda rank: (work, part_for(rank)))
        result = work(part, self)
        self._busy = False
        return result
