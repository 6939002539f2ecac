"""The flow through the bed."""

from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from porex_fipy.case.clock import UNKNOWN, Volumes
from porex_fipy.case.schedule import Schedule, schedule
from porex_fipy.case.spatial import read_flows
from porex_fipy.case.values import Duration, as_list
from porex_fipy.closures import water_density, water_viscosity
from porex_fipy.errors import InputError
from porex_fipy.files.toml import Choice, Section
from porex_fipy.files.units import quantity
from porex_fipy.files.units.temperature import to_kelvin

DRIVERS = ("rate", "darcy_flux", "pressure_drop", "pump", "empty_bed_contact_time", "ebct")
ROOM_TEMPERATURE = 293.15
LIQUID_WATER = (273.15, 423.15)


def _temperature(given: object) -> float:
    kelvin = to_kelvin(given)
    if not LIQUID_WATER[0] - 1e-9 <= kelvin <= LIQUID_WATER[1] + 1e-9:
        advice = "For another liquid, give viscosity"
        if kelvin.unit is None:
            advice = f'A bare number is in kelvin: write it like "{kelvin:g} °C"'
        raise InputError(f"must lie between 0 and 150 °C, but is {kelvin - LIQUID_WATER[0]:g} °C. {advice}")
    return kelvin


def _boundary_names(given: object) -> list[str]:
    names = as_list(given)
    if not names or any(isinstance(name, bool) or not isinstance(name, str | int) for name in names):
        raise InputError('must be the name of a boundary, such as "xmin", or a list of names')
    return [str(name) for name in names]


class Pump(Section):
    """A straight pump curve, from `pressure` with no flow to `rate` against no pressure."""

    pressure: Annotated[float, quantity("Pa")]
    rate: Annotated[float, quantity("m^3/s")]


class Flow(Section):
    """What drives the liquid, and whether the bed starts dry. docs/cases.md lists the keys."""

    rate: Annotated[Schedule, schedule("rate", "m^3/s", counts=True)] | None = None
    darcy_flux: Annotated[Schedule, schedule("darcy_flux", "m/s", counts=True)] | None = None
    pressure_drop: Annotated[Schedule, schedule("pressure_drop", "Pa", counts=True)] | None = None
    pump: Pump | None = None
    empty_bed_contact_time: Duration | None = None
    ebct: Duration | None = None
    viscosity: Annotated[float, quantity("Pa*s")] | None = None
    density: Annotated[float, quantity("kg/m^3")] = 1000.0
    temperature: Annotated[float, PlainValidator(_temperature)] | None = None
    start: Choice[Literal["dry", "wet"]] = "wet"
    front: Choice[Literal["open", "closed"]] = "open"
    resistance: Choice[Literal["saturated", "wetted"]] = "saturated"
    dead_volume: Annotated[float, quantity("m^3", zero=True)] = 0.0
    inlet: Annotated[list[str], PlainValidator(_boundary_names)] | None = None
    outlet: Annotated[list[str], PlainValidator(_boundary_names)] | None = None
    face_flows: Annotated[Any, PlainValidator(read_flows)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one(*DRIVERS, optional=self.face_flows is not None)
        for key in ("pressure_drop", "pump", "inlet", "outlet"):
            self.require_one("face_flows", key, optional=True)
        if self.pushing_key and self.known_viscosity is None:
            raise InputError(
                f'{self.pushing_key} needs the liquid\'s viscosity, such as viscosity = "1 mPa*s", '
                'or for water temperature = "20 °C"'
            )
        if self.front == "closed" and self.start == "wet":
            raise InputError('front = "closed" needs start = "dry": a wet bed has no wetting front')
        return self

    @property
    def pushing_key(self) -> str | None:
        """The key by which a pressure drives the flow, if one does."""
        return "pump" if self.pump else None if self.pressure_drop is None else "pressure_drop"

    @property
    def wets_gradually(self) -> bool:
        """Whether the bed resists more as more of it is wet."""
        return self.start == "dry" and self.resistance == "wetted"

    @property
    def known_viscosity(self) -> float | None:
        """`viscosity`, or else that of water at `temperature`."""
        return self.viscosity or (self.temperature and water_viscosity(self.temperature))

    @property
    def kinematic_viscosity(self) -> float:
        """What the case leaves open is taken from water at 20 °C."""
        temperature = self.temperature or ROOM_TEMPERATURE
        return float((self.viscosity or water_viscosity(temperature)) / water_density(temperature))

    @property
    def volume_per_weight(self) -> float:
        """The m³ in a kg of what is pumped or collected."""
        return 1 / self.density

    def volume_rate(self, inlet_area: float, conductance: float, volumes: Volumes = UNKNOWN) -> Schedule:
        """What is pumped into a rigid, wet bed, in m³/s.

        `conductance` is its flow per pressure drop at unit viscosity.
        """
        dead = self.dead_volume
        if self.darcy_flux is not None:
            return volumes.paced("flow.darcy_flux", self.darcy_flux.scaled(inlet_area), dead)
        if self.pushing_key:
            assert self.known_viscosity is not None
            conductance /= self.known_viscosity
        if self.pressure_drop is not None:
            return volumes.paced("flow.pressure_drop", self.pressure_drop.scaled(conductance))
        if self.pump is not None:
            return Schedule.constant(1 / (1 / self.pump.rate + 1 / (self.pump.pressure * conductance)))
        if contact_time := self.empty_bed_contact_time or self.ebct:
            return Schedule.constant(volumes.size("BV") / contact_time)
        assert self.rate is not None
        return volumes.paced("flow.rate", self.rate.converted(volumes.per_count, "m^3/s"), dead)
