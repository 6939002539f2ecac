"""The kernel of the steps along characteristics: a shift of the liquid, its dispersion, and its exchange."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from porex_fipy.compiled import inner, kernel, span
from porex_fipy.physics import exchange
from porex_fipy.physics.packed import END, FRACTION, RISE, ROW, SOLUTE, Packed
from porex_fipy.physics.tangents import invert
from porex_fipy.solvers.stepping.forcing import count_until
from porex_fipy.solvers.stepping.recorder import DECAYED, HIGHEST

ROUND_OFF = 1e-7  # of a cell
_DIAGONAL = 1 - math.sqrt(0.5)
_SQUARINGS = 16
_BETWEEN_LOOKS = 8  # steps


class Shifts(NamedTuple):
    """The steps of a phase. Exchange runs from each of `times` to the next, with shifts in between."""

    times: NDArray  # (step + 2,)
    flows: NDArray  # (step + 1,): between those, over the model's reference
    courant: NDArray  # (step,)
    inlets: NDArray  # (step, solute)
    mixing: NDArray  # (step, solute, layer): the diffusion number of half a step, for the smallest cell
    faces: NDArray  # (probe,)
    carried: NDArray  # (step, solute, probe): the C that the shift takes through each face
    spread: NDArray  # (step, solute, probe): what disperses through it
    entered: NDArray  # (solute,): by dispersion


class Bed(NamedTuple):
    firsts: NDArray  # (layer + 1,): each one's first cell, and the end
    paces: NDArray  # (layer,): what the smallest cell holds, over what its own do
    partitions: (
        NDArray  # (site, layer): of those that are in equilibrium and move with the liquid, and else zero
    )
    arrivals: NDArray  # (cell,): from when each one exchanges
    upper: NDArray  # (row,)
    conductance: NDArray  # (solute,): of the inlet
    cell_volume: float
    saturates: bool  # whether C at the wetting front is the solubility
    is_linear: bool
    decays: bool
    propagators: NDArray  # (wet or dry, layer, row, row), or empty if cells are stepped one by one
    their_step: NDArray  # (1,)
    states: NDArray  # (4, row, cell or more)
    lines: NDArray  # (5, face or more)


@kernel
def advance(
    p: Packed,
    bed: Bed,
    shifts: Shifts,
    first: int,
    last: int,
    state: NDArray,
    tallies: NDArray,
    frame_times: NDArray,
    frames: NDArray,
    taken: int,
) -> int:
    """Take those steps, of which the one past the last shift only exchanges. Returns the frames now taken."""
    n, solutes, new = state.shape[1], len(p.capacity), bed.states[0]
    for step in range(first, last):
        start, end = shifts.times[step], shifts.times[step + 1]
        if not abs(shifts.flows[step] - p.flow[0]) <= 1e-8 * p.flow[0]:
            p.flow[0], bed.their_step[0] = shifts.flows[step], math.nan
        is_last = step == len(shifts.courant)
        while taken < len(frames) and (frame_times[taken] < end or (is_last and frame_times[taken] == end)):
            _exchange(p, bed, state, start, frame_times[taken], tallies[HIGHEST])
            exchange.take_fields(p, span(0, n), new, frames[taken])
            taken += 1
        _exchange(p, bed, state, start, end, tallies[HIGHEST])
        for solute in range(solutes * bed.decays):
            _total(p, bed, span(0, n), state, solute, bed.lines[0])
            _total(p, bed, span(0, n), new, solute, bed.lines[1])
            for i in span(0, n):
                tallies[DECAYED, solute] += (bed.lines[0, i] - bed.lines[1, i]) * bed.cell_volume
        for row in range(len(state)):
            for i in span(0, n):
                state[row, i] = new[row, i]
        front = count_until(bed.arrivals, end - ROUND_OFF * (end - start)) if bed.saturates else n
        for solute in range(0 if is_last else solutes):
            _join(p, bed, solute, state, True)
            _disperse(bed, shifts, step, solute, state[solute], front)
            _shift(bed, shifts, step, solute, state[solute])
            _disperse(bed, shifts, step, solute, state[solute], front + 1)
            _join(p, bed, solute, state, False)
            for i in span(0, n if step % _BETWEEN_LOOKS == 0 else 0):
                tallies[HIGHEST, solute] = max(tallies[HIGHEST, solute], state[solute, i])
    return taken


@inner
def _within(bed: Bed, layer: int, cells: range) -> range:
    """Those of the `cells` that lie in the layer."""
    own = span(bed.firsts[layer], bed.firsts[layer + 1])
    return span(max(cells.start, own.start), min(cells.stop, own.stop))


@inner
def _holding(p: Packed, solute: int, site: int, cell: int) -> float:
    """A site's fraction, or for −1 the liquid's storage."""
    own = p.values[FRACTION, site] if site >= 0 else p.liquid[0, solute]
    return own[min(cell, len(own) - 1)]


@inner
def _join(p: Packed, bed: Bed, solute: int, state: NDArray, is_before: bool) -> None:
    """Before the transport, give the liquid the C that it shares with such sites. After it, they follow."""
    for layer in range(len(bed.paces)):
        first = bed.firsts[layer]
        storage = _holding(p, solute, -1, first)
        for site in range(len(p.sites)):
            row, partition = p.sites[site, ROW], bed.partitions[site, layer]
            if partition and p.sites[site, SOLUTE] == solute:
                fraction = _holding(p, solute, site, first)
                joined = storage + fraction * partition
                for i in span(first, bed.firsts[layer + 1]):
                    if is_before:
                        state[solute, i] = (
                            storage / joined * state[solute, i] + fraction / joined * state[row, i]
                        )
                    else:
                        state[row, i] = partition * state[solute, i]
                storage = joined


@inner
def _shift(bed: Bed, shifts: Shifts, step: int, solute: int, liquid: NDArray) -> None:
    """Move the liquid by a cell, or by a part of one with Van Leer's monotonised central slopes."""
    n, carried, after = len(liquid), bed.lines[0], bed.lines[0, 1:]
    carried[0] = previous = shifts.inlets[step, solute]
    for i in span(0, n):
        after[i] = liquid[i]
    beyond = min(max(2 * liquid[n - 1] - liquid[n - 2], 0.0), bed.upper[solute])
    for layer in range(len(bed.paces)):
        first, last, courant = (
            bed.firsts[layer],
            bed.firsts[layer + 1],
            shifts.courant[step] * bed.paces[layer],
        )
        if courant == 1:
            previous = liquid[last - 1]
            for i in span(first, last):
                liquid[i] = carried[i]
            continue
        for i in range(first, last):
            behind, ahead = liquid[i] - previous, (liquid[i + 1] if i + 1 < n else beyond) - liquid[i]
            if (behind > 0) == (ahead > 0):
                slope = min(abs(behind + ahead) / 2, 2 * abs(behind), 2 * abs(ahead))
                after[i] += (1 - courant) / 2 * math.copysign(slope, ahead)
            previous = liquid[i]
        for i in span(first, last):
            liquid[i] = max(liquid[i] - courant * (after[i] - carried[i]), 0.0)
    for probe in range(len(shifts.faces)):
        shifts.carried[step, solute, probe] = carried[shifts.faces[probe]]


