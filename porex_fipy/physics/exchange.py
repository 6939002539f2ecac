"""The backward Euler step of the pools, with their C_s eliminated from the liquid's equation.

A pool's step is told by the RISE of C_s at the grains' surface, above the START at which the pool would take
up nothing. The liquid loses HOLDING × that rise, per bed volume. With the law linearised,

    rise = gain (LIQUID_SLOPE C − OFFSET − slope START),    gain = (1 / CONTACT + slope)⁻¹,

where `gain` and `slope` are matrices among solutes that compete. States are (row, cell), and each function
works on the `span` of cells that it is given. In grains with pores, `physics.pores` finds the gain.
"""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import inner
from porex_fipy.physics import pores
from porex_fipy.physics.laws import RATE_LAW, ZERO_ORDER
from porex_fipy.physics.packed import (
    CONTACT,
    DECAY,
    DIFFUSES,
    END,
    FIRST,
    FLOW_EXPONENT,
    FLOW_FLOOR,
    FLOW_SHARE,
    FRACTION,
    HOLDING,
    KIND,
    LAST,
    LIQUID_SLOPE,
    OFFSET,
    PARTITION,
    POROUS,
    RATE,
    RATIO,
    REACHED,
    RISE,
    ROW,
    SOLUTE,
    START,
    SURVIVING,
    TOTAL,
    Packed,
    Pores,
)  # fmt: skip
from porex_fipy.physics.tangents import invert, stride, take_tangents

MOST_ITERATIONS = 12
# A step relaxes at most this many time constants: faster exchange would only amplify round-off.
_INSTANT = 1e8


@inner
def prepare(p: Packed, cells: range, dt: float, wetted: NDArray) -> None:
    """Begin steps of length `dt`. `wetted` is H in each cell."""
    work, values, by, liquid_by = p.work, p.values, stride(p.values), stride(p.liquid)
    for site in range(len(p.sites)):
        diffuses, solute = p.sites[site, DIFFUSES], p.sites[site, SOLUTE]
        for i in cells:
            work[SURVIVING, site, i] = 1 / (1 + values[DECAY, site, i * by] * dt)
            work[REACHED, site, i] = 1 - diffuses  # the share of a rise that the grains' mean follows
        for row in range(p.sites[site, ROW], p.sites[site, END] * diffuses):
            share, steps = p.modes[0, row], p.modes[1, row] * dt
            for i in cells:
                relaxed = steps * work[SURVIVING, site, i]
                p.following[row, i] = relaxed / (1 + relaxed)
                work[REACHED, site, i] += share * p.following[row, i]
        # A rate law's speed is in the law, and its `rate` is only a factor.
        instant = np.inf if p.sites[site, KIND] in (RATE_LAW, ZERO_ORDER) else _INSTANT
        quickening = max(p.flow[0], 0.0) ** values[FLOW_EXPONENT, site, 0] - 1
        for i in cells:
            holding = values[FRACTION, site, i * by] * work[REACHED, site, i] / work[SURVIVING, site, i]
            fastest = instant * (
                p.liquid[0, solute, i * liquid_by] + holding * values[PARTITION, site, i * by]
            )
            work[HOLDING, site, i] = holding
            pace = max(1 + values[FLOW_SHARE, site, i * by] * quickening, values[FLOW_FLOOR, site, i * by])
            rate = values[RATE, site, i * by] * pace
            work[CONTACT, site, i] = wetted[i] * min(rate * dt, fastest) / holding
            work[LIQUID_SLOPE, site, i] = 1.0
    pores.prepare(p.pores, cells)


@inner
def begin(p: Packed, cells: range, base: NDArray) -> None:
    """Find START for a step from `base`."""
    start = p.work[START]
    for site in range(len(p.sites)):
        first = p.sites[site, ROW]
        if not p.sites[site, DIFFUSES]:
            for i in cells:
                start[site, i] = base[first, i] * p.work[SURVIVING, site, i]
            continue
        for i in cells:
            start[site, i] = 0.0
        for row in range(first, p.sites[site, END]):
            share = p.modes[0, row]
            for i in cells:
                start[site, i] += share * p.following[row, i] * base[row, i]
        for i in cells:
            start[site, i] *= p.work[SURVIVING, site, i] / p.work[REACHED, site, i]
    pores.begin(p.pores, p, cells, base)


