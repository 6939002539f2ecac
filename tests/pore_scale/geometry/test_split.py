import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from porex_fipy import InputError
from porex_taichi import Flow, Geometry
from porex_taichi.geometry.split import Split, balanced_cuts
from porex_taichi.lattice import limits


@given(st.lists(st.integers(0, 50), min_size=1, max_size=30).filter(any), st.integers(1, 8))
def test_each_rank_gets_fluid_and_its_share_to_within_a_plane(counts, ranks):
    if ranks > np.count_nonzero(counts):
        with pytest.raises(InputError, match=f"the domain has {np.count_nonzero(counts)}"):
            balanced_cuts(np.array(counts), ranks)
        return
    cuts = balanced_cuts(np.array(counts), ranks)
    nodes = np.diff(np.cumsum([0, *counts])[cuts])
    assert (cuts[0], cuts[-1], len(nodes)) == (0, len(counts), ranks)
    assert nodes.min() > 0 and nodes.max() <= sum(counts) / ranks + max(counts)


def test_cuts_follow_the_fluid_and_not_the_voxels():
    assert balanced_cuts(np.array([90] * 4 + [10] * 36), 2) == [0, 4, 40]


def test_too_many_nodes_for_one_process_point_to_ranks(monkeypatch):
    monkeypatch.setattr("porex_taichi.lattice.kernels.nodes.MAX_NODES", 15)
    with pytest.raises(InputError, match=r"has 16 fluid nodes.*mpiexec"):
        Flow(Geometry(np.zeros((4, 4))))


def test_an_overflow_is_located_at_its_middle():
    size = np.ones((9, 9, 9))
    size[1:4, 4:9, 2:3] = np.nan
    assert "near node (2, 6, 2)" in str(limits.divergence("flow", 5, size, "", Split([0, 9])))
