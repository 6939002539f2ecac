"""Work on a long range of items, shared among a few threads. It gains only if it releases the GIL.

The range is cut into the same blocks for any number of threads, so sums over them have the same bits.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from itertools import pairwise
from multiprocessing import parent_process
from typing import Any, TypeVar

import numpy as np

ResultT = TypeVar("ResultT")

_BLOCK = 32_768  # a shorter one would take little longer than waking a thread
_MOST_THREADS = 4  # more would wait for memory, and for the parts of a step that are serial


def in_blocks(work: Callable[..., ResultT], count: int, *arguments: object) -> list[ResultT]:
    """What `work(first, last, *arguments)` gives for each block of `count` items, in order.

    The limits are unsigned, which spares a compiled loop the test for indices that count from the end.
    """
    blocks = _blocks(count, _BLOCK)
    helpers = min(len(blocks), thread_count()) - 1 if len(blocks) > 1 else 0
    if not helpers:
        return [work(*block, *arguments) for block in blocks]
    results: list[Any] = [None] * len(blocks)
    waiting = iter(range(len(blocks)))

    def take_blocks() -> None:
        for index in waiting:
            results[index] = work(*blocks[index], *arguments)

    futures = [_pool(os.getpid()).submit(take_blocks) for _ in range(helpers)]
    take_blocks()
    for future in futures:
        if not future.cancel():  # on a busy machine a helper may not even have started
            future.result()
    return results


def thread_count() -> int:
    """One in a worker, whose like already fill the cores. MPI ranks have OMP_NUM_THREADS set."""
    if parent_process() is not None or threading.current_thread() is not threading.main_thread():
        return 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limit = int(asked) if asked.isdecimal() and int(asked) else _MOST_THREADS
    return 1 if limit == 1 else min(limit, _MOST_THREADS, _cores())


@lru_cache(maxsize=64)
def _blocks(count: int, longest: int) -> list[tuple[np.uint32, np.uint32]]:
    number = 1 if count <= longest else 2 * -(-count // (2 * longest))  # even, for two threads
    return list(pairwise(np.uint32(count * index // number) for index in range(number + 1)))


@cache
def _cores() -> int:
    from joblib import cpu_count  # which knows of affinity, and of a container's quota

    return cpu_count()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each `process`, since threads do not survive a fork."""
    return ThreadPoolExecutor(_MOST_THREADS - 1, "porex")
