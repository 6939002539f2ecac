"""What is asked of a sample, and the figures that answer it, named as in properties.json."""

from dataclasses import dataclass, field, fields
from typing import Annotated, Literal, Self

from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from porex_fipy.case.values import Length
from porex_fipy.errors import InputError
from porex_fipy.files.toml import Choice
from porex_fipy.typing import Json
from porex_taichi.case.tables import Count, Diffusivity, OneOrMore, Speed
from porex_taichi.images.options import ImageOptions
from porex_taichi.steady.krylov import Convergence, SolverControl

Figure = Choice[Literal["permeability", "tortuosity", "dispersion"]]
DARCY = 9.869233e-13  # m²


class Request(ImageOptions):
    """The options of `porex-lbm properties`."""

    voxel_size: Length | None = None
    all_axes: bool = False
    periodic: bool = False
    only: Annotated[list[Figure], OneOrMore] | None = None
    velocity: Speed | None = None
    diffusivity: Diffusivity | None = None
    tolerance: float = Field(SolverControl.tolerance, ge=1e-5, le=0.1)
    max_iterations: Count = SolverControl.max_iterations

    @model_validator(mode="before")
    @classmethod
    def _every_axis(cls, table: Json) -> Json:
        if str(table.get("axis")).strip().lower() == "all":
            return table | {"axis": 0, "all_axes": True}
        return table

    @field_validator("only", mode="before")
    @classmethod
    def _split(cls, given: object) -> list[str] | None:
        names = given if isinstance(given, list | tuple) else [given]
        return [part for name in names for part in str(name).split(",")] if given else None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.wants("dispersion") and len(self.given("velocity", "diffusivity")) < 2:
            raise InputError(
                'dispersion needs both the velocity, such as "1 mm/s" or 0, and the diffusivity, such as '
                '"1e-9 m^2/s". Add what is missing'
            )
        return self

    def as_typed(self) -> Json:
        """Each option that shapes the figures, in one spelling. None stands for one that was left out."""
        assert self.pore is not None
        spans = [
            ":".join("" if end is None else str(end) for end in (span.start, span.stop))
            for span in self.crop or ()
        ]
        return {
            "--pore": ":".join(f"{end:.15g}" for end in dict.fromkeys(self.pore)),
            "--axis": "all" if self.all_axes else self.axis,
            "--crop": ",".join(spans) or None,
            # The image's digest is of its bytes, which another type reads as other voxels.
            "--dtype": None if self.dtype is None or self.dtype == "uint8" else str(self.dtype),
            "--periodic": "given" if self.periodic else None,
            "--only": ",".join(sorted(set(self.only or ()))) or None,
            **{
                f"--{name.replace('_', '-')}": getattr(self, name)
                for name in ("voxel_size", "velocity", "diffusivity", "tolerance", "max_iterations")
            },
        }

    def wants(self, figure: str) -> bool:
        if self.only:
            return figure in self.only
        return figure != "dispersion" or bool(self.given("velocity", "diffusivity"))

    @property
    def needs_flow(self) -> bool:
        return self.wants("permeability") or self.needs_currents

    @property
    def needs_currents(self) -> bool:
        return self.wants("dispersion") and bool(self.velocity)


@dataclass
class Properties:
    """A sample's effective properties along one axis. One is None if not asked for, or if there is none."""

    axis: int
    porosity: float
    connected_porosity: float
    specific_surface_per_m: float
    permeability_m2: float | None = None
    throat_width_m: float | None = None
    tortuosity_factor: float | None = None
    dispersion_m2_s: float | None = None
    transverse_dispersion_m2_s: float | None = None
    film_coefficient_m_s: float | None = None
    convergence: dict[str, Convergence] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list)
    connected: NDArray | None = field(default=None, repr=False)
    """The pores that cross the sample, in the image's own axes."""

    @classmethod
    def restored(cls, entry: Json) -> Self:
        """The reverse of `asdict`, through JSON."""
        found = cls(**{key.name: entry[key.name] for key in fields(cls)})
        found.convergence = {
            name: Convergence.restored(record) for name, record in entry["convergence"].items()
        }
        found.warnings = list(found.warnings)
        return found

    @property
    def permeability_darcy(self) -> float | None:
        return None if self.permeability_m2 is None else self.permeability_m2 / DARCY

    @property
    def percolates(self) -> bool:
        return self.connected_porosity > 0

    @property
    def converged(self) -> bool:
        return all(record.converged for record in self.convergence.values())


def convergence_table(records: dict[str, Convergence]) -> Json:
    return {
        name: {key: getattr(record, key) for key in ("value", "change", "iterations", "converged")}
        for name, record in records.items()
    }
