"""Transport along a column: the fluxes through the faces, the banded solve of a stage, and the probes.

Flows and amounts are per mean volume of a finest cell. A test holds the fluxes against the FiPy terms'.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import inner, span
from porex_fipy.physics.exchange import stride
from porex_fipy.physics.packed import FRACTION, SOLUTE, Packed
from porex_fipy.solvers.column.grid import CARRIED, GRADIENT, Grid, layer_of
from porex_fipy.solvers.column.layout import Layout
from porex_fipy.solvers.column.problem import Column

# The columns of `solutes`: the spreading φ D* / h² at rest and for each unit of flow, the conductance of
# the inlet, and the share of the overhang at the layer's end that the bounds leave.
_AT_REST, _BY_FLOW, _INLET, _REACH = range(4)
_PIVOT, _BELOW, _MULTIPLIER = range(3)
_FLUSHED = 1e-200  # ahead of a front, subnormal numbers would make the solves slow


class Transport(NamedTuple):
    solutes: NDArray  # (solute, layer, column)
    sections: NDArray  # (section,): the weight of the face after it
    upwinding: NDArray  # (face,): the share of first-order convection
    flux: NDArray  # (3, solute, face): of the two cells before a face, and the one after it
    factors: NDArray  # (3, cell, solute, solute)
    known: NDArray  # (solute,): room for one cell's right-hand side
    highest_flow: float

    @staticmethod
    def of(column: Column, layout: Layout) -> "Transport":
        count, cells, (at_rest, by_flow) = column.model.solutes, layout.cells, layout.conductances
        columns = at_rest / layout.cell_volume, by_flow, 2.0 * column.fixed_inlet[:, None], 1.0
        return Transport(
            np.stack(np.broadcast_arrays(*columns), axis=-1),
            layout.probe_faces[1],
            np.zeros(cells + 1),
            np.zeros((3, count, cells + 1)),
            np.empty((3, cells, count, count)),
            np.empty(count),
            float(column.highest_flow / layout.cell_volume),
        )


@inner
def limit(
    t: Transport,
    grid: Grid,
    n: int,
    p: Packed,
    liquid: NDArray,
    scales: NDArray,
    upper: NDArray,
    shock: float,
) -> None:
    """Fix for one step what keeps C from overshooting.

    Near a shock, which sharpens itself again, convection turns upwind: fully so where the second difference
    is `shock` × the scale. And what leaves a layer stays within bounds, since the rest would have to come
    back out of the liquid, which only short steps can bear. `liquid` goes on with the sites' fields.
    """
    for face in span(0, n + 1):
        t.upwinding[face] = 0.0
    for solute in range(len(t.solutes) if shock else 0):
        for i in range(1, n - 1):
            bend = (liquid[solute, i + 1] - 2 * liquid[solute, i] + liquid[solute, i - 1]) / scales[solute]
            share = min((bend / shock) ** 2, 1.0)
            if (
                share > 0.02
                and grid.widths[i - 1] + grid.widths[i] + grid.widths[i + 1] == 3
                and _sharpens(p, liquid, solute, i)
            ):
                for face in range(max(i - 1, 1), min(i + 5, n + 1)):  # as far as it may move
                    t.upwinding[face] = max(t.upwinding[face], share - 0.02)
    for layer in range(layer_of(grid, n - 1) + 1):
        start, end = grid.starts[layer], grid.starts[layer + 1]
        for solute in range(len(t.solutes)):
            last = liquid[solute, end - 1]
            rise = last - liquid[solute, max(end - 2, start)]
            room = max(last if rise < 0 else upper[solute] - last, 0.0) + 1e-9 * scales[solute]
            reach = (1 - t.upwinding[end]) / max(abs(rise) / (2 * room), 1.0)
            t.solutes[solute, layer, _REACH] = reach * (end > start + 1)


@inner
def _sharpens(p: Packed, fields: NDArray, solute: int, i: int) -> bool:
    """Whether the grains ahead hold more for their C than those behind, which sharpens a front."""
    contrast, cell = 0.0, np.uint64(i) * stride(p.values)
    for site in range(len(p.sites)):
        held = len(p.capacity) + site
        ahead, behind = (
            fields[held, i + 1] * fields[solute, i - 1],
            fields[held, i - 1] * fields[solute, i + 1],
        )
        contrast += (p.sites[site, SOLUTE] == solute) * p.values[FRACTION, site, cell] * (ahead - behind)
    return contrast >= 0


@inner
def _spreading(t: Transport, solute: int, layer: int, flow: float) -> float:
    return t.solutes[solute, layer, _AT_REST] + t.solutes[solute, layer, _BY_FLOW] * flow


@inner
def _overhang(t: Transport, solute: int, flow: float) -> float:
    """How far the outlet's C lies beyond the last cell's, as a share of the last difference.

    The zero gradient holds only within a layer D/u thick: a sixth when cells resolve it, else a half.
    In a pause, the bed keeps the layer that the flow has left.
    """
    layer, flow = t.solutes.shape[1] - 1, flow or t.highest_flow
    spreading = _spreading(t, solute, layer, flow)
    return t.solutes[solute, layer, _REACH] * (1 / 2 - spreading / (3 * spreading + flow + 1e-300))


@inner
def _interface(t: Transport, grid: Grid, solute: int, layer: int, flow: float, k: int) -> tuple[float, float]:
    """The weights of the k-th of three cells in C and in the flux, both continuous, where a layer begins.

    Upstream, C is a straight line plus the exponential by which it meets the next layer's within D/u. That
    holds whether the cells resolve D/u or not. Downstream it is a straight line.
    """
    face, reach = grid.starts[layer], t.solutes[solute, layer - 1, _REACH]
    before, after = _spreading(t, solute, layer - 1, flow), _spreading(t, solute, layer, flow)
    behind, ahead = 2 * before, 2 * after / grid.widths[face] + _FLUSHED
    if before > 0 and face > grid.starts[layer - 1] + 1:
        peclet = max(flow / before, 0.01)
        fall = -math.expm1(-peclet)
        mean = fall / peclet
        behind = before * fall * (1 + fall / 2 - mean) / (1 - mean * (1 + fall / 2))
    behind += _FLUSHED
    total = flow + behind + ahead
    if k == 2:
        return ahead / total, -behind * (ahead / total)
    slope = reach if k else -reach
    driving = (flow + behind) * (k + slope / 2) - before * slope
    return driving / total, driving * ((flow + ahead) / total)


@inner
def set_fluxes(t: Transport, grid: Grid, n: int, first: int, flow: float, growing: bool) -> None:
    """From face `first` on. The inlet's flux lacks what `_supply` gives."""
    for solute in range(len(t.solutes)):
        for layer in range(layer_of(grid, n - 1) + 1):
            start, spreading = grid.starts[layer], _spreading(t, solute, layer, flow)
            own = 2 * spreading / flow if flow > 0 else 1.0  # the upwinding that dispersion does already
            for k in range(3):
                upwind = (k == 1) * flow
                for face in span(max(first, start), grid.starts[layer + 1] + 1):
                    carried, share = flow * grid.weights[CARRIED, k, face], max(t.upwinding[face] - own, 0.0)
                    t.flux[k, solute, face] = (
                        carried + share * (upwind - carried) - spreading * grid.weights[GRADIENT, k, face]
                    )
                if layer and start >= first:
                    t.flux[k, solute, start] = _interface(t, grid, solute, layer, flow, k)[1]
        t.flux[2, solute, 0] = -_spreading(t, solute, 0, flow) * t.solutes[solute, 0, _INLET] / grid.widths[0]
        if growing:
            t.flux[1, solute, n] = 0.0
        else:
            beyond = flow * _overhang(t, solute, flow)
            t.flux[0, solute, n], t.flux[1, solute, n] = -beyond, flow + beyond


