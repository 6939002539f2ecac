"""Exact solutions of the linear model, in SI. docs/model.md states each one."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.errors import InputError
from porex_fipy.physics.diffusion import GrainDiffusion
from porex_fipy.physics.laplace import invert

__all__ = ["LinearPool", "breakthrough", "no_flow", "plug_flow", "steady_state"]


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


class LinearPool(NamedTuple):
    """A pool for `breakthrough`: its rate k, which may be infinite, and its capacity θ K.

    `initial` is C_s / K at the start. Without a `decay` of its own it has the solute's.
    """

    rate: float
    capacity: float
    diffusion: GrainDiffusion | None = None
    initial: float = 0.0
    decay: float | None = None


def breakthrough(
    time: ArrayLike,
    *,
    length: float,
    darcy_flux: float,
    porosity: float,
    dispersion: float,
    pools: Sequence[LinearPool | tuple[float, float]] = (),
    retardation: float = 1.0,
    inlet: float | Sequence[tuple[float, float]] = 1.0,
    decay: float = 0.0,
    inlet_condition: Literal["flux", "fixed"] = "flux",
    position: float | None = None,
    resident: bool = False,
    initial: float = 0.0,
    production: float = 0.0,
) -> NDArray:
    """Solution B: C in any uniform linear column that starts wet, at C = `initial`, under a constant flow.

    `inlet` is one value, or steps of (time, value). C is that at the outlet or at the depth `position`, and
    flux-weighted unless `resident`. It is right to about 1e-8 of the highest C. A negative `production`
    goes on below C = 0, where that of a case stops.
    """
    x, time = length if position is None else position, np.asarray(time, dtype=float)
    steps = np.array(inlet if np.ndim(inlet) else [(0.0, inlet)], dtype=float)
    held, storage = [LinearPool(*pool) for pool in pools], porosity * retardation
    needs = {
        "a darcy_flux above zero. For a bed at rest, use no_flow": darcy_flux > 0,
        "a porosity and a retardation above zero": porosity > 0 and retardation > 0,
        "a dispersion and a decay of zero or more": dispersion >= 0 and decay >= 0,
        "a position within the length": 0 <= x <= length,
        "finite times": np.isfinite(time).all(),
        'an inlet_condition of "flux" or "fixed"': inlet_condition in ("flux", "fixed"),
        "an inlet that is one value, or steps of (time, value) whose times rise from zero or later": (
            steps.shape[1:] == (2,) and steps[0, 0] >= 0 and (np.diff(steps[:, 0]) > 0).all()
        ),
        "pools with a rate and a capacity of zero or more": all(
            p.rate >= 0 and p.capacity >= 0 for p in held
        ),
    }
    for need, met in needs.items():
        if not met:
            raise InputError(f"breakthrough needs {need}")
    # Without dispersion the liquid's storage is a pure delay, which no series could resolve.
    delay = 0.0 if dispersion else x * storage / darcy_flux

    def passed(s: NDArray) -> NDArray:
        loss = storage * decay + sum(_uptake(pool, s, decay) for pool in held)
        if not dispersion:
            return np.exp(-loss * x / darcy_flux) + 0 * s
        fixed, mixing = inlet_condition == "fixed", porosity * dispersion / darcy_flux
        return _dispersed((loss + storage * s) / darcy_flux, mixing, length, x, fixed, resident)

    def unflushed(s: NDArray) -> NDArray:
        """C in a bed that no liquid enters."""
        uptakes = [_uptake(pool, s, decay) for pool in held]
        released = [u * p.initial / (s + _decay(p, decay)) for u, p in zip(uptakes, held, strict=True)]
        return (sum(released) + storage * initial + porosity * production / s) / (
            storage * (s + decay) + sum(uptakes)
        )

    accuracy = 1e-9
    since_steps = np.subtract.outer(time - delay, steps[:, 0])
    values = invert(lambda s: passed(s) / s, since_steps, accuracy) @ np.diff(steps[:, 1], prepend=0.0)
    produced = production * length * porosity / darcy_flux
    if loaded := max(map(abs, (initial, produced, *(pool.initial for pool in held)))):
        values += invert(unflushed, time, accuracy * loaded)
        values -= invert(lambda s: unflushed(s) * passed(s), time - delay, accuracy * loaded)
        values += initial * (time == 0)
    return values


def _decay(pool: LinearPool, solute_decay: float) -> float:
    return solute_decay if pool.decay is None else pool.decay


def _uptake(pool: LinearPool, s: NDArray, solute_decay: float) -> NDArray:
    """The transform of a clean pool's uptake over that of C: its surface and its inside are in series."""
    if pool.rate == 0 or pool.capacity == 0:
        return 0 * s
    s = s + _decay(pool, solute_decay)
    inside = pool.capacity * s * (pool.diffusion.response(s) if pool.diffusion else 1.0)
    return inside / (1 + inside * (1 / pool.rate))


def _dispersed(loss: NDArray, mixing: float, length: float, x: float, fixed: bool, resident: bool) -> NDArray:
    """C at `x` over the inlet's, for C′ = mixing C″ − loss C with a level outlet."""
    root = np.sqrt(1 + 4 * mixing * loss)
    decline = 2 * loss / (1 + root)

    def profile(depth: float, resident: bool) -> NDArray:
        echo, ratio = np.expm1(-root * (length - depth) / mixing), 2 * mixing * decline / (1 + root)
        level = 1 + ratio * (1 + echo)
        return np.exp(-decline * depth) * (level if resident else level - mixing * decline * echo)

    return profile(x, resident) / profile(0.0, fixed)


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
