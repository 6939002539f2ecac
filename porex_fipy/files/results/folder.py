"""A result folder that is replaced as a whole or not at all, in a way that can be undone after a crash.

No system call replaces several files at once, so all that is slow or needs disk space comes first, and only
renames remain. The index leaves first and arrives last: a folder that has one is never a mixture of
runs, and one that lacks it while a journal exists was caught in the middle.
"""

import json
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from porex_fipy.errors import InputError
from porex_fipy.files.results.ownership import Ownership, seal
from porex_fipy.files.results.scratch import Scratch, unlocked_scratch
from porex_fipy.machine.disk import flush, postponing_signals, try_lock

_LOCK_TIMEOUT = 10.0  # seconds; a lock that lasts longer is not another run's swap
_MOST_NAMED = 5
NEW, _OLD, _JOURNAL = "new", "old", "journal.json"


class _FileInTheWay(InputError):
    """Refuses a folder before any work is done."""


@contextmanager
def result_folder(
    out: Path, index: str = "summary.json", inputs: Iterable[Path] = (), names: Iterable[str] = ()
) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `out` if the block succeeds.

    The block must write the JSON file `index`. It gains the record by which the next run knows our files,
    and removes those that it does not replace. Other files, and `inputs`, are never touched: if one has
    any of the `names` that the block will write, the block does not start.
    """
    protected = {Path(os.path.realpath(path)) for path in inputs}
    created, scratch = [folder for folder in (out, *out.parents) if not os.path.lexists(folder)], None
    try:
        with _locked(out):
            _clear_up(out)
            if refusal := _refusal(out, Ownership(out, index), [*names, index], protected):
                raise _FileInTheWay(f"{refusal}. Move what is in the way, or choose another --out")
        with postponing_signals():
            scratch = _begin(out)
        (scratch.path / NEW).mkdir()
        yield scratch.path / NEW
        _publish(scratch.path, index, protected)
    except OSError as error:
        if isinstance(error.filename, str) and not Path(error.filename).is_relative_to(out):
            raise InputError(f"{error.filename}: {error.strerror}") from None
        raise InputError(f"{out}: writing failed: {error}. Earlier results are as they were") from None
    finally:
        with postponing_signals():
            if scratch and is_unfinished(scratch.path):
                scratch.release()  # it may still hold earlier results
            elif scratch:
                scratch.remove()
            for folder in created:
                with suppress(OSError):
                    folder.rmdir()


@contextmanager
def inputs_first(check: Callable[[], object]) -> Iterator[None]:
    """If the block's `result_folder` is refused, let `check` name bad input, which matters more."""
    try:
        yield
    except _FileInTheWay:
        with warnings.catch_warnings(action="ignore"):
            check()
        raise


def recover(out: Path) -> None:
    """Undo what killed runs left in `out`. Whatever reads or writes results calls this first."""
    with _locked(out):
        _clear_up(out)


def _begin(out: Path) -> Scratch:
    try:
        out.mkdir(parents=True, exist_ok=True)
        return Scratch.create(out)
    except OSError as error:
        reason = "this is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{out}: cannot write results here: {reason}. Choose another --out") from None


def _refusal(out: Path, ours: Ownership, names: Iterable[str], protected: set[Path]) -> str:
    """Why these files cannot be written, or nothing."""
    names = list(dict.fromkeys(names))
    reasons = ours.obstacles(names)
    reasons |= {name: "it is an input" for name in names if Path(os.path.realpath(out / name)) in protected}
    if not reasons:
        return ""
    first, *others = reasons
    listing = ", ".join(others[:_MOST_NAMED]) + ", ..." * (len(others) > _MOST_NAMED)
    also = f". They would also overwrite {listing}" if others else ""
    return f"{out / first}: the results would overwrite this, and {reasons[first]}{also}"


