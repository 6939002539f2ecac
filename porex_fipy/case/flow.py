"""The flow through the bed."""

from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from porex_fipy.case.clock import UNKNOWN, Volumes
from porex_fipy.case.cup import pumped_for
from porex_fipy.case.schedule import Schedule, schedule
from porex_fipy.case.spatial import read_flows
from porex_fipy.case.values import Duration, as_list, is_weight, liquid
from porex_fipy.closures import water_density, water_viscosity
from porex_fipy.errors import InputError
from porex_fipy.files.toml import Choice, Section
from porex_fipy.files.units import quantity, to_si, unit_of
from porex_fipy.files.units.temperature import to_kelvin

DRIVERS = ("rate", "cup_rate", "darcy_flux", "pressure_drop", "pump", "empty_bed_contact_time", "ebct")
ROOM_TEMPERATURE = 293.15
LIQUID_WATER = (273.15, 423.15)
_LIGHTEST_LIQUID = 50.0


def _temperature(given: object) -> float:
    kelvin = to_kelvin(given)
    if not LIQUID_WATER[0] - 1e-9 <= kelvin <= LIQUID_WATER[1] + 1e-9:
        advice = "For another liquid, give viscosity"
        if kelvin.unit is None:
            advice = f'A bare number is in kelvin: write it like "{kelvin:g} °C"'
        raise InputError(f"must lie between 0 and 150 °C, but is {kelvin - LIQUID_WATER[0]:g} °C. {advice}")
    return kelvin


def _density(given: object) -> float:
    if (density := to_si(given, "kg/m^3")) <= 0:
        raise InputError(f"must be more than zero, but is {given}")
    if density.unit is None and density < _LIGHTEST_LIQUID:
        raise InputError(
            f'a bare number is in kg/m³, and no liquid has {density:g}. Write "{density:g} g/mL"'
        )
    return density


def _boundary_names(given: object) -> list[str]:
    names = as_list(given)
    if not names or any(isinstance(name, bool) or not isinstance(name, str | int) for name in names):
        raise InputError('must be the name of a boundary, such as "xmin", or a list of names')
    return [str(name) for name in names]


class Pump(Section):
    """A straight pump curve, from `pressure` with no flow to `rate` against no pressure."""

    pressure: Annotated[float, quantity("Pa")]
    rate: Annotated[float, liquid("m^3/s")]

    @property
    def droop(self) -> float:
        """How far the pressure falls for each unit of the rate."""
        return self.pressure / self.rate


class Flow(Section):
    """What drives the liquid, and whether the bed starts dry. docs/cases.md lists the keys."""

    rate: Annotated[Schedule, schedule("rate", "m^3/s", counts=True)] | None = None
    cup_rate: Annotated[Schedule, schedule("cup_rate", "m^3/s", counts=True)] | None = None
    darcy_flux: Annotated[Schedule, schedule("darcy_flux", "m/s", counts=True)] | None = None
    pressure_drop: Annotated[Schedule, schedule("pressure_drop", "Pa", counts=True)] | None = None
    pump: Pump | None = None
    empty_bed_contact_time: Duration | None = None
    ebct: Duration | None = None
    viscosity: Annotated[float, quantity("Pa*s")] | None = None
    density: Annotated[float, PlainValidator(_density)] = 1000.0
    temperature: Annotated[float, PlainValidator(_temperature)] | None = None
    start: Choice[Literal["dry", "wet"]] = "wet"
    front: Choice[Literal["open", "closed"]] = "open"
    resistance: Choice[Literal["saturated", "wetted"]] = "saturated"
    dead_volume: Annotated[float, liquid("m^3", zero=True)] = 0.0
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

    def as_volume(self, given: float) -> float:
        """A volume or a flow that may have been typed by weight. A count of volumes stays one."""
        unit = unit_of(given)
        return given / self.density if is_weight(unit) or is_weight(unit, "/s") else given

    def by_volume(self) -> Self:
        """With a dead volume and a pump in m³ and m³/s, however they were typed."""
        pump = self.pump and self.pump.model_copy(update={"rate": self.as_volume(self.pump.rate)})
        return self.model_copy(update={"pump": pump, "dead_volume": self.as_volume(self.dead_volume)})

    def cup_schedule(self, volumes: Volumes) -> Schedule:
        """`cup_rate` in m³/s and seconds."""
        assert self.cup_rate is not None
        held = volumes.size("PV") if self.start == "dry" else 0.0
        for time, count in zip(self.cup_rate.times, self.cup_rate.counts, strict=False):
            if count and 0 < time * volumes.size(count) <= held:
                raise InputError(
                    f"flow.cup_rate: nothing has dripped when {time:g} {count} have entered the dry bed. "
                    "Give that step a time, or a count past 1 PV"
                )
        return volumes.paced("flow.cup_rate", self._in_volumes(self.cup_rate, volumes), -held)

    def _in_volumes(self, rate: Schedule, volumes: Volumes) -> Schedule:
        return rate.converted(
            lambda unit: self.volume_per_weight if is_weight(unit, "/s") else volumes.per_count(unit), "m^3/s"
        )

    def volume_rate(self, inlet_area: float, conductance: float, volumes: Volumes = UNKNOWN) -> Schedule:
        """What is pumped into a rigid, wet bed, in m³/s.

        `conductance` is its flow per pressure drop at unit viscosity.
        """
        dead = self.as_volume(self.dead_volume)
        if self.cup_rate is not None:
            return pumped_for(
                self.cup_schedule(volumes), [0.0], [dead + volumes.pores * (self.start == "dry")]
            )
        if self.darcy_flux is not None:
            return volumes.paced("flow.darcy_flux", self.darcy_flux.scaled(inlet_area), dead)
        if self.pushing_key:
            assert self.known_viscosity is not None
            conductance /= self.known_viscosity
        if self.pressure_drop is not None:
            return volumes.paced("flow.pressure_drop", self.pressure_drop.scaled(conductance))
        if self.pump is not None:
            return Schedule.constant(
                1 / (1 / self.as_volume(self.pump.rate) + 1 / (self.pump.pressure * conductance))
            )
        if contact_time := self.empty_bed_contact_time or self.ebct:
            return Schedule.constant(volumes.size("BV") / contact_time)
        assert self.rate is not None
        return volumes.paced("flow.rate", self._in_volumes(self.rate, volumes), dead)
