"""The loop of implicit steps: choosing each one's length and cells, judging its error, and recording it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import inner, kernel, span
from porex_fipy.physics.exchange import take_fields
from porex_fipy.physics.packed import DECAY, END, FRACTION, ROW, SOLUTE, Packed
from porex_fipy.solvers.column import sdirk
from porex_fipy.solvers.column.bounds import confine
from porex_fipy.solvers.column.grid import Grid, adapt, find_pins, layer_of, set_weights, spread_out
from porex_fipy.solvers.column.sdirk import CHANGE, MEAN, NEW, OLD, SPARE, Work
from porex_fipy.solvers.column.transport import Transport, limit
from porex_fipy.solvers.stepping.forcing import Table, count_until, fit_step
from porex_fipy.solvers.stepping.recorder import DECAYED, ENTERED, HIGHEST, LEFT, MOST_ENTERED
from porex_fipy.solvers.stepping.scales import FAINTEST

SLIVER = 1e-13  # the width with which a cell behind a closed front begins
# Where a release stops at once, steps of one length can leave the same crumb in the grains each time, and
# then keep that length for its sake. So every so many steps, one that many times as long is tried.
_BETWEEN_LEAPS, _LEAP = 16, 6.0
# The entries of `Log.clock`: the time, the next step's length, and the numbers of cells in use, of frames
# taken, of steps logged, of attempts that the error alone has set, and of values stepped.
TIME, DT, CELLS, FRAMES, STEPS, FREE_ATTEMPTS, WORK = range(7)


class Stretch(NamedTuple):
    """What holds until `end`. `tolerance` is the error allowed in a step, and `time_step` is zero if free."""

    end: float
    tolerance: float
    time_scale: float
    time_step: float
    cell_volume: float
    widest: float
    roughness: float
    curvature: float
    is_linear: bool
    reference_flow: float
    shock: float
    decays: bool
    growing: bool
    controlled: bool
    clips: bool
    clips_liquid: bool
    leaps: bool
    most_work: float


class Plan(NamedTuple):
    arrivals: NDArray  # when the wetting front switches each finest cell on, or fills it if it is closed
    jumps: NDArray  # the times of sudden changes
    slack: NDArray  # (1 + solute,), for `fit_step`
    upper: NDArray  # (row,)
    chords: NDArray  # (site,): the C_s that counts as much as a unit of C
    stop_levels: NDArray  # (solute,)
    frame_times: NDArray
    values: NDArray  # a `Packed`'s, with a last axis over the layers
    liquid: NDArray  # likewise
    pores: NDArray  # (layer,): of a finest cell, over `cell_volume`


class Log(NamedTuple):
    clock: NDArray
    times: NDArray  # (step,)
    readings: NDArray  # (step, first or mean or last, probe, solute)
    tallies: NDArray  # (tally, solute), as a Recorder's
    frames: NDArray  # (frame, field, finest cell)
    state: NDArray  # (row, finest cell). Ahead of a closed front, it is always up to date


@kernel
def advance(
    p: Packed,
    t: Transport,
    grid: Grid,
    w: Work,
    state: NDArray,
    table: Table,
    plan: Plan,
    s: Stretch,
    log: Log,
) -> None:
    """Step until the stretch ends, the log is full or the work is done. `state` is on the cells in use."""
    clock, solutes, work = log.clock, len(t.solutes), 0.0
    n, clock[STEPS], clock[FREE_ATTEMPTS], stopped = int(clock[CELLS]), 0, 0, False
    is_stale = True
    while clock[TIME] < s.end and clock[STEPS] < len(log.times) and work < s.most_work and not stopped:
        start, readings = clock[TIME], log.readings[int(clock[STEPS])]
        wet = count_until(plan.arrivals, start * (1 + 1e-9))
        arrival = plan.arrivals[wet] if wet < len(plan.arrivals) else np.inf
        piece = count_until(table.times, start) - 1
        flows = table.lines[piece, 0, 0] > 0 or table.lines[piece, 0, 1] > 0
        if s.growing and grid.widths[n - 1] == 1 and flows:
            grid.widths[n], n, is_stale = SLIVER, n + 1, True
            place = _place_of_last(grid, n)
            for row in range(len(state)):
                w.dry[0, row] = log.state[row, place]
                state[row, n - 1] = state[row, n - 2] if row < solutes else w.dry[0, row]
        n = _begin_step(
            p, t, grid, w, state, table, plan, s, log, n, wet if wet < len(plan.arrivals) else -1, is_stale
        )
        latest, width, is_stale = (
            arrival if arrival < s.end * (1 - 1e-9) else s.end,
            grid.widths[n - 1],
            False,
        )
        jump = count_until(plan.jumps, start)
        if jump and plan.jumps[jump - 1] == start:
            # A long step could leap over what follows. These follow the tolerance, so two passes differ.
            clock[DT] = min(clock[DT], 0.03 * math.sqrt(s.tolerance) * s.time_scale)
        shortest = max(1e-9 * s.time_scale, 1e-13 * start)  # taken whatever its error, as across a jump
        leaps = s.leaps and clock[STEPS] % _BETWEEN_LEAPS == _BETWEEN_LEAPS - 1
        for rejections in range(1 - leaps, 10_000):
            wanted = (
                max(clock[DT] * (1 if rejections else _LEAP), shortest) if s.controlled else latest - start
            )
            if s.time_step:
                wanted = (latest - start) / max(math.ceil((latest - start) / s.time_step - 1e-9), 1)
            free_end = latest if start + wanted * 1.05 >= latest else start + wanted
            end = fit_step(table, start, free_end, plan.slack, w.ends)
            for field in range(len(w.scales)):
                w.scales[field] = w.first_scales[field]
            error = _attempt(
                p, t, grid, w, state, plan, s, n, end - start, width, end >= arrival * (1 - 1e-9), readings
            )
            work, is_cut = work + n * len(state), end == latest or end < free_end
            clock[FREE_ATTEMPTS] += not is_cut
            if not s.controlled:
                break
            growth = min(max(0.85 / math.sqrt(math.sqrt(max(error, 1e-9))), 0.1), 5.0)
            if error > 1 and rejections > 2:
                growth = 0.1  # the error does not fall with the step, as across a jump
            if rejections or error <= 1:
                clock[DT] = (end - start) * growth
            if error <= 1 or wanted <= shortest:
                if is_cut and growth >= 1:
                    clock[DT] = max(clock[DT], wanted)  # a step cut short says little about the next
                break
            grid.widths[n - 1] = width
            set_weights(grid, n, n - 1, s.growing)
        _accept(p, grid, w, state, plan, s, log, n, end, width, readings)
        for solute in range(solutes):
            stopped |= readings[2, 0, solute] >= plan.stop_levels[solute]
    clock[CELLS], clock[WORK] = n, work
    spread_out(grid, n, state, w.dry[0], grid.widths[n - 1], log.state)


@inner
def _place_of_last(grid: Grid, n: int) -> int:
    place = 0.0
    for i in range(n - 1):
        place += grid.widths[i]
    return int(place)


@inner
def _gather(grid: Grid, by_layer: NDArray, by_cell: NDArray) -> None:
    """Give the cells in use their layers' values."""
    for kind in range(len(by_cell) * (len(grid.starts) > 2)):
        for row in range(by_cell.shape[1]):
            for layer in range(len(grid.starts) - 1):
                for i in span(grid.starts[layer], grid.starts[layer + 1]):
                    by_cell[kind, row, i] = by_layer[kind, row, layer]


