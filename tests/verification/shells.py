"""A plain solver for several solutes in layers of porous grains, which shares no code with porex.

Finite volumes along the bed and in each grain's shells, with no limiter. The steps are BDF2, by Newton's
method. All is second order or better in the number of cells, which also sets the shells and the steps.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg import solve_banded
from scipy.optimize import root
from verification.beds import DIMENSIONS
from verification.plain import compiled

_POWER, _LANGMUIR, _IAST, _EXCHANGE = range(4)
_LAWS = {"competitive_langmuir": _LANGMUIR, "competitive_freundlich": _IAST, "ion_exchange": _EXCHANGE}


class _Law(NamedTuple):
    """An isotherm along a parameter u, of order 1, in which neither C nor the loading is infinitely steep."""

    kind: int
    level: np.ndarray
    strength: np.ndarray
    exponent: np.ndarray  # in an exchanger, the valence
    bend: np.ndarray
    capacity: float


class _Grains:
    """One size of one pool, in the cells that have it. Arrays are (cell, node from the centre, solute)."""

    def __init__(self, bed, pool, radius, share, layer_of, shells):
        self.bed, self.pool, self.radius = bed, pool, radius
        fractions = share * np.array(pool.fractions)[layer_of]
        self.cells = np.flatnonzero(fractions)
        self.fractions, self.layers = fractions[self.cells], layer_of[self.cells]
        self.law = _law_of(bed, pool)
        # A trace of pore liquid settles the normality inside an exchanger, which its loading leaves open.
        self.pores = pool.grain_porosity or 1e-4 * (self.law.kind == _EXCHANGE)
        even, power = np.linspace(0, 1, 2 * shells * pool.diffuses + 1), DIMENSIONS[pool.shape]
        places = even * (1.8 - 0.8 * even)  # nodes and faces in turn, closest at the surface
        if pool.sorbates[0].film == np.inf and not pool.correlation:  # the outermost node fills at once
            places = 1 - (1 - even) ** 3
        self.volumes = np.diff(np.r_[0, places[1::2], 1] ** power)
        self.links = power * places[1::2] ** (power - 1) / np.diff(places[::2]) / radius**2
        self.mobilities = np.array([[own.surface, self.pores * own.pore] for own in pool.sorbates]).T.copy()
        starts = [parameter_at(self.law, bed.start_of(pool, layer)) for layer in range(len(bed.layers))]
        self.start = np.repeat(np.array(starts)[self.layers, None], len(self.volumes), 1)
        self.scale = self.held(np.ones((1, 1, len(bed.solutes))))[0, 0]

    def held(self, u):
        solid, liquid = _evaluated(self.law, u)
        return solid + self.pores * liquid

    def rates(self, flux):
        """An instant exchange is one of ten million transfer units."""
        by_layer = [self.bed.rates(self.pool, self.radius, layer.porosity, flux) for layer in self.bed.layers]
        most = 1e7 * (self.bed.fluxes[0][1] / self.bed.length + 1 / self.bed.duration)
        return np.minimum(by_layer, most)[self.layers]


def _law_of(bed, pool):
    levels = np.array([solute.level for solute in bed.solutes], dtype=float)
    strength, exponent, bend = np.array(
        [[s.strength, s.exponent, s.bend] for s in pool.sorbates], float
    ).T.copy()
    if pool.isotherm == "ion_exchange":
        exponent = np.array([abs(solute.valence) for solute in bed.solutes], dtype=float)
    return _Law(_LAWS.get(pool.isotherm, _POWER), levels, strength, exponent, bend, float(pool.capacity))


def parameter_at(law, liquid):
    x = liquid / law.level
    if law.kind != _IAST:
        return x ** np.minimum(law.exponent, 1) if law.kind == _POWER else x
    if not x.any():
        return x

    # All solutes share one spreading pressure, at which their mole fractions in the sorbed phase add up to 1.
    def shares(log_pressure):
        return x * (np.exp(log_pressure) * law.exponent / (law.strength * law.level)) ** (-1 / law.exponent)

    alone = law.strength * law.level * x**law.exponent / law.exponent
    (found,) = root(lambda p: np.log(shares(p).sum()), np.log(alone.max()), tol=1e-13).x
    return shares(found) * np.exp(found) / (shares(found) / law.exponent).sum() / (law.strength * law.level)


def held_at(bed, pool, liquid):
    """What a unit volume of the grains holds of each solute, in equilibrium with `liquid`."""
    law = _law_of(bed, pool)
    return _evaluated(law, parameter_at(law, liquid)[None, None])[0][0, 0] + pool.grain_porosity * liquid


class _Column:
    """The state is a list: C as (cell, solute), and then each kind of grains' u."""

    def __init__(self, bed, cells):
        self.bed, shells = bed, cells // 4
        lengths = np.array([layer.length for layer in bed.layers])
        counts = np.ceil(8 * lengths / bed.length).astype(int) * cells // 8
        if len(counts) == 1 and not bed.volume(bed.duration):  # a batch is the same throughout
            counts[0] = 2
        layer_of = np.repeat(np.arange(len(counts)), counts)
        self.widths = (lengths / counts)[layer_of]
        self.porosity, self.dispersivity = np.array([[x.porosity, x.dispersivity] for x in bed.layers])[
            layer_of
        ].T
        self.firsts = np.diff(layer_of, prepend=-1) > 0
        self.level, self.decay, self.dispersion, retardation, production = np.array(
            [[s.level, s.decay, s.dispersion, s.retardation, s.production] for s in bed.solutes], dtype=float
        ).T.copy()
        self.storage, self.production = (
            np.outer(self.porosity, retardation),
            np.outer(self.porosity, production),
        )
        self.grains = [
            _Grains(bed, pool, *size, layer_of, shells) for pool in bed.pools for size in pool.sizes
        ]
        liquid = np.array([solute.initial for solute in bed.solutes], dtype=float).T[layer_of]
        self.start = [liquid, *(grains.start for grains in self.grains)]

    def enter(self, time):
        """Take the flow and the feed that hold from `time` on."""
        flux, *feed = (
            [value for start, value in steps if start <= time][-1]
            for steps in (self.bed.fluxes, *(solute.inlet for solute in self.bed.solutes))
        )
        self.rates = [grains.rates(flux) for grains in self.grains]
        mixing = np.outer(self.porosity, self.dispersion) + flux * self.dispersivity[:, None]
        reach = 2 * mixing / self.widths[:, None] + 1e-300  # from a cell's centre to its face
        # The flux through the face after each cell, as weights of the cell before, itself and the next.
        faces = np.zeros((3, *mixing.shape))
        faces[:] = flux * np.array([-1 / 6, 5 / 6, 1 / 3])[:, None, None]
        faces[:, self.firsts] = flux * np.array([0, 0.5, 0.5])[:, None, None]
        faces[1:] += reach / 2 * np.array([1, -1])[:, None, None]
        for last in np.flatnonzero(self.firsts)[1:] - 1:
            # C at a boundary makes the dispersive fluxes equal, or without them comes from upstream.
            own, beyond = reach[last], reach[last + 1]
            upstream = flux**2 / (flux + own + beyond)
            value = np.array([-upstream / 2, own + 1.5 * upstream, beyond]) / (own + beyond + upstream)
            faces[:, last] = (flux - own) * value + [0 * own, own, 0 * own]
        # The outlet is level, but only within a layer that may be thinner than a cell.
        beyond = flux / (flux + 3 * reach[-1]) / 2
        self.outlet = np.array([-beyond, 1 + beyond])
        faces[:2, -1], faces[2, -1] = flux * self.outlet, 0
        held = reach[0] * (self.bed.inlet_condition == "fixed")
        self.transport = np.zeros((4, *mixing.shape))  # the weights of cells i − 2 to i + 1 in row i
        self.transport[1:] += faces
        self.transport[:3, 1:] -= faces[:, :-1]
        self.transport[2, 0] += held
        self.transport /= self.widths[:, None]
        self.fed = np.zeros(mixing.shape)
        self.fed[0] = (flux + held) * np.array(feed) / self.widths[0]

    def amounts(self, state):
        return [state[0], *(grains.held(u) for grains, u in zip(self.grains, state[1:], strict=True))]

    def gauges(self, amounts):
        """What the steps must follow, in shares of what is typical: C and the grains' mean loadings."""
        means = (
            grains.volumes @ held / grains.scale
            for grains, held in zip(self.grains, amounts[1:], strict=True)
        )
        return np.concatenate([amounts[0] / self.level, *means])

    def step(self, guess, past, dt, tolerance):
        """The state whose amounts are `past` plus `dt` times their rates of change, or None."""
        state, count = [part.copy() for part in guess], len(self.level)
        liquid, keep = state[0], 1 / dt + self.decay
        for _ in range(12):
            # A loss fades out over the last millionth of the level.
            fading = (self.production < 0) & (liquid < 1e-6 * self.level)
            sink = -self.production * fading / (1e-6 * self.level)
            blocks = (self.storage * keep + sink)[..., None] * np.eye(count)
            right = self.storage * past[0] / dt + self.production * ~fading + self.fed
            sweeps = []
            for grains, rates, u, before in zip(self.grains, self.rates, state[1:], past[1:], strict=True):
                shape = grains.volumes, grains.links, grains.mobilities, grains.pores
                sweep, taken, slope = _eliminate(grains.law, *shape, u, before / dt, keep, rates)
                blocks[grains.cells] += grains.fractions[:, None, None] * slope
                right[grains.cells] -= grains.fractions[:, None] * taken
                sweeps.append(sweep)
            bands = _banded(self.transport, blocks)
            if not np.isfinite(bands).all() or not np.isfinite(right).all():
                return None
            new = solve_banded((2 * count, count), bands, right.ravel(), check_finite=False).reshape(
                -1, count
            )
            change = np.abs((new - liquid) / self.level).max()
            liquid[:] = new
            for grains, sweep, u in zip(self.grains, sweeps, state[1:], strict=True):
                change = max(change, _substitute(sweep, liquid[grains.cells], u, 1 + grains.law.bend))
            if change < tolerance and (fading == (self.production < 0) & (liquid < 1e-6 * self.level)).all():
                return state
        return None


