import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from porex_taichi.lattice.kernels import schedule


@given(st.lists(st.integers(1, 40), min_size=1, max_size=6), st.integers(1, 16))
def test_no_chunk_runs_ahead_of_its_neighbours_however_the_workers_race(shares, wanted):
    cuts = np.cumsum([0, *shares]).tolist()
    depth = min(wanted, schedule.best_depth(cuts, chunk_bytes=1))
    done = np.zeros(cuts[-1], int)
    for phase in schedule.phases(cuts, depth):
        before = done.copy()
        for tasks in phase:
            own = before.copy()  # a worker can rely on nothing that another does in the same phase
            for chunk, step in tasks:
                assert own[chunk] == step
                assert min(own[chunk - 1], own[(chunk + 1) % len(own)]) >= step
                own[chunk] += 1
            done += own - before
    assert (done == depth).all()


def test_a_large_domain_is_shared_evenly_and_a_small_one_is_not():
    assert schedule.share_out(np.arange(0, 100_001, 1000), threads=2) == [0, 50, 100]
    assert schedule.share_out(np.arange(0, 4001, 1000), threads=2) == [0, 4]


@given(st.lists(st.integers(1, 40), min_size=1, max_size=6), st.integers(1, 16))
def test_the_chunks_at_a_ranks_cuts_take_one_step_between_two_exchanges(shares, wanted):
    cuts = np.cumsum([0, *shares]).tolist()
    depth = min(wanted, schedule.best_depth(cuts, chunk_bytes=1))
    done = np.zeros(cuts[-1], int)
    for exchange, phases in enumerate(schedule.phases_between_exchanges(cuts, depth)):
        assert done[0] == done[-1] == exchange
        for phase in phases:
            before = done.copy()
            for tasks in phase:
                own = before.copy()
                for chunk, step in tasks:
                    assert own[chunk] == step <= own[max(chunk - 1, 0) : chunk + 2].min()
                    own[chunk] += 1
                done += own - before
    assert (done == depth).all()
