"""What one word of a unit can mean.

Pint defines the units. But it joins any prefix to any symbol, so that "hs" is a hectosecond, "ppt" a picopint
and "mt" a kilogram. So abbreviations are looked up here first, in any letter case.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from porex_fipy.files.units.definitions import pint_name, pint_size

# A Pint unit: the prefixes that its first symbol takes, and its symbols. Of those that differ only in letter
# case, the first is the one shown.
_PREFIXED = {
    "meter": ("f p n µ u mc m c d da h k", "m"),
    "gram": ("a f p n µ u mc m c d da h k", "g"),
    "liter": ("f p n µ u mc m c d da h k G", "L l"),
    "second": ("p n µ u m c d k", "s sec"),
    "year": ("k M", "a yr"),
    "mole": ("a f p n µ u mc m c k", "mol mole"),
    "molar": ("f p n µ u m c d", "M"),
    "equivalent": ("n µ u m c k", "eq Eq val molc"),
    "normal": ("m", "N"),
    "newton": ("m k", "N"),
    "pascal": ("h k M G", "Pa"),
    "bar": ("m", "bar"),
    "meter_H2O": ("m c", "mH2O"),
    "meter_Hg": ("m c", "mHg"),
    "poise": ("c", "P"),
    "stokes": ("c", "St"),
    "darcy": ("n µ u m", "D darcy"),
    "gallon": ("k M", "gal"),
    "siemens": ("µ u m d", "S"),
    "becquerel": ("m k M", "Bq"),
    "curie": ("p n µ u m", "Ci"),
    "dalton": ("k", "Da amu"),
    "enzyme_unit": ("m k", "U"),
    "absorbance_unit": ("m", "AU"),
}
_PREFIXES = {
    **{"a": "atto", "f": "femto", "p": "pico", "n": "nano", "µ": "micro", "u": "micro", "mc": "micro"},
    **{"m": "milli", "c": "centi", "d": "deci", "da": "deca", "h": "hecto", "k": "kilo"},
    **{"M": "mega", "G": "giga", "": ""},
}
_PLAIN = {
    "micrometer": "µ",
    "angstrom": "Å",
    "thou": "thou",
    "inch": "in inch",
    "foot": "ft foot feet",
    "yard": "yd yard",
    "mile": "mi mile",
    "nautical_mile": "nmi",
    "survey_foot": "sft",
    "knot": "kn",
    "foot**2": "sqft",
    "meter**2": "sqm",
    "hectare": "ha",
    "acre": "acre ac",
    "centimeter**3": "cc ccm",
    "meter**3": "cbm",
    "foot**3": "cuft cf",
    "liter": "lt ltr",
    "gallon": "USgal",
    "imperial_gallon": "UKgal impgal",
    "oil_barrel": "bbl barrel",  # Pint's has 31.5 gallons
    "microliter": "λ",
    "bushel": "bu",
    "quart": "qt",
    "pint": "pt pint",
    "cup": "cup",
    "fluid_ounce": "floz",
    "tablespoon": "tbsp",
    "teaspoon": "tsp",
    "pore_volume": "PV",
    "bed_volume": "BV",
    "of_bed": "of_bed",
    "milligram": "mgr",
    "gram": "gr gm gram",
    "kilogram": "kgr",
    "metric_ton": "t",
    "hundredweight": "cwt",
    "ounce": "oz",
    "pound": "lb lbm",
    "minute": "min mn",
    "hour": "h hr hour",
    "day": "d day",
    "week": "wk week",
    "month": "mo",
    "year": "y year",
    "liter/second": "lps",
    "liter/minute": "lpm",
    "liter/hour": "lph",
    "liter/day": "lpd",
    "megaliter/day": "MLD",
    "gallon/minute": "gpm USgpm",
    "gallon/hour": "gph",
    "gallon/day": "gpd",
    "megagallon/day": "MGD",
    "imperial_gallon/minute": "igpm",
    "foot**3/second": "cfs cusec",
    "foot**3/minute": "cfm",
    "meter**3/second": "cumec",
    "meter**3/hour": "cmh",
    "oil_barrel/day": "bpd",
    "liter/meter**2/hour": "LMH",
    "gallon/foot**2/day": "gfd",
    # A gauge reads the drop to the open air.
    "psi": "psi psig psid",
    "bar": "barg",
    "kilopascal": "kPag",
    "atmosphere": "atm",
    "torr": "Torr",
    "inch_H2O": "inH2O",
    "foot_H2O": "ftH2O",
    "inch_Hg": "inHg",
    "centipoise": "cps",
    "count/second": "cps",
    "darcy": "darcies",
    "millidarcy": "millidarcies",
    "grain/gallon": "gpg",
    "percent": "% pct Brix °Brix °Bx",
    "permille": "‰ ppth",
    "ppm": "ppm ppmw",
    "parts_per_billion": "ppb ppbw",
    "parts_per_trillion": "ppt pptr",
    "dimensionless": "dimensionless unitless",
    "radian": "rad",
    "degree": "deg °",
    "refractive_index_unit": "RIU",
    "count": "# cell cyst oocyst spore",
    "colony_forming_unit": "CFU MPN KBE UFC",
    "plaque_forming_unit": "PFU",
    "gene_copy": "copies copy gc",
    "international_unit": "IU",
    "endotoxin_unit": "EU",
    "turbidity_unit": "NTU FNU FTU",
}
_ONLY_AS_TYPED = {"mPa": "millipascal", "A": "ampere", "mA": "milliampere"}

RIVALS = {"ML": "megaliter", "Ml": "megaliter", "Mg": "megagram"} | {
    spelling: name
    for word, name in (("gr", "grain"), ("kgr", "kilograin"))
    for spelling in (word, word.title(), word.upper())
}
"""What the standards make of a word that most people type for mL, mg, g or kg."""
RIVAL_IS_USUAL = (
    *("megaliter/day", "megaliter/week", "megaliter/month", "megaliter/year", "megagram/meter**3"),
    *("grain/gallon", "grain/imperial_gallon", "grain/foot**3", "kilograin/foot**3"),
)
RIVAL_IS_POSSIBLE = (
    *("megaliter", "megaliter/hour", "kilogram/megaliter", "metric_ton/megaliter"),
    *("megagram", "megagram/day", "megagram/year", "meter**3/megagram"),
)
WATERWORKS = ("ML/d", "Ml/d")
"""A bed of over a square metre is taken to use these, since nobody feeds one by the millilitre."""

UNCLEAR = {
    "ton": 'is ambiguous. Write "tonne" for 1000 kg, or "short_ton" for 2000 lb',
    "mt": 'is ambiguous. Write "tonne" for 1000 kg, or "m" for metres',
    "mil": 'is ambiguous. Write "mL", "mm", or "thou" for 0.001 in',
    "psia": 'is an absolute pressure, but a drop is needed. Subtract that at the outlet, and write "psi"',
    "bara": 'is an absolute pressure, but a drop is needed. Subtract that at the outlet, and write "bar"',
}

_LONGEST_ABBREVIATION = 4
_FULLY_LISTED = ("", "m", "m**2", "m**3", "kg", "s")


class Sense(NamedTuple):
    """One meaning of a word: the spelling that says so, and the unit in Pint's names."""

    spelling: str
    name: str


