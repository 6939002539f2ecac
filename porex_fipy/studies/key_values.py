"""The numbers that a user gives for a key, and those shown for it."""

from contextlib import suppress

from porex_fipy.case.amounts import RESISTING_KEYS
from porex_fipy.case.case import Case
from porex_fipy.case.pool import LOADING_KEYS
from porex_fipy.case.values import or_weight
from porex_fipy.errors import InputError
from porex_fipy.files.units import Quantity, same_dimension, scale_of, to_si
from porex_fipy.files.units.temperature import temperature_scale, to_kelvin
from porex_fipy.studies.keys import CONCENTRATIONS, Key

_CLOCKS = ("s", "m^3", "PV", "BV", "m^3/s", "PV/s", "BV/s")


def size_and_zero(unit: str) -> tuple[float, float]:
    """Of a key's unit, in SI. Only a temperature's has a zero of its own."""
    return scale[1:] if unit in ("°C", "°F") and (scale := temperature_scale(unit)) else (scale_of(unit), 0.0)


def in_unit(value: float, unit: str) -> float:
    size, zero = size_and_zero(unit)
    return float((value - zero) / size)


def _as_liquid(key: Key) -> str | None:
    """The SI unit by volume, for an amount or a flow of liquid, which may be typed by weight too."""
    pairs = ("m^3", "kg"), ("m^3/s", "kg/s")
    return next((pair[0] for pair in pairs if any(same_dimension(key.unit or "", x) for x in pair)), None)


def read_value(key: Key, given: object) -> Quantity:
    """As a case would read it. What a pool holds may be typed per volume or per mass."""
    if key.kind == "temperature":
        return to_kelvin(given)
    try:
        return to_si(given, key.unit)
    except InputError:
        if key.path[0] == "solutes" and key.kind in (*CONCENTRATIONS, *LOADING_KEYS, *RESISTING_KEYS):
            return to_si(given)
        with suppress(InputError):
            if key.path[0] in ("flow", "run") and (like := _as_liquid(key)):
                return or_weight(given, like)
        with suppress(InputError):
            units = key.unit or "", (value := to_si(given)).unit or ""
            kinds = [[like for like in _CLOCKS if same_dimension(unit, like)] for unit in units]
            if all(kinds) and any("V" in own[0] for own in kinds):  # counts stand for times and volumes
                return value
        raise


def value_for(case: Case, key: Key, given: object) -> float:
    """In the terms of the key's own unit. The units of Freundlich's K differ by more than their size."""
    if key.kind == "temperature":
        return to_kelvin(given)
    if key.path[0] == "flow" and (like := _as_liquid(key)) and (value := or_weight(given, like)).unit:
        volume = case.flow.as_volume(value)
        return volume if same_dimension(key.unit or "", like) else volume * case.flow.density
    value = to_si(given, key.unit)
    if key.kind != "partition" or not (value.unit and key.unit):
        return value
    theirs, own = (
        case.solutes[key.path[1]].reading(key.path[3], key.kind, x) for x in (value.unit, key.unit)
    )
    return value * theirs.factor / own.factor
