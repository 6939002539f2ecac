"""A solute and its pools."""

import re
from collections.abc import Container, Iterable, Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from porex_fipy.case.concentration import conversion_advice, stated_unit, warn_of_ppt
from porex_fipy.case.pool import Pool
from porex_fipy.case.schedule import Schedule, schedule
from porex_fipy.case.spatial import SpatialValue, spatial, units_in
from porex_fipy.case.values import Positive, PositiveAmount, Rate
from porex_fipy.errors import InputError
from porex_fipy.files.toml import Choice, Section
from porex_fipy.files.units import is_concentration, quantity, same_dimension, to_si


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
    initial: Annotated[SpatialValue, spatial(None, zero=True)] = 0.0
    inlet: Annotated[Schedule, schedule("inlet", None)] = Field(default_factory=lambda: Schedule.constant(0))
    inlet_condition: Choice[Literal["flux", "fixed"]] = "flux"
    retardation: Positive = 1.0
    decay: Rate = 0.0
    production: Annotated[float, quantity(None, negative=True)] = 0.0
    solubility: PositiveAmount | None = None
    limit: PositiveAmount | None = None
    pools: dict[str, Pool] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        typed = list(self._typed_units())
        if "unit" in self.model_fields_set:
            key, unit = "unit", stated_unit(self.unit)
        else:
            key, _, unit = typed[0] if typed else ("unit", "", "kg/m^3")
        if not is_concentration(unit):
            raise InputError(
                f'{key}: "{unit}" is not a concentration. Use a unit such as "mg/L" or "mol/m^3"'
            )
        object.__setattr__(self, "unit", unit)
        for key, own, as_concentration in typed:
            if not same_dimension(as_concentration, unit):
                forms = {"mass": f"({unit}) × volume", "affinity": f"1 / ({unit})"}
                needed = forms.get(key.split(".")[-1], unit)
                raise InputError(
                    f'{key}: "{own}" has the wrong dimension: the solute\'s unit calls for one like {needed}'
                    + conversion_advice(as_concentration, unit)
                )
        warn_of_ppt([unit, *(own for _, own, _ in typed)])
        for name, pool in self.pools.items():
            if self.solubility is not None and (pool.rate_law is not None or pool.competes):
                raise InputError(
                    f"solubility cannot limit pools.{name}, which has a rate_law or competes. Drop it"
                )
        return self

    def _typed_units(self) -> Iterator[tuple[str, str, str]]:
        """Each key whose dimension follows the solute's: its unit, and the concentration that implies."""
        for unit in self.inlet.units:
            yield "inlet", unit, unit
        values = {"initial": self.initial, "solubility": self.solubility, "limit": self.limit}
        for name, pool in self.pools.items():
            keys = ("initial", "capacity", "reference", "mass", "affinity")
            values |= {f"pools.{name}.{key}": getattr(pool, key) for key in keys}
        for key, value in values.items():
            for own in units_in(value):
                bracketed = own if own.isalpha() else f"({own})"
                forms = {"mass": f"{bracketed}/L", "affinity": f"1/{bracketed}"}
                yield key, own, forms.get(key.split(".")[-1], own)
