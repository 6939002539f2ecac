"""Gauss–Seidel relaxation that gives the same numbers on any number of ranks.

A row must see the new values of its neighbours before it, and the old ones of those after it. So the rows
are put into stages, such that a neighbour on another rank is in an earlier stage if it comes before.
All ranks relax a stage together, and then pass on what has changed.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.compiled import kernel
from porex_fipy.runtime.communicator import Communicator
from porex_fipy.runtime.halo import WHOLE, GhostUpdate, Halo, SplitHalo
from porex_fipy.runtime.partition import Partition, Subdomain
from porex_fipy.solvers.mesh.algebra import Blocks, Matrix
from porex_fipy.terms.typing import Sparse

_BAND = 8192  # the most rows that a rank relaxes, on average, before the others hear of it


class GaussSeidelPlan(NamedTuple):
    """A rank's rows, stage by stage: where each stage starts, and the stage of each ghost."""

    subdomain: Subdomain
    starts: NDArray
    ghost_stages: NDArray


class StagedPartition(Partition):
    """The rows `first[i]` and `second[i]` are neighbours. Their numbers are the order of a serial pass."""

    def __init__(self, first: NDArray, second: NDArray, owners: NDArray, ranks: int) -> None:
        self._stages = _stages(np.minimum(first, second), np.maximum(first, second), owners, ranks * _BAND)
        self._count = int(self._stages.max()) + 1
        super().__init__(owners, ranks, self._stages)

    def plan(self, rank: int, needed: list[NDArray]) -> GaussSeidelPlan:
        subdomain = self.subdomain(rank, needed)
        stages = self._stages[subdomain.ids]
        starts = np.searchsorted(stages[: subdomain.own], np.arange(self._count + 1))
        return GaussSeidelPlan(subdomain, starts, stages[subdomain.own :])


def _stages(early: NDArray, late: NDArray, owners: NDArray, band: int) -> NDArray:
    """Each row goes midway between its earliest and its latest stage, which evens out the ranks' shares."""
    count, apart = len(owners), early != late
    graph = sparse.csr_array((np.ones(apart.sum(), bool), (early[apart], late[apart])), shape=(count, count))
    # With fewer bands than the longest chain has crossings, the ranks would take turns.
    crossings = int(_earliest(graph, owners, count).max()) // count
    band = max(1, min(band, count // max(crossings, 1)))
    first, from_last = _earliest(graph, owners, band), _earliest(graph.T.tocsr(), owners, band)
    midway = (first + from_last.max() - from_last) // (2 * band)
    return np.unique(midway, return_inverse=True)[1].astype(np.int32)


def _earliest(graph: Sparse, owners: NDArray, band: int) -> NDArray:
    """When each row can be relaxed, counted in rows, if news takes a band to reach another rank."""
    waiting, turns = np.bincount(graph.indices, minlength=len(owners)), np.zeros(len(owners), np.int64)
    front, done = np.flatnonzero(waiting == 0), 0
    while len(front):  # the wave of rows whose earlier neighbours are all done
        turns[front] = np.maximum(turns[front], done)
        rows = graph[front]
        sources, targets = np.repeat(front, np.diff(rows.indptr)), rows.indices
        np.maximum.at(turns, targets, turns[sources] + band * (owners[sources] != owners[targets]))
        np.subtract.at(waiting, targets, 1)
        front, done = np.unique(targets[waiting[targets] == 0]), done + len(front)
    return turns


class GaussSeidel:
    """Gauss–Seidel on one rank, which holds the whole matrix."""

    halo: Halo = WHOLE

    def turns(self, rows: int) -> NDArray:
        """When a serial pass comes to each of these rows, and to each ghost."""
        return np.arange(rows, dtype=np.int32)

    def relax(self, matrix: Matrix | Blocks, values: NDArray, rhs: NDArray, backwards: bool = False) -> None:
        """One pass, in place. `values` end in their ghosts, which are up to date before and after.

        For Blocks they have a row for each solute.
        """
        _relax_rows(matrix, values, rhs, 0, rhs.shape[-1], backwards)

    def whole(self, matrix: Matrix) -> Sparse | None:
        """The matrix of all ranks' rows, on the root."""
        entries, rows, columns = matrix.coordinates()
        return sparse.csr_array((entries, (rows, columns)))


class ParallelGaussSeidel(GaussSeidel):
    """The same on one rank's rows, with an update of the ghosts after each stage."""

    def __init__(self, comm: Communicator, plan: GaussSeidelPlan) -> None:
        self.halo, self.subdomain = SplitHalo(comm, plan.subdomain), plan.subdomain
        self._stages = [
            (first, last, GhostUpdate(comm, plan.subdomain, np.flatnonzero(plan.ghost_stages == stage)))
            for stage, (first, last) in enumerate(pairwise(plan.starts.tolist()))
        ]

    def turns(self, rows: int) -> NDArray:
        return self.subdomain.ids.astype(np.int32)

    def relax(self, matrix: Matrix | Blocks, values: NDArray, rhs: NDArray, backwards: bool = False) -> None:
        for first, last, update in reversed(self._stages) if backwards else self._stages:
            _relax_rows(matrix, values, rhs, first, last, backwards)
            for row in np.atleast_2d(values):
                update(row)

    def whole(self, matrix: Matrix) -> Sparse | None:
        ids, (entries, rows, columns) = self.subdomain.ids, matrix.coordinates()
        parts = self.halo.comm.gather((entries, ids[rows], ids[columns]))
        if not parts:
            return None
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((entries, (rows, columns)))


def _relax_rows(
    matrix: Matrix | Blocks, values: NDArray, rhs: NDArray, first: int, last: int, backwards: bool
) -> None:
    if isinstance(matrix, Blocks):
        _relax_blocks(*matrix, values, rhs, first, last, backwards, np.empty(len(rhs)))
    else:
        _relax(*matrix, values, rhs, first, last, backwards)


@kernel
def _relax_blocks(
    starts: NDArray,
    ends: NDArray,
    columns: NDArray,
    entries: NDArray,
    inverses: NDArray,
    values: NDArray,
    rhs: NDArray,
    first: int,
    last: int,
    backwards: bool,
    known: NDArray,
) -> None:
    for count in range(last - first):
        row = np.uint32(last - 1 - count if backwards else first + count)
        for solute in range(len(known)):
            rest = rhs[solute, row]
            for entry in range(starts[row], ends[row]):
                rest -= entries[solute, entry] * values[solute, columns[entry]]
            known[solute] = rest
        for solute in range(len(known)):
            value = 0.0
            for other in range(len(known)):
                value += inverses[solute, other, row] * known[other]
            values[solute, row] = value


@kernel
def _relax(
    starts: NDArray,
    ends: NDArray,
    columns: NDArray,
    entries: NDArray,
    diagonal: NDArray,
    values: NDArray,
    rhs: NDArray,
    first: int,
    last: int,
    backwards: bool,
) -> None:
    for count in range(last - first):
        row = np.uint32(last - 1 - count if backwards else first + count)
        others = 0.0
        for entry in range(starts[row], ends[row]):
            others += entries[entry] * values[columns[entry]]
        values[row] = (rhs[row] - others) * (
            1 / diagonal[row]
        )  # so the next row need not wait for a division
