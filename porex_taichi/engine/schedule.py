"""The order in which CPU threads update chunks, so that several steps share one trip to memory.

A chunk may take a step once it and the two chunks beside it have taken the one before. Each worker
sends a wave through its own chunks, `depth` steps deep, while they are still in its cache. The wave
narrows by a chunk a step at both ends, and a second phase fills the wedges left between workers.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Tasks = list[tuple[int, int]]
"""(chunk, step) in the order in which one worker takes them."""

_CACHE_BYTES = 10 * 2**20  # a worker's share of a last-level cache
_NODES_PER_WORKER = 6000  # below this, waking a thread costs more than it saves
_DEEPEST = 16


def share_out(chunk_starts: NDArray, threads: int) -> list[int]:
    """Cut the chunks into one run per worker, with about as many nodes in each."""
    nodes = chunk_starts[-1]
    workers = max(1, min(threads, nodes // _NODES_PER_WORKER))
    cuts = np.searchsorted(chunk_starts, np.arange(workers + 1) * nodes / workers)
    return np.unique(cuts).tolist()


def best_depth(cuts: list[int], chunk_bytes: float) -> int:
    fits_in_cache = max(2, int(_CACHE_BYTES / chunk_bytes) - 2)
    return min(_DEEPEST, fits_in_cache, int(np.diff(cuts).min()) // 2 + 1)


def phases(cuts: list[int], depth: int) -> list[list[Tasks]]:
    """The tasks of each worker in each phase. A phase starts when the one before has ended."""
    waves = [
        [
            (crest - step, step)
            for crest in range(first, last)
            for step in range(depth)
            if crest - step >= first + step
        ]
        for first, last in pairwise(cuts)
    ]
    wedges = [
        [(chunk % cuts[-1], step) for step in range(1, depth) for chunk in range(cut - step, cut + step)]
        for cut in cuts[:-1]
    ]
    if len(waves) == 1:
        return [[waves[0] + wedges[0]]]
    return [waves, wedges] if depth > 1 else [waves]
