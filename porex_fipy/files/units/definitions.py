"""All that porex asks of Pint. The answers are remembered, since loading it takes longer than most runs."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from porex_fipy.errors import InputError
from porex_fipy.machine.answers import remembered

if TYPE_CHECKING:
    import pint

Dimension = dict[str, float]

_DEFINITIONS = (
    # What these count cannot be converted to moles, or to each other, without knowing the substance.
    "equivalent = [equivalent] = eq",
    "colony_forming_unit = [colony] = CFU",
    "plaque_forming_unit = [plaque] = PFU",
    "gene_copy = [gene_copy] = copies",
    "international_unit = [potency] = IU",
    "endotoxin_unit = [endotoxin] = EU",
    "turbidity_unit = [turbidity] = NTU",
    # These are a volume or a time only once the bed and its flow are known.
    "pore_volume = [pore_volume] = PV",
    "bed_volume = [bed_volume] = BV",
    "of_bed = []",
    "normal = equivalent / liter",
    "parts_per_billion = 1e-9",
    "parts_per_trillion = 1e-12",
    # Pint 0.24 lacks these.
    "meter_H2O = 9806.65 * pascal",
    "inch_H2O = 0.0254 * meter_H2O",
    "meter_Hg = 13.5951 * meter_H2O",
    "absorbance_unit = []",
)


@cache
def registry() -> pint.UnitRegistry:
    import pint

    # Started empty, a registry converts a unit when it is asked for, and not all thousand at once.
    units: pint.UnitRegistry = pint.UnitRegistry(None, on_redefinition="ignore")
    units.load_definitions(Path(pint.__file__).with_name("default_en.txt"))
    units.default_system = "mks"
    for definition in _DEFINITIONS:
        if not units.parse_unit_name(definition.split()[0]):
            units.define(definition)
    return units


@remembered("pint")
def pint_name(word: str) -> tuple[str, Dimension] | None:
    """Pint's own name of a unit, if it knows the word, and the dimension."""
    from pint import PintError

    try:
        name = registry().get_name(word)
    except PintError:
        return None
    return name, _dimension(registry().get_dimensionality(name))


@remembered("pint")
def pint_size(names: str) -> tuple[float, Dimension, str]:
    """The value in SI, the dimension and the SI unit of a product of Pint's own names."""
    units = registry()
    try:
        parsed = units.parse_units(names)
        zero, one = (units.Quantity(value, parsed).to_base_units() for value in (0.0, 1.0))
    except Exception as error:  # Pint raises a dozen unrelated types
        raise InputError("cannot be converted to SI. Check its powers") from error
    if zero.magnitude != 0:
        raise InputError("has an offset, which porex cannot use")
    return float(one.magnitude), _dimension(one.dimensionality), f"{one.units:~C}".replace("**", "^")


def _dimension(powers: pint.util.UnitsContainer) -> Dimension:
    return {name: float(power.real) for name, power in powers.items() if power}
