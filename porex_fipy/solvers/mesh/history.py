"""The patterns that the flow through a mesh takes in the course of a run."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.medium import SOLID
from porex_fipy.case.schedule import Schedule
from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.solvers.darcy.bed import MeshBed
from porex_fipy.solvers.darcy.pattern import FlowField, Pattern, pattern_of
from porex_fipy.solvers.mesh.filling import Filling
from porex_fipy.solvers.mesh.meshed import MeshedNetwork
from porex_fipy.solvers.mesh.resistivity import Resistivity

_MOST_KEPT = 400_000  # cells, in all networks. The other patterns are solved again when they are needed


class Epoch(NamedTuple):
    """From when `start` has been injected, the pattern is that of this `resistivity`.

    The mesh's cells are then so `filled`.
    """

    start: float
    resistivity: NDArray
    filled: NDArray


def time_since(volumes: NDArray, flow: Schedule, time: float) -> NDArray:
    """Since each of those had been injected, or zero."""
    reached = np.isfinite(volumes)
    return np.maximum(time - flow.time_of(np.where(reached, volumes, 0.0)), 0.0) * reached


class History:
    """`arrivals` are the volumes injected when each cell is half full.

    Each of `drips` is a volume injected, and the share of the flow that drips from then on.
    """

    def __init__(self, bed: MeshBed, resistivity: Resistivity, is_dry: bool) -> None:
        self._bed, self.resistivity = bed, resistivity
        self.epochs: list[Epoch] = []
        self.arrivals = np.full(len(bed.porosity), np.inf if is_dry else 0.0)
        self.drips: list[tuple[float, float]] = []
        self._kept: dict[int, MeshedNetwork] = {}
        self._most_kept = _MOST_KEPT

    @property
    def starts(self) -> NDArray:
        return np.array([epoch.start for epoch in self.epochs])

    def add(self, epoch: Epoch, pattern: Pattern) -> MeshedNetwork:
        self.epochs.append(epoch)
        return self.meshed(len(self.epochs) - 1, pattern)

    def meshed(self, index: int, pattern: Pattern | None = None) -> MeshedNetwork:
        if index in self._kept:
            return self._kept[index]
        pattern = pattern or pattern_of(self._bed, self.epochs[index].resistivity)
        meshed = MeshedNetwork(replace(self._bed, unit_flows=pattern.unit_flows))
        if (len(self._kept) + 1) * len(meshed.cells) <= self._most_kept:
            self._kept[index] = meshed
        return meshed

    def without_networks(self) -> "History":
        """For a result, which would hold on to their memory."""
        bare = copy(self)
        bare._kept, bare._most_kept = {}, 0
        return bare

    def snapshot(self) -> State:
        epochs = {str(index): epoch._asdict() for index, epoch in enumerate(self.epochs)}
        return {"epochs": epochs, "arrivals": self.arrivals, "drips": np.reshape(self.drips, (-1, 2))}

    def restore(self, saved: SavedState) -> None:
        epochs = saved.part("epochs")
        self.epochs = [Epoch(**epochs.part(str(index)).load()) for index in range(len(epochs.values))]
        self.arrivals, self.drips = saved["arrivals"], list(map(tuple, saved["drips"]))
        self._kept.clear()

    def outlet(self) -> tuple[NDArray, NDArray]:
        """The ages and the shares of a Drip."""
        ages, dripping = np.array(self.drips).T
        lasting = np.append(np.diff(ages) > 0, True)
        ages, shares = ages[lasting], np.diff(dripping[lasting], prepend=0.0)
        changes = np.abs(shares) > 1e-13
        return ages[changes], shares[changes]

    def field(self, flow: Schedule, time: float, fields: Mapping[str, NDArray]) -> FlowField:
        """At a time at which the bed has those `fields`."""
        injected = float(flow.integral(time))
        index = int(np.searchsorted(self.starts, injected, side="right")) - 1
        start, _, filled = self.epochs[index]
        if (filled < 1).any():
            meshed = self.meshed(index)
            filling = Filling(meshed.network, filled[meshed.cells], start, closed=True)
            filled = filling.poured(injected).filled[meshed.places]
        exponents = self.resistivity.exponents(fields, time_since(self.arrivals, flow, time))
        resistivity = self.resistivity.of(exponents, filled)
        pattern = pattern_of(self._bed, resistivity)
        is_wet = filled >= 0.5
        flux = self._bed.mesh.faces.cell_fluxes(pattern.unit_flows) * is_wet
        resists = (self._bed.porosity > SOLID) & (is_wet | self.resistivity.dry_resists)
        pressure = pattern.pressure / pattern.resistance * (filled.any() or self.resistivity.dry_resists)
        return FlowField(flux, pressure, self.resistivity.of(exponents, is_wet * 1.0) * resists)
