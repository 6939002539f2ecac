"""Which stepper suits each stretch of a run.

A jump at the inlet, or the wetting front, crosses the bed in about one pore volume. If it is still
sharp at the outlet, the liquid is moved along its characteristics for that long. At all other times the
solution is smooth, and implicit steps may be many pore volumes long.
"""

from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.cells import CellModel, PlacedPool
from porex_fipy.physics.rivals import IonExchange
from porex_fipy.solvers.column.problem import Column
from porex_fipy.solvers.stepping.scales import distinct_times

SHARP_PECLET = 2000
_WAVENUMBER = 200  # per bed length: the finest ripple that implicit steps carry well on 500 cells
_FINEST_WAVENUMBER = 1500  # likewise, on the cells that a wetting front needs
_DECAYED = 60  # lifetimes in a crossing, which a step of one cell would no longer follow
_QUICK = 0.002  # of the solute's passage
THINNEST_SHARP = 1 / 1024  # of the solute's passage: a layer needs a cell that one step crosses
_CROSSING = 1.125  # pore volumes until a sharp front has left, with its flanks


class Kind(Enum):
    SHARP = auto()
    WETTING = auto()
    """Implicit steps, each of which ends as an open front switches a cell on."""
    FILLING = auto()
    """Implicit steps on the wet cells alone, behind a closed front."""
    SMOOTH = auto()


class Phase(NamedTuple):
    """In a sharp one, the solute takes `retardation` pore volumes to cross the bed."""

    kind: Kind
    start: float
    end: float
    retardation: float


def plan_phases(column: Column) -> list[Phase]:
    flow, model = column.flow, column.group.model
    retardation, wet_retardation = map(column.over_pores, (column.retardation, column.wet_retardation))
    jumps = np.unique(flow.integral(column.jump_times))
    crossing = _CROSSING * wet_retardation.max() * column.pore_volume
    wet = column.wet_at if model.pools or column.closed_front else 0.0
    steeped = _quick_steeping(column)
    knots = [column.table.times, flow.time_of(jumps + crossing), [wet, steeped]]
    times = distinct_times(np.concatenate(knots), column.duration)

    middle = (times[:-1] + times[1:]) / 2
    flows, volumes = flow.at(middle), flow.integral(middle)
    crossed = volumes - jumps[np.searchsorted(jumps, volumes, side="right") - 1]
    flowing, wetting = flows > 0, middle < wet
    flows = np.where(flowing, flows, 1.0)
    inverse_peclet = column.inverse_peclet_at(flows).min(1)
    sharp = (crossed < crossing) & (inverse_peclet < 1 / SHARP_PECLET)
    sharp &= flowing & (middle > steeped)
    # Where one layer disperses much, splitting that off would be of first order.
    sharp &= column.inverse_peclets(flows).min(1).max(1) < 3 / SHARP_PECLET
    decay = max(np.max(rates) for rates in (model.decay, *(pool.model.decay for pool in model.pools)))
    sharp &= wetting | (decay * crossing < _DECAYED * flows)
    for is_wet in (False, True):
        if (own := sharp & (wetting != is_wet)).any():
            if not _moves_cell_by_cell(column, is_wet):
                sharp[own] = False
                continue
            damping, delay = _ripple_response(column, flows[own], _WAVENUMBER, is_wet)
            # Where near-equilibrium exchange holds a front back, it no longer moves with the liquid.
            sharp[own] = (delay < 0.05) & (inverse_peclet[own] + damping < 1 / SHARP_PECLET)
            sharp[own] |= _in_a_salt_wave(column, volumes[own], crossing)
            if column.dry and not column.closed_front:
                # No exchange damps what slips ahead of an open front, and loaded grains keep feeding it.
                delay = _ripple_response(column, flows[own], _FINEST_WAVENUMBER, is_wet)[1]
                sharp[own] |= (delay < 0.05) & (
                    volumes[own] < _CROSSING * retardation[0] * column.pore_volume
                )
    kinds = np.where(
        sharp, Kind.SHARP.value, np.where(wetting & flowing, Kind.WETTING.value, Kind.SMOOTH.value)
    )
    # Without dispersion, no solute gets ahead of the front unless it is faster than the liquid.
    stays_behind = not column.spreading.any() and column.retardation.min() >= 1
    if column.closed_front or (stays_behind and (kinds == Kind.WETTING.value).any()):
        kinds[wetting] = Kind.FILLING.value
        if column.wet_retardation.max() <= 1:  # the first jump leaves with the front
            kinds[~wetting & (crossed == volumes)] = Kind.SMOOTH.value
    firsts = np.flatnonzero(np.diff(kinds, prepend=-1))
    edges = times[np.append(firsts, len(kinds))].tolist()
    return [
        Phase(
            Kind(kind),
            start,
            end,
            float((retardation if start < wet * (1 - 1e-9) else wet_retardation)[0]),
        )
        for kind, (start, end) in zip(kinds[firsts].tolist(), pairwise(edges), strict=True)
    ]


