"""The tables of a case. Values are SI, or lattice units where the case says so."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from porex_fipy.case.concentration import conversion_advice, stated_unit, warn_of_ppt
from porex_fipy.case.run import MOST_FRAMES
from porex_fipy.case.schedule import Schedule, schedule
from porex_fipy.case.values import Amount, Duration, Length, Positive, Share, count
from porex_fipy.errors import InputError
from porex_fipy.files.paths import CasePath
from porex_fipy.files.toml import Choice, Section, normal_key
from porex_fipy.files.units import is_concentration, quantity, same_dimension, unit_of
from porex_taichi.images.options import ImageTable

Count = Annotated[int, count(1, 10**9)]
Speed = Annotated[float, quantity("m/s", zero=True)]
Diffusivity = Annotated[float, quantity("m^2/s")]
Position = Annotated[float, quantity("m", zero=True)]
OneOrMore = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])


class Domain(Section):
    shape: list[Count] | None = None
    voxel_size: Length | None = None
    sides: Choice[Literal["periodic", "walls"]] | None = None


class Grains(Section):
    """A lattice of `count` grains, a random pack of `porosity`, an `array` of fractions, or an `image`."""

    count: list[Count] | None = None
    porosity: Share | None = None
    array: CasePath | None = None
    image: ImageTable | None = None
    radius: Annotated[list[Length], OneOrMore] | None = None
    margin: Position = 0.0
    seed: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("count", "porosity", "array", "image")
        [kind] = self.given("count", "porosity", "array", "image")
        unused = {"radius", "margin", "seed"} if self.file else {"seed"} if self.count else set()
        if extra := sorted(unused & self.model_fields_set):
            raise InputError(f"{extra[0]} has no effect beside {kind}. Drop it")
        if not self.file and not self.radius:
            raise InputError("radius is missing. Add it")
        if self.count and self.radius and len(self.radius) > 1:
            raise InputError("a lattice has one radius. For mixed sizes, give porosity in place of count")
        return self

    @property
    def file(self) -> Path | None:
        """Where the voxels are stored, unless they are made."""
        return self.image.file if self.image else self.array


class Collision(Section):
    """The collision operator: one relaxation time (BGK), or two (TRT) with the `magic` parameter Λ."""

    collision: Choice[Literal["trt", "bgk"]]
    magic: Positive

    @model_validator(mode="after")
    def _magic_needs_trt(self) -> Self:
        if self.collision == "bgk" and "magic" in self.model_fields_set:
            raise InputError('magic has no effect on BGK. Drop it, or add collision = "trt"')
        return self

    @property
    def trt_magic(self) -> float | None:
        return self.magic if self.collision == "trt" else None


class FlowTable(Collision):
    collision: Choice[Literal["trt", "bgk"]] = "trt"
    magic: Positive = 3 / 16
    darcy_flux: Speed | None = None
    body_force: Annotated[float, quantity("m/s^2")] | None = None
    kinematic_viscosity: Diffusivity | None = None
    start: Choice[Literal["dry", "wet"]] = "wet"
    walls: Choice[Literal["interpolated", "bounce-back"]] | None = None
    inertia: bool = True
    tolerance: Share = 1e-4
    max_steps: Count = 1_000_000

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("darcy_flux", "body_force")
        if self.darcy_flux == 0 and self.start == "dry":
            raise InputError('without flow a dry bed stays dry. Use start = "wet", or a darcy_flux above 0')
        return self


class PoolTable(Section):
    transfer_coefficient: Speed
    initial: Amount = 0.0
    partition: Positive = 1.0
    volume_fraction: Share | None = None
    depletes: bool = True
    saturates: bool = True
    point_spacing: Length | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.saturates and not self.initial:
            raise InputError(
                "a clean pool that ignores the liquid does nothing. Add initial, or drop saturates"
            )
        return self


class SoluteTable(Collision):
    collision: Choice[Literal["trt", "bgk"]] = "bgk"
    magic: Positive = 0.01  # bounce-back hinders transport along a wall, the more as Λ grows
    diffusivity: Diffusivity
    unit: str | None = None
    inlet: Annotated[Schedule, schedule("inlet", None)] = Field(default_factory=lambda: Schedule.constant(0))
    inlet_condition: Choice[Literal["fixed", "flux"]] = "fixed"
    pools: dict[str, PoolTable] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _not_dispersion(cls, table: object) -> object:
        if isinstance(table, dict) and "dispersion" in map(normal_key, table):
            raise InputError("the pore scale resolves dispersion. Give the molecular diffusivity instead")
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.pools) > 1:
            raise InputError("at the pore scale a solute has at most one pool. Keep one")
        typed = [*self.inlet.units, *filter(None, (unit_of(pool.initial) for pool in self.pools.values()))]
        if self.unit is not None:
            typed.insert(0, stated_unit(self.unit))
        for unit in typed:
            if not is_concentration(unit):
                raise InputError(f'"{unit}" is not a concentration. Use a unit such as "mg/L" or "mol/m^3"')
            if not same_dimension(unit, typed[0]):
                raise InputError(
                    f'"{unit}" and "{typed[0]}" differ in dimension. Use one kind of unit'
                    + conversion_advice(unit, typed[0])
                )
        warn_of_ppt(typed)
        object.__setattr__(self, "unit", typed[0] if typed else None)
        return self

    @property
    def pool(self) -> PoolTable | None:
        return next(iter(self.pools.values()), None)


class RunTable(Section):
    duration: Duration | None = None
    output_every: Duration | None = None
    sections: Annotated[list[Position], OneOrMore] = Field(default_factory=list)
    frames: Annotated[int, count(1, MOST_FRAMES)] = 20
    time_step: Duration | None = None
    backend: Choice[Literal["cpu", "cuda", "vulkan", "metal"]] = "cpu"
    precision: Choice[Literal["f32", "f64"]] = "f32"
    threads: Count | None = None