@inner
def _supply(t: Transport, solute: int, flow: float, inlet: NDArray) -> float:
    return (flow - t.flux[2, solute, 0]) * inlet[solute]


@inner
def factor(t: Transport, grid: Grid, n: int, dt: float, capacity: NDArray) -> None:
    """Eliminate the one diagonal above the main one, from the outlet back. That needs no pivoting."""
    a, f, solutes = t.flux, t.factors, len(t.solutes)
    if solutes == 1:
        pivot = below = 0.0
        for i in range(n - 1, -1, -1):
            multiplier = dt * a[2, 0, i + 1] * pivot
            pivot = 1 / (
                grid.widths[i] * capacity[0, 0, i] + dt * (a[1, 0, i + 1] - a[2, 0, i]) - multiplier * below
            )
            below = dt * (a[0, 0, i + 1] * (1 + multiplier) - a[1, 0, i])
            f[_PIVOT, i, 0, 0], f[_BELOW, i, 0, 0], f[_MULTIPLIER, i, 0, 0] = pivot, below, multiplier
        return
    pivots, below, multipliers, size = f[_PIVOT], f[_BELOW], f[_MULTIPLIER], span(0, solutes)
    for i in range(n - 1, -1, -1):
        for row in size:
            for column in size:
                pivots[i, row, column] = grid.widths[i] * capacity[row, column, i]
                below[i, row, column] = 0.0
            pivots[i, row, row] += dt * (a[1, row, i + 1] - a[2, row, i])
            below[i, row, row] = dt * (a[0, row, i + 1] - a[1, row, i])
            for k in span(0, solutes if i < n - 1 else 0):
                multipliers[i, row, k] = multiplier = dt * a[2, row, i + 1] * pivots[i + 1, row, k]
                below[i, row, k] += multiplier * dt * a[0, k, i + 1]
                for column in size:
                    pivots[i, row, column] -= multiplier * below[i + 1, k, column]
        for top in size:  # Gauss–Jordan
            inverse, pivots[i, top, top] = 1 / pivots[i, top, top], 1.0
            for column in size:
                pivots[i, top, column] *= inverse
            for row in size:
                if row != top:
                    multiple, pivots[i, row, top] = pivots[i, row, top], 0.0
                    for column in size:
                        pivots[i, row, column] -= multiple * pivots[i, top, column]


