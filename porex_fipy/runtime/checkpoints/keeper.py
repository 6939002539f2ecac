"""When a run is saved, and what it starts from."""

from __future__ import annotations

import math
import os
import signal
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from porex_fipy.errors import InputError, Stopped, under_key
from porex_fipy.files.units import quantity
from porex_fipy.runtime.checkpoints import store
from porex_fipy.runtime.checkpoints.identity import Identity, differences
from porex_fipy.runtime.checkpoints.store import Piece, Saved
from porex_fipy.runtime.communicator import Communicator
from porex_fipy.runtime.signals import BY_SIGNAL, handling, stop_at_once, stopped_by

FOLDER = "checkpoint"
_AT_RISK = 0.1  # of the interval: the unsaved work that may be left where a signal cannot save it


class Keeper:
    """A solver's view of checkpoints. This one keeps none, and is what the Python functions use.

    A solver starts from `saved` if there is one. While it steps it stays within `stepping()`, and wherever
    it could go on from, all its ranks ask `due()`, and then `save`.
    """

    saved: Saved | None = None

    @contextmanager
    def stepping(self) -> Iterator[None]:
        yield

    def due(self, leaving: bool = False) -> bool:
        """`leaving` marks the last chance within `stepping()`, after which a signal ends the run at once."""
        return False

    def save(
        self, state: Mapping[str, Any], pieces: Iterable[Piece], files: Mapping[str, Path] | None = None
    ) -> None:
        """The root gives `state`, which is JSON, and finished `files` to keep. Each rank gives its pieces.

        Raises Stopped if a signal asked for this checkpoint.
        """


NO_CHECKPOINTS = Keeper()


class _FolderKeeper(Keeper):
    def __init__(self, folder: Path, identity: Identity, comm: Communicator, interval: float) -> None:
        self._folder, self._comm, self._interval = folder, comm, interval
        self._writer = store.Writer(folder, identity, comm)
        self._saved_at, self._signal, self._warned = time.monotonic(), 0, False
        self.owns_folder = False

    def start_from(self, saved: Saved) -> None:
        self.saved, self.owns_folder = saved, True
        self._writer.continue_from(saved)

    @contextmanager
    def stepping(self) -> Iterator[None]:
        """A signal that comes after the last `due()` still stops the run."""
        with handling(self._note if self._interval < math.inf else stop_at_once):
            yield
        if number := int(self._comm.max(self._signal)):
            raise stopped_by(number)

    def _note(self, number: int) -> None:
        if self._signal and number == signal.SIGINT:  # a second Ctrl-C does not wait
            raise stopped_by(number)
        self._signal = number

    def due(self, leaving: bool = False) -> bool:
        longest = self._interval * (_AT_RISK if leaving else 1)
        return self._comm.any(self._signal or time.monotonic() - self._saved_at >= longest)

    def save(
        self, state: Mapping[str, Any], pieces: Iterable[Piece], files: Mapping[str, Path] | None = None
    ) -> None:
        failure = self._writer.write(state, pieces, files or {})
        self.owns_folder |= not failure
        self._saved_at = time.monotonic()
        if failure and not self._warned:
            message = f"{self._folder}: cannot write a checkpoint: {failure}. Any earlier one is as it was"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        self._warned = bool(failure)
        if number := int(self._comm.max(self._signal)):
            raise stopped_by(number)


@contextmanager
def keeping(
    out: Path, identify: Callable[[], Identity], comm: Communicator, every: str, resume: bool
) -> Iterator[Keeper]:
    """The checkpoints of a command whose results go to `out`. They are removed if the block succeeds.

    Only the root calls `identify`.
    """
    folder = out / FOLDER
    interval, identity = _seconds(every), comm.from_root(identify)
    keeper = _FolderKeeper(folder, identity, comm, interval)
    foreign = comm.from_root(lambda: store.is_foreign(folder))
    found = not foreign and comm.from_root(lambda: os.path.lexists(folder / store.INDEX))
    if foreign and (resume or interval < math.inf):
        if resume:
            comm.from_root(lambda: Saved(folder))  # it may be of a newer format, or damaged
        raise InputError(
            f"{folder / store.INDEX}: a checkpoint would overwrite this, and porex did not write it. "
            "Move it, choose another --out, or add --checkpoint-every never"
        )
    if found and resume:
        keeper.start_from(comm.from_root(lambda: _matching(folder, identity)))
    elif found:
        message = f"{folder} holds a stopped run, which this run's first checkpoint will replace"
        warnings.warn(f"{message}. To go on with it, add --resume", RuntimeWarning, stacklevel=3)
    elif resume:
        warnings.warn(f"{folder} holds no checkpoint, so the run starts afresh", RuntimeWarning, stacklevel=3)
    try:
        yield keeper
    except Stopped as stop:
        if keeper.owns_folder and stop.status > BY_SIGNAL:
            raise Stopped(
                f"{stop} The same command with --resume goes on from {folder}", stop.status
            ) from None
        raise
    if comm.is_root and (keeper.owns_folder or not found or _belongs_to(folder, identity)):
        store.remove(folder)


def _seconds(every: str) -> float:
    if every.strip().lower() == "never":
        return math.inf
    read: Any = quantity("s", zero=True).func
    with under_key("--checkpoint-every"):
        return float(read(every))


def _matching(folder: Path, identity: Identity) -> Saved:
    saved = Saved(folder)
    if changed := differences(saved.identity, identity):
        raise InputError(
            f"{folder}: this checkpoint is from a different case: {changed}. Undo that, or choose another "
            f"--out. {store.AFRESH}"
        )
    return saved


def _belongs_to(folder: Path, identity: Identity) -> bool:
    try:
        return Saved(folder).identity == identity
    except InputError:
        return False
