"""One solute's fluxes on a mesh: a monotone part that is solved for, and a limited correction."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.case.solute import Solute
from porex_fipy.terms.conduction import Conduction
from porex_fipy.terms.dispersion import mechanical_dispersion
from porex_fipy.transport.network import Network
from porex_fipy.transport.wetting import Wetness

# The cross flux may be this many times the two-point flux that the nearest extreme would drive.
_CROSS_ALLOWANCE = 4.0
_STIFF = 2.0  # the conductance of a link, over the flow through its cells
_BLOCK = 8192


def _blocks(count: int) -> Iterator[slice]:
    """Pieces whose intermediate arrays stay in the processor's cache, however large the mesh."""
    return (slice(start, start + _BLOCK) for start in range(0, count, _BLOCK))


class _Spreading:
    """Dispersion by one coefficient: two-point conductances, and the rest as a matrix."""

    def __init__(self, network: Network, coefficient: Any, fixed_inlet: bool) -> None:
        conduction = Conduction(network.mesh.faces, coefficient)
        conductances = conduction.conductances * network.mesh.extrusion
        self.links, self.inlet = conductances[network.links], conductances[network.inlet_faces] * fixed_inlet
        cross = conduction.cross()
        self.cross = None if cross is None else network.along_links(cross)


class Fluxes:
    def __init__(self, network: Network, solute: Solute) -> None:
        self._network, fixed = network, solute.inlet_condition == "fixed"
        self._parts: list[tuple[_Spreading, int]] = []  # each with the power of the flow that scales it
        if solute.dispersion:
            self._parts.append((_Spreading(network, network.porosity * solute.dispersion, fixed), 0))
        if solute.dispersivity or solute.transverse_dispersivity:
            lengths = solute.dispersivity, solute.transverse_dispersivity
            tensor = mechanical_dispersion(network.mesh.faces, network.unit_flows, *lengths)
            self._parts.append((_Spreading(network, tensor, fixed), 1))

        ends = [(network.downwind, network.upwind), (network.upwind, network.downwind)][
            : 1 + bool(self._parts)
        ]
        cells = np.arange(network.cells, dtype=np.int32)
        rows, columns = (network.rank[np.concatenate([cells, *side])] for side in zip(*ends, strict=True))
        self._layout = np.argsort(rows, kind="stable").astype(np.int32)
        self._entries, self._carried = np.empty(len(rows)), np.empty(len(network.links))
        self._columns = columns[self._layout].astype(np.int32)
        self._starts = np.append(0, np.cumsum(np.bincount(rows))).astype(np.int32)
        self._conditions: tuple[float, Wetness | None] = np.nan, None
        self._stiff = np.zeros(0, dtype=int)

    def conductances(self, flow: float, links: Any = slice(None)) -> NDArray:
        parts = [part.links[links] * flow if power else part.links[links] for part, power in self._parts]
        return sum(parts[1:], parts[0]) if parts else 0 * self._network.flows[links]

    def false_mixing(self, flow: float) -> float:
        """The dispersivity that slanted links add for the cross flux to take back, over the real one.

        The real one counts as at least a cell.
        """
        network = self._network
        if not (self._parts and flow and len(network.slanted)):
            return 0.0
        sideways, across, convected = network.slant_spreads
        real = self.conductances(flow) @ across + flow * convected
        return float(self.conductances(flow, network.slanted) @ sideways / real) if real else 0.0

    @property
    def overshoots(self) -> bool:
        """Whether repeating the correction would swing about its limit, as it does on many stiff links."""
        return len(self._stiff) > 0.01 * len(self._network.links)

    def _stiff_links(self, flow: float) -> NDArray:
        """Those where the cross flux can outweigh both convection and the two-point flux."""
        network = self._network
        if all(part.cross is None for part, _ in self._parts):
            return np.zeros(0, dtype=int)
        stiff = self.conductances(flow) > (_STIFF * flow) * network.throughflow.take(network.upwind)
        stiff[network.slanted] = True
        return np.flatnonzero(stiff)

    def set_conditions(self, flow: float, wetness: Wetness, closed: bool) -> None:
        """Assemble the monotone operator, unless nothing has changed."""
        if flow == self._conditions[0] and wetness is self._conditions[1]:
            return
        if flow != self._conditions[0]:
            self._stiff = self._stiff_links(flow)
        self._conditions, network = (flow, wetness), self._network
        passing = flow * (wetness.passing if np.ndim(wetness.passing) else np.ones(network.cells))
        self.draining = network.outflows * passing[network.outlet_cells]
        self._contact = wetness.contact if closed and np.ndim(wetness.contact) else None
        self._shore = np.zeros(0, dtype=int)
        self._held: Any = sum((part.inlet * flow**power for part, power in self._parts), 0 * network.inflows)
        if self._contact is not None:
            self._held *= self._contact[network.inlet_cells]
            self._find_shore(self._contact > 0)
        self._supplying = flow * network.inflows + self._held
        holding = network.gather(network.inlet_cells, self._held)
        self.escaping = holding + network.gather(network.outlet_cells, self.draining)

        diagonal, ahead, back = np.split(self._entries, [network.cells, network.cells + len(network.links)])
        for links in _blocks(len(ahead)):
            carried = passing.take(network.upwind[links], mode="clip")
            np.multiply(carried, network.flows[links], out=self._carried[links])
            np.negative(self._carried[links], out=ahead[links])
            if self._parts:
                np.multiply(self.conductances(flow, links), -self._openness(links), out=back[links])
                ahead[links] += back[links]
        diagonal[:] = network.throughflow * passing + holding
        if self._parts:
            diagonal -= network.touching @ back

    def _openness(self, links: Any) -> Any:
        """The share of the stage for which both cells of a link are wet."""
        if self._contact is None:
            return 1.0
        ends = self._network.upwind, self._network.downwind
        return np.minimum(*(self._contact.take(cells[links], mode="clip") for cells in ends))

    def _find_shore(self, wet: NDArray) -> None:
        """The dry cells that have wet neighbours, and which of their neighbours those are."""
        beside = np.empty(len(wet), dtype=bool)
        for cells in _blocks(len(wet)):
            beside[cells] = wet.take(self._network.neighbours[:, cells], mode="clip").any(0)
        self._shore = np.flatnonzero(beside & ~wet)
        self._wet_sides = wet[self._network.neighbours[:, self._shore]]

    def matrix(self, dt: float, capacity: NDArray) -> sparse.csr_array:
        """capacity + dt × outflow in flow order, with each row's diagonal first."""
        entries, order = np.empty(len(self._entries)), self._network.flow_order
        for part in _blocks(len(entries)):
            np.multiply(self._entries.take(self._layout[part], mode="clip"), dt, out=entries[part])
        entries[self._starts[:-1]] += capacity.take(order)
        return sparse.csr_array((entries, self._columns, self._starts), shape=(len(order), len(order)))

    def supply(self, inlet: float) -> NDArray:
        return self._network.gather(self._network.inlet_cells, self._supplying * inlet)

    def inflow(self, liquid: NDArray, inlet: float) -> float:
        return float(np.sum(self._supplying * inlet - self._held * liquid[self._network.inlet_cells]))

    def correction(self, liquid: NDArray, inlet: float) -> NDArray:
        """Each cell's gain by the third-order and cross fluxes, limited so that no new extreme arises.

        On a uniform line this is Koren's limiter.
        """
        network = self._network
        if len(self._shore):
            # A dry cell's C means nothing, so in gradients it takes the mean of its wet neighbours.
            around, liquid = liquid[network.neighbours[:, self._shore]], liquid.copy()
            liquid[self._shore] = (around * self._wet_sides).sum(0) / self._wet_sides.sum(0)
        rise, fall = np.empty((2, network.cells))
        for cells in _blocks(network.cells):
            around = liquid.take(network.neighbours[:, cells], mode="clip")
            np.maximum(around.max(0) - liquid[cells], 0, out=rise[cells])
            np.maximum(liquid[cells] - around.min(0), 0, out=fall[cells])
        fed = network.inlet_cells
        rise[fed], fall[fed] = (
            np.maximum(rise[fed], inlet - liquid[fed]),
            np.maximum(fall[fed], liquid[fed] - inlet),
        )

        rooms, moved = np.minimum(rise, fall), network.increments @ liquid
        for links in _blocks(len(moved)):
            room, part = rooms.take(network.upwind[links], mode="clip"), moved[links]
            np.minimum(part, room, out=part)
            np.maximum(part, np.negative(room, out=room), out=part)
            part *= self._carried[links]
        self._add_cross(moved, liquid, inlet, rise, fall)
        return network.net_gain @ moved

    def _add_cross(self, moved: NDArray, liquid: NDArray, inlet: float, rise: NDArray, fall: NDArray) -> None:
        """`rise` and `fall` lead from each cell's C to the highest and the lowest beside it."""
        network, flow = self._network, self._conditions[0]
        crosses = [
            (part.cross @ liquid) * flow**power for part, power in self._parts if part.cross is not None
        ]
        if not crosses:
            return

        def limited(links: Any, rise: NDArray, fall: NDArray, allowance: float) -> NDArray:
            up, down = network.upwind[links], network.downwind[links]
            allowed = allowance * self.conductances(flow, links)
            most = allowed * np.minimum(fall.take(up), rise.take(down))
            least = -allowed * np.minimum(rise.take(up), fall.take(down))
            cross = sum(part[links] for part in crosses)
            return np.maximum(np.minimum(cross, most), least) * self._openness(links)

        convected = moved[self._stiff]
        for links in _blocks(len(moved)):
            moved[links] += limited(links, rise, fall, _CROSS_ALLOWANCE)
        if len(self._stiff):
            # Here limits from the neighbours would chatter, and hold the step down to that of an explicit
            # method. The extremes of the whole bed still keep C bounded.
            highest, lowest = max(liquid.max(), inlet), max(min(liquid.min(), inlet), 0)
            rooms = highest - liquid, np.maximum(liquid - lowest, 0)
            for part in _blocks(len(self._stiff)):
                moved[self._stiff[part]] = convected[part] + limited(self._stiff[part], *rooms, 1.0)
