"""What cannot run is refused before it starts, and what goes wrong later is located."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import psutil
from numpy.typing import NDArray

from porex_fipy.errors import AccuracyWarning, InputError
from porex_taichi.stencil import SOUND_SPEED

if TYPE_CHECKING:
    from porex_taichi.result import Result

LOWEST_TAU = 0.501
HIGHEST_MACH = 0.5
_SAFE_TAU = 0.505  # Matias et al. found lower ones unreliable


class DivergedError(RuntimeError):
    """The run became unstable. The message says when and where, and the remedy."""

    result: "Result | None" = None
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


def require_memory(needed: float, shape: Sequence[int]) -> None:
    available = available_memory()
    if needed > available:
        raise InputError(
            f"a domain of {' × '.join(map(str, shape))} nodes needs about {needed / 1e9:.3g} GB of memory, "
            f"and {available / 1e9:.3g} GB are free. Use a smaller domain, larger voxels or the precision f32"
        )


def available_memory() -> float:
    available = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # a container's limit, where there is one
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def divergence(subject: str, step: int, size: NDArray, remedy: str) -> DivergedError:
    """Point at the largest of `size`, or at the middle of the region that has overflowed."""
    lost = np.argwhere(~np.isfinite(size))
    if len(lost):
        node = lost[np.abs(lost - np.median(lost, axis=0)).sum(axis=1).argmin()]
    else:
        node = np.array(np.unravel_index(size.argmax(), size.shape))
    return DivergedError(f"the {subject} diverged by step {step}, near node {tuple(node.tolist())}. {remedy}")
