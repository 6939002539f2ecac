"""One solute's fluxes on a mesh: a monotone part that is solved for, and a limited correction."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.solvers.mesh.dispersion import Dispersion, Selection
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.solvers.mesh.wetting import Wetness
from porex_fipy.terms.typing import Sparse
from porex_fipy.typing import Values

# The cross flux may be this many times the two-point flux that the nearest extreme would drive.
_CROSS_ALLOWANCE = 4.0
_STIFF = 2.0  # the conductance of a link, over the flow through its cells
_BLOCK = 8192


def _blocks(count: int) -> Iterator[slice]:
    """Pieces whose intermediate arrays stay in the processor's cache, however large the mesh."""
    return (slice(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK))


class Fluxes:
    """Upwind convection and two-point dispersion make the `matrix`; the rest is a deferred `correction`."""

    def __init__(self, network: Network, dispersion: Dispersion) -> None:
        self._network, self._parts, self.conductances = network, dispersion.parts, dispersion.conductances
        self._halo, self._comm = network.halo, network.halo.comm
        ends = [(network.downwind, network.upwind)]
        if self._parts:
            ends.append((network.upwind, network.downwind))
        cells = np.arange(network.cells, dtype=np.int32)
        rows, columns = (network.places[np.concatenate([cells, *side])] for side in zip(*ends, strict=True))
        self._starts = np.append(0, np.cumsum(np.bincount(rows)[: network.cells])).astype(np.int32)
        # The ghosts' rows come last, and are left out.
        self._layout = np.argsort(rows, kind="stable")[: self._starts[-1]].astype(np.int32)
        self._entries, self._carried = np.empty(len(rows)), np.empty(len(network.flows))
        self._columns, self._width = columns[self._layout].astype(np.int32), int(network.places.max()) + 1
        self._conditions: tuple[float, Wetness | None] = np.nan, None
        self._stiff, self._any_stiff = np.zeros(0, dtype=int), False
        self.overshoots = False
        """Whether repeating the correction would swing about its limit, as it does on many stiff links."""

    def _find_stiff_links(self, flow: float) -> None:
        """Those where the cross flux can outweigh both convection and the two-point flux."""
        network = self._network
        if all(part.cross is None for part in self._parts):
            return
        throughflow = self._halo.extend(network.throughflow)
        stiff = self.conductances(flow) > (_STIFF * flow) * throughflow.take(network.upwind)
        stiff[network.slanted] = True
        counted = network.upwind < network.cells  # or two ranks would count a link between them
        many, every = self._comm.sum(np.array([np.sum(stiff & counted), counted.sum()]))
        self._stiff, self._any_stiff, self.overshoots = np.flatnonzero(stiff), many > 0, many > 0.01 * every

    def set_conditions(self, flow: float, wetness: Wetness, closed: bool) -> None:
        """Assemble the monotone operator, unless nothing has changed."""
        if flow == self._conditions[0] and wetness is self._conditions[1]:
            return
        if flow != self._conditions[0]:
            self._find_stiff_links(flow)
        self._conditions, network = (flow, wetness), self._network
        extend, (contact, passing, _) = self._halo.extend, wetness
        passing = extend(passing) if isinstance(passing, np.ndarray) else np.ones(len(network.places))
        passing = flow * passing
        self.draining = network.outflows * passing[network.outlet_cells]
        self._contact = extend(contact) if closed and isinstance(contact, np.ndarray) else None
        self._fringe = np.zeros(0, dtype=int)
        self._held: NDArray = sum(
            (part.inlet * flow**part.power for part in self._parts), 0 * network.inflows
        )
        if self._contact is not None:
            self._held *= self._contact[network.inlet_cells]
            self._find_fringe(self._contact > 0)
        self._supplying = flow * network.inflows + self._held
        holding = network.gather(network.inlet_cells, self._held)
        self.escaping = holding + network.gather(network.outlet_cells, self.draining)

        diagonal, ahead, back = np.split(self._entries, [network.cells, network.cells + len(network.flows)])
        for links in _blocks(len(ahead)):
            carried = passing.take(network.upwind[links], mode="clip")
            np.multiply(carried, network.flows[links], out=self._carried[links])
            np.negative(self._carried[links], out=ahead[links])
            if self._parts:
                np.multiply(self.conductances(flow, links), -self._openness(links), out=back[links])
                ahead[links] += back[links]
        diagonal[:] = network.throughflow * passing[: network.cells] + holding
        if self._parts:
            diagonal -= network.touching @ back

    def _openness(self, links: Selection) -> Values:
        """The share of the stage for which both cells of a link are wet."""
        if self._contact is None:
            return 1.0
        ends = self._network.upwind, self._network.downwind
        return np.minimum(*(self._contact.take(cells[links], mode="clip") for cells in ends))

    def _find_fringe(self, wet: NDArray) -> None:
        """The dry cells that have wet neighbours, and which of their neighbours those are."""
        beside = np.empty(self._network.cells, dtype=bool)
        for cells in _blocks(len(beside)):
            beside[cells] = wet.take(self._network.neighbours[:, cells], mode="clip").any(0)
        self._fringe = np.flatnonzero(beside & ~wet[: len(beside)])
        self._wet_sides = wet[self._network.neighbours[:, self._fringe]]

    def matrix(self, dt: float, capacity: NDArray) -> Sparse:
        """capacity + dt × outflow in flow order, with each row's diagonal first."""
        entries, order = np.empty(len(self._layout)), self._network.flow_order
        for part in _blocks(len(entries)):
            np.multiply(self._entries.take(self._layout[part], mode="clip"), dt, out=entries[part])
        entries[self._starts[:-1]] += capacity.take(order)
        return sparse.csr_array((entries, self._columns, self._starts), shape=(len(order), self._width))

    def supply(self, inlet: float) -> NDArray:
        return self._network.gather(self._network.inlet_cells, self._supplying * inlet)

    def inflow(self, liquid: NDArray, inlet: float) -> float:
        """The rate at which solute enters this rank's cells through the inlet."""
        return float(np.sum(self._supplying * inlet - self._held * liquid[self._network.inlet_cells]))

    def correction(self, liquid: NDArray, inlet: float) -> NDArray:
        """Each cell's gain by the third-order and cross fluxes, limited so that no new extreme arises.

        On a uniform line this is Koren's limiter.
        """
        network, extend = self._network, self._halo.extend
        liquid = extend(liquid)
        if self._contact is not None:
            # A dry cell's C means nothing, so in gradients it takes the mean of its wet neighbours.
            around, liquid = liquid[network.neighbours[:, self._fringe]], liquid[: network.cells].copy()
            liquid[self._fringe] = (around * self._wet_sides).sum(0) / self._wet_sides.sum(0)
            liquid = extend(liquid)
        rise, fall = np.empty((2, network.cells))
        for cells in _blocks(network.cells):
            around = liquid.take(network.neighbours[:, cells], mode="clip")
            np.maximum(around.max(0) - liquid[cells], 0, out=rise[cells])
            np.maximum(liquid[cells] - around.min(0), 0, out=fall[cells])
        fed = network.inlet_cells
        rise[fed] = np.maximum(rise[fed], inlet - liquid[fed])
        fall[fed] = np.maximum(fall[fed], liquid[fed] - inlet)

        bounds, moved = extend(np.minimum(rise, fall)), network.increments @ liquid
        for links in _blocks(len(moved)):
            bound, part = bounds.take(network.upwind[links], mode="clip"), moved[links]
            np.minimum(part, bound, out=part)
            np.maximum(part, np.negative(bound, out=bound), out=part)
            part *= self._carried[links]
        self._add_cross(moved, liquid, inlet, rise, fall)
        return network.net_gain @ moved

    def _add_cross(self, moved: NDArray, liquid: NDArray, inlet: float, rise: NDArray, fall: NDArray) -> None:
        """`rise` and `fall` lead from each cell's C to the highest and the lowest beside it."""
        network, flow = self._network, self._conditions[0]
        crosses = [(part.cross @ liquid) * flow**part.power for part in self._parts if part.cross is not None]
        if not crosses:
            return

        def limited(links: Selection, rise: NDArray, fall: NDArray, allowance: float) -> NDArray:
            up, down = network.upwind[links], network.downwind[links]
            allowed = allowance * self.conductances(flow, links)
            most = allowed * np.minimum(fall.take(up), rise.take(down))
            least = -allowed * np.minimum(rise.take(up), fall.take(down))
            cross = sum(part[links] for part in crosses)
            return np.maximum(np.minimum(cross, most), least) * self._openness(links)

        convected, (rise, fall) = moved[self._stiff], map(self._halo.extend, (rise, fall))
        for links in _blocks(len(moved)):
            moved[links] += limited(links, rise, fall, _CROSS_ALLOWANCE)
        if self._any_stiff:
            # Here limits from the neighbours would chatter, and hold the step down to that of an explicit
            # method. The extremes of the whole bed still keep C bounded.
            highest = self._comm.max(max(liquid.max(), inlet))
            lowest = self._comm.min(min(liquid.min(), inlet))
            bounds = highest - liquid, np.maximum(liquid - max(lowest, 0), 0)
            for part in _blocks(len(self._stiff)):
                moved[self._stiff[part]] = convected[part] + limited(self._stiff[part], *bounds, 1.0)
