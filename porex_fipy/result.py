"""What `simulate` returns: arrays in SI."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.schedule import Schedule
from porex_fipy.stepping.curve import Curve
from porex_fipy.stepping.solution import Ledger


@dataclass(frozen=True)
class Numerics:
    """How a solute was solved. `error` is the estimated error of its curves, over their peak."""

    cells: int
    steps: int
    shortest_step: float
    longest_step: float
    error: float


@dataclass(frozen=True)
class Geometry:
    """The bed as it was solved. `mesh` builds the FiPy mesh of the fields."""

    volume: float
    pore_volume: float
    length: float
    mesh: Any


@dataclass(frozen=True, repr=False)
class Result:
    """Dictionaries are keyed by solute. Times are in s, volumes in m³ and concentrations in SI."""

    case: Case
    time: NDArray
    frame_times: NDArray
    fields: dict[str, NDArray]
    """(frame, cell): `NAME` is C, and `NAME.POOL` is C_s."""
    ledgers: dict[str, Ledger]
    numerics: dict[str, Numerics]
    _geometry: Geometry
    _flow: Schedule
    _curves: dict[str, list[Curve]]
    _capacities: dict[str, float]

    def __repr__(self) -> str:
        return f"Result({', '.join(self.ledgers)}; {len(self.time)} times up to {self.time[-1]:g} s)"

    @cached_property
    def mesh(self) -> Any:
        """The FiPy mesh of `fields`."""
        return self._geometry.mesh()

    @cached_property
    def volume(self) -> NDArray:
        """The liquid collected by each of `time`."""
        return self.volume_at(self.time)

    @cached_property
    def outlet(self) -> dict[str, NDArray]:
        """The flux-weighted outlet concentration at each of `time`."""
        return {name: self.concentration(name, self.time) for name in self._curves}

    @cached_property
    def fraction_edges(self) -> NDArray:
        """The collected volumes between which the vials of `run.fractions` lie. The last may be short."""
        size, total = self.case.run.fractions, self.volume[-1]
        if size is None or total == 0:
            return np.zeros(1)
        return np.append(np.arange(max(np.ceil(total / size - 1e-6), 1)) * size, total)

    @cached_property
    def fractions(self) -> dict[str, NDArray]:
        """The average concentration in each vial."""
        edges = self.fraction_edges
        return {name: self.average(name, edges[:-1], edges[1:]) for name in self._curves}

    @property
    def mass_balance_error(self) -> float:
        return max(ledger.error for ledger in self.ledgers.values())

    @property
    def _held_back(self) -> float:
        return self._geometry.pore_volume if self.case.flow.start == "dry" else 0.0

    def volume_at(self, time: ArrayLike) -> NDArray:
        collected = self._flow.integral(np.asarray(time, dtype=float)) - self._held_back
        return np.where(collected > 1e-12 * self._held_back, collected, 0.0)

    def time_at(self, volume: ArrayLike) -> NDArray:
        """When that much liquid has been collected; for zero, the first drip."""
        return self._flow.time_of(np.asarray(volume, dtype=float) + self._held_back)

    def concentration(
        self, solute: str, time: ArrayLike, section: int | None = None, resident: bool = False
    ) -> NDArray:
        """C at any times of the run: at the outlet, or at the `section`-th of `case.sections`.

        It is flux-weighted, as a sample of the passing liquid is, unless `resident`.
        """
        return self._curve(solute, section, resident).at(time)

    def average(self, solute: str, start: ArrayLike, end: ArrayLike) -> NDArray:
        """The concentration of the liquid collected between two volumes."""
        curve = self._curves[solute][0]
        start, end = np.asarray(start, dtype=float), np.asarray(end, dtype=float)
        # Solute that dispersed ahead of the first drip is counted with it.
        before, after = (curve.amount_until(np.where(v > 0, self.time_at(v), 0.0)) for v in (start, end))
        return np.maximum((after - before) / (end - start), 0.0)

    def _curve(self, solute: str, section: int | None, resident: bool) -> Curve:
        sections = len(self.case.sections)
        probe = 0 if section is None else 1 + range(sections)[section] + sections * resident
        return self._curves[solute][probe]
