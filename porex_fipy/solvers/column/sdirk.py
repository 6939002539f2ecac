"""One implicit step of transport and exchange together, and the estimate of its error.

The method is Hairer and Wanner's L-stable SDIRK of order 4 (Solving Ordinary Differential Equations II,
table IV.6.5). Each of its stages is the backward Euler step that the FiPy terms take.

Behind a closed wetting front the last cell grows. It takes in dry bed as it does, so for that cell the stages
combine its width × its departure from the dry state.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import inner, span
from porex_fipy.physics import exchange
from porex_fipy.physics.packed import DECAY, FRACTION, RISE, ROW, SOLUTE, Packed
from porex_fipy.solvers.column import transport
from porex_fipy.solvers.column.grid import Grid, set_weights
from porex_fipy.solvers.column.transport import Transport

_DIAGONAL = 1 / 4
_TABLEAU = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
_WEIGHTS, _NODES = _TABLEAU[-1].copy(), _TABLEAU.sum(1)
_ERROR_WEIGHTS = (_WEIGHTS - [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0]) / _DIAGONAL
# Sums of the stages' changes: each stage's base, the guess of its own change, the step's mean and its error.
_GUESSES = np.array([[0] * 5, [1, 0, 0, 0, 0], [0.4, 0.6, 0, 0, 0], [0.1, -0.1, 1, 0, 0], -_ERROR_WEIGHTS])
_SUMS = np.vstack([_TABLEAU / _DIAGONAL, _GUESSES, _WEIGHTS @ _TABLEAU / _DIAGONAL, _ERROR_WEIGHTS])
_GUESS, _MEAN, _ERROR = 5, 10, 11
_ROUND_OFF = 1e-14  # of the grains' content, which may dwarf the liquid's
_NEWTON = 0.01  # of the step's tolerance: later stages take up to 31 times an earlier one's error
_NEGLIGIBLE = 1e-3  # of the step's tolerance

# The layers of `Work.states` and of `Work.fields`; then those of `Work.solutes`.
OLD, NEW, SPARE, CHANGE = range(4)
MEAN = SPARE
INLET, NONE, ALLOWED, DECAYED = range(4)


class Work(NamedTuple):
    """The arrays of a step. A field is a solute's C or a site's mean C_s."""

    states: NDArray  # (4, row, cell)
    fields: NDArray  # (4, field, cell)
    changes: NDArray  # (stage, row, cell)
    rises: NDArray  # (stage, site, cell)
    crossed: NDArray  # (solute, face)
    wetted: NDArray  # (cell,): H
    ends: NDArray  # (1 + solute, 2): the flow and the inlets at the step's two ends
    scales: NDArray  # (field,): what errors count against
    first_scales: NDArray  # (field,): the same at the step's start
    solutes: NDArray  # (4, solute)
    dry: NDArray  # (2, row): the state just ahead of a closed front, now and halfway through the step

    @staticmethod
    def of(p: Packed, cells: int) -> "Work":
        rows, sites, solutes = p.modes.shape[1], len(p.sites), len(p.capacity)
        return Work(
            np.empty((4, rows, cells)),
            np.empty((4, solutes + sites, cells)),
            np.empty((5, rows, cells)),
            np.empty((5, sites, cells)),
            np.empty((solutes, cells + 1)),
            np.ones(cells),
            np.zeros((1 + solutes, 2)),
            np.zeros(solutes + sites),
            np.zeros(solutes + sites),
            np.zeros((4, solutes)),
            np.zeros((2, rows)),
        )


@inner
def _sum(
    n: int, changes: NDArray, which: int, stages: int, start: NDArray, kept: float, out: NDArray
) -> None:
    """`kept` × `start` + that one of the sums, over the first `stages`."""
    for row in range(len(out)):
        for i in span(0, n):
            out[row, i] = start[row, i] if kept else 0.0
        for stage in range(stages):
            weight = _SUMS[which, stage]
            for i in span(0, n):
                out[row, i] += weight * changes[stage, row, i]


@inner
def take_mean(p: Packed, w: Work, n: int) -> None:
    """The step's mean fields."""
    _sum(n, w.changes, _MEAN, 5, w.states[OLD], 1.0, w.states[SPARE])
    exchange.take_fields(p, span(0, n), w.states[SPARE], w.fields[MEAN])


@inner
def take_stages(
    p: Packed,
    t: Transport,
    grid: Grid,
    w: Work,
    n: int,
    dt: float,
    filled: float,
    tolerance: float,
    is_linear: bool,
    reference_flow: float,
    readings: NDArray,
) -> bool:
    """From OLD to NEW, with the first, mean and last `readings`. Says whether Newton's method converged.

    `filled` is the width to which a growing last cell comes, or zero.
    """
    cells, solutes, last, growing = span(0, n), len(t.solutes), n - 1, filled > 0
    old, base, new, inlet, dry = w.states[OLD], w.states[SPARE], w.states[NEW], w.solutes[INLET], w.dry[1]
    first_flow, last_flow, first_width = w.ends[0, 0], w.ends[0, 1], grid.widths[last]
    mean_flow, euler, converged = (first_flow + last_flow) / 2, _DIAGONAL * dt, True
    newton = (
        _NEWTON * tolerance * math.sqrt(max(len(grid.widths) / 32, 1.0))
    )  # one cell counts less among many
    for solute in range(solutes):
        inlet[solute], w.solutes[ALLOWED, solute] = (
            w.ends[1 + solute, 0],
            newton * w.scales[solute],
        )
        for face in span(0, n + 1):
            w.crossed[solute, face] = 0.0
    for entry in range(readings.size):
        readings.flat[entry] = 0.0
    transport.add_readings(t, grid, n, mean_flow, inlet, old, 1.0, readings[0])
    for row in range(len(old) * growing):
        old[row, last] = dry[row] + (old[row, last] - dry[row]) * first_width / filled
    for stage in range(5):
        node, narrowing = _NODES[stage], 1.0
        flow = first_flow + node * (last_flow - first_flow)
        for solute in range(solutes):
            inlet[solute] = w.ends[1 + solute, 0] + node * (w.ends[1 + solute, 1] - w.ends[1 + solute, 0])
        _sum(n, w.changes, stage, stage, old, 1.0, base)
        if growing:
            passed = node * (first_flow + flow) / (2 * mean_flow) if mean_flow > 0 else node
            grid.widths[last] = first_width + passed * (filled - first_width)
            narrowing = grid.widths[last] / filled
            set_weights(grid, n, last, True)
            for row in range(len(old)):
                base[row, last] = dry[row] + (base[row, last] - dry[row]) / narrowing
        is_new = stage == 0 or last_flow != first_flow
        if is_new or growing:
            transport.set_fluxes(t, grid, n, 0 if is_new else last, flow, growing)
        has_new_rates = stage == 0 or (is_new and reference_flow > 0)
        if has_new_rates:
            p.flow[0] = flow / reference_flow if reference_flow else 1.0
            exchange.prepare(p, cells, euler, w.wetted)
        exchange.begin(p, cells, base)
        if has_new_rates or not is_linear:
            _sum(n, w.changes, _GUESS + stage, stage, base, 1.0, new[: p.guessed])
            _sum(n, w.rises, _GUESS + stage, stage, base, 0.0, p.work[RISE])
            exchange.linearise(p, cells, euler, new)
        for remaining in range(exchange.MOST_ITERATIONS - 1, -1, -1):
            if is_new or growing or not is_linear:
                transport.factor(t, grid, n, euler, p.capacity)
            exchange.eliminate(p, cells, base, 1.0, new)
            transport.solve(t, grid, n, euler, flow, inlet, new)
            exchange.substitute(p, cells, new)
            if is_linear:
                break
            exchange.linearise(p, cells, euler, new)
            if exchange.agrees(p, cells, new, w.solutes[ALLOWED]):
                break
            converged &= remaining > 0
        exchange.finish(p, cells, base, new)
        for row in range(len(old)):
            for i in cells:
                w.changes[stage, row, i] = new[row, i] - base[row, i]
            w.changes[stage, row, last] *= narrowing
        for site in range(len(p.sites) if reference_flow or not is_linear else 0):
            for i in cells:
                w.rises[stage, site, i] = p.work[RISE, site, i]
        transport.add_crossings(t, n, _WEIGHTS[stage] * dt, flow, inlet, new, w.crossed)
        weight = _WEIGHTS[stage] * (flow / mean_flow if mean_flow > 0 else 1.0)
        transport.add_readings(t, grid, n, mean_flow, inlet, new, weight, readings[1])
    transport.add_readings(t, grid, n, mean_flow, inlet, new, 1.0, readings[2])
    if not is_linear:
        transport.factor(t, grid, n, euler, p.capacity)  # for the last tangents
    return converged


@inner
def _damp(p: Packed, t: Transport, grid: Grid, w: Work, n: int, dt: float) -> None:
    """Apply the last linearised stage to the CHANGE, which removes the parts that decay at once."""
    cells, change, damped = span(0, n), w.states[CHANGE], w.states[SPARE]
    exchange.begin(p, cells, change)
    exchange.eliminate(p, cells, change, 0.0, damped)
    transport.solve(t, grid, n, _DIAGONAL * dt, w.ends[0, 1], w.solutes[NONE], damped)
    exchange.substitute(p, cells, damped)
    exchange.finish(p, cells, change, damped)
    exchange.take_fields(p, cells, damped, w.fields[CHANGE])


