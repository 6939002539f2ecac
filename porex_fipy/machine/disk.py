"""What files need to outlast a crash: flushing, held signals, and locks that die with their process."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path


def flush(path: Path) -> None:
    """Send a file, or the names in a folder, to the disk itself."""
    is_folder = path.is_dir()
    with suppress(OSError) if is_folder else nullcontext():  # Windows and some network file systems cannot
        handle = os.open(path, os.O_RDWR if sys.platform == "win32" and not is_folder else os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def try_lock(handle: int) -> bool | None:
    """Lock an open file until it is closed. False if another holds it, and None where there are no locks."""
    # filelock opens its file for writing, so it cannot lock a folder.
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


@contextmanager
def postponing_signals() -> Iterator[None]:
    """Hold back the signals by which users, terminals and queues end a process, until the block is done."""
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    caught: list[int] = []
    before = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in numbers
        # Python could not put back a handler that a C library has set.
        if threading.current_thread() is threading.main_thread() and signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, earlier in reversed(before.items()):
            signal.signal(number, earlier)
        for number in caught:
            signal.raise_signal(number)
