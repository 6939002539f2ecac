"""What has been solved so far, for checkpoints.

A resumed run goes through the same steps as the first. It recalls those that had finished, and takes up
the one that was running. An entry's numbers go into the checkpoint's index, and its arrays into the parts.
"""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np

from porex_fipy.runtime.checkpoints.keeper import NO_CHECKPOINTS, Keeper
from porex_fipy.runtime.checkpoints.store import Piece
from porex_taichi.steady.slabs import Slabs

RUNNING = "running"

Entry = dict[str, Any]
"""Arrays, whose last axis counts a rank's nodes, and whatever JSON holds."""


class Journal(ExitStack):
    """Every rank makes the same calls.

    From the first new work until the journal is closed, a signal waits for the next `offer`. Before that
    there is nothing to save, so it stops the run at once.
    """

    def __init__(self, keeper: Keeper = NO_CHECKPOINTS) -> None:
        super().__init__()
        self._keeper, self._has_news = keeper, False
        self._unread: dict[str, Any] = dict(keeper.saved.state) if keeper.saved else {}
        self._entries: dict[str, tuple[Entry, int]] = {}

    def recall(self, name: str, slabs: Slabs | None = None) -> Entry | None:
        """The entry in the checkpoint that this run resumed, with this rank's part of its arrays."""
        if name not in self._unread:
            return None
        saved, found = self._keeper.saved, self._unread.pop(name)
        entry, first = dict(found["values"]), slabs.first if slabs else 0
        for key in found["arrays"]:
            assert saved and slabs
            entry[key] = saved.read(f"{name}.{key}", first, first + slabs.count)
        if name != RUNNING:
            self._entries[name] = entry, first
        return entry

    def note(self, name: str, entry: Entry, slabs: Slabs | None = None) -> None:
        self._entries[name] = entry, slabs.first if slabs else 0
        self._begin()
        self.offer()

    def conclude(self, name: str, entry: Entry) -> None:
        """Note what the steps since the last conclusion came to, and forget them."""
        self._entries = {key: kept for key, kept in self._entries.items() if kept[0].get("concludes")}
        self.note(name, entry | {"concludes": True})

    def offer(self, running: Entry | None = None, slabs: Slabs | None = None) -> None:
        """Save a checkpoint if one is due, with the state of the solve that is `running`."""
        if running:
            self._begin()
        if not (self._has_news and self._keeper.due()):
            return
        state, pieces = {}, []
        unfinished = {RUNNING: (running, slabs.first)} if running and slabs else {}
        for name, (entry, first) in (self._entries | unfinished).items():
            arrays = [key for key, value in entry.items() if isinstance(value, np.ndarray)]
            state[name] = {
                "values": {key: entry[key] for key in entry if key not in arrays},
                "arrays": arrays,
            }
            pieces += [Piece(f"{name}.{key}", entry[key], first) for key in arrays]
        self._keeper.save(state, pieces)

    def _begin(self) -> None:
        if not self._has_news:
            self.enter_context(self._keeper.stepping())
            self._has_news = True