@inner
def _begin_step(
    p: Packed,
    t: Transport,
    grid: Grid,
    w: Work,
    state: NDArray,
    table: Table,
    plan: Plan,
    s: Stretch,
    log: Log,
    n: int,
    wet: int,
    is_stale: bool,
) -> int:
    """Set the scales, the cells and H. `wet` counts the finest cells behind a wetting front, or is -1."""
    solutes, fields = len(t.solutes), w.fields[OLD]
    take_fields(p, span(0, n), state, fields)
    piece = count_until(table.times, log.clock[TIME]) - 1
    flows = table.lines[piece, 0, 0] > 0 or table.lines[piece, 0, 1] > 0
    for field in range(len(fields)):
        w.scales[field] = 0.0
    for solute in range(solutes):
        line = table.lines[piece, 1 + solute]
        inlet = line[0] + line[1] * (log.clock[TIME] - table.times[piece])
        w.scales[solute] = max(inlet * flows, FAINTEST * log.tallies[HIGHEST, solute]) + 1e-200
    _widen_scales(p, plan, w, fields, n)
    for field in range(len(fields)):
        w.first_scales[field] = w.scales[field]
    grid.pins[2] = max(wet, 0)
    if s.widest > 1:
        count = adapt(
            grid,
            n - s.growing,
            state,
            w.states[SPARE],
            fields,
            solutes,
            w.scales,
            s.roughness,
            s.curvature,
            s.widest,
            s.growing,
        )
        if count:
            n, is_stale = count, True
            take_fields(p, span(0, n), state, fields)
    if is_stale:
        find_pins(grid, n)
        set_weights(grid, n, 0, s.growing)
        _gather(grid, plan.values, p.values)
        _gather(grid, plan.liquid, p.liquid)
    place = 0.0
    for i in range(n):
        w.wetted[i], place = wet < 0 or s.growing or place < wet, place + grid.widths[i]
    limit(t, grid, n, p, fields, w.scales, plan.upper, s.shock)
    return n


