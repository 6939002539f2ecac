"""What two runs have in common: solutes, sections and times."""

import math

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.units import same_dimension
from porex_fipy.studies.compare.curves import Curve, Curves, scale

SAME = 2e-5  # relative; headings give positions to six digits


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