def _publish(scratch: Path, index: str, protected: set[Path]) -> None:
    out, new = scratch.parent, scratch / NEW
    names = seal(new, index)
    written = [*names, index]
    for name in written:
        flush(new / name)  # a full network disk may only say so now

    with _locked(out):
        _clear_up(out, sparing=scratch)
        ours = Ownership(out, index)
        if refusal := _refusal(out, ours, written, protected):
            if any((out / name).resolve() in protected for name in written):
                raise InputError(f"{refusal}. Choose another --out")
            # It came while the block ran, so the finished results are kept beside it.
            spare = next(path for n in count(1) if not os.path.lexists(path := out / f"results-{n}"))
            raise InputError(f"{refusal}. Nothing was replaced: the results are in {new.rename(spare)}")
        stale = [name for name in ours.leftovers(written) if (out / name).resolve() not in protected]
        with postponing_signals():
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
            with postponing_signals():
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
def _locked(out: Path) -> Iterator[None]:
    """Keep other processes from swapping files in `out`, where the system can lock a folder."""
    with ExitStack() as stack:
        with suppress(OSError):
            handle = os.open(out, os.O_RDONLY | getattr(os, "O_DIRECTORY", 0))
            stack.callback(os.close, handle)
            end = time.monotonic() + _LOCK_TIMEOUT
            while try_lock(handle) is False and time.monotonic() < end:
                time.sleep(0.01)
        yield


def swap(scratch: Path, index: str, names: list[str], stale: list[str]) -> None:
    """Move `names` and `index` from NEW into the folder that holds `scratch`, and `stale` out of it."""
    out, new, old = scratch.parent, scratch / NEW, scratch / _OLD
    earlier = [name for name in (*names, *stale, index) if (out / name).is_file()]
    for folder in _folders(old, earlier):
        folder.mkdir(parents=True, exist_ok=True)
    # With a second name as its backup, an earlier file stays in place until the new one takes over.
    linked = {name for name in set(earlier) & set(names) if _link(out / name, old / name)}
    journal = {"index": index, "earlier": earlier, "added": sorted(set(names) - set(earlier))}
    (scratch / _JOURNAL).write_text(json.dumps(journal), encoding="utf-8")
    for path in (scratch / _JOURNAL, *_folders(old, earlier), scratch, out):
        flush(path)
    for folder in _folders(out, names):
        folder.mkdir(parents=True, exist_ok=True)

    moves = [(out / name, old / name) for name in reversed(earlier) if name not in linked]
    moves += [(new / name, out / name) for name in (*names, index)]
    for source, target in moves:
        source.replace(target)
    _finish(scratch, [*names, *stale])


def is_unfinished(scratch: Path) -> bool:
    return (scratch / _JOURNAL).exists()


def undo(scratch: Path) -> None:
    """Bring back the earlier files, unless the swap was complete. It may be cut short and repeated."""
    out = scratch.parent
    try:
        journal = json.loads((scratch / _JOURNAL).read_bytes())
        earlier, added = (_within(out, journal[key]) for key in ("earlier", "added"))
        interrupted = not (out / journal["index"]).exists()
    except (FileNotFoundError, ValueError, KeyError, TypeError):  # nothing moves before it is whole
        earlier, added, interrupted = [], [], False
    if interrupted:
        # Since the crash, the user may have put a file of their own under any of these names.
        new = Ownership(scratch / NEW, journal["index"])
        arrived = {name for name in earlier + added if not (scratch / NEW / name).exists()}
        ours = {name for name in arrived if new.is_intact(name, out)}
        for name in ours.intersection(added):
            (out / name).unlink()
        for name in earlier:
            if os.path.lexists(scratch / _OLD / name) and (name in ours or not os.path.lexists(out / name)):
                (out / name).parent.mkdir(parents=True, exist_ok=True)
                (scratch / _OLD / name).replace(out / name)
    _finish(scratch, earlier + added)


def _within(out: Path, names: Iterable[str]) -> list[str]:
    """Leave out the names by which an edited list would reach files elsewhere."""
    return [name for name in names if (out / name).parent.resolve().is_relative_to(out.resolve())]


def _finish(scratch: Path, names: list[str]) -> None:
    out = scratch.parent
    for folder in sorted(set(_folders(out, names)) - {out}, reverse=True):
        with suppress(OSError):
            flush(folder)
            folder.rmdir()
    flush(out)
    with suppress(OSError):
        (scratch / _JOURNAL).unlink()


def _folders(root: Path, names: Iterable[str]) -> list[Path]:
    return sorted({(root / name).parent for name in names})


def _link(source: Path, target: Path) -> bool:
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        return False
    return True
