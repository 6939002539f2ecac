"""Making the flow and the solutes agree.

Each pass solves the whole run for a given flow, and the resistance that it finds gives the next flow. What a
pass finds at one time depends only on the flow before, so this converges, from the start onwards.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.schedule import Schedule
from porex_fipy.solvers.hydraulics.driver import Driver, Hydraulics
from porex_fipy.solvers.hydraulics.resistance import Resistance

_MOST_PASSES = 60
_MOST_DOUBLINGS = 7
_TIME_SHARES = (0.01, 0.5, 0.99)  # of the clocks that are tried
_MOST_SAMPLES = 2000
_NOISE = 0.05  # below it, a change that no longer falls comes from the grid


class Samples(NamedTuple):
    """The logarithm of the resistance over the clean bed's, at those times and volumes."""

    times: NDArray
    volumes: NDArray
    exponents: NDArray
    is_resolved: bool = True
    can_refine: bool = True

    def on_clock(self, water: Resistance, time_share: float) -> Resistance:
        by_time, by_volume = time_share / (self.times[-1] or 1), (1 - time_share) / (self.volumes[-1] or 1)
        marks = by_time * self.times + by_volume * self.volumes
        return Resistance(water.volumes, water.clean, marks, self.exponents, by_time, by_volume)


Sampler = Callable[[Hydraulics, NDArray, int], Samples]
"""Makes a pass with that flow, on a grid that has been doubled so often, and samples it at those times."""


def settled(
    driver: Driver,
    water: Resistance,
    sample: Sampler,
    end_of: Callable[[Schedule], float],
    pores: float,
    tolerance: float,
) -> Hydraulics:
    """Passes go on until the flow stays as it is, and grids double until they agree on it."""
    hydraulics, earlier = driver.through(water), None
    count = min(int(6 / np.sqrt(tolerance)) + 30, _MOST_SAMPLES)
    coarser, error = None, np.inf
    for doublings in range(-1, _MOST_DOUBLINGS):
        changes: list[float] = []
        while not _is_settled(changes, tolerance, is_first=coarser is None):
            times = _sample_times(hydraulics, end_of(hydraulics.flow), pores, count)
            samples = sample(hydraulics, times, doublings)
            resistance, earlier = _predicting(water, earlier, samples), samples
            hydraulics, before = driver.through(resistance), hydraulics
            changes.append(0.0 if driver.is_known else _change(before, hydraulics, samples, pores))
        if coarser is not None:
            error = max(_change(coarser, hydraulics, samples, pores), changes[-1])
            error = error if samples.is_resolved else np.inf
            if error < tolerance or not samples.can_refine:
                break
        coarser = hydraulics
    return replace(hydraulics, error=error)


def _is_settled(changes: list[float], tolerance: float, is_first: bool) -> bool:
    """On one grid, after passes that made those changes. It need not be much closer than the grid is."""
    if not changes:
        return False
    if changes[-1] < (3 * tolerance if is_first else max(tolerance / 2, changes[0] / 10)):
        return True
    is_noise = len(changes) > 2 and _NOISE > changes[-1] > 0.7 * min(changes[:-1])
    return is_noise or len(changes) == _MOST_PASSES


def _predicting(water: Resistance, earlier: Samples | None, samples: Samples) -> Resistance:
    """On the clock that would best have foretold this pass from the one before.

    What the liquid brings or takes follows the volume, and what is slow in the grains follows the time.
    """
    if earlier is None:
        return samples.on_clock(water, _TIME_SHARES[1])

    def miss(share: float) -> float:
        foretold = earlier.on_clock(water, share).exponent_at(samples.times, samples.volumes)
        return float(np.abs(foretold - samples.exponents).mean())

    return samples.on_clock(water, min(_TIME_SHARES, key=miss))


def _sample_times(hydraulics: Hydraulics, end: float, pores: float, count: int) -> NDArray:
    """Spread over the time, the volume and the first pore volumes, and closest where the resistance bends."""
    flow, r = hydraulics.flow, hydraulics.resistance
    assert r is not None
    even = np.linspace(0, 1, 2 * count)
    by_volume = flow.time_of(np.append(even * flow.integral(end), even * 3 * pores))
    times = np.unique(np.concatenate([even * end, even**4 * end, by_volume[by_volume < end]]))
    volumes = flow.integral(times)
    measures = [times, np.sqrt(np.sqrt(times)), volumes, np.minimum(volumes, 3 * pores)]
    spread = np.mean([own / (own[-1] or 1) for own in measures], axis=0)
    if len(r.marks) > 2:
        gaps = np.diff(r.marks) + 1e-300
        bends = np.sqrt(np.abs(np.diff(np.diff(r.exponents) / gaps)) * (gaps[1:] + gaps[:-1]) / 2)
        bends = np.append(0.0, np.cumsum(np.convolve(bends, [0.5, 0.5])))
        spread += np.interp(r.by_time * times + r.by_volume * volumes, r.marks, bends) / max(bends[-1], 1.0)
    chosen = np.interp(np.linspace(spread[0], spread[-1], count), spread, times)
    corners = np.append(flow.jumps(0.0)[: count // 2], flow.time_of(pores))
    return np.unique(np.concatenate([[0.0, end], chosen[1:-1], corners[corners < end * (1 - 1e-9)]]))


def _change(old: Hydraulics, new: Hydraulics, samples: Samples, pores: float) -> float:
    """How far what has entered differs, in volume or else in time. With a prescribed flow, the pressure."""
    times, volumes = samples.times[1:], samples.volumes[1:]
    if new.source is None:
        assert old.resistance is not None and new.resistance is not None
        exponents = (own.exponent_at(times, volumes) for own in (old.resistance, new.resistance))
        return float(np.abs(np.subtract(*exponents)).sum() / max(len(times), 1))
    entered, least = old.flow.integral(times), min(pores, samples.volumes[-1]) / 2 + 1e-300
    in_volume = np.abs(new.flow.integral(times) - entered) / np.maximum(entered, least)
    in_time = np.abs(new.flow.time_of(entered) / times - 1)
    return float(np.minimum(in_volume, in_time).max(initial=0.0))
