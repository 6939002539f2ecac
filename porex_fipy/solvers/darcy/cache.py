"""Keeps recent meshes, fields and flows, so that the many runs of a fit share them."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import BaseModel

from porex_fipy.files.mesh_formats.companions import companion_files

ItemT = TypeVar("ItemT")


class LruCache(Generic[ItemT]):
    """Holds the latest item, and earlier ones up to `most_items` and to a summed `most_size`."""

    # cachetools refuses an item above its bound, and would hold the old mesh while the new one is built.
    def __init__(self, most_items: int, most_size: float) -> None:
        self._most_items, self._most_size = most_items, most_size
        self._items: OrderedDict[Hashable, tuple[ItemT, int]] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], ItemT], size: Callable[[ItemT], int]) -> ItemT:
        entry = self._items.pop(key, None)
        if entry is None:
            self._trim(keep=0)  # a large item goes before its successor is built
            item = make()
            entry = item, size(item)
        self._items[key] = entry
        self._trim(keep=1)
        return entry[0]

    def _trim(self, keep: int) -> None:
        while len(self._items) > keep and (
            len(self._items) > self._most_items
            or sum(size for _, size in self._items.values()) > self._most_size
        ):
            self._items.popitem(last=False)


class _Same:
    """Compares by identity, and keeps its object alive so that the identity is not used again."""

    def __init__(self, item: object) -> None:
        self.item = item

    def __hash__(self) -> int:
        return id(self.item)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.item is self.item


def fingerprint(value: object) -> Hashable:
    """Equal for values of a case that mean the same. A file counts as changed when it is written."""
    if isinstance(value, BaseModel):
        return type(value), fingerprint(dict(value))
    if isinstance(value, dict):
        return dict, tuple((key, fingerprint(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(fingerprint(item) for item in value)
    if isinstance(value, Path):
        return value, tuple(_stamp(path) for path in (value, *companion_files(value)))
    return _Same(value) if hasattr(type(value), "cellVolumes") else value


def _stamp(path: Path) -> Hashable:
    try:
        status = path.stat()
    except OSError:  # the reader reports it
        return None
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size
