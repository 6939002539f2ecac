"""`compare`: from two results to the figures of their difference."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from porex_fipy.errors import InputError
from porex_fipy.studies.compare.curves import (
    SAME,
    Curve,
    Curves,
    common_sections,
    common_solutes,
    common_times,
    curves_of,
    scale,
    within,
)
from porex_fipy.studies.compare.field import read_field, saved_frames
from porex_fipy.studies.compare.reading import read_curves
from porex_fipy.studies.compare.result import (
    Comparison,
    Profile,
    Section,
    Shape,
    norms_of,
    reference_peak,
    shape_of,
    trapezoid_weights,
)

if TYPE_CHECKING:
    from porex_fipy.solvers.result import Result

    Source = str | os.PathLike[str] | Result | Curves

_FEW_TIMES = 10
MOST_SLABS = 100_000


def compare(a: Source, b: Source, *, outlets: bool = False, slabs: int | None = None) -> Comparison:
    """Compare the curves of `b` with those of the reference `a`, by the norms of their difference.

    Each is a result folder of either solver, or a continuum Result.
    Curves are paired by solute and depth; `outlets` pairs the outlets even if the beds differ in length.
    With `slabs`, the saved fields are also compared, as averages over that many slabs along the flow.
    """
    first, second = as_curves(a), as_curves(b)
    if (count := first.count) and second.count:
        first, second = first.counted_in(count), second.counted_in(count)
    elif first.count:
        first = replace(first, time_unit="s" if second.in_lattice_units else second.time_unit)
    solutes, sections = common_solutes(first, second), []
    for name, other in solutes.items():
        highest = max(np.abs(curve.values).max() for curve in first.of(name) + second.of(other))
        for pair in common_sections(first, second, name, other, outlets):
            sections.append(_section(first, second, *pair, highest))
    profiles = [] if slabs is None else compare_profiles(first, second, solutes, slabs)
    return Comparison(first, second, sections, profiles, _notes(first, second, solutes, sections))


def as_curves(source: Source) -> Curves:
    if isinstance(source, str | os.PathLike):
        return read_curves(source)
    return source if isinstance(source, Curves) else curves_of(source)


def _section(a: Curves, b: Curves, first: Curve, second: Curve, highest: float) -> Section:
    time = common_times(a, b, first, second)
    own, theirs = (np.interp(time, curve.time, curve.values) for curve in (first, second))

    def shape(curve: Curve) -> Shape:
        rows = within(curve.time, time[0], time[-1])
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
        if run.outlet(shared[0]).time[-1] > time[-1] * (1 + SAME):
            end = time[-1] / scale(a.time_unit)
            notes.append(f"{run.name} goes on for longer. All figures end at {end:g} {a.time_unit}")
    if len(time) < _FEW_TIMES:
        notes.append(f"Only {len(time)} times are compared. Lower run.output_every")
    return notes


def compare_profiles(a: Curves, b: Curves, solutes: dict[str, str], slabs: int) -> list[Profile]:
    """At each time after the start at which both saved a frame, over the length that both beds have."""
    if a.folder is None or b.folder is None:
        raise InputError("slabs are averaged from saved fields. Write the results, and pass their folders")
    if not 1 <= slabs <= MOST_SLABS:
        raise InputError(f"slabs must be from 1 to {MOST_SLABS:,}, but is {slabs}")
    saved = [np.array([time for time, _ in saved_frames(folder)]) for folder in (a.folder, b.folder)]
    own, theirs = a.on_axis(saved[0]), b.on_axis(saved[1])
    tolerance = SAME * min(own[-1], theirs[-1])
    times = [time for time in dict.fromkeys(own) if time > 0 and np.abs(theirs - time).min() <= tolerance]
    if not times:
        raise InputError(
            f"{a.name} and {b.name} saved no field at the same time, except at the start. Give both cases "
            "the same run.duration and run.frames, or leave out --slabs"
        )
    averages: dict[str, list] = {name: [] for name in solutes}
    for time in times:
        first = read_field(a.folder, saved[0][np.abs(own - time).argmin()])
        second = read_field(b.folder, saved[1][np.abs(theirs - time).argmin()])
        edges = np.linspace(0, min(np.ptp(first.span), np.ptp(second.span)), slabs + 1)
        for name, other in solutes.items():
            ours = first._from_inlet(name, edges) * scale(a.units[name])
            others = second._from_inlet(other, edges) * scale(b.units[other])
            averages[name].append((ours, others))
    profiles = []
    for name, pairs in averages.items():
        # One peak for all times: the last frames of an extraction are nearly empty.
        values = np.array(pairs)
        peak = reference_peak(values[:, 0], values[:, 1], np.abs(values).max())
        for time, (ours, others) in zip(times, pairs, strict=True):
            norms = norms_of(others - ours, np.ones(slabs))
            profiles.append(Profile(name, ours, others, norms, peak, float(time), edges))
    return profiles
