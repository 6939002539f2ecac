"""The caches of porex, Taichi and Matplotlib, also where the home folder is missing or read-only."""

import atexit
import hashlib
import os
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from porex_fipy.errors import InputError

_UNUSED_SECONDS = 30 * 86400
_CHECKSUM_BYTES = 32


def read(name: str) -> bytes | None:
    """What `write` has kept under that name, unless it is damaged."""
    for folder in _folders():
        with suppress(OSError):
            kept = (folder / name).read_bytes()
            if hashlib.sha256(data := kept[_CHECKSUM_BYTES:]).digest() == kept[:_CHECKSUM_BYTES]:
                with suppress(OSError):
                    os.utime(folder / name)
                return data
    return None


def write(name: str, data: bytes) -> bool:
    """Keep `data`, whole or not at all, and drop what nobody has read for a month."""
    if (folder := writable_folder()) is None:
        return False
    for old in folder.glob("*-" + "[0-9a-f]" * 32 + "*"):
        with suppress(OSError):
            if old.stat().st_mtime < time.time() - _UNUSED_SECONDS:
                old.unlink()
    draft = folder / f"{name}.{os.urandom(8).hex()}"
    try:
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(folder / name)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        return False
    return True


def writable_folder() -> Path | None:
    """Where porex's own cache is written."""
    return next(filter(_is_writable, _folders()), None)


def _folders() -> Iterator[Path]:
    """Those of porex's own cache, up to the first that can be written. An image may bring a read-only one."""
    named = os.environ.get("NUMBA_CACHE_DIR")
    usual = _below("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", ".cache", "porex")
    for folder in filter(None, [Path(named, "porex") if named else None, usual]):
        yield folder
        if _is_writable(folder):
            return
    if sys.platform != "win32" and (spare := _spare()):
        yield spare / "porex"


def provide_for_matplotlib() -> None:
    """Otherwise it complains, and lists the fonts again in every process. Call this before importing it."""
    if sys.platform == "linux":
        folders = [_below(f"XDG_{use.upper()}_HOME", f".{use}", "matplotlib") for use in ("config", "cache")]
    else:
        folders = [_below("", ".matplotlib")] if sys.platform == "darwin" else []
    if not os.environ.get("MPLCONFIGDIR") and not all(map(_is_writable, folders)) and (spare := _spare()):
        os.environ["MPLCONFIGDIR"] = str(spare / "matplotlib")


def provide_for_taichi() -> None:
    """It aborts on import if no variable names a place, and crashes later if it cannot write there."""
    if sys.platform == "win32":
        return
    if not _is_writable(_below("XDG_CACHE_HOME", ".cache", "taichi/ticache")):
        if (spare := _spare()) is None:
            raise InputError(
                "Taichi needs a folder for its cache. Set XDG_CACHE_HOME to one that you can write"
            )
        os.environ["XDG_CACHE_HOME"] = str(spare)
    if (chosen := os.environ.get("TI_OFFLINE_CACHE_FILE_PATH")) and not _is_writable(Path(chosen)):
        del os.environ["TI_OFFLINE_CACHE_FILE_PATH"]


def _is_writable(folder: Path | None) -> bool:
    """Makes the folder, and tries it: permissions do not tell of a full quota."""
    if folder is None:
        return False
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"0")
    except OSError:
        return False
    return True


def _below(variable: str, in_home: str, name: str = "") -> Path | None:
    """The folder that `variable` names, or else the usual one. A missing home is not made."""
    if named := os.environ.get(variable):
        return Path(named, name)
    home = os.environ.get("HOME", "")
    return Path(home, in_home, name) if os.path.isdir(home) else None  # noqa: PTH112


@cache
def _spare() -> Path | None:
    """A private folder that lasts between runs, unless someone else has taken its name."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"porex-cache-{os.getuid()}")
        with suppress(FileExistsError):
            folder.mkdir(mode=0o700)
        state = folder.lstat()
        if stat.S_ISDIR(state.st_mode) and state.st_uid == os.getuid() and not state.st_mode & 0o077:
            return folder
        folder = Path(tempfile.mkdtemp(prefix="porex-cache-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return folder
    return None