@inner
def _onward(numbers: NDArray, layer: int) -> float:
    """The diffusion number at a layer's end, where two half cells conduct in series."""
    if layer == len(numbers) - 1:
        return 0.0
    return 2 * numbers[layer] * numbers[layer + 1] / (numbers[layer] + numbers[layer + 1] + 1e-300)


@inner
def _disperse(bed: Bed, shifts: Shifts, step: int, solute: int, liquid: NDArray, front: int) -> None:
    """For half a step. The face `front` has the C of the cell before it, which doubles its gradient."""
    n, numbers, inlet, highest = len(liquid), shifts.mixing[step, solute], shifts.inlets[step, solute], 0.0
    layers = range(len(numbers))
    for layer in layers:
        highest = max(highest, numbers[layer])
    if highest == 0:
        return
    held, moved, driving, upper = numbers[0] * bed.conductance[solute], bed.lines[0], liquid, bed.lines[2]
    is_explicit = highest <= 1 / 3  # up to which it is bounded
    if not is_explicit:  # Thomas's algorithm, for the faces' share of each cell's own value
        driving, excess, known = bed.lines[1], held, held * inlet
        for layer in layers:
            size, last, within, onward = (
                1 / bed.paces[layer],
                bed.firsts[layer + 1],
                numbers[layer],
                _onward(numbers, layer),
            )
            for i in range(bed.firsts[layer], last):
                number = within if i < last - 1 else onward
                pivot = 1 / (size + excess + number)
                upper[i], driving[i] = number * pivot, (size * liquid[i] + known) * pivot
                excess, known = (size + excess) * upper[i], number * driving[i]
        for i in range(n - 2, -1, -1):
            driving[i] += upper[i] * driving[i + 1]
    next_value, next_face = driving[1:], moved[1:]
    for layer in layers:
        number, last = numbers[layer], bed.firsts[layer + 1]
        for i in span(bed.firsts[layer], last - 1):
            next_face[i] = number * (driving[i] - next_value[i])
        moved[last] = _onward(numbers, layer) * (driving[last - 1] - driving[min(last, n - 1)])
    if is_explicit and 0 < front < n:
        moved[front] *= 2
    moved[0] = held * (inlet - driving[0])
    for layer in layers:
        pace = bed.paces[layer]
        for i in span(bed.firsts[layer], bed.firsts[layer + 1]):
            liquid[i] = liquid[i] + pace * moved[i] - pace * next_face[i] if is_explicit else driving[i]
    shifts.entered[solute] += moved[0]
    for probe in range(len(shifts.faces)):
        shifts.spread[step, solute, probe] += moved[shifts.faces[probe]]


