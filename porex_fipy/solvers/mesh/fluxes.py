"""One solute's monotone fluxes on a mesh: upwind convection and two-point dispersion."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import kernel
from porex_fipy.solvers.mesh.algebra import Matrix
from porex_fipy.solvers.mesh.dispersion import Dispersion
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.solvers.mesh.wetting import WET, Front, Wetness
from porex_fipy.threads import in_blocks


class Fluxes:
    """The fluxes under the conditions that were last set, which overwrite those before.

    `matrix` gives the rate at which a cell loses by the C of each other. The stage sets its diagonal.
    `outflow` gives that by its own C, through its links and the outlet. `lagging` sums the sizes of a row's
    entries that a sweep comes to later. No link of an `idle` cell carries anything.
    """

    def __init__(self, network: Network, dispersion: Dispersion, wetting: Front) -> None:
        self._network, self.dispersion, self._wetting = network, dispersion, wetting
        starts, neighbours, _ = network.stencil
        entries, diagonal = np.zeros(len(neighbours)), np.zeros(network.cells)
        self.matrix = Matrix(starts[:-1], starts[1:].copy(), neighbours, entries, diagonal)
        self.outflow, self.lagging = np.zeros((2, network.cells))
        self.idle, self._on_fringe = np.zeros((2, network.cells), dtype=bool)
        self._wetness, self.flow, self._turns = WET, np.nan, network.smoother.turns(network.cells)

    def set_conditions(self, flow: float, wetness: Wetness) -> None:
        """Assemble those rows of the operator that may have changed."""
        network, wetting = self._network, self._wetting
        wetness = wetness if wetting.closed else WET
        if flow != self.flow:
            self.conductances = np.ascontiguousarray(self.dispersion.conductances(flow))
            since, until = -np.inf, np.inf
        elif wetness is not self._wetness:
            since, until = min(wetness.since, self._wetness.since), max(wetness.until, self._wetness.until)
        else:
            return
        self.flow, self._wetness = flow, wetness
        self.passing, self.contact = map(network.with_ghosts, (wetness.passing, wetness.contact))
        given = (
            network.flows,
            network.throughflow,
            self.conductances,
            self.passing,
            self.contact,
            flow,
            self._turns,
        )
        results = (
            self.matrix.ends,
            self.matrix.entries,
            self.outflow,
            self.lagging,
            self.idle,
            self._on_fringe,
        )
        in_blocks(_assemble, network.cells, *wetting.nearby, since, until, *network.stencil, *given, *results)
        self.fringe = np.flatnonzero(self._on_fringe)
        """The dry cells that have wet neighbours."""
        held = sum(part.inlet * flow**part.power for part in self.dispersion.parts)
        self._held = held * self.contact[network.inlet_cells]
        self._supplying = flow * network.inflows + self._held
        self._draining = flow * network.outflows * self.passing[network.outlet_cells]

    def add_openings(self, kept: NDArray) -> None:
        """Add the loss through the inlet to the diagonal, and that through either opening to `kept`."""
        np.add.at(self.matrix.diagonal, self._network.inlet_cells, self._held)
        np.add.at(kept, self._network.inlet_cells, self._held)
        np.add.at(kept, self._network.outlet_cells, self._draining)

    def supply(self, rates: NDArray, inlet: float) -> None:
        """Add what each cell gains by the inlet's C."""
        np.add.at(rates, self._network.inlet_cells, self._supplying * inlet)

    def entering(self, liquid: NDArray, inlet: float) -> float:
        """The rate at which solute enters this rank's cells through the inlet."""
        return float(np.sum(self._supplying * inlet - self._held * liquid[self._network.inlet_cells]))

    def leaving(self, liquid: NDArray) -> float:
        """The rate at which it leaves them through the outlet."""
        return float(np.sum(self._draining * liquid[self._network.outlet_cells]))


@kernel
def _assemble(
    first: int,
    last: int,
    earliest: NDArray,
    latest: NDArray,
    since: float,
    until: float,
    starts: NDArray,
    neighbours: NDArray,
    sides: NDArray,
    flows: NDArray,
    throughflow: NDArray,
    conductances: NDArray,
    passing: NDArray,
    contact: NDArray,
    flow: float,
    turns: NDArray,
    ends: NDArray,
    entries: NDArray,
    outflow: NDArray,
    lagging: NDArray,
    idle: NDArray,
    on_fringe: NDArray,
) -> None:
    for cell in range(first, last):
        if earliest[cell] > until or latest[cell] < since:
            continue
        own, mixing, later, wettest, end = contact[cell], 0.0, 0.0, 0.0, np.int64(starts[cell])
        for entry in range(starts[cell], starts[cell + 1]):
            other, link, incoming = neighbours[entry], sides[entry] >> 1, sides[entry] & 1
            # A link disperses for the share of the stage in which both its cells are wet.
            mixed = conductances[link] * min(own, contact[other])
            entries[entry] = -(incoming * flow * passing[other] * flows[link] + mixed)
            end = np.int64(entry) + 1 if entries[entry] != 0 else end
            mixing += mixed
            later += abs(entries[entry]) * (turns[other] > turns[cell])
            wettest = max(wettest, contact[other])
        ends[cell], lagging[cell], idle[cell] = end, later, end == starts[cell] and passing[cell] == 0
        outflow[cell] = flow * passing[cell] * throughflow[cell] + mixing
        on_fringe[cell] = own <= 0 < wettest
