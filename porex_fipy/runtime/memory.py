"""A run that cannot fit into memory is refused before it starts.

A container, a queue or `ulimit` may allow far less than psutil reports, which is the whole machine's.
"""

import math
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

from porex_fipy.errors import InputError
from porex_fipy.runtime.communicator import SERIAL, Communicator

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
_MEBIBYTE = 2**20


def require_free(needed: float, subject: str, remedy: str, comm: Communicator = SERIAL) -> None:
    """Each rank says how many bytes it needs, and those on one machine must fit there together."""
    comm.barrier()  # so that what the others have just allocated or freed counts
    machines: dict[str, list[tuple[float, ...]]] = {}
    allowed = min((limit - used for limit, used in _process_limits()), default=math.inf)
    held = psutil.Process().memory_info().rss
    own = platform.node(), needed, available_memory(), held, job_limit(), allowed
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
    return min(machine, job_limit(), *(limit for limit, _ in _process_limits()))


def available_memory() -> float:
    return psutil.virtual_memory().available


def job_limit() -> float:
    """The bytes that this job's processes on this machine may hold together."""
    return min([*_cgroup_limits(), *_slurm_limits()], default=math.inf)


def _process_limits() -> Iterator[tuple[int, int]]:
    """For `ulimit -v` and `ulimit -d`, if they are set: the bytes allowed, and those in use."""
    if sys.platform != "linux":  # the others do not enforce them
        return
    import resource

    used = psutil.Process().memory_info()
    for kind, size in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit, size


def _cgroup_limits() -> Iterator[int]:
    """Those of our group and all above it. A container sees its own group as the root."""
    try:
        entries = [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
    except OSError:
        entries = [["0", "", "/"]]
    for _, controllers, group in entries:
        if not controllers:  # version 2
            root, name = _GROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _GROUPS / controllers, "memory.limit_in_bytes"
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # "max" is no limit
                yield int((root / folder / name).read_text())


def _slurm_limits() -> Iterator[int]:
    """Slurm may watch a job's memory without a cgroup. Zero asks for the whole node."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    granted = (
        number("MEM_PER_NODE")
        or number("MEM_PER_CPU") * number("CPUS_ON_NODE")
        or number("MEM_PER_GPU") * number("GPUS_ON_NODE")
    )
    if granted:
        yield granted * _MEBIBYTE
