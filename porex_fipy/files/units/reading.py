"""What a whole unit means: of the senses of its words, those that give the dimension that is needed."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from typing import NamedTuple

from porex_fipy.errors import InputError
from porex_fipy.files.text.messages import shortened
from porex_fipy.files.units import vocabulary
from porex_fipy.files.units.definitions import pint_size
from porex_fipy.files.units.syntax import Product, parse, respelled
from porex_fipy.files.units.vocabulary import Sense

_LONGEST = 100
_MOST_READINGS = 64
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
_OTHER_KINDS = ("kg/s", "m^3/mol", "mol/m^3/s", "m^3/mol/s")

_settled: ContextVar[frozenset[str]] = ContextVar("settled", default=frozenset())


class AmbiguousUnit(InputError):
    """A unit with two meanings. The message says how to write either."""


class _Size(NamedTuple):
    """A unit as `scale` times the SI unit `si`."""

    scale: float
    dimension: Mapping[str, object]
    si: str

    def equals(self, other: _Size) -> bool:
        return self.dimension == other.dimension and math.isclose(self.scale, other.scale, rel_tol=1e-9)


class _Reading(NamedTuple):
    """One choice of a sense for each word of a unit."""

    senses: dict[str, Sense]
    size: _Size

    @property
    def rivals(self) -> list[str]:
        return [word for word, sense in self.senses.items() if sense.name == vocabulary.RIVALS.get(word)]

    @property
    def recased(self) -> int:
        """How many words are not read as they were typed."""
        return sum(sense.spelling != word for word, sense in self.senses.items())


def scale_of(unit: str) -> float:
    """The SI value of one `unit`."""
    return _read(unit).size.scale


def same_dimension(first: str, second: str) -> bool:
    return _read(first).size.dimension == _read(second).size.dimension


def si_unit(unit: str) -> str:
    return _read(unit).size.si


def is_concentration(unit: str) -> bool:
    """Whether `unit` is a ratio, a turbidity, or something per volume."""
    return _is_concentration(_read(unit).size)


def _is_concentration(size: _Size) -> bool:
    return size.dimension in ({}, {"[turbidity]": 1}) or size.dimension.get("[length]") == -3


def checked_unit(unit: str, like: str | None = None, *, caseless: bool = False) -> str:
    """`unit`, which must have the dimension of `like`, spelled so that it means the same without `like`.

    `caseless` tells that the text around it is in capitals, so that those of the unit say nothing.
    """
    unit = unit.strip()
    _check_length(unit, _LONGEST)
    reading = _read(unit, like, caseless, _settled.get())
    spelling = unit
    if reading.recased or any(word in vocabulary.RIVALS for word in reading.senses):
        spelling = _spelled(unit, reading)
    with suppress(AmbiguousUnit):
        if _read(spelling).size.equals(reading.size):
            return spelling
    names = {word: sense.name for word, sense in reading.senses.items()}
    return respelled(unit, {w: name if name.isidentifier() else f"({name})" for w, name in names.items()})


@contextmanager
def as_used_in(units: Iterable[str]) -> Iterator[None]:
    """Let a file's plain units settle its ambiguous ones: beside "ML/d", "ML" is a megalitre."""
    words: set[str] = set()
    for unit in units:
        if any(word in unit for word in vocabulary.RIVALS):
            with suppress(InputError):
                words.update(_read(unit).rivals)
    token = _settled.set(frozenset(words))
    try:
        yield
    finally:
        _settled.reset(token)


def _check_length(unit: str, longest: int) -> None:
    if len(unit) > longest:
        raise InputError(f'the unit "{shortened(unit)}" is longer than the limit of {_LONGEST} characters')


def _spelled(unit: str, reading: _Reading) -> str:
    words = {word: sense.spelling for word, sense in reading.senses.items()}
    if _is_concentration(reading.size):  # its numerator also stands alone, for amounts
        words |= {word: reading.senses[word].name for word in reading.rivals}
    for word in words.keys() - reading.rivals:
        words[word] = re.sub(r"^(k?g)r$", r"\1", re.sub(r"^(.?)l$", r"\1L", words[word]))
    return respelled(unit, words)


