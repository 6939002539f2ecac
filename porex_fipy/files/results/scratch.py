"""The hidden folder in which a run writes, and telling a dead run's from a live one's.

A run locks a file in its folder, and the system drops that lock when the process dies. Some network
file systems keep locks to one machine or have none, so the run also touches the file every minute.
"""

from __future__ import annotations

import os
import platform
import re
import secrets
import shutil
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from porex_fipy.machine.disk import try_lock

HEARTBEAT_THREAD = "porex heartbeat"
_NAME = re.compile(r"\.porex-([0-9a-f]{8})-[0-9a-f]{8}")
_LOCK = "lock"
_HEARTBEAT = 60.0
_DEAD_AFTER = 15 * _HEARTBEAT  # allows for clocks that differ


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"


class Scratch:
    """A scratch folder with its lock file open. `locked` is what `try_lock` said."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._handle: int | None = os.open(path / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        self.locked = try_lock(self._handle)
        self._released = threading.Event()

    @classmethod
    def create(cls, out: Path) -> Scratch:
        while True:  # until it is locked, another run may take it for a dead one's
            path = out / f".porex-{_machine()}-{secrets.token_hex(4)}"
            path.mkdir()
            try:
                scratch = cls(path)
            except FileNotFoundError:
                continue
            except OSError:
                shutil.rmtree(path, ignore_errors=True)
                raise
            if scratch.locked is not False and (path / _LOCK).exists():
                threading.Thread(target=scratch._beat, name=HEARTBEAT_THREAD, daemon=True).start()
                return scratch
            scratch.release()

    def _beat(self) -> None:
        while not self._released.wait(_HEARTBEAT):
            with suppress(OSError):
                os.utime(self.path / _LOCK)

    def is_dead(self) -> bool:
        """Whether the run that made it has certainly ended."""
        if self.locked and self.path.name.startswith(f".porex-{_machine()}"):
            return True
        if self.locked is False or self._handle is None:
            return False
        return time.time() - os.fstat(self._handle).st_mtime > _DEAD_AFTER

    def release(self) -> None:
        self._released.set()
        if self._handle is not None:
            os.close(self._handle)
            self._handle = None

    def remove(self) -> None:
        self.release()  # Windows and NFS cannot remove an open file
        shutil.rmtree(self.path, ignore_errors=True)


def unlocked_scratch(out: Path) -> Iterator[Scratch]:
    """The scratch folders in `out` that no process is seen to hold."""
    for path in sorted(out.glob(".porex-*")):
        if not _NAME.fullmatch(path.name) or path.is_symlink():
            continue
        try:
            scratch = Scratch(path)
        except OSError:  # it has just gone, or is another user's
            continue
        try:
            if scratch.locked is not False:
                yield scratch
        finally:
            scratch.release()
