"""The units in which a case's results are shown."""

from porex_fipy.case.case import Case
from porex_fipy.files.results.display import DisplayUnit, shown, si_amount
from porex_fipy.files.units import same_dimension, scale_of, unit_of


def solute_unit(case: Case, name: str) -> DisplayUnit:
    return shown(case.solutes[name].unit)


def time_unit(case: Case) -> DisplayUnit:
    return shown(unit_of(case.run.duration) or unit_of(case.run.output_every) or "s")


def length_unit(extent: float, typed: str | None = None) -> DisplayUnit:
    return shown(typed or ("mm" if extent < 0.1 else "cm" if extent < 1 else "m"))


def volume_unit(largest: float) -> DisplayUnit:
    return shown("mL" if largest < 5e-3 else "L" if largest < 10 else "m³")


def amount_unit(concentration_unit: str, largest: float = 0.0) -> DisplayUnit:
    """mg for mg/L, or a larger unit of mass for a large amount; otherwise the SI unit."""
    in_si = si_amount(concentration_unit)
    numerator = concentration_unit.split("/")[0].strip()
    own = shown(numerator if numerator.isalpha() and same_dimension(numerator, in_si) else in_si)
    larger = [shown(unit) for unit in ("mg", "g", "kg") if in_si == "kg" and scale_of(unit) > own.scale]
    return next((unit for unit in (own, *larger) if largest < 1e4 * unit.scale), [own, *larger][-1])
