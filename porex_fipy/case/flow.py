"""The flow through the bed."""

from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from porex_fipy.case.schedule import Schedule, schedule
from porex_fipy.case.spatial import read_flows
from porex_fipy.case.values import as_list
from porex_fipy.errors import InputError
from porex_fipy.files.toml import Choice, Section
from porex_fipy.files.units import quantity


def _boundary_names(given: object) -> list[str]:
    names = as_list(given)
    if not names or any(isinstance(name, bool) or not isinstance(name, str | int) for name in names):
        raise InputError('must be the name of a boundary, such as "xmin", or a list of names')
    return [str(name) for name in names]


class Flow(Section):
    """What drives the liquid, and whether the bed starts dry. docs/cases.md lists the keys."""

    rate: Annotated[Schedule, schedule("rate", "m^3/s")] | None = None
    darcy_flux: Annotated[Schedule, schedule("darcy_flux", "m/s")] | None = None
    pressure_drop: Annotated[Schedule, schedule("pressure_drop", "Pa")] | None = None
    viscosity: Annotated[float, quantity("Pa*s")] | None = None
    start: Choice[Literal["dry", "wet"]] = "wet"
    front: Choice[Literal["open", "closed"]] = "open"
    inlet: Annotated[list[str], PlainValidator(_boundary_names)] | None = None
    outlet: Annotated[list[str], PlainValidator(_boundary_names)] | None = None
    face_flows: Annotated[Any, PlainValidator(read_flows)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("rate", "darcy_flux", "pressure_drop", optional=self.face_flows is not None)
        for key in ("pressure_drop", "inlet", "outlet"):
            self.require_one("face_flows", key, optional=True)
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