@inner
def close_balance(
    p: Packed,
    t: Transport,
    grid: Grid,
    w: Work,
    n: int,
    dt: float,
    tolerance: float,
    decays: bool,
    unfilled: float,
) -> None:
    """Make C follow from the fluxes, so that mass balances to round-off however stiff the solves were.

    On average over the step, the share `unfilled` of the last cell was still dry.
    """
    cells, solutes, new, change = span(0, n), len(t.solutes), w.states[NEW], w.states[CHANGE]
    if decays:
        take_mean(p, w, n)
        for site in range(len(p.sites)):
            w.fields[MEAN, solutes + site, n - 1] -= unfilled * w.dry[1, p.sites[site, ROW]]
    for is_repeat in range(2):
        for row in range(len(new)):
            for i in cells:
                change[row, i] = new[row, i] - w.states[OLD, row, i]
        exchange.take_fields(p, cells, change, w.fields[CHANGE])
        is_large = False
        for solute in range(solutes):
            is_large |= (
                _shortfall(p, grid, w, n, dt * decays, solute) > _NEGLIGIBLE * tolerance * w.scales[solute]
            )
        if is_repeat or not is_large:
            break
        # In a long step the fluxes' round-off dwarfs what the liquid holds, so it takes the step too.
        for row in range(solutes, len(new)):
            for i in cells:
                change[row, i] = 0.0
        _damp(p, t, grid, w, n, dt)
        transport.add_crossings(
            t, n, _DIAGONAL * dt, w.ends[0, 1], w.solutes[NONE], w.states[SPARE], w.crossed
        )
        for row in range(len(new)):
            for i in cells:
                new[row, i] += w.states[SPARE, row, i]
        for field in range(len(w.scales) * decays):
            for i in cells:
                w.fields[MEAN, field, i] += _DIAGONAL * w.fields[CHANGE, field, i]
    for solute in range(solutes):
        for i in cells:
            new[solute, i] += change[solute, i]


@inner
def _shortfall(p: Packed, grid: Grid, w: Work, n: int, decaying: float, solute: int) -> float:
    """Into CHANGE: what C lacks for each cell's balance to close. Returns the largest."""
    lack, unseen, storage, decayed = grid.scratch[0], grid.scratch[1], p.liquid[0, solute], 0.0
    for i in range(n):
        lack[i], unseen[i] = (w.crossed[solute, i] - w.crossed[solute, i + 1]) / grid.widths[i], 0.0
    for site in range(-1, len(p.sites)):
        field, holding, decay = solute, storage, p.liquid[1, solute, 0]
        if site >= 0:
            if p.sites[site, SOLUTE] != solute:
                continue
            field, holding, decay = (
                len(p.capacity) + site,
                p.values[FRACTION, site],
                p.values[DECAY, site, 0],
            )
        by = exchange.stride(holding)
        for i in span(0, n):
            lack[i] -= holding[i * by] * w.fields[CHANGE, field, i]
            unseen[i] += _ROUND_OFF * holding[i * by] * w.fields[OLD, field, i] * (site >= 0)
        for i in span(0, n if decaying * decay else 0):
            loss = decaying * decay * holding[i * by] * w.fields[MEAN, field, i]
            lack[i], decayed = lack[i] - loss, decayed + loss * grid.widths[i]
    largest, by, w.solutes[DECAYED, solute] = 0.0, exchange.stride(storage), decayed
    for i in span(0, n):
        w.states[CHANGE, solute, i] = (lack[i] - max(min(lack[i], unseen[i]), -unseen[i])) / storage[i * by]
        largest = max(largest, abs(w.states[CHANGE, solute, i]))
    return largest


@inner
def estimate_error(p: Packed, t: Transport, grid: Grid, w: Work, n: int, dt: float) -> float:
    """The root mean square over the bed, in the field where that is the largest share of its scale."""
    _sum(n, w.changes, _ERROR, 5, w.states[OLD], 0.0, w.states[CHANGE])
    _damp(p, t, grid, w, n, dt)
    largest = 0.0
    for field in range(len(w.scales)):
        squares, inverse = 0.0, 1 / w.scales[field]
        for i in span(0, n):
            relative = w.fields[CHANGE, field, i] * inverse
            squares += relative * relative * grid.widths[i]
        largest = max(largest, squares) if squares < np.inf else np.inf
    return math.sqrt(largest / len(grid.widths))
