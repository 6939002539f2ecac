"""The root runs a simulation as if alone, and calls on the other ranks for its passes on a mesh."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from porex_fipy.errors import InputError
from porex_fipy.runtime.checkpoints.keeper import NO_CHECKPOINTS, Keeper
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.solvers.stepping.journal import Journal

ResultT = TypeVar("ResultT")


class Crew:
    def __init__(self, comm: Communicator = SERIAL, keeper: Keeper = NO_CHECKPOINTS) -> None:
        self.comm, self.journal = comm, Journal(keeper)
        self._busy = False

    def lead(self, program: Callable[[], ResultT]) -> ResultT | None:
        """The root runs `program`. Until it ends, the others do what it shares out."""
        if self.comm.is_root:
            return self._lead(program)
        while True:
            order: Any = self.comm.scatter(lambda _: None)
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
                self.comm.scatter(lambda _, error=error: error)  # type: ignore[misc]
            raise
        self.comm.scatter(lambda _: None)
        return result

    def share_out(self, work: Callable[[Any, Crew], ResultT], part_for: Callable[[int], Any]) -> ResultT:
        """Every rank calls `work` with its own part. Both must be fit to pickle."""
        self._busy = True
        _, part = self.comm.scatter(lambda rank: (work, part_for(rank)))
        result = work(part, self)
        self._busy = False
        return result
