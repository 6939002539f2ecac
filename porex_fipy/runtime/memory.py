"""A run that cannot fit into memory is refused before it starts."""

import math
import platform
from functools import cache

import psutil

from porex_fipy.errors import InputError
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.runtime.quotas import job_limit, process_limits


def require_free(needed: float, subject: str, remedy: str, comm: Communicator = SERIAL) -> None:
    """Each rank says how many bytes it needs, and those on one machine must fit there together."""
    comm.barrier()  # so that what the others have just allocated or freed counts
    machines: dict[str, list[tuple[float, ...]]] = {}
    allowed = min((limit - used for limit, used in process_limits()), default=math.inf)
    own = platform.node(), needed, available_memory(), _resident(), job_limit(), allowed
    for machine, *figures in comm.all_gather(own):
        machines.setdefault(machine, []).append(tuple(figures))
    for machine, ranks in machines.items():
        needs, free, resident, limits, each_allowed = zip(*ranks, strict=True)
        available = min(*free, min(limits) - sum(resident))
        where = f" for its {len(ranks)} of {comm.size} ranks on {machine}" * (comm.size > 1)
        within = " within the limit of this job or container" * (available < min(free))
        demands = [(sum(needs), where, available, within)]
        demands += [
            (need, " in one process", limit, " within its ulimit")
            for need, limit in zip(needs, each_allowed, strict=True)
        ]
        for need, where, limit, within in demands:
            if need > limit:
                raise InputError(
                    f"{subject} needs about {need / 1e9:.3g} GB of memory{where}, and "
                    f"{max(limit, 0) / 1e9:.3g} GB are free{within}. {remedy}"
                )


def require_installed(least: float, subject: str, remedy: str) -> None:
    """For a rough lower bound: refuse only what this machine could not hold even if it were idle."""
    if least > (installed := installed_memory()):
        raise InputError(
            f"{subject} needs over {least / 1e9:.3g} GB of memory, and this machine has "
            f"{installed / 1e9:.3g} GB for this job. {remedy}"
        )


@cache
def installed_memory() -> float:
    machine = psutil.virtual_memory().total + psutil.swap_memory().total
    return min(machine, job_limit(), *(limit for limit, _ in process_limits()))


def available_memory() -> float:
    return psutil.virtual_memory().available


def _resident() -> int:
    return psutil.Process().memory_info().rss
