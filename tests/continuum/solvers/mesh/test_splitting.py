"""How cells and sweeps are shared out. None of this needs MPI."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from porex_fipy.runtime.partition import bisect
from porex_fipy.solvers.mesh import gauss_seidel
from porex_fipy.solvers.mesh.algebra import Matrix


@pytest.mark.parametrize("ranks", [2, 3, 7])
def test_ranks_get_equal_bundles_along_the_costly_axis(ranks):
    places = np.indices((20, 21, 10)).reshape(3, -1) * 1.0
    owners = bisect(places, np.array([16.0, 1, 1]), ranks)
    assert np.ptp(np.bincount(owners, minlength=ranks)) <= 1
    assert all(np.ptp(places[0, owners == rank]) == 19 for rank in range(ranks))


@pytest.mark.parametrize("ranks", [2, 5])
def test_sweeping_stage_by_stage_solves_the_lower_triangle(ranks, monkeypatch):
    """Each rank sees the others' values only after a stage, whatever the pattern and the owners."""
    monkeypatch.setattr(gauss_seidel, "_BAND", 10)
    random = np.random.default_rng(ranks)
    matrix = (sparse.random_array((300, 300), density=0.02, rng=random) + 5 * sparse.eye_array(300)).tocsr()
    rhs, start, owners = *random.normal(size=(2, 300)), random.integers(ranks, size=300)
    shares = gauss_seidel.StagedPartition(*matrix.nonzero(), owners, ranks)
    plans = [shares.plan(rank, [matrix[shares.members(rank)].indices]) for rank in range(ranks)]
    values = start.copy()
    for stage in range(len(plans[0].starts) - 1):
        before = values.copy()
        for share, starts, _ in plans:
            own, seen = share.ids[: share.own], before[share.ids]
            rows = shares.acting_on(share, matrix[own])
            gauss_seidel._relax_rows(
                Matrix.of(rows), seen, rhs[own], *starts[stage : stage + 2], backwards=False
            )
            values[own] = seen[: share.own]
    expected = spsolve_triangular(sparse.tril(matrix, format="csr"), rhs - sparse.triu(matrix, 1) @ start)
    assert values == pytest.approx(expected, abs=1e-13)


def test_ranks_sweep_together_where_the_flow_weaves_across_their_cut():
    """If they took turns, the busier rank's rows would add up to twice its share."""
    numbers = np.arange(60 * 40).reshape(60, 40)
    first = np.concatenate([numbers[:-1], numbers[:-1:2, 1:], numbers[1:-1:2, :-1]], axis=None)
    second = np.concatenate([numbers[1:], numbers[1::2, :-1], numbers[2::2, 1:]], axis=None)
    shares = gauss_seidel.StagedPartition(first, second, numbers.ravel() % 40 // 20, 2)
    rows = np.array([np.diff(shares.plan(rank, [first, second]).starts) for rank in (0, 1)])
    assert rows.max(0).sum() < 1.2 * numbers.size / 2
