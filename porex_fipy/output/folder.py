"""A result folder that is replaced as a whole or not at all."""

import json
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from porex_fipy.checkpoints.signals import postponing
from porex_fipy.errors import InputError
from porex_fipy.output.disk import flush, try_lock
from porex_fipy.output.scratch import Scratch, unlocked_scratch
from porex_fipy.output.swap import NEW, is_unfinished, swap, undo, within
from porex_fipy.output.tables import write_json

_PATIENCE = 10.0  # seconds; a lock that lasts longer is not another run's swap


@contextmanager
def result_folder(out: Path, index: str = "summary.json", inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `out` if the block succeeds.

    The block must write the JSON file `index`. It gains the list `files`, by which the next run
    removes what it does not replace. Other files in `out` stay, and `inputs` are never overwritten.
    """
    created, scratch = [folder for folder in (out, *out.parents) if not os.path.lexists(folder)], None
    try:
        recover(out)
        with postponing():
            scratch = _begin(out)
        (scratch.path / NEW).mkdir()
        yield scratch.path / NEW
        _publish(scratch.path, index, inputs)
    except OSError as error:
        raise InputError(f"{out}: writing failed: {error}. Earlier results are as they were") from None
    finally:
        with postponing():
            if scratch:
                _end(scratch)
            for folder in created:
                with suppress(OSError):
                    folder.rmdir()


def recover(out: Path) -> None:
    """Undo what killed runs left in `out`. Whatever reads or writes results calls this first."""
    with _turn(out):
        _clear_up(out)


def _begin(out: Path) -> Scratch:
    try:
        out.mkdir(parents=True, exist_ok=True)
        return Scratch.create(out)
    except OSError as error:
        reason = "this is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{out}: cannot write results here: {reason}. Choose another --out") from None


def _end(scratch: Scratch) -> None:
    if is_unfinished(scratch.path):
        scratch.release()  # it may still hold earlier results
    else:
        scratch.remove()


def _publish(scratch: Path, index: str, inputs: Iterable[Path]) -> None:
    out, new = scratch.parent, scratch / NEW
    written = {path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file()}
    names = sorted(written - {index})
    write_json(new / index, json.loads((new / index).read_text(encoding="utf-8")) | {"files": names})
    for name in written:
        flush(new / name)  # a full network disk may only say so now

    protected = {path.resolve() for path in inputs}
    for name in written:
        if (out / name).resolve() in protected or (out / name).is_dir():
            raise InputError(f"{out / name}: the results would overwrite this. Choose another --out")
    with _turn(out):
        _clear_up(out, sparing=scratch)
        stale = [
            name for name in _earlier_files(out, index) - written if (out / name).resolve() not in protected
        ]
        with postponing():
            try:
                swap(scratch, index, names, stale)
            except BaseException:
                _restore(scratch)
                raise


def _clear_up(out: Path, sparing: Path | None = None) -> None:
    for scratch in unlocked_scratch(out):
        if scratch.path == sparing:
            continue
        if is_unfinished(scratch.path):  # a swap takes a moment, so this one's run is dead
            with postponing():
                _restore(scratch.path)
        elif not scratch.is_dead():
            continue
        scratch.remove()


def _restore(scratch: Path) -> None:
    try:
        undo(scratch)
    except OSError as error:
        raise InputError(
            f"{scratch.parent}: writing results here was cut short, and the earlier ones cannot be put back: "
            f"{error}. They are safe in {scratch.name}. Mend that, and run the command again"
        ) from None


@contextmanager
def _turn(out: Path) -> Iterator[None]:
    """Keep other processes from swapping files in `out`, where the system can lock a folder."""
    with ExitStack() as stack:
        with suppress(OSError):
            handle = os.open(out, os.O_RDONLY | getattr(os, "O_DIRECTORY", 0))
            stack.callback(os.close, handle)
            end = time.monotonic() + _PATIENCE
            while try_lock(handle) is False and time.monotonic() < end:
                time.sleep(0.01)
        yield


def _earlier_files(out: Path, index: str) -> set[str]:
    try:
        return set(within(out, json.loads((out / index).read_text(encoding="utf-8"))["files"]))
    except (OSError, ValueError, KeyError, TypeError):
        return set()
