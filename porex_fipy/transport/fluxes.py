"""One solute's fluxes on a mesh: a monotone part that is solved for, and a limited correction."""

from __future__ import annotations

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
        self._layout = np.argsort(rows, kind="stable")
        self._columns = columns[self._layout].astype(np.int32)
        self._starts = np.append(0, np.cumsum(np.bincount(rows))).astype(np.int32)
        self._conditions: tuple[float, Wetness | None] = np.nan, None

    def conductances(self, flow: float, links: Any = slice(None)) -> NDArray:
        parts = [part.links[links] * flow if power else part.links[links] for part, power in self._parts]
        return sum(parts[1:], parts[0]) if parts else 0 * self._network.flows[links]

    def set_conditions(self, flow: float, wetness: Wetness, closed: bool) -> None:
        """Assemble the monotone operator, unless nothing has changed."""
        if flow == self._conditions[0] and wetness is self._conditions[1]:
            return
        self._conditions, network = (flow, wetness), self._network
        passing = flow * (wetness.passing if np.ndim(wetness.passing) else np.ones(network.cells))
        self._carried = network.flows * passing.take(network.upwind)
        self.draining = network.outflows * passing[network.outlet_cells]
        self._open: Any = 1.0
        self._shore = np.zeros(0, dtype=int)
        self._held: Any = sum((part.inlet * flow**power for part, power in self._parts), 0 * network.inflows)
        if closed and np.ndim(wetness.contact):
            self._held *= wetness.contact[network.inlet_cells]
            if self._parts:
                self._open = np.minimum(
                    wetness.contact.take(network.upwind), wetness.contact.take(network.downwind)
                )
            dry = np.flatnonzero(wetness.contact == 0)
            wet_sides = (wetness.contact > 0).take(network.neighbours.take(dry, axis=1))
            beside = wet_sides.any(0)
            self._shore, self._wet_sides = dry[beside], wet_sides[:, beside]
        self._supplying = flow * network.inflows + self._held
        holding = network.gather(network.inlet_cells, self._held)
        self.escaping = holding + network.gather(network.outlet_cells, self.draining)

        entries = np.empty(len(self._layout))
        diagonal, ahead, back = np.split(entries, [network.cells, network.cells + len(network.links)])
        diagonal[:] = network.throughflow * passing + holding
        np.negative(self._carried, out=ahead)
        if self._parts:
            self._mixing = self.conductances(flow) * self._open
            diagonal += network.touching @ self._mixing
            ahead -= self._mixing
            np.negative(self._mixing, out=back)
        self._entries = entries.take(self._layout)

    def matrix(self, dt: float, capacity: NDArray) -> sparse.csr_array:
        """capacity + dt × outflow in flow order, with each row's diagonal first."""
        entries, order = dt * self._entries, self._network.flow_order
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
        network, flow = self._network, self._conditions[0]
        if len(self._shore):
            # A dry cell's C means nothing, so in gradients it takes the mean of its wet neighbours.
            around, liquid = liquid[network.neighbours[:, self._shore]], liquid.copy()
            liquid[self._shore] = (around * self._wet_sides).sum(0) / self._wet_sides.sum(0)
        high, low = liquid.copy(), liquid.copy()
        for cells in network.neighbours:
            around = liquid.take(cells)
            np.maximum(high, around, out=high)
            np.minimum(low, around, out=low)
        high[network.inlet_cells] = np.maximum(high[network.inlet_cells], inlet)
        low[network.inlet_cells] = np.minimum(low[network.inlet_cells], inlet)
        rise, fall = high - liquid, liquid - low

        room = np.minimum(rise, fall).take(network.upwind)
        moved = np.minimum(network.increments @ liquid, room)
        np.maximum(moved, np.negative(room, out=room), out=moved)
        moved *= self._carried
        crosses = [
            (part.cross @ liquid) * flow**power for part, power in self._parts if part.cross is not None
        ]
        if crosses:
            allowed = _CROSS_ALLOWANCE * self._mixing
            most = allowed * np.minimum(fall.take(network.upwind), rise.take(network.downwind))
            least = -allowed * np.minimum(rise.take(network.upwind), fall.take(network.downwind))
            moved += np.maximum(np.minimum(sum(crosses) * self._open, most), least)
        return network.net_gain @ moved
