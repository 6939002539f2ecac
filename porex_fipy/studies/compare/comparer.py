"""`compare`: from two results to the figures of their difference."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np

from porex_fipy.studies.compare import pairing
from porex_fipy.studies.compare.curves import Curve, Curves, curves_of, scale
from porex_fipy.studies.compare.measures import Shape, norms_of, reference_peak, shape_of, trapezoid_weights
from porex_fipy.studies.compare.profiles import compare_profiles
from porex_fipy.studies.compare.reading import read_curves
from porex_fipy.studies.compare.result import Comparison, Section

if TYPE_CHECKING:
    from porex_fipy.solvers.result import Result

    Source = str | os.PathLike[str] | Result | Curves

_FEW_TIMES = 10


def compare(a: Source, b: Source, *, outlets: bool = False, slabs: int | None = None) -> Comparison:
    """Compare the curves of `b` with those of the reference `a`, by the norms of their difference.

    Each is a result folder of either solver, or a continuum Result.
    Curves are paired by solute and depth; `outlets` pairs the outlets even if the beds differ in length.
    With `slabs`, the saved fields are also compared, as averages over that many slabs along the flow.
    """
    first, second = as_curves(a), as_curves(b)
    solutes, sections = pairing.common_solutes(first, second), []
    for name, other in solutes.items():
        highest = max(np.abs(curve.values).max() for curve in first.of(name) + second.of(other))
        for pair in pairing.common_sections(first, second, name, other, outlets):
            sections.append(_section(first, second, *pair, highest))
    profiles = [] if slabs is None else compare_profiles(first, second, solutes, slabs)
    return Comparison(first, second, sections, profiles, _notes(first, second, solutes, sections))


def as_curves(source: Source) -> Curves:
    if isinstance(source, str | os.PathLike):
        return read_curves(source)
    return source if isinstance(source, Curves) else curves_of(source)


def _section(a: Curves, b: Curves, first: Curve, second: Curve, highest: float) -> Section:
    time = pairing.common_times(a, b, first, second)
    own, theirs = (np.interp(time, curve.time, curve.values) for curve in (first, second))

    def shape(curve: Curve) -> Shape:
        rows = pairing.within(curve.time, time[0], time[-1])
        return shape_of(rows, np.interp(rows, curve.time, curve.values))

    return Section(
        first.solute,
        own,
        theirs,
        norms_of(theirs - own, trapezoid_weights(time)),
        reference_peak(own, theirs, highest),
        first.position,
        first.is_outlet and second.is_outlet,
        time,
        (shape(first), shape(second)),
    )


def _notes(a: Curves, b: Curves, solutes: dict[str, str], sections: list[Section]) -> list[str]:
    notes = a.notes + b.notes
    if a.in_lattice_units != b.in_lattice_units:
        notes.append("One run is in lattice units: a node counts as 1 m, and a step as 1 s")
    time = sections[0].time
    for run, shared in ((a, list(solutes)), (b, list(solutes.values()))):
        if alone := [name for name in run.units if name not in shared]:
            notes.append(f"Only {run.name} has {', '.join(alone)}")
        if (left_out := len(run.of(shared[0])) - len(sections) // len(solutes)) > 0:
            notes.append(f"{left_out} of the sections of {run.name} have no match")
        if run.outlet(shared[0]).time[-1] > time[-1] * (1 + pairing.SAME):
            end = time[-1] / scale(a.time_unit)
            notes.append(f"{run.name} goes on for longer. All figures end at {end:g} {a.time_unit}")
    if len(time) < _FEW_TIMES:
        notes.append(f"Only {len(time)} times are compared. Lower run.output_every")
    return notes
