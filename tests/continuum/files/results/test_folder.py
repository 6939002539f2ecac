import json
import os
from pathlib import Path

import pytest

from porex_fipy import InputError
from porex_fipy.files.results.folder import result_folder
from porex_fipy.files.results.tables import write_json


def publish(out, *names, inputs=(), failure=None):
    with result_folder(out, inputs=inputs) as staging:
        for name in names:
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(" ".join(names))
        write_json(staging / "summary.json", {})
        if failure:
            raise failure


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()
    }


def test_a_new_run_replaces_the_last_and_spares_other_files(tmp_path):
    publish(tmp_path, "a.csv", "b.csv", "fields/0.vtu")
    (tmp_path / "notes.txt").write_text("mine")
    publish(tmp_path, "a.csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "notes.txt", "summary.json"]
    assert (tmp_path / "a.csv").read_text() == "a.csv"


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")], ids=repr)
def test_an_interrupted_run_changes_nothing(tmp_path, failure):
    publish(tmp_path, "a.csv")
    before = contents(tmp_path)
    for out in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises((KeyboardInterrupt, InputError)):
            publish(out, "a.csv", "b.csv", failure=failure)
    assert contents(tmp_path) == before and not (tmp_path / "new").exists()


@pytest.mark.parametrize("failing_move", range(5))
def test_a_failure_while_files_move_is_rolled_back(tmp_path, monkeypatch, failing_move):
    publish(tmp_path, "a.csv", "stale.csv")
    before, moves, replace = contents(tmp_path), iter(range(99)), Path.replace

    def flaky(source, target):
        if next(moves) == failing_move:
            raise PermissionError(13, "The file is open in another program")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", flaky)
    with pytest.raises(InputError, match="open in another program"):
        publish(tmp_path, "a.csv", "b.csv")
    assert contents(tmp_path) == before


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "outlet.csv").write_text("measured")
    with pytest.raises(InputError, match="would overwrite"):
        publish(tmp_path, "outlet.csv", inputs=[tmp_path / "outlet.csv"])
    assert contents(tmp_path) == {"outlet.csv": "measured"}


def test_an_edited_index_cannot_remove_files_elsewhere(tmp_path):
    (tmp_path / "precious").write_text("mine")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/link").symlink_to(tmp_path)
    listed = ["../precious", str(tmp_path / "precious"), "link/precious", 7, "a\0", ""]
    write_json(tmp_path / "out/summary.json", {"files": listed, "versions": {"porex": "0.1.0"}})
    publish(tmp_path / "out", "a.csv")
    assert (tmp_path / "precious").read_text() == "mine"


def refused(out, *names, cause):
    before = contents(out)
    with pytest.raises(InputError, match=cause), result_folder(out, names=names):
        pytest.fail("the work began")
    assert contents(out) == before


@pytest.mark.parametrize(
    "index",
    [
        "",
        "[1, 2]",
        "[" * 100_000,
        '{"files": ["data.csv"]}',
        '{"format_version": 1, "files": ["data.csv"]}',
        '{"format_version": 1, "files": ["data.csv"], "versions": {"numpy": "2"}}',
        '{"format_version": 1, "files": ["data.csv"], "checksums": {"data.csv": "1"}}',
    ],
    ids=lambda text: text[:70],
)
def test_another_programs_index_is_refused(tmp_path, index):
    (tmp_path / "summary.json").write_text(index)
    (tmp_path / "data.csv").write_text("mine")
    refused(tmp_path, "a.csv", cause="summary.json: the results would overwrite")


def test_a_name_that_the_last_run_did_not_write_is_not_ours(tmp_path):
    publish(tmp_path, "a.csv", "fields/0.vtu")
    for name in ("b.csv", "fields/1.vtu"):
        (tmp_path / name).write_text("mine")
    refused(tmp_path, "a.csv", "b.csv", "fields/1.vtu", cause="b.csv: .*no record.*fields/1.vtu")
    publish(tmp_path, "a.csv")
    assert sorted(contents(tmp_path)) == ["a.csv", "b.csv", "fields/1.vtu", "summary.json"]


def test_an_edited_file_is_the_users(tmp_path):
    publish(tmp_path, "a.csv", "b.csv")
    state = (tmp_path / "b.csv").stat()
    (tmp_path / "b.csv").write_text("A.csv b.csv")  # of the same size and date
    os.utime(tmp_path / "b.csv", ns=(state.st_atime_ns, state.st_mtime_ns))
    refused(tmp_path, "b.csv", cause="b.csv: .*changed after porex wrote it")
    publish(tmp_path, "a.csv")
    assert (tmp_path / "b.csv").read_text() == "A.csv b.csv"


