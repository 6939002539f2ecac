"""What a solver is handed so that it can be stopped and resumed, and when it is saved."""

from __future__ import annotations

import math
import os
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

from porex_fipy.errors import InputError, Stopped, under_key
from porex_fipy.files.units import to_si
from porex_fipy.runtime.checkpoints import store
from porex_fipy.runtime.checkpoints.identity import Identity, differences
from porex_fipy.runtime.checkpoints.state import Resumable, SavedState, State, files, pieces, plain_values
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


class Checkpointer:
    """The named states of a run, or of one part of it. Every rank makes the same calls.

    A solver has it `follow` each stepper, and calls `offer` wherever it could go on from. A resumed run
    makes the same calls as the first, and each name gets back what was saved under it. Without a `saver`
    nothing is kept, as for the Python functions.
    """

    def __init__(self, saver: Saver | None = None, saved: SavedState | None = None) -> None:
        self._saver = saver
        self._unread = {name: saved.part(name) for name in saved.values} if saved else {}
        self._kept: dict[str, Callable[[], State]] = {}

    def snapshot(self) -> State:
        return {name: snapshot() for name, snapshot in self._kept.items()}

    @property
    def saved_names(self) -> list[str]:
        """What can still be recalled. The run's first checkpoint replaces the one that it resumed."""
        return [] if self._saver is None or self._saver.has_saved else list(self._unread)

    def recall(self, name: str) -> SavedState | None:
        return self._unread.pop(name) if name in self.saved_names else None

    def keep(self, name: str, snapshot: Callable[[], State]) -> None:
        """Put what `snapshot` then gives into every later checkpoint."""
        if self._saver:
            self._kept[name] = snapshot

    def forget(self, name: str) -> None:
        self._kept.pop(name, None)

    def follow(self, name: str, stepper: Resumable) -> None:
        """Restore `stepper` if it was saved, and keep it."""
        if saved := self.recall(name):
            stepper.restore(saved)
        self.keep(name, stepper.snapshot)

    @contextmanager
    def following(self, name: str, stepper: Resumable) -> Iterator[None]:
        """As `follow`, until the block ends."""
        self.follow(name, stepper)
        yield
        self.forget(name)

    @contextmanager
    def variables(self, name: str, **initial: object) -> Iterator[SimpleNamespace]:
        """The variables of a loop, which start from their saved values and are kept until the block ends."""
        saved = self.recall(name)
        variables = SimpleNamespace(**(saved.load() if saved else initial))
        self.keep(name, lambda: vars(variables))
        yield variables
        self.forget(name)

    def within(self, name: str) -> Checkpointer:
        """The checkpointer of a part of the run, whose names are its own."""
        part = Checkpointer(self._saver, self.recall(name))
        self.keep(name, part.snapshot)
        return part

    def offer(self, progressed: bool = True) -> None:
        """The run could go on from here: save it if that is due, and stop it if a signal has come.

        An offer made while setting up has not `progressed`, and counts only after one that has.
        """
        if self._saver:
            self._saver.offer(progressed)

    @contextmanager
    def writing_results(self) -> Iterator[None]:
        """Neither a signal nor a kill within the block costs much of the finished run."""
        if self._saver:
            self._saver.before_results()
        yield
        if self._saver:
            self._saver.after_results()


NO_CHECKPOINTS = Checkpointer()


@contextmanager
def checkpointing(
    out: Path, identify: Callable[[], Identity], comm: Communicator, every: str, resume: bool
) -> Iterator[Checkpointer]:
    """The checkpoints of a command whose results go to `out`. They are removed if the block succeeds.

    Only the root calls `identify`.
    """
    folder, interval, identity = out / "checkpoint", _seconds(every), comm.from_root(identify)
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
        warnings.warn(f"{message}. To go on with it, add --resume", RuntimeWarning, stacklevel=3)
    elif resume:
        warnings.warn(f"{folder} holds no checkpoint, so the run starts afresh", RuntimeWarning, stacklevel=3)
    checkpointer = Checkpointer(saver, saved)
    saver.snapshot = checkpointer.snapshot
    try:
        yield checkpointer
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
