"""The units in which a case's results are shown."""

from typing import NamedTuple

from porex_fipy.case.case import Case
from porex_fipy.files.units import same_dimension, scale_of, si_unit, unit_of


class Shown(NamedTuple):
    unit: str
    scale: float

    def text(self, value: float) -> str:
        return f"{number(value / self.scale)} {self.unit}".strip()


def number(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"


def shown(unit: str) -> Shown:
    return Shown(unit, scale_of(unit))


def time_unit(case: Case) -> Shown:
    return shown(unit_of(case.run.duration) or unit_of(case.run.output_every) or "s")


def length_unit(extent: float, typed: str | None = None) -> Shown:
    return shown(typed or ("mm" if extent < 0.1 else "cm" if extent < 1 else "m"))


def volume_unit(largest: float) -> Shown:
    return shown("mL" if largest < 5e-3 else "L" if largest < 10 else "m³")


def amount_unit(concentration_unit: str, largest: float = 0.0) -> Shown:
    """mg for mg/L, or a larger unit of mass for a large amount; otherwise the SI unit."""
    in_si = si_unit(f"({concentration_unit or 1})*m^3")
    numerator = concentration_unit.split("/")[0].strip()
    own = shown(numerator if numerator.isalpha() and same_dimension(numerator, in_si) else in_si)
    larger = [shown(unit) for unit in ("mg", "g", "kg") if in_si == "kg" and scale_of(unit) > own.scale]
    return next((unit for unit in (own, *larger) if largest < 1e4 * unit.scale), [own, *larger][-1])


def aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