@inner
def solve(t: Transport, grid: Grid, n: int, dt: float, flow: float, inlet: NDArray, rhs: NDArray) -> None:
    """Turn the first rows of `rhs` into C."""
    a, f, solutes = t.flux, t.factors, len(t.solutes)
    for row in range(solutes):
        for i in span(0, n):
            rhs[row, i] *= grid.widths[i]
        rhs[row, 0] += dt * _supply(t, row, flow, inlet)
    if solutes == 1:
        last = before = 0.0
        for i in range(n - 1, -1, -1):
            last = rhs[0, i] = rhs[0, i] - f[_MULTIPLIER, i, 0, 0] * last
            last = last if abs(last) > _FLUSHED else 0.0
        last = 0.0
        for i in range(n):
            pivot = f[_PIVOT, i, 0, 0]
            value = (rhs[0, i] + dt * a[0, 0, i] * before) * pivot - f[_BELOW, i, 0, 0] * pivot * last
            before, last = last, value if abs(value) > _FLUSHED else 0.0
            rhs[0, i] = last
        return
    for i in range(n - 2, -1, -1):
        for row in span(0, solutes):
            for column in span(0, solutes):
                rhs[row, i] -= f[_MULTIPLIER, i, row, column] * rhs[column, i + 1]
    known = t.known
    for i in range(n):
        for row in span(0, solutes):
            value = rhs[row, i] + dt * a[0, row, i] * rhs[row, max(i - 2, 0)]
            for column in span(0, solutes if i else 0):
                value -= f[_BELOW, i, row, column] * rhs[column, i - 1]
            known[row] = value
        for row in span(0, solutes):
            value = 0.0
            for column in span(0, solutes):
                value += f[_PIVOT, i, row, column] * known[column]
            rhs[row, i] = value if abs(value) > _FLUSHED else 0.0


@inner
def _at_face(weights: NDArray, kind: int, liquid: NDArray, solute: int, face: int, n: int) -> float:
    before = weights[kind, 0, face] * liquid[solute, max(face - 2, 0)]
    return (
        before
        + weights[kind, 1, face] * liquid[solute, max(face - 1, 0)]
        + weights[kind, 2, face] * liquid[solute, min(face, n - 1)]
    )


@inner
def add_crossings(
    t: Transport, n: int, duration: float, flow: float, inlet: NDArray, liquid: NDArray, crossed: NDArray
) -> None:
    """Add what passes each face to `crossed`, (solute, face)."""
    a = t.flux
    for s in range(len(t.solutes)):
        crossed[s, 0] += duration * _supply(t, s, flow, inlet)
        for face in range(n + 1):
            before = a[0, s, face] * liquid[s, max(face - 2, 0)] + a[1, s, face] * liquid[s, max(face - 1, 0)]
            crossed[s, face] += duration * (before + a[2, s, face] * liquid[s, min(face, n - 1)])


@inner
def _read_face(
    t: Transport, grid: Grid, n: int, flow: float, inlet: float, liquid: NDArray, solute: int, face: int
) -> tuple[float, float]:
    """The resident and the passing C."""
    layer = layer_of(grid, face)
    if layer and face == grid.starts[layer]:
        resident = flux = 0.0
        for k in range(3):
            in_value, in_flux = _interface(t, grid, solute, layer, flow, k)
            value = liquid[solute, max(face - 2 + k, 0)]
            resident, flux = resident + in_value * value, flux + in_flux * value
        return resident, flux / flow if flow > 0 else resident
    mixing = _spreading(t, solute, layer, flow) / flow if flow > 0 else 0.0
    resident = _at_face(grid.weights, CARRIED, liquid, solute, face, n)
    if face == 0 and flow > 0:
        return resident, inlet + mixing * t.solutes[solute, 0, _INLET] / grid.widths[0] * (inlet - resident)
    return resident, resident - mixing * _at_face(grid.weights, GRADIENT, liquid, solute, face, n)


@inner
def add_readings(
    t: Transport,
    grid: Grid,
    n: int,
    flow: float,
    inlet: NDArray,
    liquid: NDArray,
    weight: float,
    readings: NDArray,
) -> None:
    """Add to `readings`, (probe, solute): the outlet, then the sections' passing and resident C."""
    sections, w = len(t.sections), grid.weights
    for s in range(len(t.solutes)):
        last = liquid[s, n - 1]
        outlet = w[CARRIED, 1, n] * (last + _overhang(t, s, flow) * (last - liquid[s, max(n - 2, 0)]))
        readings[0, s] += weight * outlet
        for section in range(sections):
            cell = grid.pinned[3 + section]
            for face in range(cell, cell + 2 * (cell >= 0)):
                resident, passing = outlet, outlet
                if face < n:
                    resident, passing = _read_face(t, grid, n, flow, inlet[s], liquid, s, face)
                share = weight * (t.sections[section] if face > cell else 1 - t.sections[section])
                readings[1 + section, s] += share * passing
                readings[1 + sections + section, s] += share * resident
