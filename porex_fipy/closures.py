"""Published estimates of the dispersion coefficient D*, and the paper's dimensionless numbers. All SI."""

import math

from porex_fipy.errors import InputError

__all__ = ["dagdug", "peclet", "rayleigh", "sherwood", "taylor_aris"]


def peclet(velocity: float, length: float, diffusivity: float) -> float:
    """Pe = u L / D, with the interstitial velocity. Infinite where there is flow but no diffusion."""
    return _ratio(velocity * length, diffusivity)


def sherwood(transfer_coefficient: float, length: float, diffusivity: float) -> float:
    """Sh = k_c L / D."""
    return _ratio(transfer_coefficient * length, diffusivity)


def taylor_aris(diffusivity: float, velocity: float, gap: float) -> float:
    """D* between parallel plates a `gap` apart, at a mean `velocity`."""
    return diffusivity * (1 + peclet(velocity, gap, diffusivity) ** 2 / 210)


def dagdug(diffusivity: float, radius: float, spacing: float) -> float:
    """D* at rest in a square array of discs (Dagdug et al. 2012), as the paper uses it.

    It lies 3 to 4 % below `rayleigh`, which is the more accurate.
    """
    from scipy.integrate import quad

    size = _relative_size(radius, spacing)
    integral, _ = quad(
        lambda angle: math.cos(angle) ** (1 / 3) / (1 - size * math.cos(angle)), 0, math.pi / 2
    )
    return diffusivity / ((1 - math.pi * size**2 / 4) * (size * integral + 1 - size))


def rayleigh(diffusivity: float, radius: float, spacing: float) -> float:
    """D* at rest in a square array of discs, from Rayleigh's series (Perrins et al. 1979)."""
    solid = math.pi * _relative_size(radius, spacing) ** 2 / 4
    higher_terms = 0.305827 * solid**4 / (1 - 1.402958 * solid**8) + 0.013362 * solid**8
    return diffusivity * (1 - 2 * solid / (1 + solid - higher_terms)) / (1 - solid)


def _relative_size(radius: float, spacing: float) -> float:
    if not 0 <= 2 * radius < spacing:
        raise InputError(f"discs of radius {radius:g} do not fit between centres {spacing:g} apart")
    return 2 * radius / spacing


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.inf if numerator else 0.0
