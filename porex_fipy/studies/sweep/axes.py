"""The values that each key of a sweep takes."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from porex_fipy.case.case import Case
from porex_fipy.case.pool import LOADING_KEYS
from porex_fipy.errors import InputError, under_key
from porex_fipy.files.units import Quantity, same_dimension, to_si
from porex_fipy.files.units.exponent import has_exponent
from porex_fipy.studies.key_values import in_unit, read_value
from porex_fipy.studies.keys import Key, find_key, plain_unit, with_shared_unit

MOST_POINTS = 10_000
_RANGE = re.compile(r"([^:]+):([^:]+):\s*(\d{1,9})\s*(:\s*log)?(\s+[^:]+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Axis:
    """A swept key. `shown` are its `values` as numbers in `unit`, or as text if any is not a number."""

    name: str
    key: Key
    values: Sequence[object]
    shown: Sequence[float | str]
    unit: str | None


def read_axis(case: Case, name: str, given: str | Iterable[object]) -> Axis:
    with case.naming_its_file():
        key = find_key(case, name)
    if isinstance(key.value, dict) and key.value:
        raise InputError(f"{name}: this is a table. Add one of its keys: {', '.join(key.value)}")
    with under_key(name):
        listed = _parse(given, key) if isinstance(given, str) else given if np.iterable(given) else [given]
        values = list(islice(listed, MOST_POINTS + 1))
        if not values:
            raise InputError("give at least one value")
        if len(values) > MOST_POINTS:
            raise InputError(f"these values are past the limit of {MOST_POINTS:,}. Take fewer")
        numbers = [read_value(key, value) for value in values if _is_number(value)]
    if len(numbers) < len(values):
        return Axis(name, key, values, [str(value) for value in values], None)
    unit = next((number.unit for number in numbers if number.unit), key.unit or "")
    if (
        key.kind in LOADING_KEYS
        and not any(x.unit for x in numbers)
        and not _alike(unit, plain_unit(case, key))
    ):
        unit = plain_unit(case, key)  # as in a case, a bare number is per volume of the pool
    if key.kind != "temperature" and not all(_alike(number.unit or unit, unit) for number in numbers):
        return Axis(name, key, numbers, [str(value) for value in values], None)
    return Axis(name, key, numbers, [float(f"{in_unit(x, unit):.12g}") for x in numbers], unit)


def _alike(unit: str, other: str) -> bool:
    """Whether values in the two can be shown in one. Those of Freundlich's K cannot."""
    return unit == other or (same_dimension(unit, other) and not has_exponent(unit + other))


def _is_number(value: object) -> bool:
    if isinstance(value, str):
        return re.match(r"\s*[+-]?[.,]?\d", value) is not None
    with suppress(InputError):
        to_si(value)
        return True
    return isinstance(value, Quantity) or hasattr(value, "magnitude")  # a temperature


def _parse(text: str, key: Key) -> Sequence[str | float]:
    """`1,2,5 mL/s`, `0,4;0,5` with decimal commas, `1:5:9 mL/s` or `1:100:5:log 1/s`."""
    if ":" not in text or ".py:" in text:
        return with_shared_unit([part for part in text.split(";" if ";" in text else ",") if part.strip()])
    match = _RANGE.fullmatch(text.strip())
    if match is None or not 2 <= int(match[3]) <= MOST_POINTS:
        raise InputError(
            f'write a range as FIRST:LAST:COUNT, such as "1:5:9 mL/s" or "0.01:1:5:log 1/s", with a count '
            f"from 2 to {MOST_POINTS:,}"
        )
    ends = with_shared_unit([match[1], match[2], f"1 {match[5] or ''}"])[:2]
    first, last = (read_value(key, end) for end in ends)
    if match[4] and min(first, last) <= 0:
        raise InputError("a logarithmic range must lie above zero")
    spaced = np.geomspace if match[4] else np.linspace
    return [Quantity(float(f"{value:.13g}"), last.unit) for value in spaced(first, last, int(match[3]))]


def read_axes(case: Case, vary: Mapping[str, str | Iterable[object]]) -> list[Axis]:
    axes = [read_axis(case, name, values) for name, values in vary.items()]
    if not axes:
        raise InputError('nothing is to be swept. Name a key and its values: --vary "bed.porosity=0.3:0.5:5"')
    if len({axis.key.path for axis in axes}) < len(axes):
        raise InputError(f"a key is named twice among {', '.join(axis.name for axis in axes)}. Keep one")
    if (count := math.prod(len(axis.values) for axis in axes)) > MOST_POINTS:
        raise InputError(f"{count:,} combinations are past the limit of {MOST_POINTS:,}. Take fewer values")
    return axes
