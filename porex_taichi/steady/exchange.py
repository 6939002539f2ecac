"""Sending planes of nodes from the ranks that hold them to the ranks that want them."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.communicator import Communicator, ItemT


class PlaneExchange:
    """Each rank gets the nodes of its `wanted` planes, in that order.

    Plane p has the nodes from `starts[p]` on, and rank r holds the planes from `cuts[r]` on.
    """

    def __init__(self, comm: Communicator, starts: NDArray, cuts: NDArray, wanted: Sequence[NDArray]) -> None:
        self._comm, self._count = comm, 0
        self._sent: list[tuple[int, slice]] = []
        self._received: list[tuple[int, slice]] = []
        for rank, planes in enumerate(wanted):
            for holder, low, high in _runs(planes, cuts):
                start, stop = (int(starts[plane] - starts[cuts[holder]]) for plane in (low, high))
                if holder == comm.rank:
                    self._sent.append((rank, slice(start, stop)))
                if rank == comm.rank:
                    self._received.append((holder, slice(self._count, self._count + stop - start)))
                    self._count += stop - start

    def __call__(self, values: NDArray, target: NDArray | None = None) -> NDArray:
        """Both arrays are (node, ...), and contiguous."""
        if target is None:
            target = np.empty((self._count, *values.shape[1:]), values.dtype)
        sent = [(rank, values[part]) for rank, part in self._sent]
        self._comm.exchange(sent, [(holder, target[part]) for holder, part in self._received])
        return target

    def items(self, cut_out: Callable[[slice], ItemT]) -> list[ItemT]:
        """What `cut_out` gives for each range of the wanted nodes, on the rank that holds it."""
        sent = [(rank, cut_out(part)) for rank, part in self._sent]
        return self._comm.exchange_items(sent, [holder for holder, _ in self._received])


def _runs(planes: NDArray, cuts: NDArray) -> Iterator[tuple[int, int, int]]:
    """The holder, start and stop of each stretch of consecutive planes on one rank."""
    if len(planes):
        holders = np.searchsorted(cuts, planes, "right") - 1
        breaks = np.flatnonzero((np.diff(planes) != 1) | (np.diff(holders) != 0)) + 1
        for start, stop in zip([0, *breaks], [*breaks, len(planes)], strict=True):
            yield int(holders[start]), int(planes[start]), int(planes[stop - 1]) + 1
