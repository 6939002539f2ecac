"""Diffusion inside a grain, as a few first-order modes that each relax towards the surface value."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Shape = Literal["sphere", "cylinder", "slab"]
DIMENSIONS: dict[str, int] = {"sphere": 3, "cylinder": 2, "slab": 1}

# Terms of the series between two of these share one mode, and all later ones share the last.
_MODE_EDGES = [0, 1, 2, 3, 5, 8, 13, 22, 39, 72, 140, 300, 800]


@dataclass(frozen=True)
class GrainDiffusion:
    """∂C_s/∂t = diffusivity ∇²C_s inside a grain; `radius` is half the thickness of a slab."""

    diffusivity: float
    radius: float
    shape: Shape = "sphere"

    def modes(self) -> tuple[NDArray, NDArray]:
        """Each mode's share of the grain, and its rate."""
        shares, rates = _unit_modes(self.shape)
        return shares, rates * self.diffusivity / self.radius**2


@cache
def _unit_modes(shape: str) -> tuple[NDArray, NDArray]:
    """Lump the eigenfunction series (Crank, The Mathematics of Diffusion), keeping its mean time."""
    dimensions, count = DIMENSIONS[shape], _MODE_EDGES[-1]
    if shape == "cylinder":
        from scipy.special import jn_zeros

        roots = jn_zeros(0, count)
    else:
        roots = np.pi * (np.arange(count) + (1.0 if shape == "sphere" else 0.5))
    terms = 2 * dimensions / roots**2
    shares = np.add.reduceat(terms, _MODE_EDGES[:-1])
    times = np.add.reduceat(terms / roots**2, _MODE_EDGES[:-1])
    shares = np.append(shares, 1 - shares.sum())
    times = np.append(times, 1 / (dimensions * (dimensions + 2)) - times.sum())
    return shares, shares / times
