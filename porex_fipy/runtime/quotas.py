"""The memory that a container, a queue or `ulimit` allows, which may be far less than the machine has.

psutil reports the whole machine's, whatever the cgroup.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
_MEBIBYTE = 2**20


def job_limit() -> float:
    """The bytes that this job's processes on this machine may hold together."""
    return min([*_cgroup_limits(), *_slurm_limits()], default=math.inf)


def process_limits() -> Iterator[tuple[int, int]]:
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
