"""The checkpoint's files, and what it knows of its case."""

import errno
import json
import os
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

from porex_fipy import InputError, load_case
from porex_fipy.case.identity import identify
from porex_fipy.runtime.checkpoints import store
from porex_fipy.runtime.checkpoints.checkpointer import checkpointing
from porex_fipy.runtime.checkpoints.identity import differences
from porex_fipy.runtime.checkpoints.store import Piece, Reader, Writer
from porex_fipy.runtime.communicator import SERIAL

VALUES = np.arange(3000.0).reshape(3, 1000)


def write(folder, step, files=None):
    pieces = [Piece("run.f", step * VALUES[:, 400:], 400), Piece("run.f", step * VALUES[:, :400])]
    return Writer(folder, {"key": "1"}, SERIAL).write({"run": {"step": step}}, pieces, files or {})


def step_in(folder):
    saved = Reader(folder)
    assert np.array_equal(saved.read("run.f"), saved.state["run"]["step"] * VALUES)
    return saved.state["run"]["step"]


def test_any_stretch_can_be_read_however_it_was_written(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_PIECE_BYTES", 1000)
    write(tmp_path, 1)
    for start, stop in [(0, 1000), (399, 401), (17, 17), (990, 1000)]:
        assert np.array_equal(Reader(tmp_path).read("run.f", start, stop), VALUES[:, start:stop])


def test_only_the_latest_checkpoint_stays_and_users_files_are_spared(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, 1)
    write(tmp_path, 2)
    assert step_in(tmp_path) == 2 and len(list(tmp_path.iterdir())) == 3
    store.remove(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("text", ['{"epoch": 3}', '{"format_version": 1}', "[]", "notes", ""])
def test_another_programs_checkpoint_is_neither_replaced_nor_removed(tmp_path, text):
    theirs = {"index.json": text, "part-00000001-0.npz": "weights", "part-00000001.npz": "weights"}
    (folder := tmp_path / "checkpoint").mkdir()
    for name, contents in theirs.items():
        (folder / name).write_text(contents)
    for resume in (False, True):
        with (
            pytest.raises(InputError, match=r"index\.json"),
            checkpointing(tmp_path, dict, SERIAL, "1 h", resume),
        ):
            pytest.fail("the run began")
    with checkpointing(tmp_path, dict, SERIAL, "never", resume=False):
        pass
    assert "did not write" in write(folder, 1)  # as if it had come during the run
    assert {path.name: path.read_text() for path in folder.iterdir()} == theirs


@pytest.mark.parametrize("kept", [0, 9, 200])
def test_a_truncated_checkpoint_is_still_ours_to_replace(tmp_path, kept):
    write(tmp_path, 1)
    os.truncate(tmp_path / "index.json", kept)
    assert not write(tmp_path, 2) and step_in(tmp_path) == 2 and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("pattern", ["index.json", "part-*", "kept-*"])
@pytest.mark.parametrize("harm", ["truncated", "emptied", "damaged", "missing"])
def test_a_harmed_file_is_refused_by_name(tmp_path, pattern, harm):
    (tmp_path / "frame").write_bytes(b"0123456789" * 99)
    write(tmp_path / "saved", 1, {"frame": tmp_path / "frame"})
    (path,) = (tmp_path / "saved").glob(pattern)
    data = path.read_bytes()
    place = data.index(b'"step": 1') + 8 if pattern == "index.json" else len(data) // 2
    flipped = data[:place] + bytes([data[place] ^ 2]) + data[place + 1 :]
    path.unlink()
    if harm != "missing":
        path.write_bytes({"truncated": data[:place], "emptied": b"", "damaged": flipped}[harm])
    with pytest.raises(InputError, match=f"{path.name}: .*{harm.replace('emptied', 'truncated')}"):
        step_in(tmp_path / "saved")
        Reader(tmp_path / "saved").restore_files(tmp_path / "restored")


def test_a_newer_format_is_refused_by_name(tmp_path):
    (tmp_path / "index.json").write_text(json.dumps({"format_version": store.FORMAT_VERSION + 1}))
    with pytest.raises(InputError, match=r"newer format 3.*Upgrade porex"):
        Reader(tmp_path)


WRITES = [
    (zipfile._ZipWriteFile, "write"),
    (os, "fsync"),
    (Path, "write_text"),
    (Path, "replace"),
    (Path, "unlink"),
]


def before_each_write(monkeypatch, action):
    def watched(original):
        return lambda *given, **named: action() or original(*given, **named)

    for owner, name in WRITES:
        monkeypatch.setattr(owner, name, watched(getattr(owner, name)))


def test_the_folder_holds_a_whole_checkpoint_at_every_moment(tmp_path, monkeypatch):
    """A copy taken between two writes is what a kill would leave."""
    folder, copies = tmp_path / "saved", []
    write(folder, 1)
    with monkeypatch.context() as patched:
        before_each_write(
            patched, lambda: copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))
        )
        write(folder, 2)
    steps = [step_in(copy) for copy in copies]
    assert steps == sorted(steps) and steps.count(1) > 5 and steps[-1] == 2


