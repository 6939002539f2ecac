"""The root runs a program as if alone, and calls on the other ranks for the work that can be split."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from porex_fipy.errors import InputError
from porex_fipy.runtime.checkpoints.checkpointer import NO_CHECKPOINTS, Checkpointer
from porex_fipy.runtime.communicator import SERIAL, Communicator

PartT = TypeVar("PartT")
ResultT = TypeVar("ResultT")


class Workers:
    """The ranks of `comm`, the root among them. Each has its own `checkpointer`."""

    def __init__(self, comm: Communicator = SERIAL, checkpointer: Checkpointer = NO_CHECKPOINTS) -> None:
        self.comm, self.checkpointer = comm, checkpointer
        self._busy = False

    def serve(self, program: Callable[[], ResultT]) -> ResultT | None:
        """The root runs `program` and gets its result. Until then, the others do what it shares out."""
        if self.comm.is_root:
            return self._direct(program)
        while order := self._order():
            work, part = order
            work(part, self)
            del order, part  # before the next one arrives
        return None

    def share_out(
        self, work: Callable[[PartT, Workers], ResultT], part_for: Callable[[int], PartT]
    ) -> ResultT:
        """Every rank calls `work` with its own part. Both must be fit to pickle."""
        self._busy = True
        _, part = self.comm.scatter(lambda rank: (work, part_for(rank)))
        result = work(part, self)
        self._busy = False
        return result

    def _order(self) -> tuple[Callable[[object, Workers], object], object] | None:
        order = self.comm.scatter(lambda _: None)
        if isinstance(order, InputError):
            raise order
        return order

    def _direct(self, program: Callable[[], ResultT]) -> ResultT:
        try:
            result = program()
        except InputError as error:
            if not self._busy:
                self.comm.scatter(lambda _, error=error: error)  # type: ignore[misc]
            raise
        self.comm.scatter(lambda _: None)
        return result
