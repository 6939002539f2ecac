"""What `simulate` returns: arrays in SI."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.clock import Clock, Volumes
from porex_fipy.case.film import FilmEstimate
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.solid import Solid
from porex_fipy.case.solute import Solute
from porex_fipy.solvers.cores.core import Core
from porex_fipy.solvers.hydraulics.driver import Hydraulics
from porex_fipy.solvers.stepping.curve import Curve
from porex_fipy.solvers.stepping.drip import Drip
from porex_fipy.solvers.stepping.solution import Ledger

if TYPE_CHECKING:
    from porex_fipy.solvers.darcy.bed import MeshBed
    from porex_fipy.solvers.darcy.pattern import FlowField
    from porex_fipy.terms.typing import Mesh

_FIRST_DROPS = 0.05  # of the pore volume


@dataclass(frozen=True)
class Numerics:
    """How a solute was solved. `error` is the curves' estimated error over their peak; NaN on a mesh.

    For the outlet that is `error_scale`, which exceeds the peak where the outlet counts as clean.
    With `sharp_front`, the error leaves out the moment at which a front passes that no grid resolves.
    """

    cells: int
    steps: int
    shortest_step: float
    longest_step: float
    error: float
    error_scale: float = np.nan
    sharp_front: bool = False


class Line(NamedTuple):
    """A column's cells: the depths of their `faces`, and each one's porosity and cross-section.

    A placed value that is the same throughout each layer has each cell's at its one of `entries`.
    """

    faces: NDArray
    porosity: NDArray
    areas: NDArray
    entries: NDArray

    @property
    def depths(self) -> NDArray:
        return (self.faces[:-1] + self.faces[1:]) / 2


@dataclass(frozen=True)
class Geometry:
    """The bed as it was solved. `mesh` builds the FiPy mesh of the fields. It has a `bed` or a `line`."""

    volume: float
    pore_volume: float
    length: float
    mesh: Callable[[], Mesh]
    bed: MeshBed | None = None
    arrival_volumes: NDArray | None = None
    line: Line | None = None
    flow_field: Callable[[float, dict[str, NDArray]], FlowField] | None = None
    """Of a mesh whose pattern of flow changes: from a time, and the `fields` at it."""


@dataclass(frozen=True)
class SoluteResult:
    """One solute's part of a result, with its curves in the order of a Solution's.

    `solute` is as it was solved: in its own unit, in seconds, and on the bed's cells.
    """

    solute: Solute
    ledger: Ledger
    numerics: Numerics
    curves: list[Curve]
    capacity: float
    evenness: float


@dataclass(frozen=True, repr=False)
class Result:
    """Dictionaries are keyed by solute. Times are in s, volumes in m³ and concentrations in SI."""

    case: Case
    time: NDArray
    frame_times: NDArray
    fields: dict[str, NDArray]
    """(frame, cell): `NAME` is C, and `NAME.POOL` is C_s."""
    _geometry: Geometry
    _flow: Schedule
    _drip: Drip
    _outcomes: dict[str, SoluteResult]
    _films: tuple[FilmEstimate, ...] = ()
    _cores: dict[float, dict[str, Core]] = field(default_factory=dict)
    _solid: Solid | None = None
    _driven_by: Hydraulics | None = None

    def __repr__(self) -> str:
        return f"Result({', '.join(self._outcomes)}; {len(self.time)} times up to {self.time[-1]:g} s)"

    @property
    def _hydraulics(self) -> Hydraulics:
        return self._driven_by or Hydraulics(self._flow, self._flow)

    @property
    def _clock(self) -> Clock:
        return Clock(self._flow, Volumes(self._geometry.pore_volume, self._geometry.volume))

    def _solute(self, name: str) -> Solute:
        """Unlike the case's own, it has an inlet in seconds and all values in the solute's unit."""
        return self._outcomes[name].solute

    @property
    def ledgers(self) -> dict[str, Ledger]:
        return {name: outcome.ledger for name, outcome in self._outcomes.items()}

    @property
    def numerics(self) -> dict[str, Numerics]:
        return {name: outcome.numerics for name, outcome in self._outcomes.items()}

    @property
    def evenness(self) -> dict[str, float]:
        """1 if all grains gave up, or took up, the same; 1/2 if only half of them took part."""
        return {name: outcome.evenness for name, outcome in self._outcomes.items()}

    @cached_property
    def mesh(self) -> Mesh:
        """The FiPy mesh of `fields`."""
        return self._geometry.mesh()

    @cached_property
    def volume(self) -> NDArray:
        """The liquid collected by each of `time`."""
        return self.volume_at(self.time)

    @cached_property
    def flow_rate(self) -> NDArray:
        """What is pumped at each of `time`, in m³/s. It enters the bed once any dead volume is full."""
        return self._hydraulics.pumped.at(self.time)

    @cached_property
    def cup_rate(self) -> NDArray:
        """What leaves the bed at each of `time`, in m³/s."""
        return self._cup_rate_at(self.time)

    def _cup_rate_at(self, time: NDArray) -> NDArray:
        return self._flow.at(time) * self._drip.share_at(time)

    @cached_property
    def pressure_drop(self) -> NDArray | None:
        """At each of `time`, in Pa. None without a permeability and a viscosity."""
        return self._hydraulics.pressure_at(self.time)

    @cached_property
    def outlet(self) -> dict[str, NDArray]:
        """The flux-weighted outlet concentration at each of `time`."""
        return {name: self.concentration(name, self.time) for name in self._outcomes}

    @cached_property
    def fraction_edges(self) -> NDArray:
        """The collected volumes between which the vials of `run.fractions` lie. The last may be short."""
        size, total = self.case.run.fractions, self.volume[-1]
        if size is None or total == 0:
            return np.zeros(1)
        size = self._clock.volumes.volume(self.case.flow.as_volume(size))
        return np.append(np.arange(max(np.ceil(total / size - 1e-6), 1)) * size, total)

    @cached_property
    def fractions(self) -> dict[str, NDArray]:
        """The average concentration in each vial."""
        edges = self.fraction_edges
        return {name: self.average(name, edges[:-1], edges[1:]) for name in self._outcomes}

    @property
    def mass_balance_error(self) -> float:
        return max(ledger.error for ledger in self.ledgers.values())

    def volume_at(self, time: ArrayLike) -> NDArray:
        return self._drip.integral(np.asarray(time, dtype=float))

    def time_at(self, volume: ArrayLike) -> NDArray:
        """When that much liquid has been collected; for zero, the first drip."""
        return self._drip.time_of(np.asarray(volume, dtype=float))

    def concentration(
        self, solute: str, time: ArrayLike, section: int | str | None = None, resident: bool = False
    ) -> NDArray:
        """C at any times of the run: at the outlet, at the `section`-th of `case.sections`, or at the one
        of `run.points` with that name.

        It is flux-weighted, as a sample of the passing liquid is, unless `resident` or at a point.
        """
        return self._curve(solute, section, resident).at(time)

    def average(self, solute: str, start: ArrayLike, end: ArrayLike) -> NDArray:
        """The concentration of the liquid collected between two volumes."""
        cup, (lead, carrier) = self._outcomes[solute].curves[-1], self._lead(solute)
        start, end = np.asarray(start, dtype=float), np.asarray(end, dtype=float)
        before, after = (
            cup.amount_until(self.time_at(v)) - lead * np.clip(1 - v / carrier, 0, 1) for v in (start, end)
        )
        return np.maximum((after - before) / (end - start), 0.0)

    def _lead(self, solute: str) -> tuple[float, float]:
        """The amount that dispersed ahead of the first drip, and the first volume, which is to carry it."""
        carrier = _FIRST_DROPS * self._geometry.pore_volume
        lead = self._outcomes[solute].curves[-1].amount_until(min(self.time_at(0.0), self.time[-1]))
        return float(lead), min(carrier, float(self.volume[-1])) or carrier

    def _curve(self, solute: str, section: int | str | None, resident: bool) -> Curve:
        sections, curves = len(self.case.sections), self._outcomes[solute].curves
        if isinstance(section, str):
            return curves[1 + 2 * sections + list(self.case.run.points).index(section)]
        return curves[0 if section is None else 1 + range(sections)[section] + sections * resident]
