"""A result folder that is replaced as a whole or not at all."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from porex_fipy.errors import InputError
from porex_fipy.output.tables import write_json


@contextmanager
def result_folder(out: Path, index: str = "summary.json", inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `out` if the block succeeds.

    The block must write the JSON file `index`. It gains the list `files`, by which the next run
    removes what it does not replace. Other files in `out` stay, and `inputs` are never overwritten.
    """
    created = [folder for folder in (out, *out.parents) if not folder.exists()]
    try:
        out.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".porex-", dir=out))
    except OSError as error:
        reason = "this is a file" if out.is_file() else error.strerror
        raise InputError(f"{out}: cannot write results here: {reason}. Choose another --out") from None
    try:
        (scratch / "new").mkdir()
        yield scratch / "new"
        _publish(scratch, out, index, inputs)
    except OSError as error:
        raise InputError(f"{out}: writing failed: {error}. Earlier results are as they were") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for folder in created:
            with suppress(OSError):
                folder.rmdir()


def _publish(scratch: Path, out: Path, index: str, inputs: Iterable[Path]) -> None:
    new, old = scratch / "new", scratch / "old"
    written = {path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file()}
    names = sorted(written - {index})
    write_json(new / index, json.loads((new / index).read_text(encoding="utf-8")) | {"files": names})

    protected = {path.resolve() for path in inputs}
    for name in written:
        if (out / name).resolve() in protected or (out / name).is_dir():
            raise InputError(f"{out / name}: the results would overwrite this. Choose another --out")
    stale = [name for name in _earlier_files(out, index) - written if (out / name).resolve() not in protected]

    # The index leaves first and arrives last, so a folder that has one is never a mixture of runs.
    moves = [(out / name, old / name) for name in (index, *names, *stale) if (out / name).is_file()]
    moves += [(new / name, out / name) for name in (*names, index)]
    _move_all(moves)
    for folder in {(out / name).parent for name in stale} - {out}:
        with suppress(OSError):
            folder.rmdir()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise


def _earlier_files(out: Path, index: str) -> set[str]:
    try:
        names = json.loads((out / index).read_text(encoding="utf-8"))["files"]
        return {name for name in names if out.resolve() in (out / name).resolve().parents}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
