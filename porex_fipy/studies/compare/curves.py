"""The concentration curves of one run, whichever solver made them."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from porex_fipy.files.results import display
from porex_fipy.files.units import unit_of

if TYPE_CHECKING:
    from porex_fipy.solvers.result import Result

LATTICE = display.LATTICE


def scale(unit: str) -> float:
    """The SI value of one `unit`, or 1 for lattice units."""
    return display.shown(unit).scale


@dataclass(frozen=True)
class Curve:
    """Flux-weighted C against time, in SI. `position` is the depth, and for an outlet the bed's length."""

    solute: str
    position: float | None
    is_outlet: bool
    time: NDArray
    values: NDArray


@dataclass(frozen=True)
class Curves:
    """`units` are those in which the run shows each solute. `notes` are what a reader should know of it."""

    name: str
    curves: list[Curve]
    units: dict[str, str]
    time_unit: str = "s"
    length_unit: str = "m"
    solver: str = "continuum"
    folder: Path | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def in_lattice_units(self) -> bool:
        return self.time_unit == LATTICE

    def of(self, solute: str) -> list[Curve]:
        return [curve for curve in self.curves if curve.solute == solute]

    def outlet(self, solute: str) -> Curve:
        return next(curve for curve in self.of(solute) if curve.is_outlet)

    def named(self, solute: str) -> str | None:
        """This run's spelling of a solute's name."""
        alike = [name for name in self.units if name.casefold() == solute.casefold()]
        return solute if solute in alike else alike[0] if len(alike) == 1 else None


def curves_of(result: Result, label: str = "") -> Curves:
    """The curves that `write_results` would write."""
    case, time = result.case, result.time
    curves = []
    for name in case.solutes:
        for index, position in enumerate(case.sections):
            curves.append(Curve(name, position, False, time, result.concentration(name, time, index)))
        curves.append(Curve(name, case.bed.length or None, True, time, result.outlet[name]))
    units = {name: solute.unit for name, solute in case.solutes.items()}
    return Curves(label or case.title or "continuum", curves, units, unit_of(case.run.duration) or "s")
