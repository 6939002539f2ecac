"""What a solver is handed so that it can be stopped and resumed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

from porex_fipy.runtime.checkpoints.identity import Identity
from porex_fipy.runtime.checkpoints.saving import Saver, saving
from porex_fipy.runtime.checkpoints.state import Resumable, SavedState, State
from porex_fipy.runtime.communicator import Communicator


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
    with saving(out / "checkpoint", identify, comm, every, resume) as (saver, saved):
        checkpointer = Checkpointer(saver, saved)
        saver.snapshot = checkpointer.snapshot
        yield checkpointer
