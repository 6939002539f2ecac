"""The MPI communicator of a run, which may be a single rank without MPI."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

ItemT = TypeVar("ItemT")
NumbersT = TypeVar("NumbersT", bound=float | np.number | NDArray)

_EXCHANGE_TAG = 1


class Communicator:
    """Every rank calls each method, in the same order. Without mpi4py's `mpi` there is one rank.

    Reductions take a number or an array, and give every rank the same result, so that all decide alike.
    """

    def __init__(self, mpi: Intracomm | None = None) -> None:
        self.mpi: Intracomm = mpi
        self.rank, self.size = 0, 1
        if mpi is not None:
            from mpi4py import MPI
            from mpi4py.util import pkl5

            self.mpi = pkl5.Intracomm(mpi)  # which also sends objects of more than 2 GB
            self.rank, self.size, self._constants = mpi.rank, mpi.size, MPI

    @property
    def is_root(self) -> bool:
        """Whether this rank prints, and writes the results."""
        return self.rank == 0

    def sum(self, values: NumbersT) -> NumbersT:
        return self._reduce(values, "SUM")

    def max(self, values: NumbersT) -> NumbersT:
        """Among several ranks a NaN counts as infinite, since MPI would drop it on some."""
        return self._reduce(values, "MAX", np.inf)

    def min(self, values: NumbersT) -> NumbersT:
        return self._reduce(values, "MIN", -np.inf)

    def any(self, flag: object) -> bool:
        return bool(self.sum(int(bool(flag))))

    def _reduce(self, values: NumbersT, operation: str, nan: float | None = None) -> NumbersT:
        if self.mpi is None:
            return values
        result = np.array(values, dtype=np.result_type(np.asarray(values), np.int64), order="C")
        if nan is not None and result.dtype.kind == "f":
            result[np.isnan(result)] = nan
        self.mpi.Allreduce(self._constants.IN_PLACE, result, getattr(self._constants, operation))
        return cast(NumbersT, result[()])

    def broadcast(self, item: ItemT) -> ItemT:
        """The root's `item`."""
        return item if self.mpi is None else self.mpi.bcast(item)

    def gather(self, item: ItemT) -> list[ItemT]:
        """Every rank's `item` on the root, and an empty list on the others."""
        return [item] if self.mpi is None else self.mpi.gather(item) or []

    def all_gather(self, item: ItemT) -> list[ItemT]:
        return [item] if self.mpi is None else self.mpi.allgather(item)

    def scatter(self, make: Callable[[int], ItemT]) -> ItemT:
        """The root calls `make(rank)` for one rank after another, and each gets its own."""
        self.barrier()
        if not self.is_root:
            return self.mpi.recv(source=0)
        for rank in range(1, self.size):
            self.mpi.send(make(rank), dest=rank)
        return make(0)

    def exchange(self, sent: Sequence[tuple[int, NDArray]], received: Sequence[tuple[int, NDArray]]) -> None:
        """Point-to-point messages, as (rank, contiguous array). Those between two ranks pair up in order."""
        own, requests = (part for rank, part in sent if rank == self.rank), []
        for rank, part in received:
            if rank == self.rank:
                part[...] = next(own)
            else:
                requests.append(self.mpi.Irecv(part, rank, _EXCHANGE_TAG))
        requests += [self.mpi.Isend(part, rank, _EXCHANGE_TAG) for rank, part in sent if rank != self.rank]
        for request in requests:
            request.Wait()

    def exchange_items(self, sent: Sequence[tuple[int, ItemT]], sources: Sequence[int]) -> list[ItemT]:
        """The same for items of unknown size, which are pickled. Returns one from each of `sources`."""
        own = (item for rank, item in sent if rank == self.rank)
        requests = [self.mpi.isend(item, rank, _EXCHANGE_TAG) for rank, item in sent if rank != self.rank]
        items = [
            next(own) if rank == self.rank else self.mpi.recv(source=rank, tag=_EXCHANGE_TAG)
            for rank in sources
        ]
        for request in requests:
            request.wait()
        return items

    def from_root(self, work: Callable[[], ItemT]) -> ItemT:
        """What `work` gives on the root, while the others sleep. All share an InputError."""
        if self.mpi is None:
            return work()
        outcome: ItemT | InputError | None = None
        if self.is_root:
            try:
                outcome = work()
            except InputError as error:
                outcome = error
        self.barrier()
        shared = self.mpi.bcast(outcome)
        if isinstance(shared, InputError):
            raise shared
        return shared

    def on_root(self, work: Callable[[], ItemT], elsewhere: ItemT) -> ItemT:
        """Like `from_root` for something large, which stays there. The others get `elsewhere`."""
        kept = [elsewhere]
        self.from_root(lambda: kept.append(work()))
        return kept[-1]

    @contextmanager
    def entered_on_root(self, context: AbstractContextManager[ItemT]) -> Iterator[ItemT | None]:
        """Such as a result folder. The other ranks get None, and learn if it cannot be entered or left."""
        with ExitStack() as stack:
            yield self.on_root(lambda: stack.enter_context(context), None)
            self.from_root(stack.close)

    def barrier(self, seconds: float = np.inf) -> bool:
        """Sleep until all ranks are here, and say whether they came. MPI's own barrier burns a core."""
        if self.mpi is None:
            return True
        arrival, start = self.mpi.Ibarrier(), time.monotonic()
        while not arrival.Test():
            waited = time.monotonic() - start
            if waited > seconds:
                return False
            time.sleep(min(waited / 20, 0.02))
        return True


SERIAL = Communicator()
