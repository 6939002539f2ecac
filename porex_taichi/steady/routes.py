"""Sending planes of nodes from the ranks that hold them to the ranks that want them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.communicator import Communicator

_TAG = 1


class Route:
    """Each rank gets the nodes of its `wanted` planes, in that order.

    Plane p has the nodes from `starts[p]` on, and rank r holds the planes from `cuts[r]` on.
    """

    def __init__(self, comm: Communicator, starts: NDArray, cuts: NDArray, wanted: Sequence[NDArray]) -> None:
        self._comm, self.count = comm, 0
        self._sent: list[tuple[int, slice]] = []
        self._received: list[tuple[int, slice, slice]] = []
        for rank, planes in enumerate(wanted):
            for holder, low, high in _runs(planes, cuts):
                start, stop = (int(starts[plane] - starts[cuts[holder]]) for plane in (low, high))
                if rank == comm.rank:
                    place = slice(self.count, self.count + stop - start)
                    self._received.append((holder, slice(start, stop), place))
                    self.count = place.stop
                elif holder == comm.rank:
                    self._sent.append((rank, slice(start, stop)))

    def deliver(self, values: NDArray, target: NDArray | None = None) -> NDArray:
        """Nodes count along the first axis of both arrays, which must be contiguous."""
        mpi, requests = self._comm.mpi, []
        if target is None:
            target = np.empty((self.count, *values.shape[1:]), values.dtype)
        for rank, part in self._sent:
            requests.append(mpi.Isend(values[part], rank, _TAG))
        for holder, part, place in self._received:
            if holder == self._comm.rank:
                target[place] = values[part]
            else:
                requests.append(mpi.Irecv(target[place], holder, _TAG))
        for request in requests:
            request.Wait()
        return target

    def deliver_parts(self, cut_out: Callable[[slice], Any]) -> list[Any]:
        """What `cut_out` gives for each stretch of the wanted nodes, on the rank that holds it."""
        mpi = self._comm.mpi
        requests = [mpi.isend(cut_out(part), rank, _TAG) for rank, part in self._sent]
        parts = [
            cut_out(part) if holder == self._comm.rank else mpi.recv(source=holder, tag=_TAG)
            for holder, part, _ in self._received
        ]
        for request in requests:
            request.wait()
        return parts


def _runs(planes: NDArray, cuts: NDArray) -> Iterator[tuple[int, int, int]]:
    """The holder, start and stop of each stretch of consecutive planes on one rank."""
    if len(planes):
        holders = np.searchsorted(cuts, planes, "right") - 1
        breaks = np.flatnonzero((np.diff(planes) != 1) | (np.diff(holders) != 0)) + 1
        for start, stop in zip([0, *breaks], [*breaks, len(planes)], strict=True):
            yield int(holders[start]), int(planes[start]), int(planes[stop - 1]) + 1