@lru_cache(maxsize=1024)
def _read(
    unit: str, like: str | None = None, caseless: bool = False, settled: frozenset[str] = frozenset()
) -> _Reading:
    _check_length(unit, 2 * _LONGEST)  # callers put a typed unit into a longer one
    readings = _readings(unit, like)
    if like is not None:
        readings = [reading for reading in readings if reading.size.dimension == _read(like).size.dimension]
        if not readings:
            wanted = _KINDS.get(like, f'a unit like "{like}"')
            example = f', such as "{like}"' if like and like in _KINDS else ""
            raise InputError(f'"{unit}" has the wrong dimension: {wanted} is needed{example}')

    if len(readings) > 1:
        readings.sort(key=lambda reading: _rank(unit, reading))
    common = next(reading for reading in readings if not reading.rivals)
    for rival in (reading for reading in readings if reading.rivals):
        if rival.size.dimension != common.size.dimension or rival.size.equals(common.size):
            continue
        # Capitals count for less where the other words show that they were not chosen.
        careless = caseless or (rival.recased > 0 and (unit.isupper() or unit.istitle()))
        usual = any(rival.size.equals(_size(name)) for name in vocabulary.RIVAL_IS_USUAL)
        possible = any(rival.size.equals(_size(name)) for name in vocabulary.RIVAL_IS_POSSIBLE)
        if settled.issuperset(rival.rivals):
            usual, possible = usual or possible, len(rival.senses) == 1
        if usual and not careless:
            return rival
        if usual or (possible and not careless):
            either = respelled(_spelled(unit, rival), vocabulary.RIVALS)
            raise AmbiguousUnit(f'"{unit}" is ambiguous. Write "{_spelled(unit, common)}" or "{either}"')
    return common


def _rank(unit: str, reading: _Reading) -> tuple[bool, bool, int, int]:
    """Lowest for the likeliest reading. The keys that take any dimension are nearly all concentrations."""
    familiar = any(reading.size.dimension == _size(kind).dimension for kind in (*_KINDS, *_OTHER_KINDS))
    shouted = unit.isupper() and len(reading.senses) > 1
    capitals = sum(not sense.spelling.islower() for sense in reading.senses.values())
    return not _is_concentration(reading.size), not familiar, 0 if shouted else reading.recased, capitals


def _readings(unit: str, like: str | None) -> list[_Reading]:
    examples = f'"{like}"' if like else '"mL/s", "cm^2" or "mg/L"'
    advice = f"Write units such as {examples}"
    if basis := re.search(r"\s\(?as\s.*", unit, re.IGNORECASE):
        advice = f'Leave out "{basis[0].strip()}", and give all values on that basis'
    try:
        product = parse(unit)
    except InputError as error:
        raise InputError(f'"{unit}" {error}. {advice}') from None
    choices = []
    for word in product.powers:
        if remedy := vocabulary.UNCLEAR.get(word.casefold().removesuffix("s")):
            raise AmbiguousUnit(f'"{unit}" {remedy}')
        rival = [Sense(word, vocabulary.RIVALS[word])] if word in vocabulary.RIVALS else []
        choices.append(vocabulary.senses(word) + rival)
    if basis or not 0 < math.prod(map(len, choices)) <= _MOST_READINGS:
        raise InputError(f'"{unit}" is not a known unit. {advice}')
    return [
        _reading(unit, product, dict(zip(product.powers, senses, strict=True)))
        for senses in itertools.product(*choices)
    ]


def _reading(unit: str, product: Product, senses: dict[str, Sense]) -> _Reading:
    names = "*".join(
        f"({senses[word].name})**({power:.15g})" for word, power in product.powers.items() if power
    )
    try:
        size = _size(names)
    except InputError as error:
        raise InputError(f'"{unit}" {error}') from None
    scale = size.scale * product.factor
    if not 1e-200 < scale < 1e200:
        raise InputError(f'"{unit}" is too large or too small a unit. Check its powers')
    return _Reading(senses, size._replace(scale=scale))


def _size(names: str) -> _Size:
    return _Size(*pint_size(names))


def fits(unit: str, like: str | None) -> bool:
    """Whether `unit` is known, and can have the dimension of `like`."""
    try:
        checked_unit(unit, like)
    except InputError as error:
        recasable = isinstance(error, AmbiguousUnit) and unit != unit.lower()
        return recasable and like is not None and fits(unit.lower(), like)
    return True