def outlet(bed, times, cells, most_work=np.inf):
    """C as (solute, time), or NaN past `most_work`. `cells` is a multiple of 8."""
    column, tolerance = _Column(bed, cells), 0.4 / cells**3
    schedules = (bed.fluxes, *(solute.inlet for solute in bed.solutes))
    changes = np.unique(
        [bed.duration, *(time for steps in schedules for time, _ in steps if time < bed.duration)]
    )
    state, values, work = column.start, np.full((len(bed.solutes), len(times)), np.nan), 0.0
    for start, end in pairwise(changes):
        column.enter(start)
        span = end - start
        amounts = column.amounts(state)
        clock, states, held, gauges = [0.0], [state], [amounts], [column.gauges(amounts)]
        curve, dt = [(column.outlet * state[0][-2:]).sum(0)], 1e-7 * span
        while clock[-1] < span:
            work += 500 + sum(part.size for part in state)
            if work > most_work or dt < 1e-14 * span:
                return values * np.nan
            dt = min(dt, (span - clock[-1]) * (1 + 1e-12))
            ratio = dt / (clock[-1] - clock[-2]) if len(clock) > 2 else 0.0
            ahead = _extrapolation(clock[-3:], clock[-1] + dt) if len(clock) > 3 else [1.0]
            lag = ratio**2 / (1 + 2 * ratio)
            past = _mixed([-lag, 1 + lag] if ratio else [1.0], held)
            weight = dt * (1 + ratio) / (1 + 2 * ratio)
            state = column.step(_mixed(ahead, states), past, weight, 0.1 * np.sqrt(tolerance))
            if state is None:
                state, dt = states[-1], dt / 4
                continue
            amounts = column.amounts(state)
            gauge, error = column.gauges(amounts), 0.0
            if len(clock) > 3:
                miss = gauge - sum(w * earlier for w, earlier in zip(ahead, gauges, strict=True))
                error = 0.2 * np.sqrt(np.mean(miss**2)) / tolerance
            if error < 2:
                clock.append(clock[-1] + dt)
                curve.append((column.outlet * state[0][-2:]).sum(0))
                states, held, gauges = [*states[-2:], state], [held[-1], amounts], [*gauges[-2:], gauge]
            state, dt = states[-1], min(dt * np.clip(0.9 / np.cbrt(error + 1e-9), 0.2, 2), span / cells)
        within = (times > start) & (times <= end)
        with np.errstate(over="ignore"):  # of slopes that are all but zero
            values[:, within] = PchipInterpolator(clock, curve)(times[within] - start).T
    return values


