"""How a typed amount of a solute becomes one in its own unit: by mass, in moles or in equivalents."""

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from porex_fipy.case.concentration import conversion_advice
from porex_fipy.errors import InputError
from porex_fipy.files.units import is_concentration, same_dimension, scale_of, si_unit
from porex_fipy.files.units.exponent import at_exponent, has_exponent, with_letters
from porex_fipy.files.units.syntax import parse, plain_signs, plain_unit

WATER_DENSITY = 1000.0
"""What relates a share of the liquid's mass to an amount on the solid."""

POOL, BED, SOLID = "pool", "bed", "solid"
"""What a pool's value may be per: the volume of the pool or of the bed, or the mass of the solid."""

RESISTING_KEYS = ("thickening", "blocking")
_RECIPROCAL_KEYS = ("affinity", *RESISTING_KEYS)
_UNITS_OF_KEYS = {"mass": "({})*m^3", "production": "({})/s"} | dict.fromkeys(_RECIPROCAL_KEYS, "1/({})")
_NEEDED = {"mass": "({}) × volume", "production": "({}) / time"} | dict.fromkeys(_RECIPROCAL_KEYS, "1 / ({})")
_BY_MASS, _IN_MOLES, _IN_EQUIVALENTS = "kg/m^3", "mol/m^3", "eq/m^3"


class Reading(NamedTuple):
    """A value in SI times `factor` is in the solute's own terms, and per `basis`."""

    factor: float = 1.0
    basis: str = POOL


def as_concentration(key: str, unit: str) -> str:
    """The concentration that the unit of a key implies: mg/L for a `mass` in mg."""
    whole = unit if unit.isalpha() else f"({unit})"
    if key in _RECIPROCAL_KEYS:
        return f"1/{whole}"
    if key != "production":
        return f"{whole}/L" if key == "mass" else unit
    with suppress(InputError):
        if same_dimension(typed := unit.rpartition("/")[0], f"{whole}*s") and typed:
            return typed
    return si_unit(f"{whole}*s")


@lru_cache(maxsize=256)
def is_mass_ratio(unit: str) -> bool:
    """Whether it is written as a mass over a mass, as mg/kg is and % is not."""
    words = parse(unit).powers
    return bool(words) and same_dimension(unit, "") and all(_is_like(word, "kg") for word in words)


@lru_cache(maxsize=256)
def is_per_mass(unit: str) -> bool:
    """Whether it can be an amount per mass of solid: mg/g, cmol/kg or %, but not mL/L."""
    if same_dimension(unit, ""):
        return is_mass_ratio(unit) or all(_is_like(word, "") for word in parse(unit).powers)
    return not is_concentration(unit) and is_concentration(f"({unit})*kg/m^3")


@lru_cache(maxsize=256)
def is_per_bed(unit: str) -> bool:
    return "of_bed" in parse(unit).powers


@lru_cache(maxsize=256)
def _is_tabulated(unit: str) -> bool:
    """Whether it is a unit of Freundlich's K."""
    return has_exponent(plain_signs(unit))


def per_litre(loading: str) -> str:
    """The concentration of the same kind as an amount per mass or per bed volume: mmol/L for mmol/g."""
    like = loading if is_per_bed(loading) else f"({loading})*kg/m^3"
    with suppress(InputError):
        if same_dimension(typed := f"{loading.split('/')[0].strip()}/L", like):
            return typed
    return si_unit(like)


def _is_like(word: str, unit: str) -> bool:
    return same_dimension(word.lower() if word.isupper() and len(word) > 1 else word, unit)


def _kind(concentration: str) -> str | None:
    """Of those that convert to each other."""
    kinds = (_BY_MASS, _IN_MOLES, _IN_EQUIVALENTS)
    return next((kind for kind in kinds if same_dimension(kind, concentration)), None)


def _liquid_part(unit: str) -> str:
    """A unit that equals the mg/L of (mg/g)(L/mg)^n."""
    return "({})/({})".format(*(at_exponent(plain_unit(unit), power) for power in (0, 1)))


def with_exponent_as_letter(unit: str, exponent: float) -> str:
    """The unit of Freundlich's K with n for its number, so that K keeps its value when a fit varies n."""
    if _is_tabulated(unit):
        return unit
    for spelling in with_letters(plain_unit(unit), exponent):
        liquid = _liquid_part(spelling)
        held = (
            spelling
            if is_concentration(spelling) and not same_dimension(spelling, "")
            else f"({spelling})*kg/m^3"
        )
        if has_exponent(spelling) and (same_dimension(held, liquid) or (_kind(held) and _kind(liquid))):
            return spelling
    if not all(float(power).is_integer() for power in parse(unit).powers.values()):
        raise InputError(
            f'the powers of "{unit}" do not fit exponent = {exponent:g}, which is the power of C: n in K Cⁿ, '
            'or 1/n in K C^(1/n). Correct one of them, or write the unit like "(mg/g)(L/mg)^n"'
        )
    return unit


