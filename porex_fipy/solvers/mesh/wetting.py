"""How far the liquid has got into a bed on a mesh, by the volume injected.

With the paper's open front every cell is full from the start, and only the exchange waits for the
front. With a closed front a cell fills before anything leaves it, so no solute gets ahead. Numerical
dispersion would otherwise carry solute past the front, for the grains to replace.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import kernel
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.terms.invasion import wetted_share
from porex_fipy.threads import in_blocks
from porex_fipy.typing import Values

EMPTY = 1e-9


class Wetness(NamedTuple):
    """How wet the cells are during a stage. Each field is 1.0, or has a value per cell."""

    contact: Values
    """The switch H, averaged over a stage."""
    passing: Values
    """The share of its full flow that leaves a cell, averaged over a stage."""
    filled: Values
    """The liquid in a cell at the stage's end, over its pore volume."""
    since: float = np.inf
    until: float = np.inf
    """Behind a closed front, it depends only on what happens between these two injected volumes."""


WET = Wetness(1.0, 1.0, 1.0)


class Front(Protocol):
    """A Wetting, or what takes its place. Its arguments are volumes injected."""

    closed: bool
    nearby: tuple[NDArray, NDArray]

    def filled(self, injected: float) -> Values: ...

    def leaving(self, start: float, end: float) -> tuple[NDArray, NDArray]:
        """The share of liquid in what leaves each cell, just after `start` and just before `end`."""

    def stages(self, start: float, end: float, first_share: float) -> tuple[Wetness, Wetness]: ...


class Wetting:
    """`ages` are the volumes injected when the front enters and leaves each cell. A wet bed has none."""

    def __init__(self, network: Network, ages: tuple[NDArray, NDArray] | None, closed: bool) -> None:
        self._network, self.closed, comm = network, closed, network.halo.comm
        self.entry: NDArray = ages[0] if ages else np.zeros(network.cells)
        self.exit: NDArray = ages[1] if ages else self.entry
        self._exits = network.halo.extend(self.exit)
        self.nearby = self.entry, self.exit
        """Of a closed front: the ages between which it is in each cell, or in one of its neighbours."""
        if closed:
            self.nearby = network.around(np.minimum, self.entry), network.around(np.maximum, self.exit)
            self.nearby[0][network.inlet_cells] = 0.0
        reached = np.isfinite(self.exit)
        self._complete = comm.max(self.exit[reached].max(initial=0.0))
        final = reached * 1.0 if comm.any(not reached.all()) else 1.0
        self._final = Wetness(final, 1.0, np.maximum(final, EMPTY) if closed else 1.0, self._complete)

    def filled(self, injected: float) -> Values:
        if not self.closed or injected > self._complete:
            return self._final.filled
        network, filled = self._network, np.empty(self._network.cells)
        given = network.flows, network.supply, network.throughflow, network.pore_volumes, self._exits
        in_blocks(_fill, network.cells, *self.nearby, *network.stencil, *given, injected, filled)
        return filled

    def leaving(self, start: float, end: float) -> tuple[NDArray, NDArray]:
        before = self.exit <= start * (1 + 1e-9)
        return before, before | (self.exit < end * (1 - 1e-9))

    def stages(self, start: float, end: float, first_share: float) -> tuple[Wetness, Wetness]:
        """For a step whose first stage covers `first_share` of it, and has weight 1 − `first_share`.

        The second stage makes up the step's exact averages, so that a uniform C stays uniform.
        """
        if start >= self._complete:
            return self._final, self._final
        middle = start + first_share * (end - start)

        shares, is_crossed = np.empty((1 + self.closed, 2, len(self.exit))), np.empty(len(self.exit), bool)
        in_blocks(_sort_cells, len(self.exit), self.entry, self.exit, start, end, shares, is_crossed)
        crossed = np.flatnonzero(is_crossed)
        entry, leave = self.entry[crossed], self.exit[crossed]
        ages = [(entry, leave), (leave, leave)] if self.closed else [((entry + leave) / 2,) * 2]
        for (early, late), own in zip(shares, ages, strict=True):
            part, whole = wetted_share(*own, start, middle), wetted_share(*own, start, end)
            early[crossed], late[crossed] = part, part + (whole - part) / first_share
        if not self.closed:
            return Wetness(shares[0, 0], 1.0, 1.0), Wetness(shares[0, 1], 1.0, 1.0)
        contact, passing = shares
        first = Wetness(contact[0], passing[0], self.filled(middle), start, end)
        return first, Wetness(contact[1], passing[1], self.filled(end), start, end)


@kernel
def _sort_cells(
    first: int,
    last: int,
    entry: NDArray,
    leave: NDArray,
    start: float,
    end: float,
    shares: NDArray,
    is_crossed: NDArray,
) -> None:
    """Mark the cells that the front crosses between two ages, and give the others their `shares`, 0 or 1."""
    for cell in range(first, last):
        is_crossed[cell] = (leave[cell] > start) & (entry[cell] < end)
    for kind in range(len(shares)):
        for cell in range(first, last):
            shares[kind, 0, cell] = shares[kind, 1, cell] = 1.0 if leave[cell] <= start else 0.0


@kernel
def _fill(
    first: int,
    last: int,
    earliest: NDArray,
    latest: NDArray,
    starts: NDArray,
    neighbours: NDArray,
    sides: NDArray,
    flows: NDArray,
    supply: NDArray,
    throughflow: NDArray,
    pore_volumes: NDArray,
    exits: NDArray,
    injected: float,
    filled: NDArray,
) -> None:
    for cell in range(first, last):
        if not earliest[cell] < injected < latest[cell]:
            filled[cell] = 1.0 if injected > earliest[cell] else EMPTY
            continue
        fed = 0.0
        for entry in range(starts[cell], starts[cell + 1]):
            if not sides[entry] & 1:
                break
            fed += flows[sides[entry] >> 1] * max(injected - exits[neighbours[entry]], 0.0)
        held = fed + supply[cell] * injected - throughflow[cell] * max(injected - exits[cell], 0.0)
        filled[cell] = max(held / pore_volumes[cell], EMPTY)
