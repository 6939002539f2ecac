"""The root's partition of numbered items, such as cells or a matrix's rows, among the ranks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy import sparse


class Subdomain(NamedTuple):
    """A rank's first `own` items, and then its ghosts: copies of those of other ranks that it needs."""

    ids: NDArray
    """Their numbers in the whole."""
    own: int
    owners: NDArray
    """For each ghost, the rank that owns it, and in `places` its number there."""
    places: NDArray


class Partition:
    """`owners` gives each item's rank, and `places` its number there.

    Each rank keeps its items in the order of `key`, and else in that of the whole.
    """

    def __init__(self, owners: NDArray, ranks: int, key: NDArray | None = None) -> None:
        self.owners = owners
        self._order = np.lexsort([owners] if key is None else [key, owners]).astype(np.int32)
        self._starts = np.append(0, np.cumsum(np.bincount(owners, minlength=ranks)))
        self.places, self._numbers = np.empty((2, len(owners)), np.int32)
        self.places[self._order] = np.arange(len(owners)) - self._starts[owners[self._order]]

    def members(self, rank: int) -> NDArray:
        return self._order[self._starts[rank] : self._starts[rank + 1]]

    def subdomain(self, rank: int, needed: Sequence[NDArray]) -> Subdomain:
        """A rank's items, with ghosts for those of `needed` that it does not own."""
        ghosts = np.unique(np.concatenate([ids[self.owners[ids] != rank] for ids in needed]))
        own = self.members(rank)
        return Subdomain(np.concatenate([own, ghosts]), len(own), self.owners[ghosts], self.places[ghosts])

    def renumbered(self, subdomain: Subdomain, ids: NDArray) -> NDArray:
        """The numbers within `subdomain` of some of its items."""
        self._numbers[subdomain.ids] = np.arange(len(subdomain.ids))
        return self._numbers[ids]

    def acting_on(self, subdomain: Subdomain, rows: sparse.csr_array) -> sparse.csr_array:
        """Rows of a matrix, with a column for each item of `subdomain`."""
        parts = rows.data, self.renumbered(subdomain, rows.indices), rows.indptr.astype(np.int32)
        return type(rows)(parts, shape=(rows.shape[0], len(subdomain.ids)))


def bisect(points: NDArray, cut_costs: NDArray, ranks: int) -> NDArray:
    """The owner of each of `points`, (axis, item), by recursive bisection into equal numbers.

    Cutting across an axis costs its entry of `cut_costs`, over the extent along it.
    """
    owners = np.zeros(points.shape[1], np.int32)
    pending = [(np.arange(len(owners)), 0, ranks)]
    while pending:
        items, first, count = pending.pop()
        if count == 1:
            owners[items] = first
            continue
        own = points[:, items]
        along = own[np.argmax(np.ptp(own, axis=1) / np.maximum(cut_costs, 1e-9 * cut_costs.max() + 1e-99))]
        items, lower = items[np.argsort(along, kind="stable")], count // 2
        cut = len(items) * lower // count
        pending += [(items[:cut], first, lower), (items[cut:], first + lower, count - lower)]
    return owners
