"""Swapping the files of a result folder for new ones, in a way that can be undone after a crash.

No system call replaces several files at once, so all that is slow or needs disk space comes first, and only
renames remain. The index leaves first and arrives last: a folder that has one is never a mixture of
runs, and one that lacks it while a journal exists was caught in the middle.
"""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from porex_fipy.files.results.disk import flush
from porex_fipy.files.results.ownership import Ownership

NEW, _OLD, _JOURNAL = "new", "old", "journal.json"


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
