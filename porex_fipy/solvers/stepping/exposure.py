"""What the grains meet in a run, from which their modes or shells are chosen."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.chemistry import Group
from porex_fipy.case.solute import Solute
from porex_fipy.case.spatial import typical

_BRIEFEST = 0.005  # of a transit or of the run: what follows a front more closely counts as part of it


@dataclass(frozen=True)
class Exposure:
    """`turnover` is the highest flow over the bed's volume, in 1/s, and `depths` are
    those of the curves, as shares of the `length`."""

    duration: float
    turnover: float
    length: float
    porosity: float
    depths: tuple[float, ...]
    dry: bool

    def inverse_peclet(self, solute: Solute) -> float:
        speed = self.turnover * self.length / self.porosity
        return (typical(solute.dispersion) / speed + typical(solute.dispersivity)) / self.length

    @property
    def briefest(self) -> float:
        transit = min(self.depths) * self.porosity / self.turnover if self.turnover else np.inf
        return _BRIEFEST * min(transit, self.duration)

    def inlets(self, group: Group) -> NDArray:
        return np.array([[solute.inlet.highest(self.duration)] for solute in group.solutes])

    def highest(self, group: Group) -> NDArray:
        """About how high each solute's C gets, as a column."""
        inlets = self.inlets(group)
        bounds = group.model.upper_bounds(inlets)[: len(inlets)]
        return np.where(
            np.isfinite(bounds), bounds, np.maximum(inlets, group.model.initial.max(1, keepdims=True))
        )
