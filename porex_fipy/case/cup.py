"""What must be pumped, so that a given flow reaches the cup."""

import numpy as np
from numpy.typing import ArrayLike

from porex_fipy.case.schedule import Schedule


def pumped_for(cup: Schedule, collected: ArrayLike, held: ArrayLike) -> Schedule:
    """By the time that the cup has each of `collected`, from zero on, `held` more has been pumped.

    What is held at the first drip enters at an even rate until then. If the schedule leaves no time for that,
    it enters at the highest flow, and the schedule waits for it.
    """
    collected, held, onset = np.asarray(collected, dtype=float), np.asarray(held, dtype=float), cup.onset
    if onset == np.inf or not held.any():
        return cup
    wait = 0.0 if onset else held[0] / cup.values.max()
    turns = np.append(onset, cup.time_of(collected[1:]))
    starts = np.union1d(turns[np.isfinite(turns)], cup.times[cup.times > onset])
    factors = 1 + np.append(np.diff(held) / np.diff(collected), 0.0)
    factor = factors[np.searchsorted(turns, starts, side="right") - 1]
    times = np.append(0.0, starts + wait)
    firsts = np.append(held[0] / (times[1] or 1), factor * cup.at(starts))
    if not cup.ramps:
        return Schedule(times, firsts)
    piece = np.searchsorted(cup.times, starts[:-1], side="right") - 1
    reached = np.maximum(cup.values[piece] + cup.slopes[piece] * (starts[1:] - cup.times[piece]), 0.0)
    befores = np.concatenate([firsts[[0, 0]], factor[:-1] * reached])
    is_step = np.abs(befores - firsts) > 1e-12 * firsts.max()
    kept = np.column_stack([is_step, np.ones_like(is_step)]).ravel()
    return Schedule(np.repeat(times, 2)[kept], np.column_stack([befores, firsts]).ravel()[kept], ramps=True)
