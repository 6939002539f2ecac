"""A plain solver for any one-solute column, which shares no code with porex.

Finite volumes on a fixed grid, with no limiter. Each step is backward Euler, extrapolated from one whole and
two half steps. Grains follow Crank's series. It is slow, and its error shows when the cells are doubled.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import jn_zeros

compiled = njit(cache=True, error_model="numpy")


class Problem(NamedTuple):
    porosity: float
    storage: float
    dispersion: float
    dispersivity: float
    decay: float
    solubility: float
    fixed_inlet: bool
    dry: bool
    closed: bool
    tolerance: float
    pools: np.ndarray  # (pool, 6): rate, fraction, partition, exponent, capacity, decay
    terms: np.ndarray  # (term of a grain's series, 3): pool, share, rate


def outlet(column, times, cells):
    return outlet_and_ripple(column, times, cells)[0]


def outlet_and_ripple(column, times, cells, most_work=np.inf):
    """C at the outlet, or NaN past `most_work`, and the sawtooth that cells make as they wet one by one."""
    series = [_series(pool, min(column.duration, 1.0)) for pool in column.pools]
    terms = np.array([(index, *term) for index, own in enumerate(series) for term in own]).reshape(-1, 3)
    pools = [[p.rate, p.fraction, p.partition, p.exponent, p.capacity, p.decay] for p in column.pools]
    # With no dispersion nothing overtakes the front, and closing it keeps the grid's own dispersion back.
    sealed = column.dispersion + column.dispersivity == 0 and column.retardation >= 1
    problem = Problem(
        float(column.porosity),
        float(column.porosity * column.retardation),
        *map(float, (column.dispersion, column.dispersivity, column.decay, column.solubility)),
        column.inlet_condition == "fixed",
        column.front is not None,
        column.front == "closed" or (column.front == "open" and sealed),
        1 / cells**2,
        np.array(pools, dtype=float).reshape(-1, 6),
        terms,
    )
    state = np.zeros((1 + len(terms), cells))
    state[1:] = np.array([pool.loading(pool.initial) for pool in column.pools])[terms[:, 0].astype(int), None]

    changes = np.unique([0.0, column.duration, *(time for time, _ in column.inlet + column.speeds)])
    wetting = np.arange(1, 2 * cells + 1) / (2 * cells) if problem.dry else np.zeros(0)
    wetting = np.interp(wetting, column.volume(changes), changes)
    knots = np.unique([*changes, *times, *wetting])
    knots = knots[knots <= max(times)]
    speeds, inlets = (_held(steps, knots[:-1]) for steps in (column.speeds, column.inlet))
    guess = [p.initial if p.exponent > 1 else p.loading(p.initial) / p.partition for p in column.pools]
    guess = np.outer(guess, np.ones(cells))
    values = _march(problem, state, guess, knots, column.volume(knots), speeds, inlets, float(most_work))
    wetting, ripple = wetting[wetting < knots[-1]], 0 * times
    if len(wetting) > 2 and not problem.closed:
        teeth = np.abs(np.diff(values[np.searchsorted(knots, wetting)], 2))
        ripple = np.interp(times, wetting[1:-1], teeth) * (column.volume(times) < 1)
    return values[np.searchsorted(knots, times)], ripple


def _held(steps, times):
    starts, values = np.array(steps, dtype=float).T
    return values[np.searchsorted(starts, times, "right") - 1]


def _series(pool, briefest):
    """Shares and rates. The terms thin out smoothly, each standing for those that it skips."""
    if not pool.mobility:
        return [(1.0, 1e30)]
    index = np.arange(1.0, 200)
    skipped = np.exp(0.5 * (index - 22))
    number = index + skipped
    offset = {"sphere": 0.0, "slab": -0.5, "cylinder": jn_zeros(0, 199) / np.pi - index}[pool.shape]
    roots = np.pi * (number + offset)
    shares = 2 * {"sphere": 3, "cylinder": 2, "slab": 1}[pool.shape] / roots**2 * (1 + 0.5 * skipped)
    rates = pool.mobility * roots**2
    kept = max(np.searchsorted(rates, 1e5 / briefest), 1)
    return [*zip(shares[:kept], rates[:kept], strict=True), (shares[kept:].sum(), 3 * rates[kept])]


@compiled
def _march(problem, state, guess, knots, volumes, speeds, inlets, most_work):
    values, work, highest, dt = np.full(len(knots), np.nan), 0.0, 0.0, 1e-6 * min(knots[-1], 1.0)
    values[0] = 0.0
    for knot in range(len(knots) - 1):
        left, speed, inlet = knots[knot + 1] - knots[knot], speeds[knot], inlets[knot]
        # The front sets the steps while it moves: a cell starts to exchange when it is half full.
        wetting = problem.dry and speed > 0 and volumes[knot] < 1 - 1e-9
        dt = left if wetting else dt
        while left > 0:
            step, volume = min(dt, left), volumes[knot + 1] - speed * left
            scale = max(state[0].max(), inlet * (speed > 0), 1e-3 * highest, 1e-9)
            trial = guess.copy()
            half = _euler(problem, state, trial, step / 2, volume, speed, inlet, scale)
            halves = _euler(problem, half, trial, step / 2, volume + speed * step / 2, speed, inlet, scale)
            whole = _euler(problem, state, trial, step, volume, speed, inlet, scale)
            error = _difference(problem, halves, whole, scale) / problem.tolerance
            work += state.shape[1] * (20 + state.shape[0])
            if work > most_work:
                return values
            if error <= 1 or (np.isfinite(error) and (wetting or step < 1e-9 * min(knots[-1], 1.0))):
                state, guess, left = 2 * halves - whole, trial, left - step
                highest = max(highest, halves[0].max())
            if not np.isfinite(error):
                dt = step / 4
            elif wetting:
                dt = 2 * dt
            elif step == dt or error > 1:
                dt = step * min(max(0.9 / np.sqrt(error + 1e-9), 0.2), 3.0)
        values[knot + 1] = state[0, -1]
    return values


@compiled
def _difference(problem, one, other, scale):
    """The root mean square, of C and of the amount in all."""
    liquid = one[0] - other[0]
    amount, held = problem.storage * liquid, np.full(len(liquid), problem.storage * scale)
    for term in range(len(problem.terms)):
        weight = problem.pools[int(problem.terms[term, 0]), 1] * problem.terms[term, 1]
        for cell in range(len(liquid)):
            amount[cell] += weight * (one[1 + term, cell] - other[1 + term, cell])
            held[cell] += weight * one[1 + term, cell]
    scale = max(scale, one[0].max())
    return np.sqrt(np.mean((liquid / scale) ** 2 + (amount / held.max()) ** 2))


@compiled
def _isotherm(z, partition, exponent, capacity, solubility):
    """C_s, C in equilibrium, and their slopes, along a parameter `z` in which neither is infinitely steep.

    It goes on straight beyond the C that can occur.
    """
    if exponent > 1:
        near = min(max(z, 0.0), 1.5)
        power = near ** (exponent - 1)
        solid, solid_slope, liquid, liquid_slope = power * near, exponent * power, z, 1.0
        solid += solid_slope * (z - near)
    elif exponent < 1:
        near = min(max(z, 0.0), 1.5**exponent)
        power = near ** (1 / exponent - 1)
        solid, solid_slope, liquid, liquid_slope = z, 1.0, power * near, power / exponent
        liquid += liquid_slope * (z - near)
    else:
        near = min(max(z, 0.0), 1.5 / (1 + 1.5 * partition / capacity))
        free = 1 - near * partition / capacity
        solid, solid_slope, liquid, liquid_slope = z, 1.0, near / free, 1 / free**2
        liquid += liquid_slope * (z - near)
    if liquid > solubility:
        liquid, liquid_slope = solubility, 0.0
    return partition * solid, partition * solid_slope, liquid, liquid_slope


@compiled
def _euler(problem, old, z, dt, volume, speed, inlet, scale):
    """A backward Euler step by Newton's method, from the guess `z`. NaN if that fails."""
    pools, cells = problem.pools, old.shape[1]
    front = (volume + speed * dt / 2) * cells if problem.dry else cells + 1.0
    wet = min(int(front + 0.5), cells)
    bands, rhs = _transport(problem, old[0], dt, volume, speed, inlet)

    # A pool takes up `uptake` × its surface value − `given`.
    uptake, given = np.zeros(len(pools)), np.zeros(z.shape)
    for term in range(len(problem.terms)):
        pool, share, rate = int(problem.terms[term, 0]), problem.terms[term, 1], problem.terms[term, 2]
        weight = pools[pool, 1] * share * rate / (1 + (rate + pools[pool, 5]) * dt)
        uptake[pool] += weight * (1 + pools[pool, 5] * dt)
        for cell in range(wet):
            given[pool, cell] += weight * old[1 + term, cell]

    new, lines = np.full(old.shape, np.nan), np.zeros((len(pools), wet, 6))
    for iteration in range(40):
        matrix, right, mismatch = bands.copy(), rhs.copy(), 0.0
        for pool in range(len(pools)):
            rate, _, partition, exponent, capacity, _ = pools[pool]
            chord = partition / (1 + partition / capacity)
            resistance = max(1 / rate, 1e-9 / (problem.storage / dt + uptake[pool] * chord))
            for cell in range(wet):
                s, s_slope, c, c_slope = _isotherm(
                    z[pool, cell], partition, exponent, capacity, problem.solubility
                )
                taken, steepness = uptake[pool] * s - given[pool, cell], uptake[pool] * s_slope
                driving, stiffness = c + resistance * taken, c_slope + resistance * steepness
                gain = steepness / stiffness
                if iteration:
                    miss = taken + gain * (new[0, cell] - driving) - lines[pool, cell, 5]
                    mismatch = max(
                        mismatch, abs(miss) / (problem.storage / dt + min(gain, lines[pool, cell, 4]))
                    )
                lines[pool, cell, 0], lines[pool, cell, 1] = driving, stiffness
                lines[pool, cell, 2], lines[pool, cell, 3], lines[pool, cell, 4] = s, s_slope, gain
                matrix[cell, 2] += gain
                right[cell] += gain * driving - taken
        liquid = _solve_banded(matrix, right)
        for cell in range(cells):  # Numba takes seconds to compile the assignment of a whole row
            new[0, cell] = liquid[cell]
        for pool in range(len(pools)):
            for cell in range(wet):
                change = (new[0, cell] - lines[pool, cell, 0]) / lines[pool, cell, 1]
                z[pool, cell] += change
                lines[pool, cell, 2] += lines[pool, cell, 3] * change
                lines[pool, cell, 5] = uptake[pool] * lines[pool, cell, 2] - given[pool, cell]
        straight = problem.solubility == np.inf and (pools[:, 3] == 1).all() and (pools[:, 4] == np.inf).all()
        if straight or (iteration and mismatch < 0.1 * problem.tolerance * max(scale, new[0].max())):
            for term in range(len(problem.terms)):
                pool, rate = int(problem.terms[term, 0]), problem.terms[term, 2]
                kept = 1 / (1 + (rate + pools[pool, 5]) * dt)
                for cell in range(wet):
                    new[1 + term, cell] = (old[1 + term, cell] + rate * dt * lines[pool, cell, 2]) * kept
                for cell in range(wet, cells):
                    new[1 + term, cell] = old[1 + term, cell] / (1 + pools[pool, 5] * dt)
            return new
    new[0] = np.nan
    return new


