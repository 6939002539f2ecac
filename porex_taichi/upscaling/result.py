"""The figures of a sample. They are named as in properties.json."""

from dataclasses import dataclass, field, fields
from typing import Self

from numpy.typing import NDArray

from porex_fipy.typing import Json
from porex_taichi.steady.krylov import Convergence

DARCY = 9.869233e-13  # m²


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
