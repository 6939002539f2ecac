"""The ranks that share a run."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from porex_fipy.errors import InputError

ItemT = TypeVar("ItemT")


class Team:
    """Every rank calls each method, in the same order. Without `comm` the team is this process alone.

    Reductions take a number or an array, and give every rank the same result, so that all decide alike.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm, self.rank, self.size = comm, 0, 1
        if comm is not None:
            from mpi4py import MPI
            from mpi4py.util import pkl5

            self.comm = pkl5.Intracomm(comm)  # which also sends objects of more than 2 GB
            self.rank, self.size, self._mpi = comm.rank, comm.size, MPI

    @property
    def leads(self) -> bool:
        """Whether this rank speaks, and writes the results."""
        return self.rank == 0

    def sum(self, values: Any) -> Any:
        return self._reduce(values, "SUM")

    def max(self, values: Any) -> Any:
        """Among several ranks a NaN counts as infinite, since MPI would drop it on some."""
        return self._reduce(values, "MAX", np.inf)

    def min(self, values: Any) -> Any:
        return self._reduce(values, "MIN", -np.inf)

    def any(self, flag: Any) -> bool:
        return bool(self.sum(int(bool(flag))))

    def _reduce(self, values: Any, operation: str, nan: float | None = None) -> Any:
        if self.comm is None:
            return values
        result = np.array(values, dtype=np.result_type(np.asarray(values), np.int64), order="C")
        if nan is not None and result.dtype.kind == "f":
            result[np.isnan(result)] = nan
        self.comm.Allreduce(self._mpi.IN_PLACE, result, getattr(self._mpi, operation))
        return result[()]

    def broadcast(self, item: ItemT) -> ItemT:
        """The leader's `item`."""
        return item if self.comm is None else self.comm.bcast(item)

    def gather(self, item: ItemT) -> list[ItemT]:
        """Every rank's `item` on the leader, and an empty list on the others."""
        return [item] if self.comm is None else self.comm.gather(item) or []

    def all_gather(self, item: ItemT) -> list[ItemT]:
        return [item] if self.comm is None else self.comm.allgather(item)

    def deal(self, make: Callable[[int], ItemT]) -> ItemT:
        """The leader calls `make(rank)` for one rank after another, and each gets its own."""
        self.wait()
        if not self.leads:
            return self.comm.recv(source=0)
        for rank in range(1, self.size):
            self.comm.send(make(rank), dest=rank)
        return make(0)

    def from_leader(self, work: Callable[[], ItemT]) -> ItemT:
        """What `work` gives on the leader, while the others sleep. All share an InputError."""
        if self.comm is None:
            return work()
        outcome: Any = None
        if self.leads:
            try:
                outcome = work()
            except InputError as error:
                outcome = error
        self.wait()
        outcome = self.broadcast(outcome)
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    def on_leader(self, work: Callable[[], ItemT], elsewhere: ItemT) -> ItemT:
        """Like `from_leader` for something large, which stays there. The others get `elsewhere`."""
        kept = [elsewhere]
        self.from_leader(lambda: kept.append(work()))
        return kept[-1]

    def wait(self, seconds: float = np.inf) -> bool:
        """Sleep until all ranks are here, and say whether they came. MPI's own barrier burns a core."""
        if self.comm is None:
            return True
        arrival, start = self.comm.Ibarrier(), time.monotonic()
        while not arrival.Test():
            waited = time.monotonic() - start
            if waited > seconds:
                return False
            time.sleep(min(waited / 20, 0.02))
        return True


ALONE = Team()
