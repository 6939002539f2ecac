"""A checkpoint on disk: `index.json`, and a part for each rank, which is an .npz file of pieces.

A piece is a stretch of an array's last axis, which counts through the whole domain. So any number of
ranks can read what any other number wrote. Parts get new names each time, and the index is replaced
last, so at every moment it describes one whole checkpoint.
"""

import json
import os
import re
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.machine.disk import flush
from porex_fipy.runtime.checkpoints import format_1
from porex_fipy.runtime.checkpoints.identity import Identity
from porex_fipy.runtime.communicator import Communicator
from porex_fipy.typing import Json

FORMAT_VERSION = 2
INDEX = "index.json"
_PART = re.compile(r"part-[0-9a-f]{8}-\d+\.npz")
_KEPT_OR_DRAFT = re.compile(r"kept-[0-9a-f]{8}-\d+\.dat|index-[0-9a-f]{8}\.tmp")
# How our files begin, even if they were cut short. A part is empty, has no pieces, or starts with piece 0.
_INDEX_START = re.compile(rb'\{\s*"format_version": \d+,\s*"case": \{')
_PART_START = re.compile(rb"\Z|PK\x05\x06|PK\x03\x04.{26}0\.npy", re.DOTALL)
_PIECE_BYTES = 2**26
AFRESH = "Leave out --resume to start again"


class Piece(NamedTuple):
    """`values` are the array `name` from `start` on, along its last axis."""

    name: str
    values: NDArray
    start: int = 0


class Reader:
    """A checkpoint that is being read. `state` holds its plain values, and `pieces` locates its arrays."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with self._reading(INDEX):
            index = json.loads((folder / INDEX).read_bytes())
            if index["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{folder}: this checkpoint has the newer format {index['format_version']}, and this "
                    f"porex reads up to {FORMAT_VERSION}. Upgrade porex"
                )
            if index.pop("crc32") != _checksum(index):
                raise ValueError
            if index["format_version"] == 1:
                format_1.upgrade(index)
        self.identity: Identity = index["case"]
        self.state: Json = index["state"]
        self.files: dict[str, Json] = index["files"]
        self.pieces: dict[str, list[tuple[str, str, int, int]]] = index["pieces"]
        for name, size in index["sizes"].items():
            with self._reading(name):
                if (found := (folder / name).stat().st_size) != size:
                    cause = "truncated" if found < size else "damaged"
                    raise self._refusal(name, f"{cause}: it has {found:,} of {size:,} bytes")

    def read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray:
        """The array `name`, or that stretch of its last axis. Only the pieces within it are read."""
        pieces = self.pieces[name]
        stop = max(last for *_, last in pieces) if stop is None else stop
        within = [piece for piece in pieces if piece[2] < stop and piece[3] > start]
        whole = None
        for part, member, first, last in within or pieces[:1]:
            with self._reading(part), np.load(self.folder / part) as archive:
                values = archive[member]
            if whole is None:
                whole = np.zeros((*values.shape[:-1], stop - start), values.dtype)
            low, high = max(first, start), min(last, stop)
            if low < high:
                whole[..., low - start : high - start] = values[..., low - first : high - first]
        assert whole is not None
        return whole

    def restore_files(self, folder: Path) -> None:
        """Put the files that were kept with it into `folder`, under their names."""
        for name, kept in self.files.items():
            with self._reading(kept["file"]):
                if _file_checksum(self.folder / kept["file"]) != kept["crc32"] or ".." in Path(name).parts:
                    raise ValueError
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            _link(self.folder / kept["file"], folder / name)

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except FileNotFoundError:
            raise self._refusal(name, "missing") from None
        except OSError as error:
            raise self._refusal(name, f"unreadable: {error.strerror or error}") from None
        except (ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile):
            raise self._refusal(name, "truncated or damaged") from None

    def _refusal(self, name: str, fault: str) -> InputError:
        return InputError(f"{self.folder / name}: this part of the checkpoint is {fault}. {AFRESH}")


class Writer:
    """Replaces the checkpoint in `folder`, which every rank must see."""

    def __init__(self, folder: Path, identity: Identity, comm: Communicator) -> None:
        self._folder, self._identity, self._comm = folder, identity, comm
        self._kept: dict[str, Json] = {}

    def continue_from(self, reader: Reader) -> None:
        self._kept = reader.files

    def write(self, state: Json, pieces: Iterable[Piece], files: Mapping[str, Path]) -> str:
        """Returns why it failed, or nothing. After a failure the earlier checkpoint is as it was."""
        comm, pieces = self._comm, iter(pieces)
        stamp = comm.broadcast(secrets.token_hex(4))
        part = f"part-{stamp}-{comm.rank}.npz"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            listed, failure = _write_part(self._folder / part, pieces), ""
        except OSError as error:
            listed, failure = [], error.strerror or str(error)
        for _ in pieces:  # making them may need every rank
            pass
        parts = comm.gather((part, listed))
        failure = max(comm.all_gather(failure))
        failure = failure or comm.from_root(lambda: self._commit(stamp, state, dict(parts), files))
        if failure:
            for path in self._folder.glob(f"*-{stamp}[-.]*"):
                with suppress(OSError):
                    path.unlink()
        return failure

    def _commit(self, stamp: str, state: Json, parts: dict[str, list], files: Mapping[str, Path]) -> str:
        folder, kept = self._folder, {name: self._kept[name] for name in files if name in self._kept}
        if is_foreign(folder, fresh=parts):
            return f"porex did not write its {INDEX}"
        earlier = _listed_parts(folder)
        pieces: dict[str, list] = {}
        for part, listed in parts.items():
            for name, *place in listed:
                pieces.setdefault(name, []).append([part, *place])
        try:
            for number, name in enumerate(name for name in files if name not in kept):
                copy = folder / f"kept-{stamp}-{number}.dat"
                _link(files[name], copy)
                flush(copy)
                kept[name] = {"file": copy.name, "crc32": _file_checksum(copy)}
            names = [*parts, *(entry["file"] for entry in kept.values())]
            index = {"format_version": FORMAT_VERSION, "case": self._identity, "state": state, "files": kept}
            index |= {"pieces": pieces, "sizes": {name: (folder / name).stat().st_size for name in names}}
            index = json.loads(json.dumps(index, default=lambda value: value.tolist()))
            draft = folder / f"index-{stamp}.tmp"
            draft.write_text(json.dumps(index | {"crc32": _checksum(index)}, indent=1), encoding="utf-8")
            flush(draft)
            draft.replace(folder / INDEX)
        except OSError as error:
            return error.strerror or str(error)
        self._kept = kept
        flush(folder)
        _remove_ours(folder, earlier, sparing=names)
        return ""


def is_foreign(folder: Path, fresh: Collection[str] = ()) -> bool:
    """Whether `folder` has an index that porex did not write. A damaged one of ours has its parts beside it.

    The `fresh` parts have just been written, and so prove nothing.
    """
    index = folder / INDEX
    if not os.path.lexists(index) or _begins(index, _INDEX_START):
        return False
    if index.is_symlink() or not index.is_file():
        return True
    with suppress(OSError, ValueError, TypeError, RecursionError):
        if "crc32" not in json.loads(index.read_bytes()):
            return True
    return not any(_is_part(path) for path in folder.glob("part-*") if path.name not in fresh)


def remove(folder: Path) -> None:
    """Remove a checkpoint, and none of the user's files beside it."""
    with suppress(OSError):
        listed = []
        if not is_foreign(folder):
            listed = _listed_parts(folder)
            (folder / INDEX).unlink(missing_ok=True)
        _remove_ours(folder, listed, sparing=[])
        folder.rmdir()


