"""Quantities as people type them, converted to SI at the edge."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from functools import cache
from typing import TYPE_CHECKING, Any

from pydantic import PlainValidator

from porex_fipy.errors import InputError

if TYPE_CHECKING:
    import pint

_NUMBER_AND_UNIT = re.compile(r"([+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.DOTALL)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SUPERSCRIPTS = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_POWER = re.compile(r"\^\s*(?:-?\d(?:\.\d+)?|\(-?\d(?:\.\d+)?\))(?!\s*[\^\d])")
_LARGEST = 1e40  # products of several such values must not overflow
_KINDS = {
    "m": "a length",
    "m^2": "an area",
    "m^3": "a volume",
    "s": "a time",
    "1/s": "a rate",
    "1/m": "an area per volume",
    "m/s": "a speed",
    "m^2/s": "a diffusivity",
    "m^3/s": "a volume per time",
    "kg": "a mass",
    "kg/m^3": "a mass per volume",
    "Pa": "a pressure",
    "Pa*s": "a viscosity",
    "": "a plain number",
}


class Quantity(float):
    """An SI value that remembers the unit it was typed in; `unit` is None for a bare number."""

    unit: str | None

    def __new__(cls, value: float, unit: str | None = None) -> Quantity:
        quantity = super().__new__(cls, value)
        quantity.unit = unit
        return quantity


@cache
def _registry() -> pint.UnitRegistry:
    import pint

    registry: pint.UnitRegistry = pint.UnitRegistry(on_redefinition="ignore")
    registry.define("millidarcy = 1e-3 * darcy = mD")  # Pint would read a millidebye
    return registry


def _plain_spelling(unit: str) -> str:
    """Rewrite m², m2, s-1, /s and mPa·s the way Pint reads them."""
    unit = _SUPERSCRIPTS.sub(lambda match: "^" + match[0], unit.strip())
    unit = unicodedata.normalize("NFKC", unit).replace("−", "-").replace("**", "^")
    unit = re.sub(r"[·⋅×]|(?<=[^\W\d])\.(?=[^\W\d])", "*", unit)
    unit = re.sub(r"(?<=[^\W\d])(-?\d)(?!\w)", r"^\1", unit)
    if unit == "-":
        return ""
    return "1" + unit if unit.startswith("/") else unit


@cache
def _scale_and_dimension(unit: str) -> tuple[float, Any]:
    spelling = _plain_spelling(unit)
    unknown = InputError(f'"{unit}" is not a known unit. Write units such as "mL/s", "cm^2" or "mg/L"')
    # Pint evaluates arithmetic, so only small single powers may reach it.
    if "^" in _POWER.sub("", spelling) or "," in spelling:
        raise unknown
    registry = _registry()
    try:
        parsed = registry.parse_units(spelling)
        zero, one = (registry.Quantity(value, parsed).to_base_units() for value in (0.0, 1.0))
    except Exception as error:  # Pint's parser raises a dozen unrelated types
        raise unknown from error
    if zero.magnitude != 0:
        raise InputError(f'"{unit}" has an offset, which porex cannot use')
    return float(one.magnitude), one.dimensionality


def scale_of(unit: str) -> float:
    """The SI value of one `unit`."""
    return _scale_and_dimension(unit)[0]


def same_dimension(first: str, second: str) -> bool:
    return _scale_and_dimension(first)[1] == _scale_and_dimension(second)[1]


def si_unit(unit: str) -> str:
    """The SI unit with the dimension of `unit`."""
    base = _registry().Quantity(1.0, _registry().parse_units(_plain_spelling(unit))).to_base_units()
    return f"{base.units:~C}".replace("**", "^")


def is_concentration(unit: str) -> bool:
    """Whether `unit` is a ratio, or something per volume."""
    dimension = dict(_scale_and_dimension(unit)[1])
    return not dimension or dimension.get("[length]") == -3


def checked_unit(unit: str, like: str | None = None) -> str:
    """Return `unit` if it has the dimension of `like`. Text in capitals is tried in lower case too."""

    def fits(candidate: str) -> bool:
        try:
            return same_dimension(candidate, candidate if like is None else like)
        except InputError:
            return False

    unit = unit.strip()
    lowered = unit.lower()
    shouted = like is None and unit.isupper() and "/" in unit
    if (shouted or unit in ("Mg/L", "Mg/l")) and fits(lowered):
        return re.sub(r"\b([mµμu]?)l\b", r"\1L", lowered)  # not megagauss, or megagrams, per litre
    if fits(unit):
        return unit
    if (unit.isupper() or unit[1:].islower()) and fits(lowered):
        return lowered
    scale_of(unit)
    assert like is not None
    wanted = _KINDS.get(like, f'a unit like "{like}"')
    example = f', such as "{like}"' if like and like in _KINDS else ""
    raise InputError(f'"{unit}" has the wrong dimension: {wanted} is needed{example}')


def parse_number(text: str) -> float:
    """Read a number with a decimal point or comma, and refuse one that could be either."""
    if _THOUSANDS.fullmatch(text):
        raise InputError(f'"{text}" is ambiguous: write {text.replace(",", "")} or {text.replace(",", ".")}')
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise InputError(f'"{text}" is not a number. Write it like 1234.5, without grouping') from None


def to_si(value: object, like: str | None = None) -> Quantity:
    """Convert a string with a unit, a Pint quantity or a bare SI number.

    `like` is any unit of the dimension that is needed: "" for a plain number, None for any.
    """
    if isinstance(value, Quantity):
        if value.unit is not None:
            checked_unit(value.unit, like)
        return value
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        value = f"{value.magnitude} {value.units:~C}"
    unit = None
    if isinstance(value, str):
        match = _NUMBER_AND_UNIT.fullmatch(value.strip().replace("−", "-"))
        if match is None:
            example = f'"1.5 {like}"' if like else "0.5"
            raise InputError(f'"{value}" does not start with a finite number. Write it like {example}')
        number = parse_number(match[1])
        if match[2]:
            unit = checked_unit(match[2], like)
            number *= scale_of(unit)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value) if not isinstance(value, int) or abs(value) < 1e300 else math.inf
    else:
        raise InputError(f"{value!r} is not a quantity. Give a number, or a string with a number and a unit")
    if not math.isfinite(number):
        raise InputError(f"{value} is not a finite number")
    if number and not 1 / _LARGEST <= abs(number) <= _LARGEST:
        raise InputError(
            f"{value} is past the limits of {1 / _LARGEST:g} to {_LARGEST:g} in SI. Check its exponent"
        )
    return Quantity(number, unit)


def quantity(like: str | None, *, zero: bool = False, negative: bool = False) -> PlainValidator:
    """A pydantic validator for a positive quantity: `Annotated[float, quantity("m")]`."""

    def validate(value: object) -> Quantity:
        converted = to_si(value, like)
        if not negative and (converted < 0 or (converted == 0 and not zero)):
            raise InputError(f"must be {'zero or more' if zero else 'more than zero'}, but is {value}")
        return converted

    return PlainValidator(validate)


def unit_of(value: float | None) -> str | None:
    """The unit in which a converted value was typed, if it had one."""
    return getattr(value, "unit", None)
