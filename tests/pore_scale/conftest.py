import sys
from importlib.util import find_spec

import pytest

collect_ignore_glob = [] if find_spec("taichi") else ["test_*.py"]

SMALL_CASE = """
units = "lattice"

[domain]
shape = [36, 12]

[grains]
radius = 3
count = [3, 1]

[flow]
darcy_flux = 0.02
start = "dry"

[solutes.dye]
diffusivity = 0.02

[solutes.dye.pools.grains]
transfer_coefficient = 2e-3
initial = 1

[run]
duration = 3000
output_every = 50
sections = [12, 24]
frames = 3
"""


@pytest.fixture
def f64():
    from porex_taichi import Device

    return Device(precision="f64")


@pytest.fixture
def case_file(tmp_path):
    """Writes a small case, after the given replacements."""

    def write(*changes):
        text = SMALL_CASE
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        path = tmp_path / "case.toml"
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def porex_lbm(monkeypatch, capsys):
    """Runs the command in this process, and returns its status and what it printed."""
    from porex_taichi.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["porex-lbm", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return run