@pytest.mark.parametrize(("owner", "name"), WRITES[:-1])
def test_a_full_disk_leaves_the_last_checkpoint_and_the_run_goes_on(tmp_path, monkeypatch, owner, name):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def save(checkpointer, step):
        checkpointer.keep("run", lambda: {"step": step, "f": step * VALUES})
        checkpointer.offer()

    with checkpointing(tmp_path, dict, SERIAL, "0", resume=False) as checkpointer:
        save(checkpointer, 1)
        before = sorted((tmp_path / "checkpoint").iterdir())
        with monkeypatch.context() as patched, pytest.warns(RuntimeWarning, match="No space left"):
            patched.setattr(owner, name, full)
            save(checkpointer, 2)
        assert step_in(tmp_path / "checkpoint") == 1 and sorted((tmp_path / "checkpoint").iterdir()) == before
    assert not (tmp_path / "checkpoint").exists()


def test_a_quick_run_of_another_case_spares_a_stopped_one(tmp_path):
    write(tmp_path / "checkpoint", 1)
    with (
        pytest.warns(RuntimeWarning, match="add --resume"),
        checkpointing(tmp_path, dict, SERIAL, "1 h", resume=False),
    ):
        pass
    assert step_in(tmp_path / "checkpoint") == 1


@pytest.mark.parametrize(
    ("every", "due"), [("0", True), ("1 h", False), ("NEVER", False), ("0,5 MIN", False)]
)
def test_the_interval_is_read_as_people_type_it(tmp_path, every, due):
    with checkpointing(tmp_path, dict, SERIAL, every, resume=False) as checkpointer:
        checkpointer.offer()
        assert (tmp_path / "checkpoint").exists() == due


@pytest.mark.parametrize("every", ["-1 s", "10 m", "often"])
def test_a_bad_interval_names_its_flag(tmp_path, every):
    with (
        pytest.raises(InputError, match="--checkpoint-every"),
        checkpointing(tmp_path, dict, SERIAL, every, resume=False),
    ):
        pass


CASE = """
bed = {mesh = {size = ["1 cm"], cells = [3]}, porosity = {file = "porosity.txt"}}
flow = {darcy_flux = "1 mm/s"}
run = {duration = "60 s"}
solutes.a = {inlet = [[0, 1], [5, 0]]}
solutes.b = {}
"""


def identity(folder, text=CASE, porosity="0.3 0.4 0.5"):
    folder.mkdir()
    (folder / "case.toml").write_text(text)
    (folder / "porosity.txt").write_text(porosity)
    return identify(load_case(folder / "case.toml"))


def test_a_case_is_the_same_in_another_folder_and_in_other_words(tmp_path):
    reworded = CASE.replace("1 cm", "10 mm").replace('duration = "60 s"', 'Duration = "1 min", frames = 20')
    assert identity(tmp_path / "here") == identity(tmp_path / "there", reworded)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"text": CASE.replace("60 s", "61 s")}, "run.duration was 60 and is now 61"),
        ({"text": CASE.replace("[5, 0]", "[6, 0]")}, "solutes.a.inlet has other contents"),
        ({"text": CASE.replace("b = {}", "b = {decay = 2}")}, "solutes.b.decay was left out and is now 2"),
        ({"text": CASE.replace("solutes.b = {}", "")}, "solutes.(names) was a, b and is now a"),
        ({"porosity": "0.3 0.4 0.6"}, "bed.porosity.file has other contents"),
    ],
)
def test_a_changed_case_names_the_change(tmp_path, changes, named):
    assert named in differences(identity(tmp_path / "before"), identity(tmp_path / "after", **changes))


FILES = {
    "case.toml": CASE + 'solutes.c.pools.g = {rate_law = "laws.py:fast", sizes = {file = "sizes.csv"}}\n',
    "porosity.txt": "0.3\n0.4\n0.5\n",
    "sizes.csv": "radius [µm],share\n50,0.4\n300,0.6\n",
    "laws.py": "fast = lambda liquid, solid: 2 * solid\nslow = lambda liquid, solid: solid\n",
}


def with_files(folder, edit=str, **saving):
    folder.mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(edit(text), **{"encoding": "utf-8"} | saving)
    return load_case(folder / "case.toml")


def test_a_case_is_the_same_after_windows_has_saved_its_files(tmp_path):
    saved_again = with_files(tmp_path / "there", encoding="utf-8-sig", newline="\r\n")
    assert identify(with_files(tmp_path / "here")) == identify(saved_again)


def test_a_schedule_is_the_same_in_other_units(tmp_path):
    metres, centimetres = (CASE.replace('"1 mm/s"', f"[[0, 0], [1, {x}]]") for x in (0.7, '"70 cm/s"'))
    assert identity(tmp_path / "here", metres) == identity(tmp_path / "there", centimetres)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("py:fast", "py:slow", "rate_law.function was fast and is now slow"),
        ("2 * solid", "3 * solid", "rate_law.file has other contents"),
        ("300,", "310,", "sizes.radii.2 was 0.0003 and is now 0.00031"),
    ],
)
def test_an_edited_law_or_table_is_named(tmp_path, old, new, named):
    before, after = with_files(tmp_path / "a"), with_files(tmp_path / "b", lambda x: x.replace(old, new))
    assert named in differences(identify(before), identify(after))


def test_a_law_without_a_name_of_its_own_reaches_other_processes(tmp_path):
    law = with_files(tmp_path / "case").solutes["c"].pools["g"].rate_law
    assert pickle.loads(pickle.dumps(law)).function(0.0, 3.0) == 6
