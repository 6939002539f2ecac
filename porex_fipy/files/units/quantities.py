"""A number with a unit, as its value in SI."""

from __future__ import annotations

import math
import numbers
import re
from contextlib import suppress
from typing import TYPE_CHECKING, cast

from pydantic import PlainValidator

from porex_fipy.errors import InputError
from porex_fipy.files.text.messages import quoted, shortened
from porex_fipy.files.units.reading import checked_unit, scale_of
from porex_fipy.files.units.syntax import plain_signs

if TYPE_CHECKING:
    import pint

_SUPERSCRIPT = "[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+"
_NUMBER_AND_UNIT = re.compile(
    r"(?:(?P<number>[+-]?(?:\d[\d.,]*+|[.,]\d++)(?:[eE][+-]?\d++)?+)(?![\^⁺⁻⁰¹²³⁴-⁹]|\*\*)|(?=10))"
    rf"(?:\s*+(?(number)[x×*·⋅]\s*+)10(?P<exponent>(?:\^|\*\*)(?:[+-]?\d+|\([+-]?\d+\))|{_SUPERSCRIPT}))?"
    r"\s*+(?P<unit>.*)",
    re.DOTALL,
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_LARGEST = 1e40  # products of several such values must not overflow


class Quantity(float):
    """An SI value that remembers the unit it was typed in; `unit` is None for a bare number."""

    unit: str | None

    def __new__(cls, value: float, unit: str | None = None) -> Quantity:
        quantity = super().__new__(cls, value)
        quantity.unit = unit
        return quantity


def parse_number(text: str) -> float:
    """Read a number with a decimal point or comma, and refuse one that could be either."""
    if _THOUSANDS.fullmatch(text):
        raise InputError(f'"{text}" is ambiguous: write {text.replace(",", "")} or {text.replace(",", ".")}')
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise InputError(
            f'"{shortened(text)}" is not a number. Write it like 1234.5, without grouping'
        ) from None


def to_si(value: object, like: str | None = None) -> Quantity:
    """Convert a string with a unit, a Pint quantity or a bare SI number.

    `like` is any unit of the dimension that is needed: "" for a plain number, None for any.
    """
    if isinstance(value, Quantity):
        if value.unit is not None:
            checked_unit(value.unit, like)
        return value
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        value = _as_text(cast("pint.Quantity[float]", value))
    unit = None
    if isinstance(value, str):
        number, typed = number_and_unit(value, like)
        if typed:
            unit = checked_unit(typed, like)
            number *= scale_of(unit)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        if isinstance(value, int) and abs(value) > 1e300:
            raise InputError(f"a number of over 300 digits is past the limit of {_LARGEST:g} in SI")
        number = float(value)
    else:
        raise InputError(
            f"{quoted(value)} is not a quantity. Give a number, or a string with a number and a unit"
        )
    if not math.isfinite(number):
        raise InputError(f"{shortened(str(value))} is not a finite number")
    if number and not 1 / _LARGEST <= abs(number) <= _LARGEST:
        raise InputError(
            f"{shortened(str(value))} is past the limits of {1 / _LARGEST:g} to {_LARGEST:g} in SI. "
            "Check its exponent"
        )
    return Quantity(number, unit)


def number_and_unit(text: str, like: str | None) -> tuple[float, str]:
    """The number, which may be written 1.5 × 10⁻⁹, and the unit."""
    match = _NUMBER_AND_UNIT.fullmatch(re.sub("[−–]", "-", text.strip()))
    if match is None or not (match["number"] or match["exponent"]):
        example = f'"1.5 {like}"' if like else "0.5"
        raise InputError(f'"{shortened(text)}" does not start with a finite number. Write it like {example}')
    exponent = plain_signs(match["exponent"] or "0").strip("^()")
    return parse_number(match["number"] or "1") * float(f"1e{exponent}"), match["unit"]


def _as_text(given: pint.Quantity[float]) -> str:
    """In its own symbols, unless they mean something else here: Pint's "gr" is a grain."""
    symbols = f"{given.units:~C}"
    scale = type(given)(1.0, given.units).to_base_units().magnitude
    with suppress(InputError):
        if math.isclose(scale_of(symbols), scale, rel_tol=1e-9):
            return f"{given.magnitude} {symbols}"
    in_base = given.to_base_units()
    return f"{in_base.magnitude} {in_base.units:C}"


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
