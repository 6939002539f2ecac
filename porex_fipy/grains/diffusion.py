"""Diffusion inside a grain, as a few first-order modes that each relax towards the surface value."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Shape = Literal["sphere", "cylinder", "slab"]
DIMENSIONS: dict[str, int] = {"sphere": 3, "cylinder": 2, "slab": 1}

_TERMS = 4000
_MATCHED_RATES = np.append(0.0, np.geomspace(30, 3e6, 11))  # in units of diffusivity / radius²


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
    """Reduce the eigenfunction series (Crank, The Mathematics of Diffusion) by rational Galerkin projection.

    The modes keep the series' Laplace transform at the matched rates, and their shares stay positive.
    """
    if shape == "cylinder":
        from scipy.special import jn_zeros

        roots = jn_zeros(0, _TERMS)
    else:
        roots = np.pi * (np.arange(_TERMS) + (1.0 if shape == "sphere" else 0.5))
    shares = 2 * DIMENSIONS[shape] / roots**2
    weights, rates = np.sqrt(np.append(shares, 1 - shares.sum())), np.append(roots**2, 3 * roots[-1] ** 2)
    basis, _ = np.linalg.qr(np.column_stack([weights, weights[:, None] / (rates[:, None] + _MATCHED_RATES)]))
    mode_rates, modes = np.linalg.eigh(basis.T @ (rates[:, None] * basis))
    mode_shares = (weights @ basis @ modes) ** 2
    return mode_shares / mode_shares.sum(), mode_rates
