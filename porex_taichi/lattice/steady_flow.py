"""A flow that has stopped changing."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import AccuracyWarning
from porex_taichi.geometry.domain import Geometry
from porex_taichi.geometry.split import blocks


@dataclass(frozen=True)
class SteadyFlow:
    """Velocity and pressure of each node, in lattice units, and how far they had converged."""

    velocity: NDArray
    pressure: NDArray
    relaxation_times: tuple[float, float]
    steps: int
    change: float
    converged: bool
    darcy_flux: float
    peak_speed: float

    @classmethod
    def of(
        cls,
        geometry: Geometry,
        fields: tuple[NDArray, NDArray],
        relaxation_times: tuple[float, float],
        steps: int,
        change: float,
        converged: bool,
    ) -> Self:
        """Warns unless it has `converged`."""
        if not converged:
            warnings.warn(
                f"the flow still changed by {change:.2g} after {steps} steps. Allow more steps or use "
                "the precision f64; if it never settles it is unsteady, so lower the velocity",
                AccuracyWarning,
                stacklevel=3,
            )
        figures = geometry.mean(fields[0][..., 0]), peak_speed(geometry, fields[0])
        return cls(*fields, relaxation_times, steps, change, converged, *figures)


def peak_speed(geometry: Geometry, velocity: NDArray) -> float:
    peaks = [np.linalg.norm(block, axis=-1).max() for block in blocks(velocity)]
    return float(geometry.split.joined(np.array(peaks)).max())
