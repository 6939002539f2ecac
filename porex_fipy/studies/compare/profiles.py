"""The saved fields of two runs, as volume averages over the same slabs."""

import numpy as np

from porex_fipy.errors import InputError
from porex_fipy.studies.compare.curves import Curves, scale
from porex_fipy.studies.compare.field import read_field, saved_frames
from porex_fipy.studies.compare.measures import norms_of, reference_peak
from porex_fipy.studies.compare.pairing import SAME
from porex_fipy.studies.compare.result import Profile

MOST_SLABS = 100_000


def compare_profiles(a: Curves, b: Curves, solutes: dict[str, str], slabs: int) -> list[Profile]:
    """At each time after the start at which both saved a frame, over the length that both beds have."""
    if a.folder is None or b.folder is None:
        raise InputError("slabs are averaged from saved fields. Write the results, and pass their folders")
    if not 1 <= slabs <= MOST_SLABS:
        raise InputError(f"slabs must be from 1 to {MOST_SLABS:,}, but is {slabs}")
    own, theirs = (np.array([time for time, _ in saved_frames(folder)]) for folder in (a.folder, b.folder))
    tolerance = SAME * min(own[-1], theirs[-1])
    times = [time for time in own if time > 0 and np.abs(theirs - time).min() <= tolerance]
    if not times:
        raise InputError(
            f"{a.name} and {b.name} saved no field at the same time, except at the start. Give both cases "
            "the same run.duration and run.frames, or leave out --slabs"
        )
    averages: dict[str, list] = {name: [] for name in solutes}
    for time in times:
        first, second = read_field(a.folder, time), read_field(b.folder, time)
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