class Substance(NamedTuple):
    """A solute's `unit`, and what converts to it. `weighed` says whether the solid's mass is known."""

    unit: str
    molar_mass: float | None = None
    valence: int | None = None
    weighed: bool = False

    @property
    def is_ratio(self) -> bool:
        return same_dimension(self.unit, "")

    def moles(self, unit: str) -> float | None:
        """The mol/m³ in one SI unit of a concentration like `unit`."""
        if same_dimension(unit, _IN_MOLES):
            return 1.0
        if same_dimension(unit, _IN_EQUIVALENTS):
            return self.valence and 1 / abs(self.valence)
        if same_dimension(unit, _BY_MASS):
            return self.molar_mass and 1 / self.molar_mass
        if unit and same_dimension(unit, ""):
            return self.molar_mass and WATER_DENSITY / self.molar_mass
        return None

    def unit_of(self, key: str) -> str:
        """A unit of the solute's own kind for that key."""
        return _UNITS_OF_KEYS.get(key, "{}").format(self.unit)

    def factor(self, key: str, unit: str | None) -> float:
        """For a key that has no basis: a concentration, its reciprocal, a `mass` or a `production`."""
        if unit is None:
            return 1.0
        needed = _NEEDED.get(key, "{}").format(self.unit)
        if _is_tabulated(unit) or is_per_bed(unit):
            raise InputError(f'"{unit}" does not fit this key. Use a unit like {needed}')
        factor = self._convert(as_concentration(key, unit), unit, needed, any_ratio=key in RESISTING_KEYS)
        return 1 / factor if key in _RECIPROCAL_KEYS else factor

    def _convert(self, like: str, typed: str, needed: str, any_ratio: bool = False) -> float:
        """From a concentration `like` that. Only with `any_ratio` does a share convert to anything else."""
        if same_dimension(like, self.unit):
            return 1.0
        if any_ratio and self.is_ratio and same_dimension(like, _BY_MASS):
            return 1 / WATER_DENSITY
        kinds = [like, _BY_MASS if any_ratio and self.is_ratio else self.unit]
        known = list(map(_kind, kinds))
        given, own = map(self.moles, kinds)
        if all(known) and given and own:
            return given / own / (WATER_DENSITY if self.is_ratio else 1.0)
        advice = conversion_advice(like, self.unit)
        if all(known):
            keys = {_BY_MASS: "molar_mass", _IN_EQUIVALENTS: "valence"}
            lacking = [key for kind, key in keys.items() if kind in known and not self.moles(kind)]
            advice += f". Give the solute's {' and '.join(lacking)}"
        raise InputError(
            f'"{typed}" has the wrong dimension: the solute\'s unit calls for one like {needed}' + advice
        )

    def loading(self, unit: str | None) -> Reading:
        """For what a pool holds."""
        if unit is None:
            return Reading()
        if _is_tabulated(unit):
            raise InputError(f'"{unit}" is a unit of Freundlich\'s K. Give a loading, such as "mg/g"')
        return self._loading(unit)

    def _loading(self, unit: str) -> Reading:
        needed, tabulated = f"{self.unit}, or that amount per mass of solid", _is_tabulated(unit)
        if not is_per_bed(unit) and (is_per_mass(unit) or (tabulated and same_dimension(unit, ""))):
            # Where the solute's own unit is a share too, only a density and mg/kg or the like say otherwise.
            alike = self.is_ratio and same_dimension(unit, "") and not tabulated
            if not alike or (self.weighed and is_mass_ratio(unit)):
                return Reading(self._convert(f"({unit})*kg/m^3", unit, needed, any_ratio=True), SOLID)
        return Reading(self._convert(unit, unit, needed), BED if is_per_bed(unit) else POOL)

    def sites(self, unit: str | None) -> Reading:
        """For an exchanger's capacity, in equivalents. Moles are those of charge, as in cmol/kg."""
        if unit is None:
            return Reading()
        basis = BED if is_per_bed(unit) else SOLID if is_per_mass(unit) else POOL
        like = f"({unit})*kg/m^3" if basis == SOLID else unit
        if not (same_dimension(like, _IN_EQUIVALENTS) or same_dimension(like, _IN_MOLES)):
            raise InputError(
                f'an exchanger\'s capacity is in equivalents, but is in "{unit}". Write it like '
                '"2 eq/L bed", "10 meq/100 g" or "10 cmolc/kg"'
            )
        return Reading(1.0, basis)

    def partition(self, unit: str | None, exponent: float | None, reference: float) -> Reading:
        """For C_s / C. That of a Freundlich isotherm, which has an `exponent`, is at C = `reference`."""
        if unit is None:
            return Reading()
        tabulated = _is_tabulated(unit)
        if tabulated and exponent is not None:
            liquid, loading = _liquid_part(unit), self._loading(unit)
            own = scale_of(liquid) * self._convert(liquid, unit, f"(mg/g) / ({self.unit})^n", any_ratio=True)
            return loading._replace(factor=loading.factor * (reference / own) ** exponent / reference)
        if not tabulated and same_dimension(unit, "m^3/kg"):
            return Reading(1.0, SOLID)
        is_loading = is_mass_ratio(unit) and (self.weighed or (exponent is not None and not self.is_ratio))
        if not (tabulated or is_loading) and same_dimension(unit, ""):
            return Reading(1.0, BED if is_per_bed(unit) else POOL)
        if exponent is not None and (is_concentration(unit) or is_per_mass(unit)):
            loading = self._loading(unit)
            return loading._replace(factor=loading.factor / reference)
        other = 'That one needs isotherm = "freundlich"' if tabulated or is_per_mass(unit) else ""
        if exponent is not None:
            other = 'Freundlich\'s K may also be like "5 mg/g" or "5 (mg/g)(L/mg)^n"'
        raise InputError(
            f'"{unit}" has the wrong dimension: a plain number is needed, or a volume per mass of solid '
            f'such as "L/kg". {other}'.removesuffix(". ")
        )
