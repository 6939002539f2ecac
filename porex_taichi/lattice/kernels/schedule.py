"""Temporal blocking: CPU threads update chunks in an order that gives several steps one trip to memory.

A chunk may take a step once it and the two chunks beside it have taken the one before. Each worker
sends a wave through its own chunks, `depth` steps deep, while they are still in its cache. The wave
narrows by a chunk a step at both ends, and a second phase fills the wedges left between workers.
The wedge at a cut between ranks is filled a step at a time, since each step needs the neighbour's last.
"""

from collections.abc import Iterable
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
    waves, wedges = _waves(cuts, depth), [_wedge(cut, cuts[-1], range(1, depth)) for cut in cuts[:-1]]
    if len(waves) == 1:
        return [[waves[0] + wedges[0]]]
    return [waves, wedges] if depth > 1 else [waves]


def phases_between_exchanges(cuts: list[int], depth: int) -> list[list[list[Tasks]]]:
    """For a rank's slab, the phases that follow each of `depth` exchanges with its neighbours."""
    workers, inner = len(cuts) - 1, [_wedge(cut, cuts[-1], range(1, depth)) for cut in cuts[1:-1]]
    layers = [_wedge(0, cuts[-1], [step]) for step in range(1, depth)]
    shared = [[[layer[worker::workers] for worker in range(min(workers, len(layer)))]] for layer in layers]
    return [[_waves(cuts, depth), *([inner] if inner and depth > 1 else [])], *shared]


def _waves(cuts: list[int], depth: int) -> list[Tasks]:
    return [
        [
            (crest - step, step)
            for crest in range(first, last)
            for step in range(depth)
            if crest - step >= first + step
        ]
        for first, last in pairwise(cuts)
    ]


def _wedge(cut: int, chunks: int, steps: Iterable[int]) -> Tasks:
    return [(chunk % chunks, step) for step in steps for chunk in range(cut - step, cut + step)]