def _in_a_salt_wave(column: Column, volumes: NDArray, crossing: float) -> NDArray:
    """Whether a jump in the normality is on its way. An exchanger takes up no charge, so cannot damp it."""
    model, times = column.model, column.jump_times
    if not model.pools or not all(isinstance(pool.model.law, IonExchange) for pool in model.pools):
        return np.zeros(len(volumes), dtype=bool)
    pool = model.pools[0]
    charges = np.zeros(model.solutes)
    charges[pool.liquid_rows] = 1 / np.asarray(pool.model.law.capacity).max(1)  # type: ignore[attr-defined]
    fed = charges @ [solute.inlet.at(times) for solute in column.group.solutes]
    before = np.append((charges[:, None] * column.group.model.initial).sum(0).mean(), fed[:-1])
    starts = np.append(-np.inf, column.flow.integral(times[np.abs(fed - before) > 1e-3 * fed]))
    return volumes - starts[np.searchsorted(starts, volumes) - 1] < crossing


def _moves_cell_by_cell(column: Column, is_wet: bool) -> bool:
    """Whether the cells of a wet bed can be such that every solute takes as long to cross each one."""
    return bool(
        not (np.ptp(column.retardation, axis=0) + np.ptp(column.wet_retardation, axis=0)).any()
        and column.passage_shares.min() >= THINNEST_SHARP
        and (is_wet or np.ptp(np.log(column.wet_retardation / column.retardation)) < 1e-3)
    )


def ending_at(phases: list[Phase], times: NDArray) -> list[Phase]:
    """With sharp phases cut at those times. Between their shifts, the liquid is up to half a cell off."""
    cut = []
    for phase in phases:
        inside = times[(times > phase.start * (1 + 1e-9)) & (times < phase.end * (1 - 1e-9))]
        edges = [phase.start, *(inside.tolist() if phase.kind is Kind.SHARP else ()), phase.end]
        cut += [phase._replace(start=a, end=b) for a, b in pairwise(edges) if b > a * (1 + 1e-12)] or [phase]
    return cut


def _quick_steeping(column: Column) -> float:
    """When a wet bed's grains and liquid have come to equilibrium, if that is within a sharp step."""
    model, passage = column.group.model, column.shortest_transit * column.retardation.max()
    if column.dry:
        return 0.0
    ends, is_fed = [0.0], column.table.lines[0, 1:, 0].any()
    for pool in model.pools:
        own = pool.model
        if not _exchanges_at_once(model, pool):
            continue
        if own.diffusion and not is_fed:  # its exchange starts as the root of the time
            ends.append(_QUICK * passage if passage < np.inf else 0.0)
        if own.law.has_isotherm and (is_finite := (own.rate > 0) & (own.rate < np.inf)).any():
            resistance = 1 / model.storage.min(0) + 1 / (own.fraction * own.law.typical_partition())
            ends.append(10 / np.min(np.where(is_finite, own.rate, np.inf) * resistance))
    return max(end for end in ends if end <= _QUICK * passage)


def _exchanges_at_once(model: CellModel, pool: PlacedPool) -> bool:
    """Whether it starts out of equilibrium with the liquid."""
    liquid = (model.initial + np.zeros((model.solutes, 1)))[pool.liquid_rows]
    if not liquid.any():
        return bool(pool.initial.any())
    return not (
        np.isclose(pool.model.law.loading(liquid), pool.initial, 1e-6, 0) | (pool.model.rate == 0)
    ).all()


def _ripple_response(
    column: Column, flows: NDArray, wavenumber: float, is_wet: bool
) -> tuple[NDArray, NDArray]:
    """How the pools damp a fine ripple in the liquid, as an inverse Péclet number, and how they slow it.

    In a wet bed, the pools that are in equilibrium count as liquid. The layer that slows it most counts.
    """
    model, residence, shares = column.model, column.volume / flows, column.volumes / column.volume
    storage = column.porosity * (column.wet_retardation if is_wet else column.retardation)
    frequency = wavenumber / (residence * (storage @ shares).min())
    uptake = np.zeros((model.solutes, len(flows), len(shares)), dtype=complex)
    for pool, (rate, partition), retards in zip(
        model.pools, column.linearised, column.in_equilibrium, strict=True
    ):
        if not (is_wet and retards):
            followed = pool.model.response(1j * frequency)
            storing = (1j * frequency * followed)[..., None] * (pool.model.fraction * partition)[:, None]
            uptake[pool.liquid_rows] += 1 / (1 / np.maximum(rate[:, None], 1e-300) + 1 / storing)
    delay = (uptake.imag / storage[:, None]).max(-1) / frequency
    return 2 * residence * (uptake.real @ shares).min(0) / wavenumber**2, delay.min(0)
