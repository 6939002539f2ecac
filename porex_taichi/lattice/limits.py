"""The stability limits of the lattice, and locating a run's divergence."""

import math
import warnings

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import AccuracyWarning, InputError
from porex_taichi.geometry.split import Split
from porex_taichi.geometry.stencil import SOUND_SPEED
from porex_taichi.lattice.result import Result

LOWEST_TAU = 0.501
HIGHEST_MACH = 0.5
_SAFE_TAU = 0.505  # Matias et al. found lower ones unreliable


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
