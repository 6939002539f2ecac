"""How far the solute's lattice will distort a uniform concentration, known before the run."""

import warnings

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import AccuracyWarning
from porex_taichi.geometry.domain import Geometry
from porex_taichi.stencil import VELOCITIES, WEIGHTS

# Fitted to packs of discs and spheres; the estimate is good to a factor of about three.
_SCALE, _PER_SPEED, _PER_MAGIC = 0.7, 0.3, 250
_TOLERATED = 0.02


def departure(geometry: Geometry, velocity: NDArray, times: tuple[float, float]) -> float:
    """An estimate of the RMS of C / C_in − 1 in a bed that is fed its own concentration, in lattice units.

    The solute's links do not carry quite as much liquid out of a node as into it. That surplus acts as a
    source, which only diffusion and the flow remove. A large Λ adds to it at walls. `times` are τ⁺ and τ⁻.
    """
    counted = geometry.fluid.copy()
    counted[[0, -1]] = False  # the inlet and outlet balance these planes
    if not counted.any():
        return 0.0
    surplus = _surplus(geometry, velocity)[counted]
    diffusivity, magic = (times[1] - 0.5) / 3, (times[0] - 0.5) * (times[1] - 0.5)
    removal = diffusivity + _PER_SPEED * np.linalg.norm(velocity[counted], axis=-1).mean()
    return float(_SCALE * np.sqrt(np.mean(surplus**2)) / removal * (1 + _PER_MAGIC * magic * diffusivity))


def _surplus(geometry: Geometry, velocity: NDArray) -> NDArray:
    walls = [(0, int(not periodic)) for periodic in geometry.periodic]
    fluid = np.pad(geometry.fluid, walls)
    surplus = np.zeros(fluid.shape, np.float32)
    for link, weight in zip(VELOCITIES, WEIGHTS, strict=True):
        if tuple(link) > (0, 0, 0):  # each link once
            along = np.pad(velocity @ (3 * weight * link).astype(velocity.dtype), walls)
            carried = (along + np.roll(along, -link, (0, 1, 2))) * (fluid & np.roll(fluid, -link, (0, 1, 2)))
            surplus += np.roll(carried, link, (0, 1, 2)) - carried
    return surplus[tuple(map(slice, geometry.shape))]


def warn_of_departure(name: str, geometry: Geometry, velocity: NDArray, times: tuple[float, float]) -> None:
    if (estimate := departure(geometry, velocity, times)) > _TOLERATED:
        trt = ', or collision = "trt" with magic = 0.01' if (times[0] - 0.5) * (times[1] - 0.5) > 0.02 else ""
        message = (
            f"the pores are coarse for this flow, so {name} may be off by about {estimate:.0%} (RMS), and "
            f"at single nodes by ten times that. Mass is still conserved. Use smaller voxels{trt}"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
