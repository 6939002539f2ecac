"""A run that cannot fit into memory is refused before it starts."""

import math
import platform
from functools import cache
from pathlib import Path

import psutil

from porex_fipy.errors import InputError
from porex_fipy.parallel.team import ALONE, Team


def require_free(needed: float, subject: str, remedy: str, team: Team = ALONE) -> None:
    """Each rank says how many bytes it needs, and those on one machine must fit there together."""
    team.wait()  # so that what the others have just allocated or freed counts
    machines: dict[str, list[tuple[float, ...]]] = {}
    own = platform.node(), needed, available_memory(), _resident(), _container_limit()
    for machine, *figures in team.all_gather(own):
        machines.setdefault(machine, []).append(tuple(figures))
    for machine, ranks in machines.items():
        needs, free, resident, limits = zip(*ranks, strict=True)
        available = min(*free, min(limits) - sum(resident))
        if sum(needs) > available:
            where = f" for its {len(ranks)} of {team.size} ranks on {machine}" * (team.size > 1)
            raise InputError(
                f"{subject} needs about {sum(needs) / 1e9:.3g} GB of memory{where}, and "
                f"{available / 1e9:.3g} GB are free. {remedy}"
            )


def require_installed(least: float, subject: str, remedy: str) -> None:
    """For a rough lower bound: refuse only what this machine could not hold even if it were idle."""
    if least > (installed := installed_memory()):
        raise InputError(
            f"{subject} needs over {least / 1e9:.3g} GB of memory, and this machine has "
            f"{installed / 1e9:.3g} GB. {remedy}"
        )


@cache
def installed_memory() -> float:
    return min(psutil.virtual_memory().total + psutil.swap_memory().total, _container_limit())


def available_memory() -> float:
    return psutil.virtual_memory().available


def _resident() -> int:
    return psutil.Process().memory_info().rss


def _container_limit() -> float:
    try:
        return int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return math.inf
