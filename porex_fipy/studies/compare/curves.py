"""The concentration curves of a run, whichever solver made them, and those that two runs share."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.clock import Clock
from porex_fipy.case.values import COUNTS
from porex_fipy.errors import InputError
from porex_fipy.files.results import display
from porex_fipy.files.units import same_dimension

if TYPE_CHECKING:
    from porex_fipy.solvers.result import Result

LATTICE = display.LATTICE
SAME = 2e-5  # relative; headings give positions to six digits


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
    """`units` are those in which the run shows each solute. `notes` are what a reader should know of it.

    A run that shows its time as a `count`, "PV" or "BV", has a `clock`. `counted_in` puts its curves on it.
    """

    name: str
    curves: list[Curve]
    units: dict[str, str]
    time_unit: str = "s"
    length_unit: str = "m"
    solver: str = "continuum"
    folder: Path | None = None
    notes: list[str] = field(default_factory=list)
    count: str | None = None
    clock: Clock | None = None

    def counted_in(self, count: str) -> Curves:
        """With that count for the curves' time."""
        counted, curves = replace(self, time_unit=count), []
        for curve in self.curves:
            time, rows = np.unique(counted.on_axis(curve.time), return_index=True)
            curves.append(replace(curve, time=time, values=curve.values[rows]))
        return replace(counted, curves=curves)

    def on_axis(self, times: NDArray) -> NDArray:
        """Times of the run as the curves have them."""
        if self.clock is None or self.time_unit not in COUNTS:
            return times
        return np.asarray(self.clock.flow.integral(times) / self.clock.volumes.size(self.time_unit))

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
    from porex_fipy.report.display import time_axis, time_unit

    case, time = result.case, result.time
    curves = []
    for name in case.solutes:
        for index, position in enumerate(case.sections):
            curves.append(Curve(name, position, False, time, result.concentration(name, time, index)))
        curves.append(Curve(name, case.bed.length or None, True, time, result.outlet[name]))
    units = {name: solute.unit for name, solute in case.solutes.items()}
    name, axis = label or case.title or "continuum", time_axis(result)
    count = axis.unit if axis.flow else None
    return Curves(name, curves, units, time_unit(case).unit, count=count, clock=result._clock)


def common_solutes(a: Curves, b: Curves) -> dict[str, str]:
    """A's name for each, and B's."""
    names = {name: other for name in a.units if (other := b.named(name))}
    if not names:
        raise InputError(
            f"no solute in common: {a.name} has {', '.join(a.units) or 'none'}, and {b.name} has "
            f"{', '.join(b.units)}. Give the solute one name in both cases"
        )
    for name, other in names.items():
        if not same_dimension(a.units[name], b.units[other]):
            raise InputError(
                f'{name} is in "{a.units[name] or "-"}" in {a.name} and in "{b.units[other] or "-"}" in '
                f"{b.name}, and one cannot be converted to the other. Use one kind of unit in both cases"
            )
    return names


def common_sections(a: Curves, b: Curves, name: str, other: str, outlets: bool) -> list[tuple[Curve, Curve]]:
    """Curves at one depth, from the inlet on. An outlet lies at its bed's length, unless `outlets`."""
    first, second = a.outlet(name), b.outlet(other)
    ends_meet = outlets or None in (first.position, second.position) or same_place(first, second)
    own, theirs = (
        [c for c in curves if not (ends_meet and c.is_outlet)] for curves in (a.of(name), b.of(other))
    )
    pairs = []
    for curve in sorted(own, key=lambda curve: curve.position or 0):
        pairs += [(curve, match) for match in theirs if same_place(curve, match)][:1]
    pairs += [(first, second)] * ends_meet
    if not pairs:
        mixed = a.in_lattice_units != b.in_lattice_units
        raise InputError(
            f"no section in common: {_depths(a, name)}, and {_depths(b, other)}. "
            + "Lattice units have no size, so a node counts as 1 m. " * mixed
            + "Give both cases a depth in run.sections, or compare the two outlets with --outlets"
        )
    return pairs


def same_place(first: Curve, second: Curve) -> bool:
    if first.position is None or second.position is None:
        return False
    return math.isclose(first.position, second.position, rel_tol=SAME)


def common_times(a: Curves, b: Curves, first: Curve, second: Curve) -> NDArray:
    """The times of the run that has fewer in the common span, so that only the finer one is interpolated."""
    start, end = max(first.time[0], second.time[0]), min(first.time[-1], second.time[-1])
    if end <= start:
        raise InputError(
            f"no time in common: {_span(a, first)}, and {_span(b, second)}. Run both over the same time"
        )
    return min(within(first.time, start, end), within(second.time, start, end), key=len)


def within(time: NDArray, start: float, end: float) -> NDArray:
    return np.concatenate([[start], time[(time > start) & (time < end)], [end]])


def _depths(run: Curves, solute: str) -> str:
    depths = sorted({curve.position / scale(run.length_unit) for curve in run.of(solute) if curve.position})
    return f"{run.name} has curves at {', '.join(f'{x:g}' for x in depths)} {run.length_unit}"


def _span(run: Curves, curve: Curve) -> str:
    start, end = curve.time[[0, -1]] / scale(run.time_unit)
    return f"{run.name} goes from {start:g} to {end:g} {run.time_unit}"
