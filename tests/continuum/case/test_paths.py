"""Every key that names a file reads its path in the same way."""

import sys

import pytest

from porex_fipy import InputError, Measurements, Pool
from porex_fipy.case.spatial import ArrayFile
from porex_fipy.files.toml import validate
from porex_taichi.case.tables import Grains

KEYS = {
    "table": (Measurements, lambda path: {"file": path}, lambda read: read.file),
    "array": (ArrayFile, lambda path: {"file": path}, lambda read: read.file),
    "rate law": (Pool, lambda path: {"rate_law": f"{path}:law"}, lambda read: read.rate_law.file),
    "grains": (Grains, lambda path: {"array": path}, lambda read: read.file),
    "image": (Grains, lambda path: {"image": {"file": path, "pore": 0, "axis": 0}}, lambda read: read.file),
}
on_posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such names")


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize(
    ("typed", "stored"),
    [
        ("data/a.py", "case/data/a.py"),
        ("data\\a.py", "case/data/a.py"),
        ("  ..\\data\\a.py", "data/a.py"),
        ("~/a.py", "home/a.py"),
        ("~old.py", "case/~old.py"),
        pytest.param("odd\\name.py", "case/odd\\name.py", marks=on_posix),
        pytest.param(" spaced.py", "case/ spaced.py", marks=on_posix),
    ],
)
def test_a_path_leads_to_its_file(tmp_path, monkeypatch, key, typed, stored):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for folder in (tmp_path / "case", (tmp_path / stored).parent):
        folder.mkdir(parents=True, exist_ok=True)
    (tmp_path / stored).write_text("def law(liquid, solid): return solid")
    model, table, file_of = KEYS[key]
    assert file_of(validate(model, table(typed), tmp_path / "case/case.toml")).samefile(tmp_path / stored)


@pytest.mark.parametrize("key", ["table", "array", "grains", "image"])
@pytest.mark.parametrize("typed", [" ", "a\0b", 3])
def test_what_cannot_be_a_path_is_refused(tmp_path, key, typed):
    model, table, _ = KEYS[key]
    with pytest.raises(InputError, match="must be the name of a file"):
        validate(model, table(typed), tmp_path / "case.toml")
