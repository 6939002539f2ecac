"""Which files of a result folder porex wrote, and so may replace or remove.

A folder's index lists its `files`, and has the `checksums` of these and of itself. A file is ours only
while it matches, so one that the user has edited or replaced is theirs.
"""

import json
import os
import stat
import zlib
from collections.abc import Iterable
from pathlib import Path, PurePosixPath, PureWindowsPath

from porex_fipy.files.results.tables import write_json
from porex_fipy.typing import Json

# The same results have the same checksums, whatever machine made them.
_UNCHECKED = ("checksums", "device", "ranks")
_COPY_PAUSE = 10.0  # seconds between two files of one slow copy
_COPY_SPEED = 1e5  # bytes a second


def seal(folder: Path, index: str) -> list[str]:
    """Enter every other file of `folder` into its index, and return their names."""
    found = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    names = sorted(found - {index})
    write_json(folder / index, _read(folder / index) | {"files": names})
    contents = _read(folder / index)
    checksums = {name: _checksum(folder / name) for name in names} | {index: _own_checksum(contents)}
    write_json(folder / index, contents | {"checksums": checksums})
    return names


class Ownership:
    """What the `index` in `folder` says at present. `names` are the files that it lists."""

    def __init__(self, folder: Path, index: str) -> None:
        self._folder, self._index = folder, index
        self._contents = _read(folder / index)
        listed = self._contents.get("files")
        is_index = "format_version" in self._contents and isinstance(listed, list)
        checksums = self._contents.get("checksums")
        self._checksums: dict[str, str] | None = None
        if isinstance(checksums, dict):
            # Some file systems ignore letter case.
            self._checksums = {name.casefold(): value for name, value in checksums.items()}
        else:
            is_index = is_index and _is_from_first_release(self._contents)
        self.names = [*filter(_stays_inside, self._contents["files"]), index] if is_index else []
        self._listed = {name.casefold() for name in self.names}
        self._late = set() if self._checksums is not None else _changed_later(folder, index, self.names)

    def is_intact(self, name: str, folder: Path | None = None) -> bool:
        """Whether `name` is the file that porex wrote. It may since have moved to another `folder`."""
        path = (folder or self._folder) / name
        if name.casefold() not in self._listed or not _is_plain_file(path):
            return False
        if self._checksums is None:
            return name not in self._late
        try:
            found = _own_checksum(_read(path)) if name == self._index else _checksum(path)
        except OSError:
            return False
        return found == self._checksums.get(name.casefold())

    def obstacles(self, names: Iterable[str]) -> dict[str, str]:
        """What stands in the way of writing these files, and why."""
        found = {}
        for name in names:
            if blocked := _blocked_folder(self._folder, name):
                found[blocked] = "it is a file or a link, where the results need a folder"
            elif os.path.lexists(self._folder / name) and not self.is_intact(name):
                changed = name.casefold() in self._listed
                found[name] = (
                    "it was changed after porex wrote it" if changed else "porex has no record of it"
                )
        return found

    def leftovers(self, written: Iterable[str]) -> list[str]:
        """The intact files that `written` will not replace."""
        spelled = {name.casefold(): self._folder / name for name in written}

        def is_replaced(name: str) -> bool:
            new = spelled.get(name.casefold())
            return new is not None and new.exists() and new.samefile(self._folder / name)

        return [
            name
            for name in self.names
            if not _blocked_folder(self._folder, name)
            and (self._folder / name).is_file()
            and not is_replaced(name)
            and self.is_intact(name)
        ]


def _read(index: Path) -> Json:
    try:
        contents = json.loads(index.read_bytes()) if _is_plain_file(index) else {}
    except (OSError, ValueError, RecursionError):
        return {}
    return contents if isinstance(contents, dict) else {}


def _checksum(path: Path) -> str:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            checksum = zlib.crc32(block.replace(b"\r", b""), checksum)  # git may change the ends of lines
    return f"{checksum:08x}"


def _own_checksum(contents: Json) -> str:
    checked = {key: value for key, value in contents.items() if key not in _UNCHECKED}
    return f"{zlib.crc32(json.dumps(checked, sort_keys=True).encode()):08x}"


def _is_from_first_release(contents: Json) -> bool:
    """Version 0.1.0 kept no checksums. All its indexes name porex, except that of a view's frames."""
    versions = contents.get("versions")
    names_porex = isinstance(versions, dict) and "porex" in versions
    return names_porex or list(contents) == ["format_version", "times", "files"]


def _changed_later(folder: Path, index: str, names: list[str]) -> set[str]:
    """Without checksums, dates must tell. The index came last, but a copy dates one file after another."""
    states = {name: (folder / name).stat() for name in names if _is_plain_file(folder / name)}
    if index not in states:
        return set()
    end = states[index].st_mtime
    for state in sorted(states.values(), key=lambda state: state.st_mtime):
        if end < state.st_mtime <= end + _COPY_PAUSE + state.st_size / _COPY_SPEED:
            end = state.st_mtime
    return {name for name, state in states.items() if state.st_mtime > end}


def _is_plain_file(path: Path) -> bool:
    """porex writes no links."""
    try:
        return stat.S_ISREG(path.lstat().st_mode)
    except (OSError, ValueError):
        return False


def _stays_inside(name: object) -> bool:
    if not isinstance(name, str):
        return False
    path = PureWindowsPath(name)  # which knows both separators
    return not path.anchor and ".." not in path.parts


def _blocked_folder(folder: Path, name: str) -> str | None:
    for parent in PurePosixPath(name).parents[:-1]:
        path = folder / parent
        if path.is_symlink() or (path.exists() and not path.is_dir()):
            return str(parent)
    return None