@compiled
def _transport(problem, old, dt, volume, speed, inlet):
    """The liquid's equations without the pools. Row i has the weights of cells i − 2 to i + 1."""
    cells = len(old)
    bands, rhs = np.zeros((cells, 4)), np.zeros(cells)
    # Behind a closed front, the cell that it is crossing is partly full and lets nothing out.
    entered, filled = (volume * cells, (volume + speed * dt) * cells) if problem.closed else (np.inf, np.inf)
    reached = int(np.ceil(min((entered + filled) / 2 - 1e-9, cells + 1.0)))
    for cell in range(cells):
        before, after = min(max(entered - cell, 0.0), 1.0), min(max(filled - cell, 1e-12), 1.0)
        bands[cell, 2] = problem.storage * after * (1 / dt + problem.decay) if cell < reached else 1.0
        rhs[cell] = problem.storage * before * old[cell] / dt if cell < reached else 0.0
    carried = problem.porosity * speed * cells
    mixed = problem.porosity * (problem.dispersion + problem.dispersivity * speed) * cells**2
    rhs[0] += (carried + 2 * mixed * problem.fixed_inlet) * inlet
    bands[0, 2] += 2 * mixed * problem.fixed_inlet
    bands[-1, 2] += carried * (reached > cells)
    for cell in range(min(reached, cells) - 1):
        behind, own, ahead = (-1 / 6, 5 / 6, 1 / 3) if cell else (0.0, 0.5, 0.5)
        if cell == reached - 2 and carried > 2 * mixed:
            behind, own, ahead = 0.0, 1.0, 0.0
        for place, weight in enumerate((carried * behind, carried * own + mixed, carried * ahead - mixed)):
            bands[cell, 1 + place] += weight
            bands[cell + 1, place] -= weight
    return bands, rhs


@compiled
def _solve_banded(bands, rhs):
    cells = len(rhs)
    for row in range(cells):
        inverse = 1 / bands[row, 2]
        bands[row, 3] *= inverse
        rhs[row] *= inverse
        for below in range(1, min(3, cells - row)):
            factor = bands[row + below, 2 - below]
            bands[row + below, 3 - below] -= factor * bands[row, 3]
            rhs[row + below] -= factor * rhs[row]
    for row in range(cells - 2, -1, -1):
        rhs[row] -= bands[row, 3] * rhs[row + 1]
    return rhs
