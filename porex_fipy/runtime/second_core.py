"""Giving a short job that only writes files to a copy of this process."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from porex_fipy.files.results.scratch import HEARTBEAT_THREAD
from porex_fipy.machine.ranks import launched_size


@contextmanager
def meanwhile(job: Callable[[], None], may_fork: bool) -> Iterator[None]:
    """Have `job` done by the end of the block.

    A copy that fails or warns says nothing. The job is then done again here, as it is where no copy is safe.
    """
    child = _start(job) if may_fork and _can_fork() else None
    try:
        yield
        is_done = child is not None and _succeeded(child)
    except BaseException:
        if child is not None:  # it must not write into a folder that is being cleared
            with suppress(ChildProcessError):
                if os.waitpid(child, os.WNOHANG)[0] == 0:
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)
        raise
    if not is_done:
        job()


def _can_fork() -> bool:
    """The libraries of macOS and MPI do not survive it, nor does a lock that a busy thread holds."""
    if sys.platform != "linux":
        return False
    threads = [thread for thread in threading.enumerate() if thread.name != HEARTBEAT_THREAD]
    return len(os.sched_getaffinity(0)) > 1 and launched_size() == 1 and len(threads) == 1


def _start(job: Callable[[], None]) -> int | None:
    try:
        # Python 3.12 warns of the idle threads of OpenBLAS, which is prepared for this.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
    except OSError:
        return None
    if child:
        return child
    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)  # the original alone saves a checkpoint
        warnings.showwarning = lambda *_, **__: os._exit(1)
        job()
        os._exit(0)
    finally:
        os._exit(1)


def _succeeded(child: int) -> bool:
    try:
        return os.waitpid(child, 0)[1] == 0
    except ChildProcessError:  # whoever started porex ignores its children's ends
        return False
