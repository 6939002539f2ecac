"""Holding `simulate` against the Laplace solution or the plain solver."""

import time
import warnings
from typing import NamedTuple

import numpy as np
from verification import plain

from porex_fipy import AccuracyWarning, GrainDiffusion, InputError, exact, simulate

_GRIDS = (100, 200, 400, 800, 1600, 3200)
_MOST_WORK = 2e8
_DECIDED = 0.9  # of the times, for the plain solver to vouch for a case


class Verdict(NamedTuple):
    """`outcome` is right, wrong, warned, refused, unfinished, or undecided by the plain solver.

    `error` and `stated` are multiples of the tolerance.
    """

    outcome: str
    error: float = np.nan
    stated: float = np.nan
    seconds: float = np.nan
    message: str = ""


class _OutOfTime(Exception):
    pass


def judge(column, most_seconds=np.inf):
    solvable = column.is_linear and not column.front and len(column.speeds) == 1
    against = _against_laplace if solvable else _against_plain
    return verdict_on(column.case, lambda result: against(column, result), most_seconds)


def verdict_on(make_case, compare, most_seconds):
    """`compare` takes a result that came without a warning, and gives the outcome and the error."""
    start = time.process_time()

    def progress(_):
        if time.process_time() - start > most_seconds:
            raise _OutOfTime

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            warnings.simplefilter("always", AccuracyWarning)
            result = simulate(make_case(), progress)
    except _OutOfTime:
        return Verdict("unfinished", seconds=most_seconds)
    except InputError as error:
        return Verdict("refused", seconds=time.process_time() - start, message=str(error))
    seconds = time.process_time() - start
    stated = max(numerics.error for numerics in result.numerics.values()) / result.case.run.tolerance
    if caught:
        return Verdict("warned", np.nan, stated, seconds, str(caught[0].message))
    outcome, error = compare(result)
    return Verdict("wrong" if result.mass_balance_error > 1e-9 else outcome, error, stated, seconds)


def laplace(column, times, position=None, resident=False):
    pools = [
        exact.LinearPool(
            pool.rate,
            pool.fraction * pool.partition,
            pool.mobility and GrainDiffusion(pool.mobility, 1.0, pool.shape),
            pool.initial,
            pool.decay,
        )
        for pool in column.pools
    ]
    return exact.breakthrough(
        times,
        length=1.0,
        darcy_flux=column.porosity,
        porosity=column.porosity,
        dispersion=column.dispersion + column.dispersivity,
        pools=pools,
        retardation=column.retardation,
        inlet=column.inlet,
        decay=column.decay,
        inlet_condition=column.inlet_condition,
        position=position,
        resident=resident,
    )


def sample_times(column, depth=1.0):
    """Evenly spaced, and ever closer after the start, each change of a schedule, and their arrivals."""
    changes = np.array([start for start, _ in column.inlet + column.speeds])
    starts = np.unique([*changes, *(changes + column.retardation * depth), depth])
    after = np.geomspace(1e-2 * min(column.duration, depth), column.duration, 25)
    times = np.append(np.linspace(0, column.duration, 61)[1:], np.add.outer(starts, after))
    times = np.append(times, np.outer(starts[1:], [0.998, 1.002]))  # where a peak may hide
    return np.unique(times[times <= column.duration])


def simulated(column, result, times, *probe):
    _, time_unit, unit = column.scales
    return sum(result.concentration(name, times * time_unit, *probe) for name in result.outlet) / unit


def _against_laplace(column, result):
    errors = []
    for section, resident in [(None, False), (0, False), (0, True)][: 3 if column.section else 1]:
        depth = 1.0 if section is None else column.section
        times = sample_times(column, depth)
        expected = laplace(column, times, depth, resident)
        misses = np.abs(simulated(column, result, times, section, resident) - expected)
        peak = _scale(column, result, np.abs(expected).max(), section)
        # The inversion itself is right to 1e-9.
        counted = ~_at_a_jump(column, times, depth)
        if section is None and column.dispersion + column.dispersivity < 5e-6:  # pools may retard the jump
            counted &= ~_at_a_shock(column, result, times)
        errors.append((misses[counted] - 1e-9).max(initial=0) / peak)
    error = max(errors) / column.tolerance
    return "right" if error <= 2 else "wrong", error


