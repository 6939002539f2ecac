"""The state that a stepper exposes, and the same as it is read back from a checkpoint."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.checkpoints.store import Piece, Reader
from porex_fipy.typing import Json

State = Mapping[str, object]
"""Names with JSON values, arrays, paths of finished files or further states.

The root's values are the ones saved, except for those that are `Distributed`.
"""


class Distributed(NamedTuple):
    """This rank's stretch of an array, from `start` on along the last axis.

    `values` may be a function, so that only one large array at a time is in memory. All ranks call theirs
    together.
    """

    values: NDArray | Callable[[], NDArray]
    start: int = 0


class Resumable(Protocol):
    def snapshot(self) -> State: ...

    def restore(self, saved: SavedState) -> None: ...


class SavedState:
    """A `State` in a checkpoint. An array is read from the disk when it is asked for."""

    def __init__(self, reader: Reader, values: Json, prefix: str = "") -> None:
        self.reader, self.values, self._prefix = reader, values, prefix

    def __getitem__(self, key: str) -> Any:
        return self.values[key] if key in self.values else self.read(key)

    def part(self, key: str) -> SavedState:
        return SavedState(self.reader, self.values[key], f"{self._prefix}{key}.")

    def read(self, key: str, start: int = 0, stop: int | None = None) -> NDArray:
        """An array, or that stretch of its last axis."""
        return self.reader.read(self._prefix + key, start, stop)

    def load(self, start: int = 0, stop: int | None = None) -> Json:
        """All values, and that stretch of every array."""
        names = (name for name in self.reader.pieces if name.startswith(self._prefix))
        keys = (name.removeprefix(self._prefix) for name in names)
        return self.values | {key: self.read(key, start, stop) for key in keys}


def distributed(state: State, start: int) -> State:
    """The same, with every array as this rank's stretch."""
    return {key: Distributed(x, start) if isinstance(x, np.ndarray) else x for key, x in state.items()}


def plain_values(state: State) -> Json:
    """What goes into the checkpoint's index."""
    return {
        key: plain_values(value) if isinstance(value, Mapping) else value
        for key, value in state.items()
        if not isinstance(value, np.ndarray | Distributed | Path)
    }


def pieces(state: State, is_root: bool) -> Iterator[Piece]:
    """This rank's arrays, under their dotted names."""
    for name, _, value in _leaves(state):
        if isinstance(value, Distributed):
            yield Piece(name, value.values() if callable(value.values) else value.values, value.start)
        elif isinstance(value, np.ndarray) and is_root:
            yield Piece(name, value)


def files(state: State) -> dict[str, Path]:
    return {key: value for _, key, value in _leaves(state) if isinstance(value, Path)}


def _leaves(state: State, prefix: str = "") -> Iterator[tuple[str, str, object]]:
    for key, value in state.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, key, value
