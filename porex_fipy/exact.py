"""Exact solutions of the linear model, in SI. docs/model.md states each one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.errors import InputError

__all__ = ["breakthrough", "no_flow", "plug_flow", "steady_state"]


def plug_flow(
    x: ArrayLike,
    time: ArrayLike,
    *,
    darcy_flux: float,
    porosity: float,
    rate: float,
    volume_fraction: float | None = None,
    partition: float = 1.0,
    initial: float = 0.0,
    inlet: float = 0.0,
) -> NDArray:
    """Solution A (Anzelius and Schumann): C in a dry bed with one pool and no dispersion."""
    from scipy.stats import ncx2

    x, time = np.asarray(x, dtype=float), np.asarray(time, dtype=float)
    capacity = (1 - porosity if volume_fraction is None else volume_fraction) * partition
    wet_for = time - x * porosity / darcy_flux
    unspent = ncx2.cdf(2 * rate * x / darcy_flux, df=2, nc=2 * rate * np.maximum(wet_for, 0) / capacity)
    return np.where(wet_for >= -1e-12 * time, initial / partition * unspent + inlet * (1 - unspent), 0.0)


def breakthrough(
    time: ArrayLike,
    *,
    length: float,
    darcy_flux: float,
    porosity: float,
    dispersion: float,
    pools: Sequence[tuple[float, float]] = (),
    retardation: float = 1.0,
    inlet: float = 1.0,
) -> NDArray:
    """Solution B: the outlet of a wet, clean column after the flux inlet steps up to `inlet`.

    Each pool is a pair of its rate k and its capacity θ K. The Laplace transform is inverted with
    de Hoog's method, which takes tens of milliseconds for each time.
    """
    import mpmath

    if dispersion <= 0:
        raise InputError("breakthrough needs a dispersion above zero. Without one, use plug_flow")
    context = mpmath.mp.clone()
    speed = darcy_flux / porosity
    # A steeper front needs more terms, and de Hoog's method takes their number from the precision.
    context.dps = int(np.clip(np.sqrt(speed * length / dispersion) * 0.8, 15, 300))

    def transform(s: Any) -> Any:
        uptake = retardation * s + sum(k / porosity * s / (s + k / capacity) for k, capacity in pools)
        root = context.sqrt(speed**2 + 4 * dispersion * uptake)
        fast, slow = (speed + root) / (2 * dispersion), -2 * uptake / (speed + root)
        echo = (speed - dispersion * fast) * slow * context.exp((slow - fast) * length)
        passed = speed * (fast - slow) * context.exp(slow * length)
        return passed / (s * ((speed - dispersion * slow) * fast - echo))

    def invert(moment: float) -> float:
        return float(context.invertlaplace(transform, moment, method="dehoog")) if moment > 0 else 0.0

    return inlet * np.vectorize(invert, otypes=[float])(time)


def steady_state(x: ArrayLike, *, peclet: float, damkohler: float) -> NDArray:
    """Solution C: C / C_s at `x` in [0, 1], for constant C_s and a fixed, clean inlet.

    `damkohler` is k L² / (φ D*). This form does not overflow at any Péclet number.
    """
    x = np.asarray(x, dtype=float)
    if damkohler == 0:
        return np.zeros_like(x)
    gap = np.sqrt(peclet**2 + 4 * damkohler)
    fast = (peclet + gap) / 2
    slow = -damkohler / fast
    remaining = fast * np.exp(slow * x) - slow * np.exp(slow + fast * (x - 1))
    return 1 - remaining / (fast - slow * np.exp(-gap))


def no_flow(
    time: ArrayLike,
    *,
    porosity: float,
    rate: float,
    volume_fraction: float | None = None,
    partition: float = 1.0,
    initial: float = 0.0,
    liquid: float = 0.0,
) -> tuple[NDArray, NDArray]:
    """Solution D: C and C_s in a wet bed at rest, which start from `liquid` and `initial`."""
    fraction = 1 - porosity if volume_fraction is None else volume_fraction
    resistance = 1 / porosity + 1 / (fraction * partition)
    progress = -np.expm1(-rate * resistance * np.asarray(time, dtype=float))
    moved = (initial / partition - liquid) / resistance * progress
    return liquid + moved / porosity, initial - moved / fraction
