"""Published estimates of dispersion, of the film around grains and of water's properties. All SI.

The film's take numbers, arrays or FiPy variables, and give k_c = Sh D / d for grains of diameter d.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from porex_fipy.errors import InputError

__all__ = [
    "dagdug",
    "gnielinski",
    "peclet",
    "rayleigh",
    "sherwood",
    "taylor_aris",
    "wakao_funazkri",
    "water_density",
    "water_viscosity",
    "wilson_geankoplis",
]

_Field: TypeAlias = Any  # a number, an array or a FiPy variable
_FREEZING = 273.15
_WATER_AT_20_C = 1.0038e-6  # m²/s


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


def gnielinski(
    darcy_flux: _Field,
    diameter: _Field,
    porosity: _Field,
    diffusivity: _Field,
    kinematic_viscosity: _Field = _WATER_AT_20_C,
) -> _Field:
    """Gnielinski's laminar k_c, as EPA's PSDM has it. For Re of 0.1 to 1000, on the interstitial speed."""
    reynolds = abs(darcy_flux) / porosity * diameter / kinematic_viscosity
    sphere = 2 + 0.644 * reynolds**0.5 * (kinematic_viscosity / diffusivity) ** (1 / 3)
    return (2.5 - 1.5 * porosity) * sphere * diffusivity / diameter


def wilson_geankoplis(
    darcy_flux: _Field,
    diameter: _Field,
    porosity: _Field,
    diffusivity: _Field,
    kinematic_viscosity: _Field = _WATER_AT_20_C,
) -> _Field:
    """k_c by Wilson and Geankoplis (1966). For Re of 0.0016 to 55, on the Darcy flux.

    The viscosity cancels in Re Sc.
    """
    return 1.09 / porosity * (abs(darcy_flux) * diameter / diffusivity) ** (1 / 3) * diffusivity / diameter


def wakao_funazkri(
    darcy_flux: _Field,
    diameter: _Field,
    porosity: _Field,
    diffusivity: _Field,
    kinematic_viscosity: _Field = _WATER_AT_20_C,
) -> _Field:
    """k_c by Wakao and Funazkri (1978), in which the porosity has no part. For Re of 3 to 10000."""
    reynolds = abs(darcy_flux) * diameter / kinematic_viscosity
    return (2 + 1.1 * reynolds**0.6 * (kinematic_viscosity / diffusivity) ** (1 / 3)) * diffusivity / diameter


def water_viscosity(temperature: _Field) -> _Field:
    """Of liquid water from 273.15 to 423.15 K, in Pa s (Kestin, Sokolov and Wakeham 1978)."""
    below_20 = 20 - _celsius(temperature)
    series = 1.2378 + below_20 * (-1.303e-3 + below_20 * (3.06e-6 + below_20 * 2.55e-8))
    return 1.002e-3 * 10 ** (below_20 / (116 - below_20) * series)


def water_density(temperature: _Field) -> _Field:
    """Of liquid water from 273.15 to 423.15 K, in kg/m³ (Kell 1975)."""
    celsius = _celsius(temperature)
    series = (999.83952, 16.945176, -7.9870401e-3, -46.170461e-6, 105.56302e-9, -280.54253e-12)
    return sum(factor * celsius**power for power, factor in enumerate(series)) / (1 + 16.87985e-3 * celsius)


def _celsius(kelvin: _Field) -> _Field:
    for extreme in (np.min(np.asarray(kelvin)), np.max(np.asarray(kelvin))):
        if not -1e-9 <= extreme - _FREEZING <= 150 + 1e-9:
            raise InputError(f"water's properties are known from 273.15 to 423.15 K, not at {extreme:g} K")
    return kelvin - _FREEZING


def _relative_size(radius: float, spacing: float) -> float:
    if not 0 <= 2 * radius < spacing:
        raise InputError(f"discs of radius {radius:g} do not fit between centres {spacing:g} apart")
    return 2 * radius / spacing


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.inf if numerator else 0.0
