"""When a run is saved, and what it starts from."""

import math
import os
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from porex_fipy.errors import InputError, Stopped, under_key
from porex_fipy.files.units import to_si
from porex_fipy.runtime.checkpoints import store
from porex_fipy.runtime.checkpoints.identity import Identity, differences
from porex_fipy.runtime.checkpoints.state import SavedState, State, files, pieces, plain_values
from porex_fipy.runtime.checkpoints.store import Reader
from porex_fipy.runtime.communicator import Communicator
from porex_fipy.runtime.signals import BY_SIGNAL, handling, stopped_by

_AT_RISK = 0.1  # of the interval: the unsaved work with which a run starts to write its results


class Saver:
    """Writes `snapshot()` into `folder` every `interval` seconds, and when a signal asks.

    While there is unsaved work, a signal waits for the next offer. At other times it stops the run at once.
    """

    def __init__(self, folder: Path, identity: Identity, comm: Communicator, interval: float) -> None:
        self._folder, self._comm, self._interval = folder, comm, interval
        self.writer = store.Writer(folder, identity, comm)
        self.snapshot: Callable[[], State] = dict
        self.has_saved = False
        self._saved_at, self._signal, self._warned = time.monotonic(), 0, False
        self._held_signals: ExitStack | None = None

    def offer(self, progressed: bool) -> None:
        if progressed and self._held_signals is None and self._interval < math.inf:
            self._held_signals = ExitStack()
            self._held_signals.enter_context(handling(self._note))
        self._save_after(self._interval)

    def before_results(self) -> None:
        if self._save_after(_AT_RISK * self._interval):
            self.release_signals()
            self.stop_if_signalled()

    def after_results(self) -> None:
        self._save_after(math.inf)
        self.release_signals()
        self.stop_if_signalled()

    def release_signals(self) -> None:
        if self._held_signals:
            self._held_signals.close()
        self._held_signals = None

    def stop_if_signalled(self) -> None:
        if number := int(self._comm.max(self._signal)):
            raise stopped_by(number)

    def _note(self, number: int) -> None:
        if self._signal and number == signal.SIGINT:  # a second Ctrl-C does not wait
            raise stopped_by(number)
        self._signal = number

    def _save_after(self, seconds: float) -> bool:
        """Save if a signal has come, or the last checkpoint is so old. Says whether it has."""
        if self._held_signals is None:
            return False
        if not self._comm.any(self._signal or time.monotonic() - self._saved_at >= seconds):
            return False
        state = self.snapshot()
        failure = self.writer.write(plain_values(state), pieces(state, self._comm.is_root), files(state))
        self.has_saved |= not failure
        self._saved_at = time.monotonic()
        if failure and not self._warned:
            message = f"{self._folder}: cannot write a checkpoint: {failure}. Any earlier one is as it was"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        self._warned = bool(failure)
        self.stop_if_signalled()
        return not failure


@contextmanager
def saving(
    folder: Path, identify: Callable[[], Identity], comm: Communicator, every: str, resume: bool
) -> Iterator[tuple[Saver, SavedState | None]]:
    """The saver of a command, and the state that it resumes from."""
    interval, identity = _seconds(every), comm.from_root(identify)
    saver, saved = Saver(folder, identity, comm, interval), None
    foreign = comm.from_root(lambda: store.is_foreign(folder))
    found = not foreign and comm.from_root(lambda: os.path.lexists(folder / store.INDEX))
    if foreign and (resume or interval < math.inf):
        if resume:
            comm.from_root(lambda: Reader(folder))  # it may be of a newer format, or damaged
        raise InputError(
            f"{folder / store.INDEX}: a checkpoint would overwrite this, and porex did not write it. "
            "Move it, choose another --out, or add --checkpoint-every never"
        )
    if found and resume:
        reader = comm.from_root(lambda: _matching(folder, identity))
        saver.writer.continue_from(reader)
        saved = SavedState(reader, reader.state)
    elif found:
        message = f"{folder} holds a stopped run, which this run's first checkpoint will replace"
        warnings.warn(f"{message}. To go on with it, add --resume", RuntimeWarning, stacklevel=5)
    elif resume:
        warnings.warn(f"{folder} holds no checkpoint, so the run starts afresh", RuntimeWarning, stacklevel=5)
    try:
        yield saver, saved
        saver.stop_if_signalled()
    except Stopped as stop:
        if (saved or saver.has_saved) and stop.status > BY_SIGNAL:
            raise Stopped(
                f"{stop} The same command with --resume goes on from {folder}", stop.status
            ) from None
        raise
    finally:
        saver.release_signals()
    if comm.is_root and (saved or saver.has_saved or not found or _belongs_to(folder, identity)):
        store.remove(folder)


def _seconds(every: str) -> float:
    if every.strip().lower() == "never":
        return math.inf
    with under_key("--checkpoint-every"):
        if (seconds := to_si(every, "s")) < 0:
            raise InputError(f"must be zero or more, but is {every}")
        return float(seconds)


def _matching(folder: Path, identity: Identity) -> Reader:
    saved = Reader(folder)
    if changed := differences(saved.identity, identity):
        raise InputError(
            f"{folder}: this checkpoint is from a different case: {changed}. Undo that, or choose another "
            f"--out. {store.AFRESH}"
        )
    return saved


def _belongs_to(folder: Path, identity: Identity) -> bool:
    try:
        return Reader(folder).identity == identity
    except InputError:
        return False