def test_an_edited_index_is_the_users(tmp_path):
    publish(tmp_path, "a.csv")
    index = tmp_path / "summary.json"
    write_json(index, json.loads(index.read_text()) | {"note": "the run in my thesis"})
    refused(tmp_path, "a.csv", cause="summary.json: .*changed after")


def test_a_copy_with_other_line_ends_and_dates_is_still_ours(tmp_path):
    with result_folder(tmp_path) as staging:
        (staging / "stale.csv").write_text("1\n2\n")
        write_json(staging / "summary.json", {"peak": 0.1})
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    os.utime(tmp_path / "summary.json", (0, 0))
    publish(tmp_path, "a.csv")
    assert sorted(contents(tmp_path)) == ["a.csv", "summary.json"]


@pytest.mark.parametrize(
    ("link", "target"),
    [("a.csv", "a.csv"), ("a.csv", "absent"), ("summary.json", "summary.json"), ("fields", "fields")],
)
def test_a_link_is_neither_replaced_nor_followed(tmp_path, link, target):
    out, names = tmp_path / "out", ("a.csv", "fields/0.vtu")
    publish(out, *names)
    (out / link).rename(tmp_path / link)
    (out / link).symlink_to(tmp_path / target)
    refused(out, *names, cause="would overwrite")
    assert (out / link).is_symlink() and (tmp_path / link).exists()


def test_a_folder_or_a_file_of_the_other_kind_is_refused(tmp_path):
    (tmp_path / "a.csv").mkdir()
    (tmp_path / "fields").write_text("mine")
    refused(tmp_path, "a.csv", cause="a.csv: ")
    refused(tmp_path, "fields/0.vtu", cause="fields: .*need a folder")


def test_a_name_in_another_letter_case_is_spared(tmp_path):
    (tmp_path / "A.csv").write_text("mine")
    if (tmp_path / "a.csv").exists():
        refused(tmp_path, "a.csv", cause="no record")
    else:
        publish(tmp_path, "a.csv")
        publish(tmp_path, "b.csv")
        assert sorted(contents(tmp_path)) == ["A.csv", "b.csv", "summary.json"]
    assert (tmp_path / "A.csv").read_text() == "mine"


@pytest.mark.parametrize("name", ["a.csv", "b.csv", "summary.json"])
def test_a_file_that_comes_during_the_run_is_kept_and_so_are_the_results(tmp_path, name):
    publish(tmp_path, "a.csv")
    (tmp_path / "results-1").write_text("taken")
    expected = contents(tmp_path) | {name: "mine"}
    with pytest.raises(InputError, match=r"the results are in .*results-2"), result_folder(tmp_path) as new:
        for written in ("a.csv", "b.csv"):
            (new / written).write_text("new")
        write_json(new / "summary.json", {})
        (tmp_path / name).write_text("mine")
    found = contents(tmp_path)
    assert json.loads(found.pop("results-2/summary.json"))["files"] == ["a.csv", "b.csv"]
    assert found == expected | {"results-2/a.csv": "new", "results-2/b.csv": "new"}


def as_first_released(out, dates):
    """Files without checksums, dated so many seconds after their index."""
    write_json(out / "summary.json", {"versions": {"porex": "0.1.0"}, "files": list(dates)})
    for name, date in (dates | {"summary.json": 0}).items():
        (out / name).touch()
        os.utime(out / name, (1e9 + date,) * 2)


@pytest.mark.parametrize("dates", [(-900, -1, 0), (7, 14, 21)], ids=["as written", "slowly copied"])
def test_a_folder_of_the_first_release_is_ours(tmp_path, dates):
    as_first_released(tmp_path, dict(zip(["a.csv", "b.csv", "c.csv"], dates, strict=True)))
    publish(tmp_path, "c.csv")
    assert sorted(contents(tmp_path)) == ["c.csv", "summary.json"]


def test_a_later_edit_in_a_folder_of_the_first_release_is_the_users(tmp_path):
    as_first_released(tmp_path, {"a.csv": 0, "b.csv": 300})
    refused(tmp_path, "b.csv", cause="changed after")
    publish(tmp_path, "c.csv")
    assert sorted(contents(tmp_path)) == ["b.csv", "c.csv", "summary.json"]