@inner
def _exchange(p: Packed, bed: Bed, state: NDArray, start: float, end: float, highest: NDArray) -> None:
    """From `state` into `states[0]`."""
    n, dt, new, wetted = state.shape[1], end - start, bed.states[0], bed.lines[3]
    wet = count_until(bed.arrivals, start + ROUND_OFF * dt)
    wetting = count_until(bed.arrivals, end - ROUND_OFF * dt)
    first, last, matrices = 0, n if bed.decays else wetting, bed.propagators
    if dt <= 0 or not (len(p.sites) or bed.decays):
        last = 0
    elif len(matrices):
        is_new = not abs(dt / bed.their_step[0] - 1) <= 1e-8
        bed.their_step[0] = dt if is_new else bed.their_step[0]
        for layer in range(len(bed.paces)):
            for is_dry in range((1 + bed.decays) * is_new):
                _propagator(p, bed, layer, dt, is_dry)
            _multiply(matrices[0, layer], state, _within(bed, layer, span(0, wet)), new)
            _multiply(matrices[1, layer], state, _within(bed, layer, span(wetting, last)), new)
        first = wet
    elif not p.call[0]:  # only a user's law could make something of nothing
        while last and _is_clean(state, last - 1):
            last -= 1
    for row in range(len(state)):
        for i in span(last, n):
            new[row, i] = state[row, i]
    last = wetting if len(matrices) and last else last
    if last > first:
        for i in range(first, last):
            wetted[i] = 1.0 if i < wet else (end - bed.arrivals[i]) / dt if i < wetting else 0.0
        _relax(p, bed, state, first, last, dt, highest)


@inner
def _is_clean(state: NDArray, cell: int) -> bool:
    row = 0
    while row < len(state) and state[row, cell] == 0:
        row += 1
    return row == len(state)


@inner
def _multiply(matrix: NDArray, state: NDArray, cells: range, out: NDArray) -> None:
    size = len(matrix)
    for row in range(size):
        for i in cells:
            out[row, i] = 0.0
        for a in range(0, size, 4):  # four columns at a time, since storing costs the most
            b, c, d = min(a + 1, size - 1), min(a + 2, size - 1), min(a + 3, size - 1)
            by_a, by_b, by_c, by_d = (
                matrix[row, a],
                matrix[row, b] * (b > a),
                matrix[row, c] * (c > b),
                matrix[row, d] * (d > c),
            )
            for i in cells:
                out[row, i] += (
                    by_a * state[a, i] + by_b * state[b, i] + (by_c * state[c, i] + by_d * state[d, i])
                )


@inner
def _propagator(p: Packed, bed: Bed, layer: int, dt: float, is_dry: int) -> None:
    """The matrix that advances a layer's linear cell: a tiny backward Euler step, squared many times.

    Unlike a general matrix exponential it stays non-negative and conservative at any rate.
    """
    rows, cell, matrix = p.modes.shape[1], bed.firsts[layer], bed.propagators[is_dry, layer]
    own, unit, stepped, holding = span(cell, cell + 1), bed.states[1], bed.states[2], bed.lines[1]
    bed.lines[3, cell] = 1 - is_dry
    for column in range(rows):
        for row in range(rows):
            unit[row, cell] = row == column
        _from_rest(p, bed, own, dt / 2**_SQUARINGS, unit, stepped)
        _total(p, bed, own, unit, 0, bed.lines[0])
        holding[column] = bed.lines[0, cell]
        for row in range(rows):
            matrix[row, column] = stepped[row, cell]
    for squaring in range(_SQUARINGS + 1):
        if squaring:
            _multiply(matrix, matrix, span(0, rows), stepped)
        source = stepped if squaring else matrix
        for column in range(rows):
            total = 0.0
            for row in range(rows):
                total += holding[row] * source[row, column]
            kept = 1.0 if bed.decays else holding[column] / total
            for row in range(rows):
                matrix[row, column] = source[row, column] * kept


