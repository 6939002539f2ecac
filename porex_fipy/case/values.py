"""The kinds of value that case keys take."""

from contextlib import suppress
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from porex_fipy.errors import InputError
from porex_fipy.files.units import Quantity, quantity, same_dimension, to_si
from porex_fipy.files.units.reading import AmbiguousUnit, fits

COUNTS = ("PV", "BV")
"""Pore and bed volumes, which stand for a volume or for the time in which that enters."""


def share(value: object) -> Quantity:
    """A number strictly between 0 and 1, which may be typed in percent."""
    number = to_si(value, "")
    if not 0 < number < 1:
        advice = f'. For {number:g} % write {number / 100:g} or "{number:g} %"' if 1 < number < 100 else ""
        raise InputError(f"must lie between 0 and 1, but is {value}{advice}")
    return number


@lru_cache(maxsize=256)
def counted_in(unit: str | None, per: str = "") -> str | None:
    """Which of COUNTS a unit is, or is `per` something, if any."""
    return next((own for own in COUNTS if unit and fits(unit, own + per)), None)


@lru_cache(maxsize=256)
def is_weight(unit: str | None, per: str = "") -> bool:
    """Whether a unit is that of a weight, or of one `per` something."""
    return bool(unit and fits(unit, "kg" + per) and same_dimension(unit, "kg" + per))


def or_weight(value: object, like: str, *, counts: bool = False) -> Quantity:
    """A volume or a flow in SI, or else its weight in kg or kg/s. With `counts` it may count volumes too."""
    per = like.removeprefix("m^3")
    try:
        return or_bed_volumes(value, like, per) if counts else to_si(value, like)
    except AmbiguousUnit:
        raise
    except InputError as error:
        with suppress(InputError):
            return to_si(value, "kg" + per)
        raise InputError(str(error).replace(f'as "{like}"', f'as "mL{per}", or by weight "g{per}"')) from None


def liquid(like: str, *, counts: bool = False, zero: bool = False) -> PlainValidator:
    """A validator for a volume or a flow, which may be typed by weight."""

    def validate(value: object) -> Quantity:
        if (number := or_weight(value, like, counts=counts)) < 0 or not (number or zero):
            raise InputError(f"must be {'zero or more' if zero else 'more than zero'}, but is {value}")
        return number

    return PlainValidator(validate)


def or_bed_volumes(value: object, like: str, per: str = "") -> Quantity:
    """A time or a volume in SI, or else a count of pore or bed volumes with the unit "PV" or "BV".

    A count that is `per` something, as BV/h is, keeps the unit that it was typed in.
    """
    try:
        return to_si(value, like)
    except InputError:
        for unit in COUNTS:
            with suppress(InputError):
                counted = to_si(value, unit + per)
                return counted if per else Quantity(counted, unit)
        raise


def _time_or_count(value: object) -> Quantity:
    if (number := or_bed_volumes(value, "s")) <= 0:
        raise InputError(f"must be more than zero, but is {value}")
    return number


def share_or_zero(value: object) -> Quantity:
    number = to_si(value, "")
    return number if number == 0 else share(value)


def as_list(given: object) -> list[object]:
    return list(given) if isinstance(given, list | tuple | np.ndarray) else [given]


def count(least: int, most: int) -> PlainValidator:
    def validate(value: object) -> int:
        number = to_si(value, "")
        if number != int(number) or number < least:
            raise InputError(f"must be a whole number, {least} or more, but is {value}")
        if number > most:
            raise InputError(f"{int(number):,} is past the limit of {most:,}. Ask for fewer")
        return int(number)

    return PlainValidator(validate)


Share = Annotated[float, PlainValidator(share)]
Positive = Annotated[float, quantity("")]
Length = Annotated[float, quantity("m")]
Lengths = Annotated[list[Length], BeforeValidator(as_list)]
Coordinates = list[Annotated[float, quantity("m", negative=True)]]
Duration = Annotated[float, quantity("s")]
DurationOrCount = Annotated[float, PlainValidator(_time_or_count)]
VolumeOrCount = Annotated[float, liquid("m^3", counts=True)]
Rate = Annotated[float, quantity("1/s", zero=True)]
# A solute checks these against its own unit.
Amount = Annotated[float, quantity(None, zero=True)]
PositiveAmount = Annotated[float, quantity(None)]
