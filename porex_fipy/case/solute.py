"""A solute and its pools."""

import re
from collections.abc import Container, Iterable, Iterator
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from porex_fipy.case.amounts import (
    RESISTING_KEYS,
    Reading,
    Substance,
    as_concentration,
    is_per_bed,
    is_per_mass,
    per_litre,
)
from porex_fipy.case.concentration import stated_unit, warn_of_ppt
from porex_fipy.case.pool import LOADING_KEYS, Pool
from porex_fipy.case.schedule import Schedule, schedule
from porex_fipy.case.spatial import SpatialValue, mapped, rescaled, spatial, unit_in, units_in
from porex_fipy.case.values import PositiveAmount, Rate
from porex_fipy.errors import InputError, under_key
from porex_fipy.files.toml import Choice, Section, leaves
from porex_fipy.files.units import is_concentration, quantity, same_dimension, scale_of, to_si, unit_of

_LIQUID_KEYS = ("initial", "solubility", "limit", "production", "thickening")
_AMOUNT_KEYS = ("reference", "mass", "affinity", "blocking")


def check_names(solute: str, pools: Iterable[str], reserved: Container[str]) -> None:
    """Names become headings and fields of the results."""
    for text in (solute, *pools):
        if not text.strip() or re.search(r"[\[\]\x00-\x1f]", text):
            raise InputError(f"solutes: the name {text!r} is empty or has square brackets. Rename it")
    if solute.lower() in reserved:
        raise InputError(f'solutes: "{solute}" already names a result. Choose another name')


def _valence(given: object) -> int:
    number = to_si(given, "")
    if number != int(number) or not 0 < abs(number) <= 6:
        raise InputError(f"must be a whole number from -6 to 6, and not zero, but is {given}")
    return int(number)