@inner
def _widen_scales(p: Packed, plan: Plan, w: Work, fields: NDArray, n: int) -> None:
    solutes = len(p.capacity)
    for field in range(len(fields)):
        scale = w.scales[field]
        if field >= solutes:
            scale = max(scale, plan.chords[field - solutes] * w.scales[p.sites[field - solutes, SOLUTE]])
        for i in span(0, n):
            scale = max(scale, abs(fields[field, i]))
        w.scales[field] = scale


@inner
def _attempt(
    p: Packed,
    t: Transport,
    grid: Grid,
    w: Work,
    state: NDArray,
    plan: Plan,
    s: Stretch,
    n: int,
    dt: float,
    width: float,
    arrives: bool,
    readings: NDArray,
) -> float:
    """Take a step into NEW, and return its error as a multiple of the tolerance."""
    w.ends[0, 0], w.ends[0, 1] = w.ends[0, 0] / s.cell_volume, w.ends[0, 1] / s.cell_volume
    first, last, filled, unfilled = w.ends[0, 0], w.ends[0, 1], 0.0, 0.0
    if s.growing:
        pores = plan.pores[layer_of(grid, n - 1)]
        filled = 1.0 if arrives or width == 1 else min(width + dt * (first + last) / (2 * pores), 1 - 1e-12)
        unfilled = (1 - width / filled) * ((first + 2 * last) / (3 * (first + last)) if first + last else 0.5)
        _decay_dry(p, w.dry[0], dt / 2, w.dry[1])
    for row in range(len(state)):
        for i in span(0, n):
            w.states[OLD, row, i] = state[row, i]
    converged = sdirk.take_stages(
        p, t, grid, w, n, dt, filled, s.tolerance, s.is_linear, s.reference_flow / s.cell_volume, readings
    )
    if s.growing:
        grid.widths[n - 1] = filled
    sdirk.close_balance(p, t, grid, w, n, dt, s.tolerance, s.decays, unfilled)
    take_fields(p, span(0, n), w.states[NEW], w.fields[NEW])
    if not s.controlled:
        return 0.0
    if not converged:
        return np.inf
    solutes = len(t.solutes)
    _widen_scales(p, plan, w, w.fields[NEW], n)
    error = sdirk.estimate_error(p, t, grid, w, n, dt)
    # An implicit step can be right at its end and still leap over a transient that a probe should show.
    for probe in range(0 if s.growing else readings.shape[1]):
        for solute in range(solutes):
            mean = readings[1, probe, solute]
            bulge = abs(mean - (readings[0, probe, solute] + readings[2, probe, solute]) / 2)
            bulge /= max(w.scales[solute], abs(mean))
            error = max(error, 0.1 * bulge * math.sqrt(bulge))
    return error / s.tolerance


@inner
def _decay_dry(p: Packed, dry: NDArray, dt: float, later: NDArray) -> None:
    for site in range(len(p.sites)):
        for row in range(p.sites[site, ROW], p.sites[site, END]):
            later[row] = dry[row] * math.exp(-p.values[DECAY, site, 0] * dt)


