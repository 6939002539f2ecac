"""Temperatures, whose scales start at different zeros."""

import re

from porex_fipy.errors import InputError
from porex_fipy.files.text.messages import shortened
from porex_fipy.files.units.quantities import Quantity, number_and_unit, to_si

# Each scale's names, the size of its degree in kelvin, and where its zero lies.
_SCALES = {
    "°C": (("c", "celsius", "centigrade", "℃"), 1.0, 273.15),
    "°F": (("f", "fahrenheit", "℉"), 5 / 9, 459.67 * 5 / 9),
    "K": (("k", "kelvin", "kelvins"), 1.0, 0.0),
}


def temperature_scale(unit: str) -> tuple[str, float, float] | None:
    """If `unit` is a temperature's: its symbol, and its degree and its zero in kelvin."""
    name = re.sub(r"^(?:[°º˚o]|deg(?:rees?)?\.?)[\s_]*", "", unit.strip().casefold())
    for symbol, (names, degree, zero) in _SCALES.items():
        if name in names:
            return symbol, degree, zero
    return None


def to_kelvin(value: object) -> Quantity:
    """Convert "20 °C", "68 °F", "293 K", a Pint quantity or a bare number of kelvins."""
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        value = f"{value.magnitude} {value.units:D}"
    number, unit = number_and_unit(value, "°C") if isinstance(value, str) else (value, "")
    if isinstance(number, Quantity) and temperature_scale(number.unit or "K"):
        return number
    if not (unit := unit or getattr(number, "unit", "")):
        return to_si(number)
    if (scale := temperature_scale(unit)) is None:
        raise InputError(f'"{shortened(unit)}" is not a temperature\'s unit. Use "°C", "°F" or "K"')
    symbol, degree, zero = scale
    return Quantity(to_si(number) * degree + zero, symbol)
