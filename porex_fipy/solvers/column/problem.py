"""A uniform column with one group of solutes, in SI."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.chemistry import Group
from porex_fipy.case.schedule import Schedule


@dataclass(frozen=True)
class Column:
    length: float
    area: float
    porosity: float
    flow: Schedule
    dry: bool
    closed_front: bool
    group: Group
    duration: float
    sections: NDArray

    @property
    def pore_volume(self) -> float:
        return self.porosity * self.area * self.length

    @cached_property
    def retardation(self) -> NDArray:
        return np.array([solute.retardation for solute in self.group.solutes], dtype=float)

    @cached_property
    def fixed_inlet(self) -> NDArray:
        return np.array([solute.inlet_condition == "fixed" for solute in self.group.solutes])

    @cached_property
    def _spreading(self) -> NDArray:
        solutes = self.group.solutes
        return np.array([[self.porosity * s.dispersion, s.dispersivity / self.area] for s in solutes])

    def dispersion(self, flow: float | NDArray) -> NDArray:
        """φ D* at a flow rate, with a last axis over the solutes."""
        return self._spreading[:, 0] + np.multiply.outer(flow, self._spreading[:, 1])

    @cached_property
    def highest_flow(self) -> float:
        return self.flow.highest(self.duration)

    @cached_property
    def inverse_peclet(self) -> NDArray:
        """Of each solute, at the highest flow."""
        return self.dispersion(self.highest_flow) * self.area / (self.highest_flow * self.length)

    @cached_property
    def shortest_transit(self) -> float:
        return self.pore_volume / self.highest_flow if self.highest_flow else np.inf

    @cached_property
    def upper_bounds(self) -> NDArray:
        inlets = np.array([solute.inlet.highest(self.duration) for solute in self.group.solutes])
        return self.group.model.upper_bounds(inlets)

    def arrival_times(self, cells: int) -> NDArray:
        """When the front passes each cell's centre. A cell that exchanges from then on does so for as
        long as its wetted part does on average, and no solute is released ahead of the front."""
        if not self.dry:
            return np.zeros(cells)
        return self.flow.time_of((np.arange(cells) + 0.5) / cells * self.pore_volume)

    def probe_faces(self, cells: int) -> tuple[NDArray, NDArray]:
        """For each section, the face before it and the weight of the face after it."""
        place = np.minimum(self.sections / self.length, 1) * cells
        before = np.minimum(place.astype(int), cells - 1)
        return before, place - before
