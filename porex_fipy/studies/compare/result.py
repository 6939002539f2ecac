"""What `compare` returns, in SI."""

import math
from dataclasses import dataclass

from numpy.typing import NDArray

from porex_fipy.files.results.display import aligned
from porex_fipy.files.results.tables import heading
from porex_fipy.studies.compare.curves import Curves, scale
from porex_fipy.studies.compare.measures import Norms, Shape


@dataclass(frozen=True)
class Difference:
    """Two runs' values of one solute at the same points. `peak` is what the norms are relative to."""

    solute: str
    a: NDArray
    b: NDArray
    norms: Norms
    peak: float

    @property
    def rms_over_peak(self) -> float:
        return self.norms.rms / self.peak


@dataclass(frozen=True)
class Section(Difference):
    """Flux-weighted curves at one depth, or at the two outlets."""

    position: float | None
    is_outlet: bool
    time: NDArray
    shapes: tuple[Shape, Shape]


@dataclass(frozen=True)
class Profile(Difference):
    """Volume averages over the slabs between `edges`, at one time."""

    time: float
    edges: NDArray


@dataclass(frozen=True, repr=False)
class Comparison:
    """Run `b` against the reference `a`. `print` gives the report of `porex compare`."""

    a: Curves
    b: Curves
    sections: list[Section]
    profiles: list[Profile]
    notes: list[str]

    @property
    def worst(self) -> Section:
        return max(self.sections, key=lambda section: section.rms_over_peak)

    @property
    def rms_over_peak(self) -> float:
        return self.worst.rms_over_peak

    def place(self, section: Section) -> str:
        if section.is_outlet or section.position is None:
            return "outlet"
        return f"x = {section.position / scale(self.a.length_unit):.6g} {self.a.length_unit}"

    def __repr__(self) -> str:
        return _describe(self)


def _describe(comparison: Comparison) -> str:
    a, b = comparison.a, comparison.b
    lines = [f"A: {a.name} ({a.solver})", f"B: {b.name} ({b.solver})"]
    for solute in dict.fromkeys(section.solute for section in comparison.sections):
        lines += ["", _table(comparison, solute)]
    worst = comparison.worst
    where = f"{worst.solute} at {comparison.place(worst)}"
    lines += ["", f"Worst RMS over peak: {worst.rms_over_peak:.2%}, {where}"]
    if comparison.profiles:
        profile = max(comparison.profiles, key=lambda profile: profile.rms_over_peak)
        when = f"t = {profile.time / scale(a.time_unit):g} {a.time_unit}"
        lines.append(
            f"Worst over {len(profile.a)} slabs: {profile.rms_over_peak:.2%}, {profile.solute} at {when}"
        )
    return "\n".join(lines + [f"Note: {note}" for note in comparison.notes])


def _table(comparison: Comparison, solute: str) -> str:
    unit, time_unit = comparison.a.units[solute], comparison.a.time_unit
    columns = {"peak": ("peak", unit), "peak_time": ("at", time_unit), "mean_time": ("mean time", time_unit)}
    rows = [[solute, "RMS/peak", "max/peak", *(heading(f"{n} A, B", u) for n, u in columns.values())]]
    for section in comparison.sections:
        if section.solute == solute:
            pairs = [
                ", ".join(_number(getattr(shape, key) / scale(own)) for shape in section.shapes)
                for key, (_, own) in columns.items()
            ]
            shares = [
                f"{share:.2%}" for share in (section.rms_over_peak, section.norms.largest / section.peak)
            ]
            rows.append([comparison.place(section), *shares, *pairs])
    return aligned(rows, gap=3)


def _number(value: float) -> str:
    return "none" if math.isnan(value) else f"{float(f'{value:.4g}'):g}"