@inner
def _solve_cells(p: Packed, bed: Bed, cells: range, dt: float, base: NDArray, new: NDArray) -> None:
    """A backward Euler step without transport, from the guesses in `new` and RISE."""
    solutes, rhs, tolerance = len(p.capacity), bed.states[3], bed.lines[4]
    exchange.begin(p, cells, base)
    exchange.linearise(p, cells, dt, new)
    for _ in range(exchange.MOST_ITERATIONS):
        exchange.eliminate(p, cells, base, 1.0, rhs)
        invert(p.capacity, 0, solutes, cells)
        for solute in range(solutes):
            for i in cells:
                new[solute, i] = 0.0
            for other in range(solutes):
                for i in cells:
                    new[solute, i] += p.capacity[solute, other, i] * rhs[other, i]
        exchange.substitute(p, cells, new)
        if bed.is_linear:
            break
        exchange.linearise(p, cells, dt, new)
        if exchange.agrees(p, cells, new, tolerance):
            break
    exchange.finish(p, cells, base, new)


@inner
def _relax(p: Packed, bed: Bed, state: NDArray, first: int, last: int, dt: float, highest: NDArray) -> None:
    """One second-order L-stable step (Alexander's SDIRK), or backward Euler where that leaves the bounds."""
    cells, solutes, rows = span(first, last), len(p.capacity), len(state)
    new, base, bounded, outside = bed.states[0], bed.states[1], bed.states[2], bed.lines[2]
    for solute in range(solutes):
        top = highest[solute]
        for i in cells:
            top = max(top, state[solute, i])
        bed.lines[4, solute] = 1e-6 * top
    _from_rest(p, bed, cells, _DIAGONAL * dt, state, new)
    for row in range(rows):
        for i in cells:
            change = new[row, i] - state[row, i]
            base[row, i] = state[row, i] + change * (1 / _DIAGONAL - 1)
            new[row, i] = base[row, i] + change
    _solve_cells(p, bed, cells, _DIAGONAL * dt, base, new)
    low, high = last, first
    for i in cells:
        outside[i] = 0.0
    for row in range(rows):
        top = bed.upper[row] * (1 + 1e-12)
        for i in cells:
            outside[i] += (new[row, i] < 0) | (new[row, i] > top)
    for i in range(first, last):
        if outside[i]:
            low, high = min(low, i), i + 1
    if high > low:
        _from_rest(p, bed, span(low, high), dt, state, bounded)
    for row in range(rows):
        for i in span(low, high):
            new[row, i] = min(max(bounded[row, i] if outside[i] else new[row, i], 0.0), bed.upper[row])
    # Scale away what round-off in a stiff step, or clipping, did to each cell's total.
    factor, after = bed.lines[0], bed.lines[1]
    for solute in range(0 if bed.decays else solutes):
        _total(p, bed, cells, state, solute, factor)
        _total(p, bed, cells, new, solute, after)
        for i in cells:
            factor[i] = factor[i] / after[i] if after[i] > 0 else 1.0
            new[solute, i] *= factor[i]
        for site in range(len(p.sites)):
            for row in range(p.sites[site, ROW], p.sites[site, END] * (p.sites[site, SOLUTE] == solute)):
                for i in cells:
                    new[row, i] *= factor[i]


@inner
def _from_rest(p: Packed, bed: Bed, cells: range, dt: float, state: NDArray, new: NDArray) -> None:
    """A backward Euler step, with no change as its guess."""
    exchange.prepare(p, cells, dt, bed.lines[3])
    for row in range(p.guessed):
        for i in cells:
            new[row, i] = state[row, i]
    for site in range(len(p.sites)):
        for i in cells:
            p.work[RISE, site, i] = 0.0
    _solve_cells(p, bed, cells, dt, state, new)


@inner
def _total(p: Packed, bed: Bed, cells: range, state: NDArray, solute: int, out: NDArray) -> None:
    """A solute's amount, over `cell_volume`."""
    for layer in range(len(bed.paces)):
        own, cell = _within(bed, layer, cells), bed.firsts[layer]
        storage = _holding(p, solute, -1, cell)
        for i in own:
            out[i] = storage * state[solute, i]
        for site in range(len(p.sites)):
            for row in range(p.sites[site, ROW], p.sites[site, END] * (p.sites[site, SOLUTE] == solute)):
                holding = _holding(p, solute, site, cell) * p.modes[0, row]
                for i in own:
                    out[i] += holding * state[row, i]