def _extrapolation(known, time):
    a, b, c = known
    return [(time - q) * (time - r) / ((p - q) * (p - r)) for p, q, r in ((a, b, c), (b, c, a), (c, a, b))]


def _mixed(weights, states):
    """A weighted sum of the last states."""
    parts = zip(*states[-len(weights) :], strict=True)
    return [sum(weight * one for weight, one in zip(weights, part, strict=True)) for part in parts]


@compiled
def _isotherm(law, u, values, slopes):
    """For one grain: the loading and C as `values[0]` and `[1]`, and their slopes by u, also below zero."""
    nodes, count = u.shape
    level, strength, exponent, bend = law.level, law.strength, law.exponent, law.bend
    slopes[:] = 0.0
    root = 1.0
    for k in range(nodes):
        first, second = 0.0, 0.0
        if law.kind == _LANGMUIR:
            for i in range(count):
                first += bend[i] * abs(u[k, i])
        elif law.kind == _IAST:
            for i in range(count):
                amount = strength[i] * level[i] * (abs(u[k, i]) + 1e-30)
                first, second = first + amount, second + amount / exponent[i]
        elif law.kind == _EXCHANGE:
            for _ in range(200):
                first, second = 0.0, 0.0
                for i in range(count):
                    share = strength[i] * level[i] / 1000 * u[k, i] * root ** int(exponent[i])
                    first, second = first + share, second + exponent[i] * share
                if abs(first - 1) < 1e-14:
                    break
                root *= 1 - (first - 1) / second
        for i in range(count):
            x, most = u[k, i], strength[i] * level[i]
            values[1, k, i], slopes[1, k, i, i] = level[i] * x, level[i]
            if law.kind == _POWER:
                power, slope = x, 1.0
                if exponent[i] > 1:
                    factor = abs(x) ** (exponent[i] - 1)
                    power, slope = x * factor, exponent[i] * factor + 1e-12
                elif exponent[i] < 1:
                    factor = level[i] * abs(x) ** (1 / exponent[i] - 1)
                    values[1, k, i], slopes[1, k, i, i] = x * factor, factor / exponent[i]
                free = 1 / (1 + bend[i] * abs(power))
                values[0, k, i], slopes[0, k, i, i] = most * power * free, most * slope * free**2
            elif law.kind == _LANGMUIR:
                values[0, k, i], slopes[0, k, i, i] = most * x / (1 + first), most / (1 + first)
                for j in range(count):
                    slopes[0, k, i, j] -= values[0, k, i] * bend[j] * np.sign(u[k, j]) / (1 + first)
            elif law.kind == _IAST:
                factor = most / first * level[i] * (exponent[i] * second / most) ** (1 / exponent[i])
                values[0, k, i], slopes[0, k, i, i] = most * x, most
                values[1, k, i], slopes[1, k, i, i] = x * factor, factor
                for j in range(count):
                    pull = 1 / (exponent[i] * exponent[j] * second) - 1 / first
                    slopes[1, k, i, j] += x * factor * pull * strength[j] * level[j] * np.sign(u[k, j])
            else:
                factor = law.capacity / exponent[i] * most / 1000 * root ** int(exponent[i])
                values[0, k, i], slopes[0, k, i, i] = x * factor, factor
                for j in range(count):
                    rival = strength[j] * level[j] / 1000 * root ** int(exponent[j])
                    slopes[0, k, i, j] -= x * factor * exponent[i] * rival / second