@inner
def _accept(
    p: Packed,
    grid: Grid,
    w: Work,
    state: NDArray,
    plan: Plan,
    s: Stretch,
    log: Log,
    n: int,
    end: float,
    width: float,
    readings: NDArray,
) -> None:
    clock, tallies, solutes, new = log.clock, log.tallies, len(p.capacity), w.states[NEW]
    start = clock[TIME]
    passed = (end - start) * (w.ends[0, 0] + w.ends[0, 1]) / 2
    for solute in range(solutes):
        left, top = w.crossed[solute, n], plan.upper[solute]
        if passed > 0:
            readings[1, 0, solute] = left / passed
        # What left above the bounds goes back into the bed, and what is missing below them comes out of it.
        # Clipping can start the same transient in every step, so a stalling stretch is clipped last.
        if s.clips or end == s.end:
            returned = (readings[1, 0, solute] - min(max(readings[1, 0, solute], 0.0), top)) * passed
            left += (
                confine(
                    p,
                    n,
                    grid,
                    w.wetted,
                    new,
                    plan.upper,
                    solute,
                    returned,
                    s.clips_liquid or end == s.end,
                )
                - returned
            )
            for moment in range(3):
                readings[moment, 0, solute] = min(max(readings[moment, 0, solute], 0.0), top)
        tallies[ENTERED, solute] += w.crossed[solute, 0] * s.cell_volume
        tallies[LEFT, solute] += left * s.cell_volume
        tallies[DECAYED, solute] += w.solutes[sdirk.DECAYED, solute] * s.cell_volume
        tallies[MOST_ENTERED, solute] = max(tallies[MOST_ENTERED, solute], tallies[ENTERED, solute])
        for i in span(0, n):
            tallies[HIGHEST, solute] = max(tallies[HIGHEST, solute], new[solute, i])
    for row in range(len(state)):
        for i in span(0, n):
            state[row, i] = new[row, i]
    if clock[FRAMES] < len(plan.frame_times) and plan.frame_times[int(clock[FRAMES])] <= end:
        _take_frames(p, grid, w, plan, s, log, n, end, width)
    if s.growing and s.decays:
        _decay_ahead(p, grid, w, plan, s, log, n, end - start, width)
    log.times[int(clock[STEPS])], clock[TIME], clock[STEPS] = end, end, clock[STEPS] + 1


@inner
def _decay_ahead(
    p: Packed, grid: Grid, w: Work, plan: Plan, s: Stretch, log: Log, n: int, dt: float, width: float
) -> None:
    """In the dry part of the growing cell, which began the step with `width`, and in the cells after it."""
    beyond, own_layer = _place_of_last(grid, n) + 1, layer_of(grid, n - 1)
    for site in range(len(p.sites)):
        first, rate, fractions = p.sites[site, ROW], p.values[DECAY, site, 0], plan.values[FRACTION, site]
        early, late = w.dry[0, first] - w.dry[1, first], -w.dry[1, first] * math.expm1(-rate * dt / 2)
        lost = (early * (1 - width) + late * (1 - grid.widths[n - 1])) * fractions[own_layer]
        share = -math.expm1(-rate * dt)
        for layer in range(own_layer, len(fractions)):
            for i in span(max(beyond, grid.firsts[layer]), grid.firsts[layer + 1]):
                lost += share * fractions[layer] * log.state[first, i]
        for row in range(first, p.sites[site, END]):
            for i in span(beyond, len(grid.widths)):
                log.state[row, i] *= 1 - share
        log.tallies[DECAYED, p.sites[site, SOLUTE]] += lost * s.cell_volume
    _decay_dry(p, w.dry[1], dt / 2, w.dry[0])


@inner
def _take_frames(
    p: Packed, grid: Grid, w: Work, plan: Plan, s: Stretch, log: Log, n: int, end: float, width: float
) -> None:
    """Those within the step, from the parabola that has the step's mean.

    A growing cell, which began the step with `width`, shows as wet once the front has passed its centre.
    """
    clock, fields, solutes, beyond = log.clock, w.fields, len(p.capacity), w.scales
    sdirk.take_mean(p, w, n)
    take_fields(p, span(0, n), w.states[OLD], fields[OLD])
    take_fields(p, span(0, n), w.states[NEW], fields[NEW])
    while clock[FRAMES] < len(plan.frame_times) and plan.frame_times[int(clock[FRAMES])] <= end:
        share = (plan.frame_times[int(clock[FRAMES])] - clock[TIME]) / (end - clock[TIME])
        wet = width + share * (grid.widths[n - 1] - width)
        for field in range(len(beyond)):
            row = field if field < solutes else p.sites[field - solutes, ROW]
            decay = p.values[DECAY, field - solutes, 0] if field >= solutes else 0.0
            surviving = math.exp(-decay * share * (end - clock[TIME]))
            beyond[field] = w.dry[0, row] * surviving
            for i in span(0, len(grid.widths) * s.growing):
                log.frames[int(clock[FRAMES]), field, i] = log.state[row, i] * surviving
            for i in span(0, n):
                first, last = fields[OLD, field, i], fields[NEW, field, i]
                bulge = 6 * fields[MEAN, field, i] - 3 * (first + last)
                value = first + share * (last - first + bulge * (1 - share))
                if s.growing and i == n - 1:
                    value = beyond[field] + (value - beyond[field]) * (wet > 0.5) * grid.widths[i] / wet
                fields[CHANGE, field, i] = min(max(value, 0.0), plan.upper[row])
        spread_out(grid, n, fields[CHANGE], beyond, 1.0, log.frames[int(clock[FRAMES])])
        clock[FRAMES] += 1
