"""What third-order convection and the cross terms of dispersion add to the monotone fluxes."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import kernel
from porex_fipy.solvers.mesh.algebra import add_product, rows_of
from porex_fipy.solvers.mesh.fluxes import Fluxes
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.threads import in_blocks

# The cross flux may be this many times the two-point flux that the nearest extreme would drive.
_CROSS_ALLOWANCE = 4.0
_STIFF = 2.0  # the conductance of a link, over the flow through its cells


class Correction:
    """For the present conditions of `fluxes`, and limited so that no new extreme arises.

    On a uniform line this is Koren's limiter.
    """

    def __init__(self, network: Network, fluxes: Fluxes) -> None:
        self._network, self._fluxes, self._comm = network, fluxes, network.halo.comm
        self._crosses = [part for part in fluxes.dispersion.parts if part.cross is not None]
        self._flow = np.nan
        self.overshoots = False
        """Whether repeating the last correction would swing about its limit, as on many stiff links."""

    def gains(self, liquid: NDArray, inlet: float, out: NDArray) -> None:
        """Set `out` to the rate at which each cell gains."""
        network, fluxes, extend = self._network, self._fluxes, self._network.halo.extend
        starts, neighbours, sides = network.stencil
        liquid = extend(liquid)
        if self._comm.any(len(fluxes.fringe)):
            filled = liquid[: network.cells].copy()
            _fill_fringe(fluxes.fringe, starts, neighbours, fluxes.contact, liquid, filled)
            liquid = extend(filled)
        room = np.empty((2, network.cells))
        in_blocks(_find_room, network.cells, starts, neighbours, fluxes.idle, liquid, room)
        fed = network.inlet_cells
        room[:, fed] = np.maximum(room[:, fed], np.outer([1, -1], inlet - liquid[fed]))
        room, moved = extend(room), np.empty(len(network.flows))
        carriers = network.ends[0], network.flows, fluxes.passing, fluxes.flow
        in_blocks(_convect, len(moved), *rows_of(network.increments), *carriers, liquid, room, moved)
        if self._crosses:
            self._add_cross(moved, liquid, inlet, room)
        in_blocks(_net_gain, network.cells, starts, sides, fluxes.idle, moved, out)

    def _add_cross(self, moved: NDArray, liquid: NDArray, inlet: float, room: NDArray) -> None:
        fluxes, cross = self._fluxes, np.zeros(len(moved))
        if fluxes.flow != self._flow:
            self._find_stiff_links(fluxes.flow)
        for part in self._crosses:
            add_product(cross, part.cross, liquid, fluxes.flow**part.power)
        highest = float(self._comm.max(max(liquid.max(), inlet)))
        lowest = max(float(self._comm.min(min(liquid.min(), inlet))), 0.0)
        links = *self._network.ends, fluxes.conductances, self._stiff
        in_blocks(
            _add_limited, len(moved), *links, fluxes.contact, liquid, room, lowest, highest, cross, moved
        )

    def _find_stiff_links(self, flow: float) -> None:
        """Those where the cross flux can outweigh both convection and the two-point flux."""
        network, self._flow = self._network, flow
        throughflow = network.halo.extend(network.throughflow)
        self._stiff = self._fluxes.conductances > (_STIFF * flow) * throughflow.take(network.upwind)
        self._stiff[network.slanted] = True
        counted = network.upwind < network.cells  # or two ranks would count a link between them
        many, every = self._comm.sum(np.array([np.sum(self._stiff & counted), counted.sum()]))
        self.overshoots = many > 0.01 * every


@kernel
def _fill_fringe(
    cells: NDArray, starts: NDArray, neighbours: NDArray, contact: NDArray, liquid: NDArray, filled: NDArray
) -> None:
    """A dry cell's C means nothing, so in gradients it takes the mean of its wet neighbours."""
    for index in range(len(cells)):
        cell, total, count = cells[index], 0.0, 0.0
        for entry in range(starts[cell], starts[cell + 1]):
            wet = 1.0 if contact[neighbours[entry]] > 0 else 0.0
            total += wet * liquid[neighbours[entry]]
            count += wet
        filled[cell] = total / count


@kernel
def _find_room(
    first: int, last: int, starts: NDArray, neighbours: NDArray, idle: NDArray, liquid: NDArray, room: NDArray
) -> None:
    """`room` is (2, cell): the rise from a cell's C to the highest beside it, and the fall to the lowest."""
    for cell in range(first, last):
        own = highest = lowest = liquid[cell]
        for entry in range(starts[cell], starts[cell + 1 - idle[cell]]):
            value = liquid[neighbours[entry]]
            highest = value if value > highest else highest
            lowest = value if value < lowest else lowest
        room[0, cell], room[1, cell] = highest - own, own - lowest


@kernel
def _convect(
    first: int,
    last: int,
    starts: NDArray,
    ends: NDArray,
    columns: NDArray,
    increments: NDArray,
    upwind: NDArray,
    flows: NDArray,
    passing: NDArray,
    flow: float,
    liquid: NDArray,
    room: NDArray,
    moved: NDArray,
) -> None:
    for link in range(first, last):
        cell, amount = upwind[link], 0.0
        if passing[cell] != 0:
            increment, bound = 0.0, min(room[0, cell], room[1, cell])
            for entry in range(starts[link], ends[link]):
                increment += increments[entry] * liquid[columns[entry]]
            amount = max(min(increment, bound), -bound) * (flow * passing[cell] * flows[link])
        moved[link] = amount


@kernel
def _add_limited(
    first: int,
    last: int,
    upwind: NDArray,
    downwind: NDArray,
    conductances: NDArray,
    stiff: NDArray,
    contact: NDArray,
    liquid: NDArray,
    room: NDArray,
    lowest: float,
    highest: float,
    cross: NDArray,
    moved: NDArray,
) -> None:
    for link in range(first, last):
        up, down = upwind[link], downwind[link]
        if stiff[link]:
            # Here limits from the neighbours would chatter, and hold the step down to that of an explicit
            # method. The extremes of the whole bed still keep C bounded.
            ahead = min(max(liquid[up] - lowest, 0.0), highest - liquid[down])
            back = min(highest - liquid[up], max(liquid[down] - lowest, 0.0))
        else:
            ahead = _CROSS_ALLOWANCE * min(room[1, up], room[0, down])
            back = _CROSS_ALLOWANCE * min(room[0, up], room[1, down])
        limited = max(min(cross[link], conductances[link] * ahead), -conductances[link] * back)
        moved[link] += limited * min(contact[up], contact[down])


@kernel
def _net_gain(
    first: int, last: int, starts: NDArray, sides: NDArray, idle: NDArray, moved: NDArray, gains: NDArray
) -> None:
    for cell in range(first, last):
        gain = 0.0
        for entry in range(starts[cell], starts[cell + 1 - idle[cell]]):
            gain += (2.0 * (sides[entry] & 1) - 1.0) * moved[sides[entry] >> 1]
        gains[cell] = gain
