"""What a continuum run puts into its checkpoints.

A run is a series of passes: one for each group of solutes, and in a column one for each grid. A checkpoint
holds how far each pass has got. A resumed run makes the same passes, and each goes on from its bookmark.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.checkpoints.keeper import NO_CHECKPOINTS, Keeper
from porex_fipy.runtime.checkpoints.store import Piece
from porex_fipy.runtime.halo import WHOLE, Halo
from porex_fipy.solvers.stepping.stall import Stalled

Snapshot = dict[str, Any]
"""Numbers, None and arrays, which are the same on every rank unless they are wrapped as below."""


class OnCells(NamedTuple):
    """An array whose last axis is a rank's own cells. A number or None may stand in for it."""

    values: Any


class OnRoot(NamedTuple):
    """An array that only the root has."""

    values: Any


class Resumable(Protocol):
    def snapshot(self) -> Snapshot: ...

    def restore(self, saved: Snapshot) -> None:
        """`saved` is an earlier snapshot, without its wrappings."""


class Notes:
    """The variables of a loop, as attributes that a checkpoint keeps."""

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)[name] = value

    def snapshot(self) -> Snapshot:
        return dict(vars(self))

    def restore(self, saved: Snapshot) -> None:
        vars(self).update(saved)


class Journal:
    def __init__(self, keeper: Keeper) -> None:
        self.keeper = keeper
        self._bookmarks: dict[str, Bookmark] = {}

    def bookmark(self, name: str, halo: Halo = WHOLE) -> Bookmark:
        """For the pass that `name` tells from all others."""
        bookmark = Bookmark(self, name, halo)
        if self.keeper is not NO_CHECKPOINTS:
            self._bookmarks[name] = bookmark
        return bookmark

    def forget(self, name: str) -> None:
        self._bookmarks.pop(name, None)

    def saved_passes(self) -> list[str]:
        """Those of the checkpoint that the run resumes from."""
        return list(self.keeper.saved.state["passes"]) if self.keeper.saved else []

    def save(self) -> None:
        passes = {name: (bookmark.halo, bookmark.snapshots()) for name, bookmark in self._bookmarks.items()}
        state = {
            name: {part: {key: _entry(value) for key, value in own.items()} for part, own in parts.items()}
            for name, (_, parts) in passes.items()
        }
        self.keeper.save({"passes": state}, _pieces(passes))


class Bookmark:
    """One pass's place in the journal."""

    def __init__(self, journal: Journal, name: str, halo: Halo) -> None:
        self._journal, self._keeper, self._name, self.halo = journal, journal.keeper, name, halo
        saved = self._keeper.saved
        self._saved = dict(saved.state["passes"].get(name, {})) if saved else {}
        self._parts: dict[str, Resumable] = {}
        self._cells, self._has_stepped = Notes(state=None), False

    @contextmanager
    def stepping(self) -> Iterator[None]:
        try:
            with self._keeper.stepping():
                yield
        except Stalled:
            self._journal.forget(self._name)  # or later checkpoints would hold its time without its state
            raise

    def state(self, initial: NDArray) -> NDArray:
        """The state that the pass goes on from."""
        self.follow("cells", self._cells)
        return initial if self._cells.state is None else self._cells.state

    def follow(self, name: str, part: Resumable) -> None:
        """Restore `part`, if it was saved under this name, and keep it in checkpoints from now on."""
        self._parts[name] = part
        if (entries := self._saved.pop(name, None)) is not None:
            part.restore(
                {key: self._read(f"{self._name}/{name}/{key}", entry) for key, entry in entries.items()}
            )

    @contextmanager
    def following(self, name: str, part: Resumable) -> Iterator[None]:
        """As `follow`, for a part that lives only as long as the block."""
        self.follow(name, part)
        yield
        del self._parts[name]

    def offer(self, state: NDArray) -> None:
        """Before a step: the pass could go on from here."""
        self._cells.state, self._has_stepped = None, True
        if self._keeper.due():
            self._cells.state = OnCells(state)
            self._journal.save()

    def finish(self, state: NDArray, **kept: Resumable) -> None:
        """Later checkpoints hold the pass as finished, with what it needs of `kept` to give its result."""
        self._cells.state = OnCells(state)
        if self._keeper is not NO_CHECKPOINTS:
            kept = {"track": self._parts["track"], "cells": self._cells} | kept
            kept = {name: Notes(**part.snapshot()) for name, part in kept.items()}
        self._parts = kept
        # After a pass that was only restored, saving would remove the later ones before they are read.
        if self._has_stepped and self._keeper.due(leaving=True):
            self._journal.save()

    def snapshots(self) -> dict[str, Snapshot]:
        return {name: part.snapshot() for name, part in self._parts.items()}

    def _read(self, name: str, entry: Any) -> Any:
        saved, comm = self._keeper.saved, self.halo.comm
        if not isinstance(entry, str) or saved is None:
            return entry
        if entry == "everywhere":
            return saved.read(name)
        whole = saved.read(name) if comm.is_root else None
        return self.halo.spread(whole) if entry == "cells" else whole


def _entry(value: Any) -> Any:
    """A number itself, or where an array lives."""
    if isinstance(value, OnRoot):
        return "leader"
    if isinstance(value, OnCells):
        return "cells" if np.ndim(value.values) else value.values
    return "everywhere" if np.ndim(value) else value


def _pieces(passes: dict[str, tuple[Halo, dict[str, Snapshot]]]) -> Iterator[Piece]:
    """The root writes whole arrays, in the mesh's order of cells."""
    for name, (halo, parts) in passes.items():
        for part, snapshot in parts.items():
            for key, value in snapshot.items():
                if isinstance(place := _entry(value), str):
                    values = value if place == "everywhere" else value.values
                    values = halo.collect(values) if place == "cells" else values
                    if halo.comm.is_root:
                        yield Piece(f"{name}/{part}/{key}", values)
