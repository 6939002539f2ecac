"""What `compare` returns, in SI."""

from dataclasses import dataclass

from numpy.typing import NDArray

from porex_fipy.comparison.curves import Curves, scale
from porex_fipy.comparison.measures import Norms, Shape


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
        from porex_fipy.comparison.text import describe

        return describe(self)
