"""Cases that between them use all that `porex-lbm run` does, and the comparison of two result folders."""

import json
import signal

import meshio
import numpy as np
import pytest

from porex_fipy.files.results.fields import list_frames

CASES = {
    # Physical units, two solutes, a front, a schedule between steps, and grains that lie across the cuts.
    "pack": """
domain = {shape = [40, 18, 17], voxel_size = "10 um"}
grains = {radius = ["40 um", "55 um"], porosity = 0.55, margin = "20 um", seed = 1}
flow = {darcy_flux = "0.2 mm/s", kinematic_viscosity = "1 mm^2/s", start = "dry", tolerance = 0.06}
run = {duration = "0.12 s", output_every = "0.03 s", sections = ["0.03 mm", "0.2 mm"], frames = 2}
[solutes.caffeine]
diffusivity = "0.7e-9 m^2/s"
inlet_condition = "flux"
pools.beads = {transfer_coefficient = "0.01 mm/s", initial = "20 g/L"}
[solutes.salt]
diffusivity = "1.5e-9 m^2/s"
inlet = [["0.013 s", "1 mg/L"], ["0.077 s", "0 mg/L"]]
""",
    # Flow alone, periodic, with smooth walls that read the node behind them, and no convergence.
    "smooth": """
units = "lattice"
domain = {shape = [23, 19, 16]}
grains = {radius = [3, 4.5], porosity = 0.6, seed = 2}
flow = {body_force = 1e-5, max_steps = 131}
run = {precision = "f64"}
""",
    # A periodic flow in 2D, whose solute has an inlet and point sources.
    "points": """
units = "lattice"
domain = {shape = [31, 14], sides = "walls"}
grains = {radius = 3, count = [3, 1]}
flow = {body_force = 2e-5, walls = "interpolated", tolerance = 0.01}
run = {duration = 1203, output_every = 1101, frames = 2, precision = "f64"}
[solutes.dye]
diffusivity = 0.05
inlet = 0.5
pools.dots = {transfer_coefficient = 1e-3, initial = 1, point_spacing = 4, depletes = false}
""",
    # An image with two separate paths, a dead end and a closed pore.
    "scan": """
units = "lattice"
grains.image = {file = "scan.npy", pore = 7, axis = 1}
flow = {darcy_flux = 0.004, tolerance = 0.01}
run = {duration = 200, output_every = 100, frames = 1}
solutes.dye = {diffusivity = 0.05, pools.rock = {transfer_coefficient = 2e-3, initial = 1}}
""",
    # With a checkpoint at each of its many outputs, this lasts long enough to be killed.
    "long": """
units = "lattice"
domain = {shape = [36, 12]}
grains = {radius = 3, count = [3, 1]}
flow = {darcy_flux = 0.02, start = "dry"}
run = {duration = 3000, output_every = 5, sections = [12], frames = 40}
solutes.dye = {diffusivity = 0.02, pools.grains = {transfer_coefficient = 2e-3, initial = 1}}
""",
    "thin": """
units = "lattice"
domain = {shape = [3, 9, 4], sides = "walls"}
flow = {body_force = 1e-5, tolerance = 0.01}
""",
    "diverging": """
units = "lattice"
domain = {shape = [36, 12]}
grains = {radius = 3, count = [3, 1]}
flow = {darcy_flux = 0.08, tolerance = 0.05}
run = {duration = 30000, output_every = 70, frames = 200}
solutes.dye = {diffusivity = 0.0004, pools.grains = {transfer_coefficient = 2e-3, initial = 1}}
""",
    "runaway": """
units = "lattice"
domain = {shape = [6, 41], sides = "walls"}
grains = {radius = 2, count = [1, 1]}
flow = {body_force = 8e-3}
""",
}


def write_cases(folder):
    for name, text in CASES.items():
        (folder / f"{name}.toml").write_text(text, encoding="utf-8")
    scan = np.zeros((13, 20, 9), np.uint8)
    scan[1:4, :, 1:8] = scan[6:8, :, 2:6] = scan[8:10, 9:, 2:6] = scan[11, :5] = scan[11, 9:12, 3] = 7
    scan[2, 3::5, 2:5] = 0
    np.save(folder / "scan.npy", scan)
    return folder


@pytest.fixture
def cases(tmp_path):
    return write_cases(tmp_path)


def leaves(value, key=""):
    if not isinstance(value, dict | list):
        return {key: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {path: leaf for name, item in items for path, leaf in leaves(item, f"{key}.{name}").items()}


def figures(folder):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    of_the_machine = ("device", "versions", "checksums")  # the files themselves are compared
    return leaves({key: value for key, value in summary.items() if key not in of_the_machine})


@pytest.fixture(scope="session")
def assert_same_results():
    """Byte for byte, or else to `tolerance` of the largest value of each curve and field."""

    def check(folder, expected, tolerance=0):
        ours, theirs = figures(folder), figures(expected)
        files = [name for key, name in theirs.items() if key.startswith(".files.")]
        on_disk = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
        assert on_disk == {*files, "summary.json"}
        if not tolerance:
            assert ours == theirs
            assert [n for n in files if (folder / n).read_bytes() != (expected / n).read_bytes()] == []
            return
        for key, value in theirs.items():
            residual = key.endswith(("mass_balance_error", ".change"))
            if isinstance(value, float):
                value = pytest.approx(value, rel=tolerance, abs=tolerance * residual)
            assert ours[key] == value, key
        pairs = [
            [np.loadtxt(at / name, delimiter=",", skiprows=1, ndmin=2).T for at in (folder, expected)]
            for name in files
            if name.endswith(".csv")
        ]
        for (when, path), (same_time, other) in zip(list_frames(folder), list_frames(expected), strict=True):
            assert when == pytest.approx(same_time, rel=tolerance)
            pairs.append([[b[0] for b in meshio.read(at).cell_data.values()] for at in (path, other)])
        for arrays, references in pairs:
            for array, reference in zip(arrays, references, strict=True):
                assert np.abs(array - reference).max() <= tolerance * np.abs(reference).max()

    return check


@pytest.fixture
def interrupt(monkeypatch):
    """`interrupt(steps, number)` sends this process that signal once its solvers have taken so many more.

    They pause every third step, so that odd steps and the middle of a batch are among the stops.
    """
    from porex_taichi.lattice.kernels import schedule, stepper

    left, launch = {}, stepper.Stepper._launch

    def counted(self, *arguments):
        taken = launch(self, *arguments)
        for number in list(left):
            left[number] -= taken
            if left[number] <= 0:
                del left[number]
                signal.raise_signal(number)
        return taken

    def plan(steps, number=signal.SIGTERM):
        monkeypatch.setattr(schedule, "_DEEPEST", 3)
        monkeypatch.setattr(stepper, "_UPDATES_PER_LAUNCH", 1)
        monkeypatch.setattr(stepper.Stepper, "_launch", counted)
        left[number] = steps

    return plan
