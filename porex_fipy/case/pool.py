"""A solid pool: where a solute is held, and how it is exchanged with the liquid."""

from collections.abc import Callable
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from porex_fipy.case.amounts import with_exponent_as_letter
from porex_fipy.case.correlations import SPEED_OR_CORRELATION
from porex_fipy.case.isotherms import ISOTHERMS, IsothermName, check_keys
from porex_fipy.case.rate_law import UserLaw, read_user_law
from porex_fipy.case.sizes import Sizes, read_sizes
from porex_fipy.case.spatial import Spatial, SpatialValue, mapped, rescaled, spatial, unit_in, varies
from porex_fipy.case.values import (
    Length,
    Positive,
    PositiveAmount,
    Rate,
    Share,
    as_list,
    share,
    share_or_zero,
)
from porex_fipy.errors import InputError, under_key
from porex_fipy.files.toml import Choice, Section, leaves
from porex_fipy.files.units import quantity, scale_of
from porex_fipy.physics.diffusion import Shape
from porex_fipy.physics.pool import MOST_FLOW_EXPONENT

SPATIAL_KEYS = ("rate", "transfer_coefficient", "surface", "partition", "capacity", "initial", "mass")
LOADING_KEYS = ("partition", "capacity", "initial")
"""Those that may be per mass of solid."""

_finite_rate: Callable[..., float] = quantity("1/s", zero=True).func

_loading: Callable[..., float] = quantity(None, zero=True).func


class _Instant(float):
    """The infinite rate that "instant" stands for. A typed `inf` is more likely a mistake."""


def _rate_or_instant(value: object) -> float:
    if isinstance(value, _Instant) or (isinstance(value, str) and value.strip().lower() == "instant"):
        return _Instant("inf")
    return _finite_rate(value)


class InEquilibrium(float):
    """What `initial = "equilibrium"` stands for, until the pool's law gives the value."""


def _loading_or_equilibrium(value: object) -> float:
    if isinstance(value, InEquilibrium) or (
        isinstance(value, str) and value.strip().lower() == "equilibrium"
    ):
        return InEquilibrium("nan")
    return _loading(value)


