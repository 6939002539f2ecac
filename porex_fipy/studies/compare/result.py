"""What `compare` returns, in SI. Integrals are by the trapezoidal rule."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from porex_fipy.files.results.display import aligned
from porex_fipy.files.results.tables import heading
from porex_fipy.studies.compare.curves import Curves, scale


@dataclass(frozen=True)
class Shape:
    """A curve's peak, its area ∫ C dt, and its moments in time. Those of an empty curve are NaN."""

    peak: float
    peak_time: float
    area: float
    mean_time: float
    variance: float
    skewness: float


@dataclass(frozen=True)
class Norms:
    """Of B − A: the root mean square, the mean and the largest of its size, and its mean."""

    rms: float
    mean_absolute: float
    largest: float
    bias: float


def trapezoid_weights(time: NDArray) -> NDArray:
    return np.convolve(np.diff(time), [0.5, 0.5])


def shape_of(time: NDArray, values: NDArray) -> Shape:
    amounts = trapezoid_weights(time) * values
    area = amounts.sum()
    mean = variance = skewness = np.nan
    if area > 0:
        mean = amounts @ time / area
        variance = amounts @ (time - mean) ** 2 / area
    if variance > 0:
        skewness = amounts @ ((time - mean) / np.sqrt(variance)) ** 3 / area
    return Shape(*map(float, (values.max(), time[values.argmax()], area, mean, variance, skewness)))


def norms_of(difference: NDArray, weights: NDArray) -> Norms:
    shares, largest = weights / weights.sum(), np.abs(difference).max()
    rms = largest * np.sqrt(shares @ (difference / (largest or 1)) ** 2)
    return Norms(*map(float, (rms, shares @ np.abs(difference), largest, shares @ difference)))


def reference_peak(first: NDArray, second: NDArray, highest: float) -> float:
    """The peak that differences are relative to: A's, or B's where A has next to nothing.

    `highest` is the solute's highest value anywhere. Ahead of a front both runs hold only rounding errors,
    whose ratio means nothing.
    """
    trace = 1e-6 * highest
    peak = np.abs(first).max()
    return float(peak if peak > trace else max(np.abs(second).max(), trace)) or 1.0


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
        a, b = self.a, self.b
        lines = [f"A: {a.name} ({a.solver})", f"B: {b.name} ({b.solver})"]
        for solute in dict.fromkeys(section.solute for section in self.sections):
            lines += ["", self._table(solute)]
        worst = self.worst
        where = f"{worst.solute} at {self.place(worst)}"
        lines += ["", f"Worst RMS over peak: {worst.rms_over_peak:.2%}, {where}"]
        if self.profiles:
            profile = max(self.profiles, key=lambda profile: profile.rms_over_peak)
            when = f"t = {profile.time / scale(a.time_unit):g} {a.time_unit}"
            lines.append(
                f"Worst over {len(profile.a)} slabs: {profile.rms_over_peak:.2%}, {profile.solute} at {when}"
            )
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])

    def _table(self, solute: str) -> str:
        unit, time_unit = self.a.units[solute], self.a.time_unit
        columns = {
            "peak": ("peak", unit),
            "peak_time": ("at", time_unit),
            "mean_time": ("mean time", time_unit),
        }
        rows = [[solute, "RMS/peak", "max/peak", *(heading(f"{n} A, B", u) for n, u in columns.values())]]
        for section in self.sections:
            if section.solute == solute:
                pairs = [
                    ", ".join(_number(getattr(shape, key) / scale(own)) for shape in section.shapes)
                    for key, (_, own) in columns.items()
                ]
                shares = f"{section.rms_over_peak:.2%}", f"{section.norms.largest / section.peak:.2%}"
                rows.append([self.place(section), *shares, *pairs])
        return aligned(rows, gap=3)


def _number(value: float) -> str:
    return "none" if math.isnan(value) else f"{float(f'{value:.4g}'):g}"
