"""The bed."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from porex_fipy.case.grid import Grid, Shape, read_mesh_key
from porex_fipy.case.spatial import REST, Spatial, SpatialValue, require_uniform, spatial, uniform
from porex_fipy.case.values import Length, share
from porex_fipy.errors import InputError
from porex_fipy.files.toml import Section, normal_key
from porex_fipy.files.units import checked_unit, quantity, to_si
from porex_fipy.typing import Values

DENSITY_KEYS = ("bulk_density", "solid_mass", "grain_density")
_POROSITY_ROUNDING = 0.01


def kozeny_carman(grain_diameter: Values, porosity: Values) -> Values:
    """The permeability of packed spheres, with Carman's constant of 180."""
    return grain_diameter**2 * porosity**3 / (180 * (1 - porosity) ** 2)


def porosity_by_density(bulk: Values, grain: Values, stated: Values | None, prefix: str = "") -> Values:
    """What the grains leave of the bed. A `stated` porosity must agree with that, and stands."""
    implied = 1 - bulk / grain
    if stated is None:
        if (faulty := np.ravel(implied)[np.ravel((implied <= 0) | (implied >= 1))]).size:
            raise InputError(
                f"{prefix}grain_density: with the solid's mass it gives a porosity of {faulty[0]:.3g}. "
                "A grain, with its own pores, must be denser than the bed. Check both, and the bed's size"
            )
        return implied
    gap = np.ravel(np.abs(implied - stated) * (stated > 0))
    if gap.max() > _POROSITY_ROUNDING:
        own, other = (np.broadcast_to(x, gap.shape)[gap.argmax()] for x in (stated, implied))
        raise InputError(
            f"{prefix}porosity is {own:.3g}, but grain_density and the solid's mass give {other:.3g}. "
            "Leave out one of the three"
        )
    return stated


def _share_or_solid(value: object) -> float:
    number = to_si(value, "")
    return number if number == 0 else share(value)


def _length_unit(given: object) -> str:
    if not isinstance(given, str):
        raise InputError(f'must be a unit of length, such as "mm", but is {given!r}')
    return checked_unit(given, "m")


class Bed(Section):
    """A uniform column, or a bed on a mesh. Quantities are SI numbers or strings with a unit.

    docs/cases.md lists the keys, and docs/meshes.md those of a mesh.
    """

    length: Length = 0.0  # stays zero on a mesh
    area: Annotated[float, quantity("m^2")] | None = None
    diameter: Length | None = None
    porosity: Annotated[SpatialValue, Spatial("", share, _share_or_solid).validator] = 0.0  # or by densities
    permeability: Annotated[SpatialValue, spatial("m^2", gaps=True, tensor=True)] | None = None
    grain_diameter: Annotated[SpatialValue, spatial("m", gaps=True)] | None = None
    bulk_density: Annotated[SpatialValue, spatial("kg/m^3", gaps=True)] | None = None
    solid_mass: Annotated[SpatialValue, spatial("kg", gaps=True)] | None = None
    grain_density: Annotated[SpatialValue, spatial("kg/m^3")] | None = None

    mesh: Annotated[Any, PlainValidator(read_mesh_key)] | None = None
    mesh_unit: Annotated[str, PlainValidator(_length_unit)] | None = None
    thickness: Length | None = None
    axisymmetric: bool = False
    regions: dict[str, Shape] = Field(default_factory=dict)
    boundaries: dict[str, Shape] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "permeability" in self.model_fields_set:
            self.require_one("permeability", "grain_diameter", optional=True)
        self.require_one("bulk_density", "solid_mass", optional=True)
        if not self.states_porosity and not (self.grain_density and self.given("bulk_density", "solid_mass")):
            raise InputError(
                "porosity is missing. Add it, or give grain_density with bulk_density or solid_mass"
            )
        self.require_one("area", "diameter", optional=self.mesh is not None or not self.length)
        if self.mesh is None:
            self._check_column()
        elif self.length:
            raise InputError("mesh and length contradict each other. Keep one of them")
        elif isinstance(self.mesh, Grid) and (self.mesh_unit or self.axisymmetric):
            raise InputError(
                "mesh_unit and axisymmetric are for a mesh of your own. A built-in grid has units in its "
                'sizes, and shape = "axisymmetric"'
            )
        if any(normal_key(name) == REST for name in self.regions):
            raise InputError(f'regions: "{REST}" stands for all other cells. Choose another name')
        return self

    def _check_column(self) -> None:
        if not self.length:
            raise InputError('length is missing. Add it, such as length = "1 cm", or give a mesh')
        for key in ("mesh_unit", "thickness", "axisymmetric", "regions", "boundaries"):
            if getattr(self, key):
                raise InputError(f"{key} needs a mesh. Give one in place of length, or leave {key} out")
        for key in ("porosity", "permeability", "grain_diameter", *DENSITY_KEYS):
            require_uniform(key, getattr(self, key))
        if self.grain_density and (mass := self.bulk_density or self.solid_mass):
            bulk = uniform(mass) / (1.0 if self.bulk_density else self.volume)
            stated = uniform(self.porosity) if self.states_porosity else None
            object.__setattr__(
                self, "porosity", porosity_by_density(bulk, uniform(self.grain_density), stated)
            )
        if self.grain_diameter is not None:
            permeability = kozeny_carman(uniform(self.grain_diameter), uniform(self.porosity))
            object.__setattr__(self, "permeability", permeability)

    @property
    def states_porosity(self) -> bool:
        return "porosity" in self.model_fields_set

    @property
    def stated_axisymmetric(self) -> bool | None:
        """None leaves it to the mesh's file."""
        return self.axisymmetric if "axisymmetric" in self.model_fields_set else None

    @property
    def cross_section(self) -> float:
        return self.area or math.pi * (self.diameter or 0.0) ** 2 / 4

    @property
    def volume(self) -> float:
        return self.cross_section * self.length
