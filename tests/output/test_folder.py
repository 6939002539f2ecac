from pathlib import Path

import pytest

from porex_fipy import InputError
from porex_fipy.output.folder import result_folder
from porex_fipy.output.tables import write_json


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
    write_json(tmp_path / "out/summary.json", {"files": ["../precious"]})
    publish(tmp_path / "out", "a.csv")
    assert (tmp_path / "precious").read_text() == "mine"