def _remove_ours(folder: Path, listed: list[str], sparing: list[str]) -> None:
    """Also what a killed run left unlisted."""
    with suppress(OSError):
        for path in folder.iterdir():
            ours = path.name in listed or _is_part(path) or _KEPT_OR_DRAFT.fullmatch(path.name)
            if ours and path.name not in sparing and not path.is_symlink():
                path.unlink()


def _listed_parts(folder: Path) -> list[str]:
    try:
        return list(filter(_PART.fullmatch, json.loads((folder / INDEX).read_bytes())["sizes"]))
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _is_part(path: Path) -> bool:
    return bool(_PART.fullmatch(path.name)) and _begins(path, _PART_START)


def _begins(path: Path, start: re.Pattern[bytes]) -> bool:
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as file:
                return bool(start.match(file.read(64)))
    return False


def _write_part(path: Path, pieces: Iterator[Piece]) -> list[tuple[str, str, int, int]]:
    listed: list[tuple[str, str, int, int]] = []
    with zipfile.ZipFile(path, "w") as archive:
        for name, values, start in pieces:
            length = values.shape[-1]
            most = max(1, _PIECE_BYTES * length // max(values.nbytes, 1))
            for first in range(0, max(length, 1), most):
                member, stretch = str(len(listed)), values[..., first : first + most]
                with archive.open(f"{member}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, np.ascontiguousarray(stretch), allow_pickle=False)
                listed.append((name, member, int(start) + first, int(start) + first + stretch.shape[-1]))
    flush(path)
    return listed


def _link(source: Path, target: Path) -> None:
    """A second name costs no room, where the file system has them."""
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)


def _checksum(index: Json) -> int:
    return zlib.crc32(json.dumps(index, sort_keys=True).encode())


def _file_checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum
