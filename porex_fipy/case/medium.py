"""The bed that a solver has laid out, as far as the solutes and their pools depend on it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from numpy.typing import NDArray

from porex_fipy.case.bed import Bed
from porex_fipy.case.clock import Clock, Volumes
from porex_fipy.case.flow import Flow
from porex_fipy.case.schedule import Schedule
from porex_fipy.typing import Values

SOLID = 1e-9
"""The porosity that stands for none, which keeps a solid cell's equations regular."""
ABSENT, PRESENT = 1e-60, 1e-50
"""Likewise, the volume fraction of a pool where it is absent, and one above which it is present."""

OnCells = Callable[..., NDArray]
"""`meshes.values.on_cells`, bound to a mesh, or the same of a column's `Strata`."""


@dataclass(frozen=True)
class Medium:
    """`porosity` is one number, or has a value for each of the cells' `volumes`.

    `rate` is the flow in m³/s, and `unit_flux()` the Darcy speed in each cell at 1 m³/s.
    """

    bed: Bed
    flow: Flow
    porosity: Values
    volumes: NDArray
    rate: Schedule
    unit_flux: Callable[[], Values]
    on_cells: OnCells

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.rate, Volumes.of(self.porosity, self.volumes))

    @property
    def reference_flow(self) -> float:
        """The flow for which a rate that follows it is stated: the highest of the schedule."""
        return float(self.rate.values.max())
