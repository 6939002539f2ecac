"""A column's cells. They are a pass's finest ones at fronts, and are merged in pairs where the bed is smooth.

Lengths count the finest cells. The first `n` entries of each array are in use, and face i precedes cell i.
No cell and no stencil reaches across the interface of two layers, whose flux `transport` sets.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.compiled import inner

CARRIED, GRADIENT = 0, 1
# How fast the wanted width grows with the distance ahead of a front, behind it, and from a pinned place.
_AHEAD, _BEHIND, _PINNED = 0.12, 0.3, 0.5
_GRAINS = 0.15  # the weight of C_s beside that of C. The grains stay in place, so their errors do not add up


class Grid(NamedTuple):
    widths: NDArray  # (cell,)
    weights: NDArray  # (CARRIED or GRADIENT, 3, face): of the two cells before a face, and the one after it
    firsts: NDArray  # (layer + 1,): the place at which each begins, and the end
    starts: NDArray  # (layer + 1,): the cell at each of those, or `n`
    pins: NDArray  # (pin,): the places of the inlet, the outlet, the wetting front, sections and interfaces
    pinned: NDArray  # (pin,): the cell at each of those, or -1
    scratch: NDArray  # (5, face)

    @staticmethod
    def uniform(cells: int, sections: NDArray, interfaces: ArrayLike = ()) -> "Grid":
        firsts = np.concatenate([[0], interfaces, [cells]]).astype(np.int64)
        pins = np.concatenate([[0, cells - 1, 0], sections, interfaces]).astype(np.int64)
        weights, scratch = np.zeros((2, 3, cells + 1)), np.zeros((5, cells + 1))
        return Grid(np.ones(cells), weights, firsts, firsts.copy(), pins, pins.copy(), scratch)


@inner
def layer_of(grid: Grid, cell: int) -> int:
    """Of a cell that is in use."""
    layer = 0
    while grid.starts[layer + 1] <= cell:
        layer += 1
    return layer


@inner
def set_weights(grid: Grid, n: int, first: int, growing: bool) -> None:
    """From face `first` on: the value and the slope of the parabola that has the three cells' means.

    The face before a `growing` last cell takes nothing from that, since it may be a sliver.
    """
    h, w, layer = grid.widths, grid.weights, 0
    for face in range(max(first, 1), n):
        while grid.starts[layer + 1] <= face:
            layer += 1
        is_inner = face > grid.starts[layer] + 1
        a, b, c = h[max(face - 2, 0)], h[face - 1], h[face]
        is_last = growing and face == n - 1
        bend = 1 / (a + b + c) if is_inner and not is_last else 0.0
        near, far = 1 / (b + c), 1 / (a + b)
        w[CARRIED, 0, face] = -bend * b * c * far
        w[CARRIED, 2, face] = b * near * (1 - bend * c)
        if is_last:
            w[CARRIED, 0, face], w[CARRIED, 2, face] = -b * far * is_inner, 0.0
        w[GRADIENT, 0, face] = 2 * bend * (b - c) * far
        w[GRADIENT, 2, face] = 2 * near * (1 + bend * (b - c))
        w[CARRIED, 1, face] = 1 - w[CARRIED, 0, face] - w[CARRIED, 2, face]
        w[GRADIENT, 1, face] = -w[GRADIENT, 0, face] - w[GRADIENT, 2, face]
    for k in range(3):
        w[CARRIED, k, 0], w[CARRIED, k, n] = k == 2, k == 1 and not growing
        w[GRADIENT, k, 0] = w[GRADIENT, k, n] = 0.0


@inner
def find_pins(grid: Grid, n: int) -> None:
    for pin in range(len(grid.pins)):
        place, cell = 0.0, 0
        while cell < n and place < grid.pins[pin]:
            place, cell = place + grid.widths[cell], cell + 1
        grid.pinned[pin] = cell if cell < n else -1
    layers = len(grid.firsts) - 1
    for layer in range(1, layers):
        cell = grid.pinned[len(grid.pins) - layers + layer]
        grid.starts[layer] = cell if cell >= 0 else n
    grid.starts[layers] = n


@inner
def _slope(values: NDArray, row: int, h: NDArray, i: int, n: int) -> float:
    """Central, unless that would take a part of the cell beyond a neighbour's value."""
    if i == 0 or i >= n - 1:
        return 0.0
    behind, ahead = values[row, i] - values[row, i - 1], values[row, i + 1] - values[row, i]
    if (behind > 0) != (ahead > 0):
        return 0.0
    before, after = h[i - 1] + h[i], h[i] + h[i + 1]
    central = (behind * (h[i] + 2 * h[i + 1]) / before + ahead * (h[i] + 2 * h[i - 1]) / after) / (
        before + h[i + 1]
    )
    return math.copysign(min(abs(central), 2 * min(abs(behind), abs(ahead)) / h[i]), ahead)


