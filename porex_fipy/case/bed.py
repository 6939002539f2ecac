"""The bed and the flow through it."""

import math
from typing import Annotated, Literal, Self

from pydantic import model_validator

from porex_fipy.case.schedule import Schedule, schedule
from porex_fipy.case.values import Length, Share
from porex_fipy.casefile.reading import Choice, Section
from porex_fipy.errors import InputError
from porex_fipy.units import quantity


class Bed(Section):
    """A uniform column. Quantities are SI numbers or strings with a unit."""

    length: Length
    area: Annotated[float, quantity("m^2")] | None = None
    diameter: Length | None = None
    porosity: Share
    permeability: Annotated[float, quantity("m^2")] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("area", "diameter")
        return self

    @property
    def cross_section(self) -> float:
        return self.area or math.pi * (self.diameter or 0.0) ** 2 / 4

    @property
    def volume(self) -> float:
        return self.cross_section * self.length


class Flow(Section):
    """What drives the liquid, as one value or a schedule, and whether the bed starts dry."""

    rate: Annotated[Schedule, schedule("rate", "m^3/s")] | None = None
    darcy_flux: Annotated[Schedule, schedule("darcy_flux", "m/s")] | None = None
    pressure_drop: Annotated[Schedule, schedule("pressure_drop", "Pa")] | None = None
    viscosity: Annotated[float, quantity("Pa*s")] | None = None
    start: Choice[Literal["dry", "wet"]] = "wet"
    front: Choice[Literal["open", "closed"]] = "open"

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("rate", "darcy_flux", "pressure_drop")
        if self.pressure_drop is not None and self.viscosity is None:
            raise InputError('pressure_drop needs the liquid\'s viscosity, such as viscosity = "1 mPa*s"')
        if self.front == "closed" and self.start == "wet":
            raise InputError('front = "closed" needs start = "dry": a wet bed has no wetting front')
        return self

    def volume_rate(self, inlet_area: float, conductance: float) -> Schedule:
        """The flow in m³/s. `conductance` is the bed's flow per pressure drop at unit viscosity."""
        if self.darcy_flux is not None:
            return self.darcy_flux.scaled(inlet_area)
        if self.pressure_drop is not None and self.viscosity is not None:
            return self.pressure_drop.scaled(conductance / self.viscosity)
        assert self.rate is not None
        return self.rate
