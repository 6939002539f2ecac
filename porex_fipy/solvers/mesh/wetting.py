"""How far the liquid has got into a bed on a mesh, by the volume injected.

With the paper's open front every cell is full from the start, and only the exchange waits for the
front. With a closed front a cell fills before anything leaves it, so no solute gets ahead. Numerical
dispersion would otherwise carry solute past the front, for the grains to replace.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.solvers.mesh.network import Network
from porex_fipy.terms.invasion import wetted_share
from porex_fipy.typing import Values

_EMPTY = 1e-9


class Wetness(NamedTuple):
    """How wet the cells are during a stage. Each field is 1.0, or has a value per cell."""

    contact: Values
    """The switch H, averaged over a stage."""
    passing: Values
    """The share of its full flow that leaves a cell, averaged over a stage."""
    filled: Values
    """The liquid in a cell at the stage's end, over its pore volume."""


class Wetting:
    """`ages` are the volumes injected when the front enters and leaves each cell. A wet bed has none."""

    def __init__(self, network: Network, ages: tuple[NDArray, NDArray] | None, closed: bool) -> None:
        self._network, self.closed, comm = network, closed, network.halo.comm
        self.entry: NDArray = ages[0] if ages else np.zeros(network.cells)
        self.exit: NDArray = ages[1] if ages else self.entry
        reached = np.isfinite(self.exit)
        self._complete = comm.max(self.exit[reached].max(initial=0.0))
        final = reached * 1.0 if comm.any(not reached.all()) else 1.0
        self._final = Wetness(final, 1.0, np.maximum(final, _EMPTY) if closed else 1.0)

    def filled(self, injected: float) -> Values:
        if not self.closed or injected > self._complete:
            return self._final.filled
        network, passed = self._network, np.maximum(injected - self.exit, 0)
        held = (
            network.feeding @ network.halo.extend(passed)
            + network.supply * injected
            - network.throughflow * passed
        )
        return np.maximum(held / network.pore_volumes, _EMPTY)

    def stages(self, start: float, end: float, first_share: float) -> tuple[Wetness, Wetness]:
        """For a step whose first stage covers `first_share` of it, and has weight 1 − `first_share`.

        The second stage makes up the step's exact averages, so that a uniform C stays uniform.
        """
        if start >= self._complete:
            return self._final, self._final
        middle = start + first_share * (end - start)

        def split(entry: NDArray, leave: NDArray) -> tuple[NDArray, NDArray]:
            early, whole = wetted_share(entry, leave, start, middle), wetted_share(entry, leave, start, end)
            return early, early + (whole - early) / first_share

        if not self.closed:
            centre = (self.entry + self.exit) / 2
            early, late = split(centre, centre)
            return Wetness(early, 1.0, 1.0), Wetness(late, 1.0, 1.0)
        contact, passing = split(self.entry, self.exit), split(self.exit, self.exit)
        first = Wetness(contact[0], passing[0], self.filled(middle))
        return first, Wetness(contact[1], passing[1], self.filled(end))
