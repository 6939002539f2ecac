"""What cannot run is refused before it starts, and what goes wrong later is located."""

import math
import platform
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import psutil
from numpy.typing import NDArray

from porex_fipy.errors import AccuracyWarning, InputError
from porex_fipy.parallel.team import ALONE, Team
from porex_taichi.stencil import SOUND_SPEED

if TYPE_CHECKING:
    from porex_taichi.geometry.split import Split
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


def require_memory(
    needed: float, shape: Sequence[int], team: Team = ALONE, subject: str = "a domain of {} nodes",
    remedy: str = "Use a smaller domain, larger voxels, the precision f32, or mpiexec with more machines",
) -> None:  # fmt: skip
    """Each rank says what it needs, and those on one machine must fit there together."""
    team.wait()  # so that what the others have just allocated or freed counts
    machines: dict[str, list[tuple[float, ...]]] = {}
    for machine, *figures in team.all_gather((platform.node(), needed, available_memory(), _resident())):
        machines.setdefault(machine, []).append(tuple(figures))
    limits = dict(team.all_gather((platform.node(), _container_limit())))
    for machine, ranks in machines.items():
        needs, free, resident = zip(*ranks, strict=True)
        available = min(*free, limits[machine] - sum(resident))
        if sum(needs) > available:
            where = f" for its {len(ranks)} of {team.size} ranks on {machine}" * (team.size > 1)
            raise InputError(
                f"{subject.format(' × '.join(map(str, shape)))} needs about {sum(needs) / 1e9:.3g} GB of "
                f"memory{where}, and {available / 1e9:.3g} GB are free. {remedy}"
            )


def available_memory() -> float:
    return min(psutil.virtual_memory().available, _container_limit() - _resident())


def _resident() -> int:
    return psutil.Process().memory_info().rss


def _container_limit() -> float:
    try:
        return int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return math.inf


def divergence(subject: str, step: int, size: NDArray, remedy: str, split: "Split") -> DivergedError:
    """Point at the largest of `size`, or at the middle of the region that has overflowed."""
    team, origin = split.team, np.array([split.first, 0, 0])
    lost, lengths = np.argwhere(~np.isfinite(size)) + origin, (split.cuts[-1], *size.shape[1:])
    if team.any(len(lost)):
        middle = [_median(team.sum(np.bincount(lost[:, axis], minlength=lengths[axis]))) for axis in range(3)]
        away = np.abs(lost - middle).sum(axis=1)
        best = (away.min(), lost[away.argmin()].tolist()) if len(lost) else (math.inf, [])
    else:
        best = (-size.max(), (origin + np.unravel_index(size.argmax(), size.shape)).tolist())
    node = tuple(min(team.all_gather(best))[1])
    return DivergedError(f"the {subject} diverged by step {step}, near node {node}. {remedy}")


def _median(histogram: NDArray) -> float:
    below = np.cumsum(histogram)
    return float(np.searchsorted(below, [(below[-1] - 1) // 2, below[-1] // 2], side="right").mean())