class Pool(Section):
    """Part of the grains that exchanges one solute with the liquid: θ ∂C_s/∂t = −k (C_s/K − C) − θ decay C_s.

    k is `rate`, θ is `volume_fraction` and K is `partition`. docs/cases.md lists all the keys.
    """

    rate: Annotated[SpatialValue, Spatial("1/s", _rate_or_instant, _rate_or_instant).validator] | None = None
    transfer_coefficient: Annotated[SpatialValue | str, SPEED_OR_CORRELATION] | None = None
    surface: Annotated[SpatialValue, spatial("1/m", zero=True)] | None = None
    flow_exponent: Annotated[float, quantity("", zero=True)] | None = None
    reference_flux: Annotated[float, quantity("m/s")] | None = None
    lowest_flux: Annotated[float, quantity("m/s")] | None = None
    volume_fraction: Annotated[SpatialValue, Spatial("", share, share_or_zero).validator] | None = None
    regions: Annotated[list[str], BeforeValidator(as_list)] | None = None
    mass: Annotated[SpatialValue, spatial(None, zero=True)] | None = None
    initial: (
        Annotated[SpatialValue, Spatial(None, _loading_or_equilibrium, _loading, by_depth=True).validator]
        | None
    ) = None
    decay: Rate | None = None
    blocking: Annotated[float, quantity(None, negative=True)] = 0.0

    isotherm: Choice[IsothermName] = "linear"
    partition: Annotated[SpatialValue, spatial(None, zero=True)] | None = None
    capacity: Annotated[SpatialValue, spatial(None)] | None = None
    affinity: PositiveAmount | None = None
    exponent: Positive | None = None
    reference: PositiveAmount | None = None
    selectivity: Positive | None = None

    radius: Length | None = None
    sizes: Annotated[Sizes, PlainValidator(read_sizes)] | None = None
    shape: Choice[Shape] = "sphere"
    diffusivity: Annotated[float, quantity("m^2/s")] | None = None
    pore_diffusivity: Annotated[float, quantity("m^2/s")] | None = None
    grain_porosity: Share | None = None

    rate_law: Annotated[UserLaw, PlainValidator(read_user_law)] | None = None
    parameters: dict[str, Annotated[float, quantity(None, negative=True)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("mass", "initial", optional=True)
        self.require_one("surface", "radius", "sizes", optional=True)
        self.require_one("rate", "surface", optional=True)
        if any(map(varies, self.mass.values() if isinstance(self.mass, dict) else [self.mass])):
            raise InputError("mass is one amount, or one for each region. For a field, give initial")
        self._check_transfer()
        self._check_flow()
        check_keys(self.isotherm, self)
        if self.exponent is not None and not 0.1 <= self.exponent <= 10:
            raise InputError(f"exponent must lie between 0.1 and 10, but is {self.exponent:g}")
        self._check_pores()
        if self.partition is not None:
            self._check_partition(self.partition)
        return self

    @property
    def freundlich_exponent(self) -> float | None:
        return self.exponent if self.isotherm.endswith("freundlich") else None

    def _check_flow(self) -> None:
        if self.flow_exponent is None and (given := self.given("reference_flux", "lowest_flux")):
            raise InputError(f"{given[0]} needs flow_exponent. Add it, or leave {given[0]} out")
        if not self.flow_exponent:
            return
        if self.flow_exponent > MOST_FLOW_EXPONENT:
            raise InputError(
                f"flow_exponent must lie between 0 and {MOST_FLOW_EXPONENT:g}, but is {self.flow_exponent:g}"
            )
        if self.reference_flux is None:
            raise InputError(
                "flow_exponent needs reference_flux, the Darcy flux at which the pool has its stated rate. "
                'Add it, such as "0.5 mm/s": the flow rate over the bed\'s area'
            )
        if isinstance(self.transfer_coefficient, str):
            raise InputError(
                f'"{self.transfer_coefficient}" follows the flow by itself. Leave out flow_exponent and '
                "reference_flux, or give transfer_coefficient a number"
            )
        if isinstance(self.rate, _Instant) or not self.given("rate", "transfer_coefficient", "rate_law"):
            raise InputError(
                "flow_exponent scales a finite rate, a transfer_coefficient or a rate_law, and the pool has "
                "none. Give one, or leave out flow_exponent and reference_flux"
            )

    def _check_pores(self) -> None:
        if self.pore_diffusivity is not None and self.grain_porosity is None:
            raise InputError("pore_diffusivity needs grain_porosity, the pores' share of a grain. Add it")
        if self.grain_porosity is not None and self.rate_law is not None:
            raise InputError("a rate_law has no liquid within the grains. Leave out grain_porosity")

    def _check_partition(self, partition: SpatialValue) -> None:
        may_be_zero = self.isotherm == "linear" and self.grain_porosity is not None
        if not may_be_zero and any(isinstance(part, float) and not part for part in leaves(partition)):
            raise InputError(
                "partition must be more than zero, but is 0. Only a linear pool with a grain_porosity may "
                "sorb nothing"
            )
        if (exponent := self.freundlich_exponent) is None:
            return

        def with_letter(part: SpatialValue) -> SpatialValue:
            typed = unit_in(part)
            if typed is None or (unit := with_exponent_as_letter(typed, exponent)) == typed:
                return part
            return rescaled(part, scale_of(unit) / scale_of(typed), unit)

        with under_key("partition"):
            object.__setattr__(self, "partition", mapped(partition, with_letter))

    @property
    def competes(self) -> bool:
        """Whether it shares its sites with other solutes' pools of the same name."""
        return ISOTHERMS[self.isotherm].mixture is not None

    def _check_transfer(self) -> None:
        diffusing = self.given("diffusivity", "pore_diffusivity")
        self.require_one("rate", "transfer_coefficient", "rate_law", optional=bool(diffusing))
        if isinstance(self.transfer_coefficient, str) and not self.given("radius", "sizes"):
            raise InputError(
                "a correlation as transfer_coefficient needs the grains' size. Give radius or sizes"
            )
        if self.transfer_coefficient is not None and not self.given("surface", "radius", "sizes"):
            raise InputError(
                "transfer_coefficient needs surface, radius or sizes. Or give the product as rate"
            )
        if self.surface is not None and self.transfer_coefficient is None:
            raise InputError("surface needs transfer_coefficient. Add it, or leave surface out")
        if diffusing and not self.given("radius", "sizes"):
            raise InputError(f"{diffusing[0]} needs the size of the grains. Give radius or sizes")
        if self.rate_law is None:
            if self.parameters:
                raise InputError("parameters are for a rate_law. Add one, or leave them out")
        elif self.partition is not None or self.isotherm != "linear":
            raise InputError("a rate_law replaces the isotherm and partition. Leave those out")