@inner
def linearise(p: Packed, cells: range, dt: float, liquid: NDArray) -> None:
    """Take the laws' tangents near `liquid` and RISE, and from them the gains and the liquid's `capacity`.

    `liquid` is a state, of which the first `p.guessed` rows count.
    """
    work, slopes, by = p.work, p.slopes, stride(p.liquid)
    for solute in range(len(p.capacity)):
        for other in range(len(p.capacity)):
            own = 1.0 if other == solute else 0.0
            for i in cells:
                p.capacity[solute, other, i] = (
                    own * p.liquid[0, solute, i * by] * (1 + p.liquid[1, solute, i * by] * dt)
                )
    for site in range(len(p.sites)):
        first, last, solute = p.sites[site, FIRST], p.sites[site, LAST], p.sites[site, SOLUTE]
        if p.sites[site, POROUS]:
            continue
        for i in cells:  # the operating line, on which the cell's content stays as it is guessed
            contact, weight = work[CONTACT, site, i], work[HOLDING, site, i] / p.liquid[0, solute, i * by]
            work[OFFSET, site, i] = solid = work[START, site, i] + work[RISE, site, i]
            content = liquid[solute, i] + weight * solid
            damping = 1 / (1 + contact * weight)
            work[TOTAL, site, i] = (work[START, site, i] + contact * content) * damping
            work[RATIO, site, i] = contact * damping
        if site == last - 1:
            take_tangents(p, cells, first, liquid[solute], 0.0)
        if last == first + 1:
            for i in cells:
                slopes[1, site, 0, i] = work[CONTACT, site, i] / (
                    1 + work[CONTACT, site, i] * slopes[0, site, 0, i]
                )
        elif site == last - 1:
            _competing_gains(p.pores, p, cells, first, last)
    pores.linearise(p.pores, p, cells, dt, liquid)
    for site in range(len(p.sites)):
        first, solute = p.sites[site, FIRST], p.sites[site, SOLUTE]
        for rival in range(p.sites[site, LAST] - first):
            other = p.sites[first + rival, SOLUTE]
            for i in cells:
                gain = slopes[1, site, rival, i] * work[LIQUID_SLOPE, site, i]
                p.capacity[solute, other, i] += work[HOLDING, site, i] * gain


@inner
def _competing_gains(compiled: Pores | None, p: Packed, cells: range, first: int, last: int) -> None:
    if compiled is None:
        return
    rivals = last - first
    gain = p.slopes[1]
    for own in range(rivals):
        for rival in range(rivals):
            for i in cells:
                coupling = p.work[CONTACT, first + own, i] * p.slopes[0, first + own, rival, i]
                gain[first + own, rival, i] = (own == rival) + coupling
    invert(gain, first, rivals, cells)
    for own in range(first, last):
        for rival in range(rivals):
            for i in cells:
                gain[own, rival, i] *= p.work[CONTACT, first + rival, i]


@inner
def eliminate(p: Packed, cells: range, base: NDArray, offsets: float, rhs: NDArray) -> None:
    """The right-hand side of `capacity C − dt × transport = rhs`. Without `offsets`, that of a change."""
    by = stride(p.liquid)
    for solute in range(len(p.capacity)):
        for i in cells:
            rhs[solute, i] = p.liquid[0, solute, i * by] * base[solute, i]
    _rise_at_zero(p, cells, offsets, RISE)
    for site in range(len(p.sites)):
        solute = p.sites[site, SOLUTE]
        for i in cells:
            rhs[solute, i] -= p.work[HOLDING, site, i] * p.work[RISE, site, i]


