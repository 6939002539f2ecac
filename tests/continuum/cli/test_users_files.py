"""No command replaces a user's file, and each says so before it solves."""

import json
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import porex_fipy

COLUMN = """
bed = {length = 1, area = 1, porosity = 0.4}
flow = {rate = 0.4}
solutes.a = {inlet = 1, dispersion = 0.1}
run = {duration = 2, fractions = 0.2, sections = [0.5], frames = 1, tolerance = 0.05}
"""
GRID = """
bed = {mesh = {size = [1, 1], cells = [3, 2]}, porosity = 0.4}
flow = {darcy_flux = 0.4}
solutes.a = {inlet = 1}
run = {duration = 1, points = {middle = [0.5, 0.5]}, frames = 1, tolerance = 0.05}
"""
PORES = """
units = "lattice"
domain = {shape = [24, 12]}
grains = {radius = 3, count = [2, 1]}
flow = {darcy_flux = 0.01, tolerance = 0.01}
solutes.a = {diffusivity = 0.05, inlet = 1}
run = {duration = 20, output_every = 10, sections = [12], frames = 1}
"""
IMAGE = "image.npy --pore 1 --axis 0 --voxel-size 1e-6 --only tortuosity"
# Each command line, the solver that it must not reach, and its index.
COMMANDS = {
    "porex run column.toml --out": ("porex_fipy.cli.run.progress_bar", "summary.json"),
    "porex run grid.toml --out": ("porex_fipy.solvers.simulation.solve", "summary.json"),
    "porex fit column.toml table.csv --vary bed.porosity --restarts 0 --out": (
        "porex_fipy.studies.fit.fitter.fit",
        "fit.json",
    ),
    "porex sweep column.toml --vary bed.porosity=0.4 --jobs 1 --out": (
        "porex_fipy.studies.sweep.sweeper.sweep",
        "sweep.json",
    ),
    "porex compare done done --slabs 2 --out": (
        "porex_fipy.studies.compare.files.plot_sections",
        "compare.json",
    ),
    "porex-lbm run pores.toml --out": ("porex_taichi.report.files.simulate_on", "summary.json"),
    "porex-lbm view pores.toml --frames": ("porex_taichi.view.window.simulate", "frames.json"),
    "porex-lbm upscale pores.toml --out": ("porex_taichi.upscaling.continuum.upscale", "upscale.json"),
    f"porex-lbm properties {IMAGE} --out": (
        "porex_taichi.report.properties.measure_image",
        "properties.json",
    ),
}


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch, blank_pictures):
    monkeypatch.chdir(tmp_path)
    for name, text in {"column": COLUMN, "grid": GRID, "pores": PORES}.items():
        Path(f"{name}.toml").write_text(text)
    Path("table.csv").write_text("time [s],a [kg/m^3]\n0.5,0.1\n1,0.6\n1.5,0.9\n")
    np.save("image.npy", np.pad(np.ones((6, 4), np.uint8), [(0, 0), (1, 1)]))


@pytest.fixture
def call(monkeypatch, capsys):
    def run(line):
        package = "porex_taichi" if line.startswith("porex-lbm") else "porex_fipy"
        if package == "porex_taichi" and not find_spec("taichi"):
            pytest.skip("needs Taichi")
        monkeypatch.setattr("sys.argv", line.split())
        with pytest.raises(SystemExit) as stopped:
            pytest.importorskip(f"{package}.cli").main()
        return stopped.value.code, capsys.readouterr().err

    return run


def files_in(folder):
    paths = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: " ".join(line.split()[:3]))
def test_a_command_knows_each_of_its_files_before_it_solves(call, monkeypatch, line):
    solver, index = COMMANDS[line]
    if "compare" in line:
        assert call("porex run column.toml --out done")[0] == 0
    assert call(f"{line} ours")[0] == 0
    written = files_in("ours")

    def solve(*_, **__):
        raise porex_fipy.InputError("the solver began")

    monkeypatch.setattr(solver, solve)
    for name in written:
        shutil.rmtree("theirs", ignore_errors=True)
        Path("theirs", name).parent.mkdir(parents=True)
        Path("theirs", name).write_text("mine")
        status, message = call(f"{line} theirs")
        assert status == 2 and f"{Path('theirs', name)}: the results would overwrite" in message
        assert files_in("theirs") == {name: b"mine"}

    assert "the solver began" in call(f"{line} ours")[1]
    as_first_released = json.loads(written[index])
    del as_first_released["checksums"]
    Path("ours", index).write_text(json.dumps(as_first_released))
    assert "the solver began" in call(f"{line} ours")[1]


def test_a_refused_column_goes_no_further_than_its_first_step(call, monkeypatch):
    from porex_fipy.solvers.stepping.recorder import Recorder

    times, report = [], Recorder.report
    monkeypatch.setattr(
        Recorder, "report", lambda recorder, time: (times.append(time), report(recorder, time))
    )
    Path("outlet.csv").write_text("mine")
    status, message = call("porex run column.toml --out .")
    assert status == 2 and "would overwrite" in message and len(times) == 1 and times[0] < 0.5


def test_a_bad_key_of_a_sweep_is_named_before_a_file_in_the_way(call):
    Path("outlets.csv").write_text("mine")
    assert 'Did you mean "porosity"' in call("porex sweep column.toml --vary bed.porosty=0.4 --out .")[1]


def test_commands_share_a_folder_with_each_other_and_with_the_inputs(call):
    Path("points.csv").write_text("mine")  # a column writes none
    before = files_in(".")
    assert call("porex fit column.toml table.csv --vary bed.porosity --restarts 0 --out .")[0] == 0
    before |= files_in(".")
    for _ in range(2):
        assert call("porex run fitted.toml --out .")[0] == 0
    assert files_in(".").items() > before.items()

    Path("fitted.toml").write_text(Path("fitted.toml").read_text() + "# the one to keep\n")
    status, message = call("porex fit column.toml table.csv --vary bed.porosity --out .")
    assert status == 2 and "fitted.toml: the results would overwrite this, and it was changed" in message


def test_the_python_writers_refuse_too():
    case = porex_fipy.load_case("column.toml")
    result = porex_fipy.simulate(case)
    writers = {
        "fractions.csv": (porex_fipy.write_results, result),
        "band.csv": (
            porex_fipy.write_fit,
            porex_fipy.fit(case, "table.csv", vary="bed.porosity", restarts=0),
        ),
        "outlets.csv": (porex_fipy.write_sweep, porex_fipy.sweep(case, {"bed.porosity": [0.4]}, jobs=1)),
        "compare.pdf": (porex_fipy.write_comparison, porex_fipy.compare(result, result)),
    }
    for name, (write, outcome) in writers.items():
        Path(name).write_text("mine")
        before = files_in(".")
        with pytest.raises(porex_fipy.InputError, match=f"{name}: the results would overwrite"):
            write(outcome, ".")
        assert files_in(".") == before


@pytest.mark.parametrize("command", ["new", "examples"])
def test_starters_and_examples_replace_nothing(call, command):
    Path("link").symlink_to("absent")
    Path("empty").mkdir()
    before = files_in(".")
    for name in ("column.toml", "link", "empty", "column.toml/below"):
        assert call(f"porex {command} {name}")[0] == 2
    assert files_in(".") == before and Path("link").is_symlink()
