"""Sharing a range among threads."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from joblib import Parallel, delayed

from porex_fipy import threads


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 8)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.parametrize("count", [0, 1, 32_768, 32_769, 1_000_003])
def test_the_blocks_cover_the_range_in_order(count, eight_cores):
    firsts, lasts = zip(*threads.in_blocks(lambda *limits: limits, count), strict=True)
    assert (*firsts, count) == (0, *lasts)


@pytest.mark.parametrize(("asked", "count"), [("1", 1), ("2", 2), (" 3,1", 3), ("64", 4), ("", 4), ("0", 4)])
def test_omp_num_threads_limits_them(asked, count, eight_cores, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert threads.thread_count() == count


def test_a_worker_has_one_thread(eight_cores, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(threads.thread_count).result() == 1
    assert Parallel(2)([delayed(threads.thread_count)()]) == [1]


def test_a_failure_in_another_thread_reaches_the_caller(eight_cores):
    has_failed = threading.Event()

    def work(first, last):
        if threading.current_thread() is threading.main_thread():
            return has_failed.wait(60)
        has_failed.set()
        raise MemoryError

    with pytest.raises(MemoryError):
        threads.in_blocks(work, 50_000)