@compiled
def _evaluated(law, u):
    cells, nodes, count = u.shape
    values, slopes = np.zeros((cells, 2, nodes, count)), np.zeros((2, nodes, count, count))
    for cell in range(cells):
        _isotherm(law, u[cell], values[cell], slopes)
    return values[:, 0], values[:, 1]


@compiled
def _eliminate(law, volumes, links, mobilities, pores, u, past, keep, rates):
    """Newton's equations of each grain, solved from the centre outwards.

    A node's change is `sweep` times (the next node's change, or at the surface the bed's C, and then 1). The
    grain takes up `taken` + `slope` @ C.
    """
    cells, nodes, n = u.shape
    sweep, taken, slope = np.zeros((cells, nodes, n, n + 1)), np.zeros((cells, n)), np.zeros((cells, n, n))
    values, slopes, rows = np.zeros((2, nodes, n)), np.zeros((2, nodes, n, n)), np.zeros((n, 2 * n + 1))
    drive, drives = (
        np.zeros((nodes, n)),
        np.zeros((nodes, n, n)),
    )  # whose gradient is the flux, and its slopes
    for cell in range(cells):
        _isotherm(law, u[cell], values, slopes)
        for k in range(nodes):
            for i in range(n):
                drive[k, i] = mobilities[0, i] * values[0, k, i] + mobilities[1, i] * values[1, k, i]
                for j in range(n):
                    drives[k, i, j] = (
                        mobilities[0, i] * slopes[0, k, i, j] + mobilities[1, i] * slopes[1, k, i, j]
                    )
        for k in range(nodes):
            inner, outer = links[k - 1] if k else 0.0, links[k] if k < nodes - 1 else 0.0
            for i in range(n):
                film = rates[cell, i] * (k == nodes - 1)
                gain = volumes[k] * (past[cell, k, i] - keep[i] * (values[0, k, i] + pores * values[1, k, i]))
                gain -= film * values[1, k, i]
                gain += inner * (drive[k - 1, i] - drive[k, i]) if k else 0.0
                gain += outer * (drive[k + 1, i] - drive[k, i]) if outer else 0.0
                for j in range(n):
                    own = volumes[k] * keep[i] * (slopes[0, k, i, j] + pores * slopes[1, k, i, j])
                    own += (inner + outer) * drives[k, i, j] + film * slopes[1, k, i, j]
                    if k:
                        gain += inner * drives[k - 1, i, j] * sweep[cell, k - 1, j, n]
                        for m in range(n):
                            own -= inner * drives[k - 1, i, m] * sweep[cell, k - 1, m, j]
                    rows[i, j], rows[i, n + j] = (
                        own,
                        outer * drives[k + 1, i, j] if outer else film * (i == j),
                    )
                rows[i, 2 * n] = gain
            for i in range(n):
                inverse = 1 / rows[i, i]
                for j in range(i, 2 * n + 1):
                    rows[i, j] *= inverse
                for m in range(n):
                    factor = rows[m, i] * (m != i)
                    for j in range(i, 2 * n + 1):
                        rows[m, j] -= factor * rows[i, j]
            for i in range(n):
                for j in range(n + 1):
                    sweep[cell, k, i, j] = rows[i, n + j]
        for i in range(n):
            taken[cell, i], slope[cell, i, i] = -rates[cell, i] * values[1, -1, i], rates[cell, i]
            for m in range(n):
                taken[cell, i] -= rates[cell, i] * slopes[1, -1, i, m] * sweep[cell, -1, m, n]
                for j in range(n):
                    slope[cell, i, j] -= rates[cell, i] * slopes[1, -1, i, m] * sweep[cell, -1, m, j]
    return sweep, taken, slope


@compiled
def _substitute(sweep, liquid, u, steepness):
    """Add Newton's change to u, and give its largest size."""
    cells, nodes, n = u.shape
    changes, largest = np.zeros((nodes, n)), 0.0
    for cell in range(cells):
        for k in range(nodes - 1, -1, -1):
            for i in range(n):
                change = sweep[cell, k, i, n]
                for j in range(n):
                    change += sweep[cell, k, i, j] * (changes[k + 1, j] if k < nodes - 1 else liquid[cell, j])
                changes[k, i] = change
                u[cell, k, i] += change
                largest = max(largest, abs(change) / (1 / steepness[i] + abs(u[cell, k, i])))
    return largest


@compiled
def _banded(transport, blocks):
    """The liquid's matrix, as `solve_banded` takes it."""
    cells, n, _ = blocks.shape
    bands = np.zeros((3 * n + 1, cells * n))
    for cell in range(cells):
        for i in range(n):
            for other in range(max(cell - 2, 0), min(cell + 2, cells)):
                bands[n + (cell - other) * n, other * n + i] += transport[2 + other - cell, cell, i]
            for j in range(n):
                bands[n + i - j, cell * n + j] += blocks[cell, i, j]
    return bands
