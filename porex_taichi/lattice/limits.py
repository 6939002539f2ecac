"""The lattice's limits of stability and accuracy, and locating a run's divergence."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import AccuracyWarning, InputError
from porex_taichi.geometry.domain import Geometry
from porex_taichi.geometry.split import Split, block_planes, plane_sums
from porex_taichi.geometry.stencil import SOUND_SPEED, VELOCITIES, WEIGHTS
from porex_taichi.lattice.result import Result

LOWEST_TAU = 0.501
HIGHEST_MACH = 0.5
_SAFE_TAU = 0.505  # Matias et al. found lower ones unreliable
# Fitted to packs of discs and spheres; the estimate is good to a factor of about three.
_SCALE, _PER_SPEED, _PER_MAGIC = 0.7, 0.3, 250
_TOLERATED = 0.02
_THINNEST = 8  # planes of a block, which needs two more


class DivergedError(RuntimeError):
    """The run became unstable. The message says when and where, and the remedy."""

    result: Result | None = None
    """From `simulate`, the run up to its last good output."""


def require_stable_tau(tau: float, subject: str, remedy: str) -> None:
    if not tau >= LOWEST_TAU:
        raise InputError(
            f"the {subject}'s relaxation time is {tau:.6g}, and below {LOWEST_TAU} it cannot be "
            f"stable. {remedy}"
        )


def warn_of_low_tau(tau: float, subject: str, remedy: str) -> None:
    if tau < _SAFE_TAU - 1e-9:
        message = f"the {subject}'s relaxation time is {tau:.6g}, so it may oscillate or diverge. {remedy}"
        warnings.warn(message, AccuracyWarning, stacklevel=3)


def require_low_mach(speed: float, where: str, remedy: str) -> None:
    if not speed <= HIGHEST_MACH * SOUND_SPEED:
        raise InputError(
            f"the Mach number {where} is {speed / SOUND_SPEED:.3g} ({speed:.3g} nodes a step), and above "
            f"{HIGHEST_MACH} the run cannot be stable. {remedy}"
        )


def divergence(subject: str, step: int, size: NDArray, remedy: str, split: Split) -> DivergedError:
    """Point at the largest of `size`, or at the middle of the region that has overflowed."""
    comm, origin = split.comm, np.array([split.first, 0, 0])
    lost, lengths = np.argwhere(~np.isfinite(size)) + origin, (split.cuts[-1], *size.shape[1:])
    if comm.any(len(lost)):
        middle = [_median(comm.sum(np.bincount(lost[:, axis], minlength=lengths[axis]))) for axis in range(3)]
        away = np.abs(lost - middle).sum(axis=1)
        best = (away.min(), lost[away.argmin()].tolist()) if len(lost) else (math.inf, [])
    else:
        best = (-size.max(), (origin + np.unravel_index(size.argmax(), size.shape)).tolist())
    node = tuple(min(comm.all_gather(best))[1])
    return DivergedError(f"the {subject} diverged by step {step}, near node {node}. {remedy}")


def _median(histogram: NDArray) -> float:
    below = np.cumsum(histogram)
    return float(np.searchsorted(below, [(below[-1] - 1) // 2, below[-1] // 2], side="right").mean())


def departure(geometry: Geometry, velocity: NDArray, times: tuple[float, float]) -> float:
    """An estimate of the RMS of C / C_in − 1 in a bed that is fed its own concentration, in lattice units.

    The solute's links do not carry quite as much liquid out of a node as into it. That surplus acts as a
    source, which only diffusion and the flow remove. A large Λ adds to it at walls. `times` are τ⁺ and τ⁻.
    """
    split = geometry.split
    sums = np.concatenate([np.zeros((0, 3)), *_sums_by_plane(geometry, velocity)])
    count, squared_surplus, speed = split.joined(sums).sum(axis=0)
    if not count:
        return 0.0
    diffusivity, magic = (times[1] - 0.5) / 3, (times[0] - 0.5) * (times[1] - 0.5)
    removal = diffusivity + _PER_SPEED * speed / count
    return float(_SCALE * np.sqrt(squared_surplus / count) / removal * (1 + _PER_MAGIC * magic * diffusivity))


def _sums_by_plane(geometry: Geometry, velocity: NDArray) -> Iterator[NDArray]:
    """Of nodes, squared surplus and speed. Not of the end planes, which the inlet and outlet balance."""
    below, above = geometry.split.exchange([velocity[:1], velocity[-1:]], periodic=False)
    fluid, planes = geometry.fluid_with_halo(periodic_x=False), len(velocity)
    first, last = int(below is None), planes - int(above is None)
    thickness = max(block_planes(geometry.fluid), _THINNEST)
    for start in range(first, last, thickness):
        stop = min(start + thickness, last)
        parts = [velocity[max(start - 1, 0) : stop + 1]]
        if start == 0 and below is not None:
            parts.insert(0, below)
        if stop == planes and above is not None:
            parts.append(above)
        counted = geometry.fluid[start:stop]
        surplus = _surplus(fluid[start : stop + 2], np.concatenate(parts), geometry.periodic)[1:-1]
        terms = 1, surplus**2, np.linalg.norm(velocity[start:stop], axis=-1)
        yield np.column_stack([plane_sums(counted * term) for term in terms])


def _surplus(fluid: NDArray, velocity: NDArray, periodic: tuple[bool, ...]) -> NDArray:
    shape, walls = fluid.shape, [(0, 0), *((0, int(not wraps)) for wraps in periodic[1:])]
    fluid = np.pad(fluid, walls)
    surplus = np.zeros(fluid.shape, np.float32)
    for link, weight in zip(VELOCITIES, WEIGHTS, strict=True):
        if tuple(link) > (0, 0, 0):  # each link once
            along = np.pad(velocity @ (3 * weight * link).astype(velocity.dtype), walls)
            carried = (along + np.roll(along, -link, (0, 1, 2))) * (fluid & np.roll(fluid, -link, (0, 1, 2)))
            surplus += np.roll(carried, link, (0, 1, 2)) - carried
    return surplus[tuple(map(slice, shape))]


def warn_of_departure(name: str, geometry: Geometry, velocity: NDArray, times: tuple[float, float]) -> None:
    if (estimate := departure(geometry, velocity, times)) > _TOLERATED:
        trt = ', or collision = "trt" with magic = 0.01' if (times[0] - 0.5) * (times[1] - 0.5) > 0.02 else ""
        message = (
            f"the pores are coarse for this flow, so {name} may be off by about {estimate:.0%} (RMS), and "
            f"at single nodes by ten times that. Mass is still conserved. Use smaller voxels{trt}"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