@inner
def spread_out(grid: Grid, n: int, values: NDArray, beyond: NDArray, filled: float, out: NDArray) -> None:
    """Each row of `values` on the finest cells. Past the share `filled` of the last lies `beyond`.

    The finest cells after that one stay as they are.
    """
    h = grid.widths
    for row in range(len(out)):
        place = 0
        for i in range(n):
            value, count = values[row, i], max(int(h[i]), 1)
            slope = _slope(values, row, h, i, n) if count > 1 else 0.0
            if filled < 1 and i == n - 1:
                value = beyond[row] + filled * (value - beyond[row])
            for k in range(count):
                out[row, place + k] = value + slope * (k + 0.5 - count / 2)
            place += count


@inner
def _want(
    grid: Grid, n: int, fields: NDArray, solutes: int, scales: NDArray, allowed: float, curvature: float
) -> None:
    """Into `scratch[0]`: the width at which each cell's third difference would be `allowed`.

    The second difference, which the error of dispersion follows, counts with the weight `curvature`.
    """
    h, want = grid.widths, grid.scratch[0]
    pairs, triples, quads, bend = grid.scratch[1], grid.scratch[2], grid.scratch[3], grid.scratch[4]
    for i in range(n):
        want[i] = 1e-9
        pairs[i] = 1 / (h[i] + h[min(i + 1, n - 1)])
    for i in range(1, n - 1):
        triples[i] = 1 / (h[i - 1] + h[i] + h[i + 1])
        quads[i] = 1 / (h[i - 1] + h[i] + h[i + 1] + h[min(i + 2, n - 1)])
    for row in range(len(fields)):
        weight = (1.0 if row < solutes else _GRAINS) / (allowed * scales[row])
        for i in range(1, n - 1):  # divided differences of the cells' running total
            ahead, behind = fields[row, i + 1] - fields[row, i], fields[row, i] - fields[row, i - 1]
            bend[i] = (ahead * pairs[i] - behind * pairs[i - 1]) * triples[i] * weight
        for i in range(1, n - 2):
            third = 24 * abs(bend[i + 1] - bend[i]) * quads[i] * h[i]
            want[i] = max(want[i], max(third, 6 * curvature * abs(bend[i])) * h[i] * h[i])
    for i in range(n):
        want[i] = max(h[i] / math.sqrt(math.sqrt(want[i])), 1.0)
    for pin in range(len(grid.pins)):
        place = -float(grid.pins[pin])
        for i in range(n):
            want[i] = min(want[i], 1 + _PINNED * max(max(place, -place - h[i]) - 1, 0.0))
            place += h[i]
    for i in range(1, n):
        want[i] = min(want[i], want[i - 1] + _AHEAD * h[i - 1])
    for i in range(n - 2, -1, -1):
        want[i] = min(want[i], want[i + 1] + _BEHIND * h[i + 1])


@inner
def adapt(
    grid: Grid,
    n: int,
    state: NDArray,
    spare: NDArray,
    fields: NDArray,
    solutes: int,
    scales: NDArray,
    allowed: float,
    curvature: float,
    widest: float,
    growing: bool,
) -> int:
    """Halve and merge cells, and keep what they hold. Returns their new number, or 0 if none has changed.

    A `growing` cell after the first `n` stays as it is.
    """
    _want(grid, n, fields, solutes, scales, allowed, curvature)
    h, want, new_widths, sources = grid.widths, grid.scratch[0], grid.scratch[1], grid.scratch[2]
    place, i, count, changed = 0, 0, 0, False
    while i < n:
        width = h[i]
        if width > want[i]:
            new_widths[count], new_widths[count + 1], sources[count], sources[count + 1] = (
                width / 2,
                width / 2,
                i,
                i,
            )
            count, changed = count + 1, True
        elif (
            i + 1 < n
            and h[i + 1] == width
            and 2 * width <= min(widest, 0.8 * want[i], 0.8 * want[i + 1])
            and place % int(2 * width) == 0
        ):
            new_widths[count], sources[count] = 2 * width, i
            place, i, changed = place + int(width), i + 1, True
        else:
            new_widths[count], sources[count] = width, i
        place, i, count = place + int(width), i + 1, count + 1
    if not changed:
        return 0
    if growing:
        new_widths[count], sources[count], count = h[n], n, count + 1
    for row in range(len(state)):
        for new in range(count):
            i = int(sources[new])
            spare[row, new] = state[row, i]
            if new_widths[new] > h[i]:
                spare[row, new] = (state[row, i] + state[row, i + 1]) / 2
            elif new_widths[new] < h[i]:
                side = 0.25 if new and sources[new - 1] == i else -0.25
                spare[row, new] += side * h[i] * _slope(state, row, h, i, n)
        for new in range(count):
            state[row, new] = spare[row, new]
    for new in range(count):
        h[new] = new_widths[new]
    return count