def _against_plain(column, result):
    """Refine the plain solver until it shows that porex is within twice the tolerance, or that it is not."""
    times = sample_times(column)
    actual, counted = simulated(column, result, times), ~_at_a_jump(column, times, 1.0)
    counted &= ~_at_a_shock(column, result, times)
    outcome, error, coarse, change = "undecided", np.nan, None, np.nan
    for cells in _GRIDS:
        fine, ripple = plain.outlet_and_ripple(column, times, cells, _MOST_WORK)
        if np.isnan(fine).any():
            break
        allowed = 2 * column.tolerance * _scale(column, result, fine.max())
        if coarse is not None:
            earlier, change = change, widened(np.abs(fine - coarse))[counted] / allowed
            misses = np.abs(actual - fine)[counted] / allowed
            # The changes still to come are a geometric series.
            doubt = change / np.clip(np.nan_to_num(earlier / (change + 1e-300), nan=1.5) - 1, 0.3, 2.5)
            doubt += ripple[counted] / allowed
            doubt[_smeared(column, times, cells)[counted]] = np.inf
            vouched, sure = misses + doubt <= 1, doubt <= 0.5
            error = 2 * misses[vouched | sure].max(initial=0)
            outcome = "right" if vouched.mean() >= _DECIDED else "undecided"
            wrong = misses - 2 * widened(np.maximum(doubt, change), 3) > 1
            if cells > _GRIDS[1] and wrong.any():
                outcome, error = "wrong", 2 * misses[wrong].max()
            elif vouched.all():
                break
        coarse = fine
    return outcome, error


def _scale(column, result, peak, section=None):
    """The peak. A curve below a millionth of the highest C may count as clean, if porex says so."""
    highest = max([value for _, value in column.inlet] + [pool.initial for pool in column.pools])
    if peak > 1e-6 * highest:
        return peak
    claimed = sum(numerics.error_scale for numerics in result.numerics.values()) / column.scales[2]
    return max(peak, min(claimed if section is None else np.inf, 1e-3 * highest))


def widened(changes, reach=1):
    """Two curves that differ also cross."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(changes, reach), 2 * reach + 1).max(1)


def _smeared(column, times, cells):
    """Where the plain solver's grid is far too coarse for a passing front to converge."""
    changes = column.volume(np.array([start for start, _ in column.inlet]))
    distance = np.abs(np.subtract.outer(column.volume(times), changes) / column.retardation - 1).min(1)
    return (distance < 2 / cells) & (10 * cells * (column.dispersion + column.dispersivity) < 1)


def _at_a_shock(column, result, times):
    """Within 2 % of a rise through most of the peak that porex reports as a sharp front."""
    if not any(numerics.sharp_front for numerics in result.numerics.values()):
        return np.zeros(len(times), dtype=bool)
    nearby = simulated(column, result, np.outer(times, np.linspace(0.98, 1.02, 17)))
    return np.abs(nearby[:, 4:] - nearby[:, :-4]).max(1) > 0.7 * nearby.max()


def _at_a_jump(column, times, depth):
    """The moments at which the exact curve jumps, or nearly: see docs/accuracy.md."""
    passed = column.volume(times)
    spread = np.sqrt(2 * (column.dispersion + column.dispersivity))
    narrow, beside = spread**2 < 1e-5, np.zeros(len(times), dtype=bool)
    if narrow:
        for start, _ in column.inlet + column.speeds:
            arrival = column.volume(start) + column.retardation * depth
            beside |= np.abs(passed - arrival) < column.retardation * (0.005 + 4 * spread)
    if column.front == "closed" or (column.front and narrow):
        beside |= np.abs(passed - depth) < 0.005 * np.clip(column.retardation, 1, 10) + 4 * spread * narrow
    return beside
