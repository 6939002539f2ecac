"""The bed."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from porex_fipy.case.grid import Grid, Shape, read_mesh_key
from porex_fipy.case.layers import Strata, require_column_form
from porex_fipy.case.rate_law import UserLaw, read_user_law
from porex_fipy.case.spatial import REST, SOURCE_KEYS, Spatial, SpatialValue, spatial, uniform, varies
from porex_fipy.case.values import Length, share, share_or_zero
from porex_fipy.errors import InputError
from porex_fipy.files.toml import Section, normal_key
from porex_fipy.files.units import Quantity, checked_unit, quantity, unit_of
from porex_fipy.physics.resistance import LAWS, Compacting
from porex_fipy.typing import Values

DENSITY_KEYS = ("bulk_density", "solid_mass", "grain_density")
_POROSITY_ROUNDING = 0.01
MOST_LAYERS = 200
_THINNEST = 1e-6  # of the bed's length
_FLOW_KEYS = ("area", "diameter", "porosity", "permeability", "grain_diameter")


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


def _length_unit(given: object) -> str:
    if not isinstance(given, str):
        raise InputError(f'must be a unit of length, such as "mm", but is {given!r}')
    return checked_unit(given, "m")


class Compaction(Section):
    """How the pressure drop squeezes the bed. docs/flow.md has the two laws."""

    law: Annotated[Literal["local", "whole_bed"], BeforeValidator(normal_key)] = "local"
    pressure: Annotated[float, quantity("Pa")]


def compacting_of(compaction: Compaction | None) -> Compacting:
    return Compacting(LAWS[compaction.law], float(compaction.pressure)) if compaction else Compacting()


class Bed(Section):
    """A column, uniform or of layers, or a bed on a mesh. Quantities are SI numbers or strings with a unit.

    docs/cases.md lists the keys, and docs/meshes.md those of a mesh.
    """

    length: Length = 0.0  # stays zero on a mesh, and becomes the sum of any layers
    layers: dict[str, Length] | None = None
    area: Annotated[SpatialValue, spatial("m^2")] | None = None
    diameter: Annotated[SpatialValue, spatial("m")] | None = None
    porosity: Annotated[SpatialValue, Spatial("", share, share_or_zero).validator] = 0.0  # or by densities
    permeability: Annotated[SpatialValue, spatial("m^2", gaps=True, tensor=True)] | None = None
    grain_diameter: Annotated[SpatialValue, spatial("m", gaps=True)] | None = None
    bulk_density: Annotated[SpatialValue, spatial("kg/m^3", gaps=True)] | None = None
    solid_mass: Annotated[SpatialValue, spatial("kg", gaps=True)] | None = None
    grain_density: Annotated[SpatialValue, spatial("kg/m^3")] | None = None
    compaction: Compaction | None = None
    permeability_law: Annotated[UserLaw, PlainValidator(read_user_law)] | None = None
    parameters: dict[str, Annotated[float, quantity(None, negative=True)]] = Field(default_factory=dict)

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
        if self.parameters and self.permeability_law is None:
            raise InputError("parameters are for a permeability_law. Add one, or leave them out")
        if self.layers is not None:
            self._check_layers(self.layers)
        self.require_one("area", "diameter", optional=self.mesh is not None or not self.length)
        if self.mesh is None:
            self._check_column()
        elif self.length:
            raise InputError("mesh and length contradict each other. Keep one of them")
        elif varies(self.area or self.diameter):
            raise InputError("area or diameter must be one value on a mesh. For beds in series, use layers")
        elif isinstance(self.mesh, Grid) and (self.mesh_unit or self.axisymmetric):
            raise InputError(
                "mesh_unit and axisymmetric are for a mesh of your own. A built-in grid has units in its "
                'sizes, and shape = "axisymmetric"'
            )
        if any(normal_key(name) == REST for name in self.regions):
            raise InputError(f'regions: "{REST}" stands for all other cells. Choose another name')
        return self

    def _check_layers(self, layers: dict[str, float]) -> None:
        if self.mesh is not None:
            raise InputError("layers are for a column. On a mesh, give each layer as one of regions")
        if "length" in self.model_fields_set and self.length:
            raise InputError(
                "layers and length contradict each other: the layers add up to it. Leave length out"
            )
        if not 0 < len(layers) <= MOST_LAYERS:
            raise InputError(
                f'layers: give 1 to {MOST_LAYERS}, such as {{ sand = "10 cm", carbon = "30 cm" }}'
            )
        length, taken = sum(layers.values()), {REST, *SOURCE_KEYS}
        for name, thickness in layers.items():
            if normal_key(name) in taken:
                raise InputError(f'layers: "{name}" is a key, or names a layer already. Choose another name')
            if thickness < _THINNEST * length:
                raise InputError(f"layers.{name} is thinner than {_THINNEST:g} of the bed. Check its unit")
            taken.add(normal_key(name))
        object.__setattr__(self, "length", Quantity(length, unit_of(max(layers.values()))))

    def _check_column(self) -> None:
        if not self.length:
            raise InputError('length is missing. Add it, such as length = "1 cm", or give layers or a mesh')
        for key in ("mesh_unit", "thickness", "axisymmetric", "regions", "boundaries"):
            if getattr(self, key):
                raise InputError(f"{key} needs a mesh. Give one in place of length, or leave {key} out")
        for key in (*_FLOW_KEYS, *DENSITY_KEYS):
            require_column_form(key, getattr(self, key), self.layers or ())
            if key in _FLOW_KEYS and varies(getattr(self, key)) and not self.by_layer(key).all():
                raise InputError(f"{key} is zero in a layer, which would stop the flow. Raise it")
        if self.layers:
            return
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
    def thicknesses(self) -> dict[str, float]:
        """Of a column's layers, in the order of the flow. A uniform one has one, without a name."""
        return self.layers or {"": self.length}

    def by_layer(self, key: str) -> NDArray:
        """One of a column's own values, in each layer."""
        if not varies(value := getattr(self, key)):
            return np.full(len(self.thicknesses), uniform(value or 0.0))
        return Strata(self.thicknesses).on_cells(key, value)

    @property
    def cross_sections(self) -> NDArray:
        """Of each layer."""
        return self.by_layer("area") if self.area else math.pi * self.by_layer("diameter") ** 2 / 4

    @property
    def cross_section(self) -> float:
        """At the inlet."""
        return float(self.cross_sections[0])

    @property
    def volume(self) -> float:
        return float(self.cross_sections @ list(self.thicknesses.values()))

    def resistances(self, porosity: NDArray) -> NDArray | None:
        """Each layer's pressure drop per flow at unit viscosity, if that is known. `porosity` is by layer."""
        if self.grain_diameter is not None:
            permeability = kozeny_carman(self.by_layer("grain_diameter"), porosity)
        elif self.permeability is not None:
            permeability = self.by_layer("permeability")
        else:
            return None
        return list(self.thicknesses.values()) / (permeability * self.cross_sections)
