"""Holding `simulate` against the references for a bed of sorbents. Each solute is judged by its own peak."""

import numpy as np
from verification import layered, posing, shells
from verification.judging import verdict_on, widened

_GRIDS = (16, 32, 64, 128, 256, 512)
_MOST_WORK = 1.5e7
_DECIDED = 0.9  # of the times, for the plain solver to vouch for a solute


def judge(bed, most_seconds=np.inf):
    against = _against_laplace if bed.has_laplace_solution else _against_plain
    return verdict_on(lambda: posing.case_of(bed), lambda result: against(bed, result), most_seconds)


def sample_times(bed, depth=None):
    """Evenly spaced, and ever closer after each change, but not where the exact curve jumps or nearly."""
    schedules = (bed.fluxes, *(solute.inlet for solute in bed.solutes))
    changes = np.unique([time for steps in schedules for time, _ in steps])
    shortest = min(bed.duration, bed.length / (bed.fluxes[0][1] or 1e-300))
    after = np.add.outer(changes, np.geomspace(1e-2 * shortest, bed.duration, 20))
    times = np.unique([*np.linspace(0, bed.duration, 81)[1:], *after.ravel()])
    times = times[times < bed.duration]
    if bed.layers[0].dispersivity or not bed.volume(bed.duration):
        return times
    width = 0.01 if bed.has_laplace_solution else 0.15
    for solute in bed.solutes:
        delays = layered.delays_to(bed, solute, depth or bed.length)
        arrivals = np.append(delays, bed.volume(changes) + delays[0])
        times = times[np.abs(np.subtract.outer(bed.volume(times), arrivals)).min(1) > width * delays[0]]
    return times


def simulated(bed, result, times, *probe):
    pairs = zip(posing.names_in(bed), bed.solutes, strict=True)
    return np.array([result.concentration(n, times, *probe) / posing.unit_of(bed, own) for n, own in pairs])


def _scales(bed, result, expected):
    """The peaks. A curve below a millionth of the highest C may count as clean, if porex says so."""
    scales = []
    for name, solute, curve in zip(posing.names_in(bed), bed.solutes, expected, strict=True):
        # A peak that the samples miss is at the start, or beside a jump.
        peak = max(np.abs(curve).max(), solute.initial[-1], 1e-9 * solute.level)
        claimed = result.numerics[name].error_scale / posing.unit_of(bed, solute)
        scales.append(peak if peak > 1e-6 * solute.level else max(peak, min(claimed, 1e-3 * solute.level)))
    return np.array(scales)[:, None]


def _against_laplace(bed, result):
    (solute,), errors = bed.solutes, []
    for section, resident in [(None, False), (0, False), (0, True)][: 3 if bed.section else 1]:
        depth = None if section is None else bed.section
        times = sample_times(bed, depth)
        expected = layered.concentration(bed, 0, times, depth, resident)
        misses = np.abs(simulated(bed, result, times, section, resident) - expected) - 3e-8 * solute.level
        errors.append(misses.max(initial=0) / _scales(bed, result, [expected]).item())
    error = max(errors) / bed.tolerance
    return "right" if error <= 2 else "wrong", error


def _against_plain(bed, result):
    """Refine the plain solver until it shows that porex is within twice the tolerance, or that it is not."""
    times = sample_times(bed)
    actual, outcome, error, coarse, change = simulated(bed, result, times), "undecided", np.nan, None, None
    for cells in _GRIDS:
        fine = shells.outlet(bed, times, cells, _MOST_WORK)
        if np.isnan(fine).any():
            break
        if coarse is not None:
            allowed = 2 * bed.tolerance * _scales(bed, result, fine)
            earlier, change = change, np.array([widened(row) for row in np.abs(fine - coarse)])
        if cells > _GRIDS[1]:
            # The changes still to come are a geometric series.
            doubt = change / np.clip(earlier / (change + 1e-300) - 1, 0.3, 2.5) / allowed
            misses = np.abs(actual - fine) / allowed
            vouched = misses + doubt <= 1
            error = 2 * misses[vouched | (doubt <= 0.5)].max(initial=0)
            outcome = "right" if vouched.mean(1).min() >= _DECIDED else "undecided"
            wrong = (
                misses - 2 * np.array([widened(row, 3) for row in np.maximum(doubt, change / allowed)]) > 1
            )
            if wrong.any():
                outcome, error = "wrong", 2 * misses[wrong].max()
            agreed = outcome == "right" and misses.max() <= 1
            if agreed or (wrong.any() and cells > _GRIDS[2]):
                break
        coarse = fine
    return outcome, error