class Solute(Section):
    """A dissolved substance: φ R ∂C/∂t + ∇·(q C) = ∇·(φ D* ∇C) − φ R decay C + the pools' sources.

    R is `retardation`, and D* is `dispersion` plus a dispersivity × |q| / φ. docs/cases.md lists the keys.
    """

    unit: str = ""
    molar_mass: Annotated[float, quantity("kg/mol")] | None = None
    valence: Annotated[int, PlainValidator(_valence)] | None = None
    diffusivity: Annotated[float, quantity("m^2/s")] | None = None
    dispersion: Annotated[SpatialValue, spatial("m^2/s", zero=True)] = 0.0
    dispersivity: Annotated[SpatialValue, spatial("m", zero=True)] = 0.0
    transverse_dispersivity: Annotated[SpatialValue, spatial("m", zero=True)] = 0.0
    initial: Annotated[SpatialValue, spatial(None, zero=True, by_depth=True)] = 0.0
    inlet: Annotated[Schedule, schedule("inlet", None, counts=True)] = Field(
        default_factory=lambda: Schedule.constant(0)
    )
    inlet_condition: Choice[Literal["flux", "fixed"]] = "flux"
    retardation: Annotated[SpatialValue, spatial("")] = 1.0
    decay: Rate = 0.0
    production: Annotated[float, quantity(None, negative=True)] = 0.0
    solubility: PositiveAmount | None = None
    limit: PositiveAmount | None = None
    thickening: Annotated[float, quantity(None, negative=True)] = 0.0
    pools: dict[str, Pool] = Field(default_factory=dict)

    _weighed: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_units()
        warn_of_ppt([self.unit, *(unit for _, _, unit in self._typed_units())])
        for name, pool in self.pools.items():
            self._check_molar(name, pool.isotherm)
            if isinstance(pool.transfer_coefficient, str) and self.diffusivity is None:
                raise InputError(
                    f'pools.{name}.transfer_coefficient: "{pool.transfer_coefficient}" needs the solute\'s '
                    'own diffusivity in the liquid. Add it beside inlet, such as diffusivity = "1e-9 m^2/s"'
                )
            if self.solubility is not None and (pool.competes or pool.given("rate_law", "grain_porosity")):
                raise InputError(
                    f"solubility cannot limit pools.{name}, which has a rate_law or a grain_porosity, or "
                    "competes. Drop it"
                )
        return self

    def _check_molar(self, pool: str, isotherm: str) -> None:
        """These isotherms share the solid out by moles."""
        needed = f'pools.{pool} has isotherm = "{isotherm}", which needs'
        if isotherm == "ion_exchange" and self.valence is None:
            raise InputError(f"valence is missing: {needed} the ion's charge. Add it, such as valence = 2")
        if isotherm not in ("ion_exchange", "competitive_freundlich") or self.moles is not None:
            return
        if self.substance._replace(molar_mass=1.0).moles(self.unit):
            raise InputError(
                f'molar_mass is missing: {needed} moles, and the unit is "{self.unit}". '
                'Add it, such as molar_mass = "131.4 g/mol"'
            )
        if self.substance._replace(valence=1).moles(self.unit):
            raise InputError(f'valence is missing: {needed} moles, and the unit is "{self.unit}". Add it')
        raise InputError(
            f'unit: {needed} moles, which "{self.unit}" does not give. Use mg/L, mmol/L or meq/L'
        )

    def on_solid(self, weighed: bool) -> Self:
        """As it is read in a bed. If the solid is `weighed`, mg/kg in a pool is per mass of that."""
        if weighed == self._weighed:
            return self
        copy = self.model_copy()
        copy._weighed = weighed
        copy._check_units()
        return copy

    def _check_units(self) -> None:
        if "unit" in self.model_fields_set:
            key, unit = "unit", stated_unit(self.unit)
        else:
            key, unit = self._implied_unit()
        if not is_concentration(unit):
            raise InputError(
                f'{key}: "{unit}" is not a concentration. Use a unit such as "mg/L" or "mol/m^3"'
            )
        object.__setattr__(self, "unit", unit)
        self.readings()

    def _implied_unit(self) -> tuple[str, str]:
        """The key that gives the solute its unit, and that unit. An amount on the solid says least."""
        from_solid = []
        for pool, key, unit in self._typed_units():
            exchanges = key == "capacity" and self.pools[pool].isotherm == "ion_exchange"
            if exchanges or key in ("partition", *RESISTING_KEYS):
                continue
            if not (pool and key in LOADING_KEYS and (is_per_mass(unit) or is_per_bed(unit))):
                return _path(pool, key), as_concentration(key, unit)
            is_share = same_dimension(unit, "") and not self._weighed
            from_solid.append((_path(pool, key), unit if is_share else per_litre(unit)))
        return from_solid[0] if from_solid else ("unit", "kg/m^3")

    def _typed_units(self) -> Iterator[tuple[str, str, str]]:
        """The pool, if any, the key and the unit of each value whose dimension follows the solute's."""
        yield from (("", "inlet", unit) for unit in self.inlet.units)
        for key in self.given(*_LIQUID_KEYS):
            yield from (("", key, unit) for unit in units_in(getattr(self, key)))
        for name, pool in self.pools.items():
            for key in pool.given("initial", "capacity", *_AMOUNT_KEYS, "partition"):
                yield from ((name, key, unit) for unit in units_in(getattr(pool, key)))

    @property
    def substance(self) -> Substance:
        return Substance(self.unit, self.molar_mass, self.valence, self._weighed)

    @property
    def moles(self) -> float | None:
        """The mol/m³ in one SI unit of its concentration, if that is known. A share is one of water."""
        return self.substance.moles(self.unit)

    def highest_at_start(self) -> float:
        """The highest `initial`. Before the solute is placed on cells, a file or a field does not count."""
        parts = (getattr(part, "values", part) for part in leaves(self.initial))
        return max((float(np.max(own)) for own in parts if isinstance(own, float | np.ndarray)), default=0.0)

    def c0(self, until: float) -> float:
        """What C/C0 refers to: the highest inlet before `until`, or `initial` if that is higher."""
        return max(self.inlet.highest(until), self.highest_at_start())

    def reading(self, pool_name: str, key: str, unit: str | None) -> Reading:
        """What a value of that key in that unit means."""
        substance = self.substance
        if not pool_name or key not in LOADING_KEYS:
            return Reading(substance.factor(key, unit))
        pool = self.pools[pool_name]
        if key == "partition":
            reference = (pool.reference or 0) * substance.factor("reference", unit_of(pool.reference))
            return substance.partition(unit, pool.freundlich_exponent, reference or scale_of(self.unit))
        exchanges = key == "capacity" and pool.isotherm == "ion_exchange"
        return substance.sites(unit) if exchanges else substance.loading(unit)

    def readings(self) -> list[tuple[str, str, Reading]]:
        """The dotted key, the unit and the meaning of each value that was typed with a unit."""
        found = []
        for pool, key, unit in self._typed_units():
            with under_key(_path(pool, key)):
                found.append((_path(pool, key), unit, self.reading(pool, key, unit)))
        return found

    def in_own_unit(self) -> Self:
        """With mass, moles and equivalents all converted to the solute's kind, but for LOADING_KEYS."""
        substance = self.substance

        def converted(table: Section, keys: tuple[str, ...]) -> dict[str, object]:
            return {
                key: mapped(getattr(table, key), partial(_in_own_unit, substance, key))
                for key in table.given(*keys)
            }

        if all(reading.factor == 1 for _, _, reading in self.readings()):
            return self
        pools = {
            name: own.model_copy(update=converted(own, _AMOUNT_KEYS)) for name, own in self.pools.items()
        }
        inlet = self.inlet.converted(partial(substance.factor, "inlet"), self.unit)
        return self.model_copy(update=converted(self, _LIQUID_KEYS) | {"inlet": inlet, "pools": pools})


def _path(pool: str, key: str) -> str:
    return f"pools.{pool}.{key}" if pool else key


def _in_own_unit(substance: Substance, key: str, part: SpatialValue) -> SpatialValue:
    factor = substance.factor(key, unit_in(part))
    return part if factor == 1 else rescaled(part, factor, substance.unit_of(key))
