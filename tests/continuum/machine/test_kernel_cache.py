"""A kernel is compiled once, whatever the state of the disk, and again when anything in it changes."""

import os
import sys

import pytest

from porex_fipy.machine import caches, notices

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the caches lie in other places")

HELPER = """
from typing import NamedTuple
from porex_fipy.compiled import inner

FACTOR = 2.0

class Pair(NamedTuple):
    first: float
    second: float

@inner
def scaled(x):
    return FACTOR * x

def unused():
    return "a"
"""
MAIN = """
import helper
from porex_fipy.compiled import kernel

@kernel
def total(pair):
    return helper.scaled(pair.first) + pair.second

def answer():
    return total(helper.Pair(first=1.0, second=10.0))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "named"))
    return tmp_path / "named" / "porex"


@pytest.fixture
def start(folder, monkeypatch, capsys):
    """Defines the kernel anew, as a new process would. Returns its answer, and the lines that it said."""

    def run(old="", new=""):
        monkeypatch.setattr(notices, "said", set())
        for name, source in (("helper", HELPER), ("main", MAIN)):
            monkeypatch.setitem(sys.modules, name, module := type(sys)(name))
            exec(source.replace(old, new), vars(module))
        return module.answer(), capsys.readouterr().err.splitlines()

    return run


COLD, WARM = (12.0, [notices.COMPILING]), (12.0, [])


def test_only_a_change_within_a_kernel_compiles_it_again(start):
    assert [start(), start(), start('"a"', '"b"')] == [COLD, WARM, WARM]
    assert start("FACTOR = 2.0", "FACTOR = 3.0")[0] == 13
    assert start("FACTOR * x", "FACTOR + x")[0] == 13
    assert start("first: float\n    second", "second: float\n    first")[0] == 12
    assert start() == WARM


def test_another_numba_or_processor_has_its_own_file(start, monkeypatch):
    start()
    monkeypatch.setattr("numba.__version__", "99")
    assert start() == COLD
    monkeypatch.setattr("numba.core.codegen.CPUCodegen.magic_tuple", lambda _: ("other", "cpu", ""))
    assert start() == COLD


@pytest.mark.parametrize("damage", [lambda data: data[:100], lambda data: data[:-900] + bytes(900)])
def test_a_damaged_file_is_replaced(start, folder, damage):
    start()
    [file] = (path for path in folder.iterdir() if not path.suffix)
    file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == [COLD, WARM]


def test_a_full_disk_gives_a_warning_and_leaves_no_part(start, folder):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        answer, lines = start()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert answer == 12 and "NUMBA_CACHE_DIR" in lines[1]
    assert [path.suffix for path in folder.iterdir()] == [".lock"]


def test_without_a_folder_that_can_be_written_the_spare_is_used(start, tmp_path, monkeypatch):
    """Not even root can make a folder below a file."""
    (tmp_path / "named").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "absent"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(caches, "_spare", lambda: tmp_path / "spare")
    assert [start(), start()] == [COLD, WARM]
    assert {path.name for path in tmp_path.iterdir()} == {"named", "spare"}


def test_a_read_only_cache_is_read(start, monkeypatch):
    start()
    monkeypatch.setattr(caches, "_is_writable", lambda _: False)
    assert start() == WARM


def test_what_nobody_reads_for_a_month_is_dropped(folder):
    used, unused, new = (f"{name}-{'0' * 32}" for name in "abc")
    for name in (used, unused, "notes"):
        caches.write(name, b"kept")
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    assert caches.read(used) == b"kept"
    caches.write(new, b"")
    assert {path.name for path in folder.iterdir()} == {used, new, "notes"}


@pytest.fixture
def script(tmp_path):
    """Calls the kernel from several threads, and prints their answers and how often it compiled."""
    (tmp_path / "helper.py").write_text(HELPER)
    (tmp_path / "main.py").write_text(
        f"{MAIN}\nfrom concurrent.futures import ThreadPoolExecutor\n"
        "answers = set(ThreadPoolExecutor(3).map(lambda _: answer(), range(3)))\n"
        "print(*answers, len(getattr(total._dispatcher, '_cache_misses', ())))\n"
    )
    return tmp_path / "main.py"


def test_of_ranks_that_start_together_one_compiles_and_the_root_speaks(script, folder, command):
    ranks = [command(script, env={"PMI_SIZE": "2", "PMI_RANK": rank}) for rank in "01"]
    outputs, errors = zip(*(rank.communicate() for rank in ranks), strict=True)
    assert sorted(outputs) == ["12.0 0\n", "12.0 1\n"]
    # A root that comes late finds the work done.
    assert errors == (f"{notices.COMPILING}\n", "") or (errors, outputs[0]) == (("", ""), "12.0 0\n")


def test_kernels_can_be_debugged_uncompiled(script, folder, finished):
    assert finished(script, env={"NUMBA_DISABLE_JIT": "1"}) == (0, "12.0 0\n", "")
