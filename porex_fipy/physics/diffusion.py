"""Diffusion inside a grain: its exact response, and first-order modes that stand in for it."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError

Shape = Literal["sphere", "cylinder", "slab"]
DIMENSIONS: dict[str, int] = {"sphere": 3, "cylinder": 2, "slab": 1}

# The modes match the series over a range of decades, which count from this many diffusivity / radius².
_FIRST_RATE = 30.0
USUAL_DECADES, ALL_DECADES = range(5), range(29)
_TERMS = 4000
_BIN = 0.002  # of the logarithm of the roots beyond those terms


@dataclass(frozen=True)
class GrainDiffusion:
    """∂C_s/∂t = diffusivity ∇²C_s inside a grain; `radius` is half the thickness of a slab.

    In grains with pores, `diffusivity` is that of what is sorbed, and `pore_diffusivity` that in the pores.
    """

    diffusivity: float
    radius: float
    shape: Shape = "sphere"
    pore_diffusivity: float = 0.0

    def __post_init__(self) -> None:
        slower, faster = sorted([self.diffusivity, self.pore_diffusivity])
        if not (slower >= 0 and faster > 0 and self.radius > 0 and self.shape in DIMENSIONS):
            raise InputError(
                'GrainDiffusion needs a diffusivity and a radius above zero, and the shape "sphere", '
                f'"cylinder" or "slab", but is {self}'
            )

    def rates(self, porosity: float) -> tuple[float, float]:
        """D_s and ε D_p, over the square of the radius."""
        return self.diffusivity / self.radius**2, porosity * self.pore_diffusivity / self.radius**2

    def linear(self, porosity: float, partition: float) -> "GrainDiffusion":
        """The one diffusivity that does as both, if grains of that `porosity` hold `partition` × C in all."""
        in_pores = porosity / max(partition, porosity)
        diffusivity = self.diffusivity * (1 - in_pores) + self.pore_diffusivity * in_pores
        return GrainDiffusion(diffusivity or self.diffusivity, self.radius, self.shape)

    def response(self, s: NDArray) -> NDArray:
        """The Laplace transform of the grain's mean C_s over that of its surface value."""
        depth = np.sqrt(s * self.radius**2 / self.diffusivity + 0j)
        if self.shape == "slab":
            return np.tanh(depth + 1e-100) / (depth + 1e-100)
        if self.shape == "sphere":
            shallow = np.abs(depth) < 0.1  # where the closed form cancels
            far, square = np.where(shallow, 1.0, depth), np.where(shallow, depth, 0.0) ** 2
            series = np.polyval([2 / 31185, -1 / 1575, 2 / 315, -1 / 15, 1], square)
            return np.where(shallow, series, 3 * (1 / np.tanh(far) - 1 / far) / far)
        from scipy.special import ive

        deep = np.abs(depth) > 1e4  # where the asymptote is exact, and long before the Bessel functions fail
        near = np.where(deep, 1.0, depth)
        asymptote = 1 - (1 + 1 / (4 * depth)) / (2 * depth)
        return 2 / depth * np.where(deep, asymptote, ive(1, near) / ive(0, near))

    def decade_of(self, rate: float) -> float:
        """Where a rate in 1/s lies among the decades of `modes`."""
        return float(np.log10(rate * self.radius**2 / (self.diffusivity * _FIRST_RATE)))

    def modes(self, decades: range = ALL_DECADES, per_decade: int = 2) -> tuple[NDArray, NDArray]:
        """Each mode's share of the grain, and the rate at which it relaxes towards the surface value."""
        shares, rates = _unit_modes(self.shape, decades, per_decade)
        return shares, rates * self.diffusivity / self.radius**2


@cache
def _unit_modes(shape: str, decades: range, per_decade: int) -> tuple[NDArray, NDArray]:
    """Reduce the eigenfunction series by rational Galerkin projection.

    The modes keep the series' Laplace transform at the matched rates, and their shares stay positive.
    """
    from scipy.linalg import solve_triangular
    from scipy.linalg.lapack import dgejsv

    matched = np.append(
        0.0, _FIRST_RATE * np.logspace(decades.start, decades.stop, len(decades) * per_decade + 1)
    )
    shares, rates = _series(shape, matched[-1])
    weights = np.sqrt(shares)
    basis = np.column_stack([weights[:, None] / (rates[:, None] + matched), weights])
    basis /= np.linalg.norm(basis, axis=0)
    # The rates span more digits than a float has. Householder's Q and eigh would lose the small ones.
    for _ in range(2):
        basis = solve_triangular(np.linalg.qr(basis, mode="r"), basis.T, trans="T").T
    roots, _, modes, scaling, _, _ = dgejsv(np.sqrt(rates)[:, None] * basis, joba=2, jobu=0, jobv=0)
    mode_shares = (weights @ basis @ modes)[::-1] ** 2
    return mode_shares / mode_shares.sum(), (roots[::-1] * scaling[0] / scaling[1]) ** 2


def _series(shape: str, fastest: float) -> tuple[NDArray, NDArray]:
    """The shares and rates of the series (Crank, The Mathematics of Diffusion), to well beyond `fastest`.

    Late terms are gathered into narrow bins, and the last entry stands for all the rest.
    """
    if shape == "cylinder":
        from scipy.special import jn_zeros

        roots = jn_zeros(0, _TERMS)
    else:
        roots = np.pi * (np.arange(_TERMS) + (1.0 if shape == "sphere" else 0.5))
    first = roots[-1] + np.pi / 2
    edges = first * np.exp(np.append(0.0, np.arange(_BIN, np.log(7 * np.sqrt(fastest) / first), _BIN)))
    rates = np.concatenate([roots**2, edges[:-1] * edges[1:]])
    shares = np.concatenate([1 / roots**2, -np.diff(1 / edges) / np.pi, [1 / (np.pi * edges[-1])]])
    return 2 * DIMENSIONS[shape] * shares, np.append(rates, 3 * rates[-1])
