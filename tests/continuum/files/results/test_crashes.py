"""Real signals and real write failures, at every step of replacing a result."""

import errno
import json
import os
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count
from multiprocessing import get_context

import pytest
from continuum.files.results.crashing import (
    RUNS,
    at_step,
    fail,
    in_child,
    publish,
    publish_on_a_full_disk,
    signalled,
    write,
)

from porex_fipy import InputError
from porex_fipy.files.results import scratch
from porex_fipy.files.results.folder import recover
from porex_fipy.studies.compare.reading import read_summary

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs fork"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]

OTHERS = {"notes.txt": "mine", "checkpoint/index.json": "saved"}


@pytest.fixture(scope="module")
def afar():
    """Calls a function in a small process, which forks many times faster than pytest's own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        yield lambda *arguments, **options: pool.submit(*arguments, **options).result()


def prepared(out):
    write(out, OTHERS)
    publish(out, "earlier")
    return out


def visible(out):
    files = {path.relative_to(out).as_posix(): path for path in out.rglob("*") if path.is_file()}
    return {name: path.read_text() for name, path in files.items() if not name.startswith(".")}


def whole_run(out):
    """The run that the folder holds, which must be all of one and nothing of the other."""
    files = visible(out)
    run = json.loads(files.pop("summary.json"))["run"]
    assert files == dict.fromkeys(RUNS[run], run) | OTHERS
    return run


def hidden(out):
    return list(out.glob(".porex-*"))


@pytest.mark.parametrize("links", [True, False], ids=["hard links", "no hard links"])
def test_a_kill_at_any_step_leaves_one_whole_run_for_the_next_reader(afar, tmp_path, links):
    found = []
    for step in count():
        out = prepared(tmp_path / str(step))
        status = afar(signalled, signal.SIGKILL, step, partial(publish, out, "later"), links)
        if status == 0:
            break
        assert status == -signal.SIGKILL
        if (out / "summary.json").exists():
            found.append(whole_run(out))
        else:
            found.append("caught")
            assert not links or {"a.csv", "fields/0.vtu"} <= set(visible(out))
        assert read_summary(out)["run"] == whole_run(out) == found[-1].replace("caught", "earlier")
        assert not hidden(out)
    assert found == sorted(found, key=["earlier", "caught", "later"].index) and len(set(found)) == 3
    assert found.count("caught") == (6 if links else 8)  # nothing but renames


def test_a_kill_at_any_step_of_the_recovery_is_recovered_from(afar, tmp_path):
    for step in count():
        out = prepared(tmp_path / str(step))
        afar(signalled, signal.SIGKILL, 6, partial(publish, out, "later"), calls=["replace"])
        assert not (out / "summary.json").exists()
        status = afar(signalled, signal.SIGKILL, step, partial(recover, out))
        with pytest.raises(ZeroDivisionError):
            publish(out, "later", lambda: 1 / 0)
        assert whole_run(out) == "earlier" and not hidden(out)
        if status == 0:
            break
    assert step > 10


@pytest.mark.parametrize("name", ["a.csv", "b.csv", "stale.csv"])
def test_recovery_spares_what_the_user_has_put_there_since_the_kill(tmp_path, name):
    signalled(signal.SIGKILL, 6, partial(publish, prepared(tmp_path), "later"), calls=["replace"])
    assert not (tmp_path / "summary.json").exists()
    write(tmp_path, {name: "mine"})
    recover(tmp_path)
    files = visible(tmp_path)
    assert json.loads(files.pop("summary.json"))["run"] == "earlier"
    assert files == dict.fromkeys(RUNS["earlier"], "earlier") | OTHERS | {name: "mine"}


@pytest.mark.parametrize("number", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_other_signals_wait_until_the_files_have_moved(afar, tmp_path, number):
    number = getattr(signal, number)
    for step in range(7):
        out = prepared(tmp_path / str(step))
        status = afar(signalled, number, step, partial(publish, out, "later"), calls=["replace"])
        assert status == (130 if number == signal.SIGINT else -number)
        assert whole_run(out) == "later"


def test_a_signal_waits_until_a_failed_swap_is_undone(tmp_path):
    def work():
        at_step(5, lambda: fail(errno.EIO), ["replace"])
        publish(out, "later")

    for step in range(5, 9):
        out = prepared(tmp_path / str(step))
        assert signalled(signal.SIGTERM, step, work, calls=["replace"]) == -signal.SIGTERM
        assert whole_run(out) == "earlier"


def test_a_full_disk_at_any_step_leaves_one_whole_run(afar, tmp_path):
    statuses = []
    for step in range(60):
        out = prepared(tmp_path / str(step))
        statuses.append(afar(in_child, partial(publish_on_a_full_disk, out, step)))
        assert whole_run(out) == {0: "later", 2: "earlier"}[statuses[-1]]
        recover(out)
        assert not hidden(out)
    assert statuses.count(2) > 15 and statuses[-1] == 0


def test_a_run_that_cannot_write_its_files_says_so_and_changes_nothing(tmp_path, root, finished):
    case, out = root / "cases/espresso.toml", prepared(tmp_path / "out")
    (tmp_path / "limited.py").write_text(
        "import resource, sys, matplotlib.font_manager, porex_fipy.cli\n"
        "sys.dont_write_bytecode = True  # the limit would leave cut files in __pycache__\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))\n"
        "porex_fipy.cli.main()\n"
    )
    status, _, errors = finished(
        tmp_path / "limited.py", "run", case, "--out", out, "--checkpoint-every", "never"
    )
    assert status == 2 and "File too large" in errors and "Traceback" not in errors
    assert whole_run(out) == "earlier" and not hidden(out)


def test_earlier_results_are_kept_when_they_cannot_be_put_back(tmp_path, monkeypatch):
    out, moves, replace = prepared(tmp_path), count(), os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: replace(*paths) if next(moves) < 4 else fail(errno.EIO))
    for attempt in (lambda: publish(out, "later"), lambda: read_summary(out)):
        with pytest.raises(InputError, match=r"safe in \.porex-"):
            attempt()
    monkeypatch.undo()
    assert read_summary(out)["run"] == whole_run(out) == "earlier"


def test_the_scratch_of_a_live_run_is_spared(tmp_path):
    def another_run():
        assert in_child(lambda: publish(tmp_path, "earlier")) == 0
        publish(tmp_path, "earlier")

    publish(prepared(tmp_path), "later", another_run)
    assert whole_run(tmp_path) == "later" and not hidden(tmp_path)


@pytest.mark.parametrize("locks", [True, None], ids=["locks of one machine", "no locks"])
def test_without_shared_locks_a_run_counts_as_dead_once_it_falls_silent(tmp_path, monkeypatch, locks):
    monkeypatch.setattr(scratch, "try_lock", lambda _: locks)
    monkeypatch.setattr(scratch, "_HEARTBEAT", 0.01)
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(scratch.platform, "node", lambda: "another node")
        other = scratch.Scratch.create(tmp_path)
    lock = other.path / "lock"
    os.utime(lock, (0, 0))
    while lock.stat().st_mtime == 0:
        time.sleep(0.01)
    recover(tmp_path)
    assert hidden(tmp_path)
    other.release()
    time.sleep(0.2)
    os.utime(lock, (0, 0))
    recover(tmp_path)
    assert not hidden(tmp_path)
