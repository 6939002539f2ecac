"""From SI back to the units in which results are printed, written and plotted."""

from typing import NamedTuple

from numpy.typing import NDArray

from porex_fipy.files.results.tables import heading
from porex_fipy.files.units import scale_of, si_unit

LATTICE = "lu"


class DisplayUnit(NamedTuple):
    """A unit as it is written, and its value in SI."""

    unit: str
    scale: float

    def text(self, value: float) -> str:
        return f"{number(value / self.scale)} {self.unit}".strip()

    def heading(self, name: str) -> str:
        return heading(name, self.unit)

    def column(self, name: str, values: NDArray) -> dict[str, NDArray]:
        """SI `values` as a column for `write_csv`."""
        return {self.heading(name): values / self.scale}


def shown(unit: str) -> DisplayUnit:
    """Lattice units have no value in SI, so their numbers stand as they are."""
    return DisplayUnit(unit, 1.0 if unit in (LATTICE, "") else scale_of(unit))


def si_amount(concentration_unit: str) -> str:
    """The SI unit of a concentration times a volume: kg for mg/L."""
    return si_unit(f"({concentration_unit or 1})*m^3")


def number(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"


def aligned(rows: list[list[str]], gap: int = 2) -> str:
    """A table as text, with `gap` spaces between its columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join((" " * gap).join(map(str.ljust, row, widths)).rstrip() for row in rows)