@inner
def _rise_at_zero(p: Packed, cells: range, offsets: float, layer: int) -> None:
    """Into that layer of `work`. It uses TOTAL up."""
    work = p.work
    for site in range(len(p.sites)):
        first = p.sites[site, FIRST]
        for i in cells:
            work[TOTAL, site, i] = offsets * work[OFFSET, site, i]
            work[layer, site, i] = 0.0
        for rival in range(p.sites[site, LAST] - first):
            for i in cells:
                work[TOTAL, site, i] += p.slopes[0, site, rival, i] * work[START, first + rival, i]
    for site in range(len(p.sites)):
        first = p.sites[site, FIRST]
        for rival in range(p.sites[site, LAST] - first):
            for i in cells:
                work[layer, site, i] -= p.slopes[1, site, rival, i] * work[TOTAL, first + rival, i]
    pores.rise_at_zero(p.pores, p, cells, offsets, layer)


@inner
def substitute(p: Packed, cells: range, state: NDArray) -> None:
    """Complete RISE, now that the `state` has its C."""
    _add_gains(p, cells, state, RISE)
    pores.substitute(p.pores, p, cells, state)


@inner
def _add_gains(p: Packed, cells: range, liquid: NDArray, layer: int) -> None:
    for site in range(len(p.sites)):
        first = p.sites[site, FIRST]
        for rival in range(p.sites[site, LAST] - first):
            other = p.sites[first + rival, SOLUTE]
            for i in cells:
                gain = p.slopes[1, site, rival, i] * p.work[LIQUID_SLOPE, site, i]
                p.work[layer, site, i] += gain * liquid[other, i]


@inner
def agrees(p: Packed, cells: range, liquid: NDArray, tolerance: NDArray) -> bool:
    """Whether the tangents, just taken again, would move each solute's C by less than its `tolerance`."""
    _rise_at_zero(p, cells, 1.0, RATIO)
    _add_gains(p, cells, liquid, RATIO)
    misses = 0
    for site in range(len(p.sites)):
        solute = p.sites[site, SOLUTE]
        allowed = tolerance[solute]
        for i in cells:
            mismatch = abs(p.work[RATIO, site, i] - p.work[RISE, site, i]) * p.work[HOLDING, site, i]
            misses += not mismatch <= allowed * p.capacity[solute, solute, i]
    return misses == 0


@inner
def finish(p: Packed, cells: range, base: NDArray, state: NDArray) -> None:
    """The pools' rows of the `state` after the step."""
    work = p.work
    for site in range(len(p.sites)):
        first, diffuses = p.sites[site, ROW], p.sites[site, DIFFUSES]
        for i in cells:
            work[TOTAL, site, i] = work[START, site, i] + work[RISE, site, i]
        if not (diffuses or p.sites[site, POROUS]):
            for i in cells:
                state[first, i] = work[TOTAL, site, i]
        for row in range(first, p.sites[site, END] * diffuses):
            for i in cells:
                left = base[row, i] * work[SURVIVING, site, i]
                state[row, i] = left + p.following[row, i] * (work[TOTAL, site, i] - left)


@inner
def aim(p: Packed, cells: range, base: NDArray, guess: NDArray) -> None:
    """The RISE that takes the modes closest to `guess`. Deep in a grain their mean says little of it."""
    work = p.work
    for site in range(len(p.sites)):
        first = p.sites[site, ROW]
        for i in cells:
            missed, weights = guess[first, i] - work[START, site, i], 1.0
            if p.sites[site, DIFFUSES]:
                missed = weights = 0.0
                for row in range(first, p.sites[site, END]):
                    following, left = p.following[row, i], base[row, i] * work[SURVIVING, site, i]
                    unraised = left + following * (work[START, site, i] - left)
                    missed += p.modes[0, row] * following * (guess[row, i] - unraised)
                    weights += p.modes[0, row] * following * following
            work[RISE, site, i] = missed / weights


@inner
def take_fields(p: Packed, cells: range, state: NDArray, fields: NDArray) -> None:
    """Each solute's C, and then each site's mean C_s."""
    solutes = len(p.capacity)
    for solute in range(solutes):
        for i in cells:
            fields[solute, i] = state[solute, i]
    for site in range(len(p.sites)):
        for i in cells:
            fields[solutes + site, i] = 0.0
        for row in range(p.sites[site, ROW], p.sites[site, END]):
            share = p.modes[0, row]
            for i in cells:
                fields[solutes + site, i] += share * state[row, i]
