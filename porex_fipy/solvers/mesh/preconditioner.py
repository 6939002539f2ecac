"""The preconditioner for stages where Gauss–Seidel is too slow: LU factors, or a Ruge–Stüben V-cycle.

The root builds it, so it is the same on any number of ranks. They share the cycle's large levels.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyamg import MultilevelSolver, ruge_stuben_solver
from scipy import sparse
from scipy.sparse.linalg import splu

from porex_fipy.runtime.communicator import Communicator
from porex_fipy.runtime.halo import Halo, SplitHalo
from porex_fipy.runtime.partition import Partition, Subdomain
from porex_fipy.solvers.mesh.algebra import Matrix
from porex_fipy.solvers.mesh.gauss_seidel import (
    GaussSeidel,
    GaussSeidelPlan,
    ParallelGaussSeidel,
    StagedPartition,
)
from porex_fipy.terms.typing import Sparse

Inverse = Callable[[NDArray], NDArray]

_MOST_FOR_LU = 20_000
_FEWEST_SHARED = 10_000  # rows for each rank; a smaller level would spend its time on messages


class _Transfer(NamedTuple):
    """A rank's rows of a matrix between two levels, and the subdomain of the level that they act on."""

    rows: Sparse
    subdomain: Subdomain


class _Level(NamedTuple):
    matrix: Sparse
    plan: GaussSeidelPlan
    restriction: _Transfer
    prolongation: _Transfer


def build_preconditioner(whole: Sparse | None, smoother: GaussSeidel) -> Inverse:
    """`whole` is the root's matrix. The inverse takes and gives vectors in the order of `smoother`."""
    if not isinstance(smoother, ParallelGaussSeidel):
        return _levels_and_rest(whole, np.inf)[1]
    comm, ids = smoother.halo.comm, smoother.subdomain.ids[: smoother.subdomain.own]
    owners = smoother.halo.collect(np.full(len(ids), comm.rank, np.int32))
    levels, rest = _levels_and_rest(whole, _FEWEST_SHARED * comm.size) if comm.is_root else ([], None)
    partitions = _partitions(levels, owners, comm.size)
    parts = comm.scatter(
        lambda rank: [_part(level, *pair, rank) for level, pair in zip(levels, partitions, strict=True)]
    )
    if not parts:
        return _on_root(rest, smoother.halo)
    cycle = _on_root(rest, SplitHalo(comm, parts[-1].prolongation.subdomain))
    for part in reversed(parts):
        cycle = _cycle(comm, part, cycle)
    finest, by_id = parts[0].plan.subdomain, np.argsort(ids)
    order = by_id[np.searchsorted(ids, finest.ids[: finest.own], sorter=by_id)]
    back = np.argsort(order)
    return lambda rhs: cycle(rhs.take(order)).take(back)


def _levels_and_rest(whole: Sparse | None, fewest: float) -> tuple[list[MultilevelSolver.Level], Inverse]:
    """PyAMG's levels of more than `fewest` rows, and the inverse of the one that follows them."""
    matrix = sparse.csr_matrix(whole, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.shape[0] <= _MOST_FOR_LU:
        return [], splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    levels = ruge_stuben_solver(matrix, max_coarse=500, keep=fewest < np.inf).levels
    shared = sum(level.A.shape[0] > fewest for level in levels[:-1])
    return levels[:shared], MultilevelSolver(levels[shared:], "splu").aspreconditioner().matvec


def _partitions(
    levels: list[MultilevelSolver.Level], owners: NDArray, ranks: int
) -> list[tuple[StagedPartition, Partition]]:
    """For each level, its own and the next one's. A coarse row stays with the rank of its fine row."""
    fine = []
    for level in levels:
        pattern = level.A.tocoo()
        fine.append(StagedPartition(pattern.row, pattern.col, owners, ranks))
        owners = owners[level.splitting]
    return list(zip(fine, [*fine[1:], Partition(owners, ranks)], strict=True)) if levels else []


def _part(level: MultilevelSolver.Level, fine: StagedPartition, coarse: Partition, rank: int) -> _Level:
    def transfer(matrix: Sparse, to: Partition, source: Partition) -> _Transfer:
        rows = matrix[to.members(rank)]
        subdomain = source.subdomain(rank, [rows.indices])
        return _Transfer(source.acting_on(subdomain, rows), subdomain)

    rows = level.A[fine.members(rank)]
    plan = fine.plan(rank, [rows.indices])
    return _Level(
        fine.acting_on(plan.subdomain, rows),
        plan,
        transfer(level.R.tocsr(), coarse, fine),
        transfer(level.P, fine, coarse),
    )


def _on_root(inverse: Inverse | None, halo: Halo) -> Inverse:
    """Only the root has the `inverse`."""

    def apply(rhs: NDArray) -> NDArray:
        whole = halo.collect(rhs)
        return halo.spread(inverse(whole) if inverse else None)

    return apply


def _cycle(comm: Communicator, level: _Level, coarser: Inverse) -> Inverse:
    """PyAMG's V-cycle, with symmetric Gauss–Seidel before and after the coarser levels."""
    smoother, matrix = ParallelGaussSeidel(comm, level.plan), Matrix.of(level.matrix)
    width = len(level.plan.subdomain.ids)
    down, up = (SplitHalo(comm, transfer.subdomain) for transfer in (level.restriction, level.prolongation))

    def smoothed(values: NDArray, rhs: NDArray) -> NDArray:
        smoother.relax(matrix, values, rhs)
        smoother.relax(matrix, values, rhs, backwards=True)
        return values

    def apply(rhs: NDArray) -> NDArray:
        values = smoothed(np.zeros(width), rhs)
        coarse = coarser(level.restriction.rows @ down.extend(rhs - matrix.times(values)))
        corrected = values[: len(rhs)] + level.prolongation.rows @ up.extend(coarse)
        return smoothed(smoother.halo.extend(corrected), rhs)[: len(rhs)]

    return apply