def _listed() -> Iterator[Sense]:
    for name, (prefixes, symbols) in _PREFIXED.items():
        for symbol in symbols.split():
            yield from (
                Sense(prefix + symbol, _PREFIXES[prefix] + name) for prefix in ("", *prefixes.split())
            )
    for name, spellings in _PLAIN.items():
        yield from (Sense(spelling, name) for spelling in spellings.split())


@cache
def _by_letters() -> dict[str, list[Sense]]:
    found: dict[str, list[Sense]] = {}
    for sense in _listed():
        found.setdefault(sense.spelling.casefold(), []).append(sense)
    return found


def senses(word: str) -> list[Sense]:
    """The meanings of `word`, with those first that are spelled just so. Empty if it is no unit."""
    letters = word.casefold()
    if letters not in _by_letters() and len(word) > 2 and letters.endswith("s"):
        stem = word[:-1]
        if stem.casefold() in _by_letters():
            return [Sense(word, s.name) if s.spelling == stem else s for s in senses(stem)]
    listed = _by_letters().get(letters, [])
    exact = [sense for sense in listed if sense.spelling == word]
    if word in _ONLY_AS_TYPED:
        exact = [Sense(word, _ONLY_AS_TYPED[word])]
    if exact and not word.isupper():
        return exact  # "mm" is never a millimolar, but "M" may be a metre
    distinct: dict[str, Sense] = {}
    for sense in exact + listed:
        distinct.setdefault(sense.name, sense)
    return list(distinct.values()) or _from_pint(word)


def _from_pint(word: str) -> list[Sense]:
    short = len(word) <= _LONGEST_ABBREVIATION
    for spelling in (word,) if short else (word, word.lower()):
        if (found := pint_name(spelling)) is not None:
            name, dimension = found
            listed = any(dimension == pint_size(unit)[1] for unit in _FULLY_LISTED)
            if not (short and listed) or name == word:
                return [Sense(spelling, name)]
    return []
