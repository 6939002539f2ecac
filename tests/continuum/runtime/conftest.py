"""Cases that between them use all that `porex run` does, and the comparison of two results."""

import runpy
import signal
from pathlib import Path

import numpy as np
import pytest

_RANDOM = "permeability = {median = 1e-12, log_std = 1.5, correlation_length = 0.3, seed = 1}"
_LAWS = """
def release(liquid, solid, rate):
    return rate * solid**0.5 * (1 - liquid)

def fails_in_the_top_rows(liquid, solid):
    return solid / (solid < 1.5)
"""
MESHES = {
    # A closed front, grains that differ from cell to cell, a pause, and every kind of probe.
    "puck": """
[bed]
mesh = {size = [1, 1, 1], cells = [7, 6, 5]}
porosity = 0.4
RANDOM
[flow]
darcy_flux = [[0, 1], [0.2, 0], [0.3, 2]]
start = "dry"
[solutes.a]
dispersion = 1e-4
decay = 0.1
[solutes.a.pools.g]
rate = {mean = 2, log_std = 0.5, correlation_length = 0.3}
initial = 1
radius = 1
diffusivity = 0.5
[run]
duration = 0.6
sections = [0.5]
points = {middle = [0.5, 0.5, 0.5]}
tolerance = 0.01
frames = 3
""",
    # Skewed cells of four kinds, cross dispersion, an open front and a fixed inlet.
    "imported": """
bed = {mesh = "mixed.vtu", porosity = 0.4, RANDOM}
flow = {darcy_flux = 1, start = "dry"}
run = {duration = 0.7, sections = [0.4], tolerance = 0.01, frames = 2}
[solutes.a]
inlet = [[0, 1], [0.3, 0]]
inlet_condition = "fixed"
dispersivity = 0.5
transverse_dispersivity = 0.05
pools.g = {rate = 1, partition = 2}
""",
    # Two solutes that compete and a third with the user's law: several passes, and one to find the end.
    "filter": """
bed = {mesh = {shape = "axisymmetric", diameter = 1, length = 1, cells = [5, 8]}, porosity = 0.4, RANDOM}
flow = {darcy_flux = 1}
run = {duration = 9, stop_breakthrough = 0.5, tolerance = 0.02, frames = 2}
solutes.a = {inlet = 1, pools.g = {rate = 9, isotherm = "competitive_langmuir", capacity = 2, affinity = 1}}
solutes.b = {inlet = 1, pools.g = {rate = 9, isotherm = "competitive_langmuir", capacity = 2, affinity = 4}}
solutes.c.pools.h = {rate_law = "laws.py:release", parameters = {rate = 0.3}, initial = 1}
""",
    # Diffusion so strong that the sweeps need multigrid, with fixed steps, past a solid block.
    "diffusing": """
flow = {darcy_flux = 1}
run = {duration = 0.4, time_step = 0.05, frames = 1}
solutes.a = {inlet = 1, dispersion = 30}
[bed]
mesh = {size = [1, 1], cells = [160, 150]}
regions.stone = {x = [0.3, 0.5], y = [0.4, 0.6]}
porosity = {default = 0.4, stone = 0}
""",
    "line": """
bed = {mesh = {size = [1], cells = [5]}, porosity = 0.4}
flow = {darcy_flux = 1, start = "dry"}
run = {duration = 1, tolerance = 0.02, frames = 2}
solutes.a.pools.g = {rate = 1, initial = 1}
""",
}
_COLUMN = "bed = {length = 1, area = 1, porosity = 0.4}\n"
COLUMNS = {
    # Along characteristics, with a rest while the front is in the bed, on one grid after another.
    "sharp": _COLUMN
    + """
flow = {rate = [[0, 0.4], [0.6, 0], [0.9, 0.4]], start = "dry", front = "closed"}
run = {duration = 3, sections = [0.5], frames = 4, tolerance = 0.01}
solutes.a = {dispersion = 1e-5, decay = 0.1, pools.g = {rate = 1, initial = 1}}
""",
    # Implicit steps, first with the wetting front and then of their own choice.
    "smooth": _COLUMN
    + """
flow = {rate = 0.4, start = "dry"}
run = {duration = 9, stop_breakthrough = 0.9, sections = [0.5], frames = 4, tolerance = 0.02}
solutes.a.dispersion = 0.05
solutes.a.inlet = 1
solutes.a.pools.g = {rate = 5, isotherm = "langmuir", capacity = 2, affinity = 1}
solutes.b = {dispersion = 0.05, pools.g = {rate = 1, initial = 1}}
""",
    # Layers, behind a closed front with a profile that decays ahead of it, and then along characteristics.
    "layered": """
bed = {layers = {top = 0.3, bottom = 0.7}, area = 1, porosity = {top = 0.3, bottom = 0.5}}
flow = {rate = 0.4, start = "dry", front = "closed"}
run = {duration = 3, sections = [0.3], frames = 4, cells = 64, tolerance = 0.9}
solutes.a.decay = 0.1
solutes.a.inlet = [[1.5, 1]]
solutes.a.pools.g = {regions = "bottom", rate = 1, initial = [[0.4, 1], [0.8, 2]]}
""",
}
OTHERS = {
    # The flow changes its paths: by a moving front, and by a solute whose rate follows it.
    "channel": """
bed = {mesh = {size = [1, 1], cells = [5, 4]}, porosity = 0.4, RANDOM}
flow = {pressure_drop = 1e9, viscosity = 1e-3, start = "dry", resistance = "wetted", front = "closed"}
run = {stop_volume = 0.4, frames = 3, tolerance = 0.05}
solutes.a.thickening = 0.5
solutes.a.pools.g = {rate = 1, initial = 1, blocking = 1, flow_exponent = 0.5, reference_flux = 1}
solutes.b = {inlet = [["0.5 PV", 1]], dispersivity = 0.1}
""",
    # With a checkpoint at each of its many steps, this lasts long enough to be killed.
    "long": """
bed = {mesh = {size = [1, 1], cells = [8, 6]}, porosity = 0.4, RANDOM}
flow = {darcy_flux = 1, start = "dry"}
run = {duration = 2, frames = 3, tolerance = 1e-5}
solutes.a = {dispersion = 1e-4, pools.g = {rate = 1, initial = 1}}
""",
    "failing": """
bed = {mesh = {size = [1, 1], cells = [4, 6]}, porosity = 0.4, regions.top = {y = [0.8, 1]}}
flow = {darcy_flux = 1}
run = {duration = 1}
solutes.a.pools.g = {rate_law = "laws.py:fails_in_the_top_rows", initial = {default = 1, top = 2}}
""",
}


@pytest.fixture
def cases(tmp_path, box_mesh):
    for name, text in (MESHES | COLUMNS | OTHERS).items():
        (tmp_path / f"{name}.toml").write_text(text.replace("RANDOM", _RANDOM), encoding="utf-8")
    (tmp_path / "laws.py").write_text(_LAWS, encoding="utf-8")
    box_mesh("mixed3d", 4, 0.2).write(tmp_path / "mixed.vtu")
    return tmp_path


@pytest.fixture(scope="session")
def on_meshes():
    return list(MESHES)


@pytest.fixture(scope="session")
def assert_same_folders():
    """Every curve and field agrees to `tolerance` of its largest value."""
    import meshio

    def arrays(folder):
        found = {path.name: np.loadtxt(path, delimiter=",", skiprows=1).T for path in folder.glob("*.csv")}
        found = {(name, i): column for name, table in found.items() for i, column in enumerate(table)}
        for path in folder.glob("fields/*.vtu"):
            found |= {(path.name, key): np.concatenate(x) for key, x in meshio.read(path).cell_data.items()}
        return found

    def check(folder, expected, tolerance):
        ours, theirs = arrays(folder), arrays(expected)
        assert ours.keys() == theirs.keys() and len(theirs) > 5
        for key, values in theirs.items():
            assert np.abs(ours[key] - values).max() <= tolerance * np.abs(values).max(), key

    return check


@pytest.fixture(scope="session")
def figures():
    """Solves or resumes a case in this process, and gives all its numbers."""
    return runpy.run_path(Path(__file__).with_name("figures.py"))["figures"]


@pytest.fixture
def interrupt(monkeypatch):
    """After `interrupt(n)` this process gets SIGTERM at the n-th place from which a run could go on.

    It returns how many such places were passed since its last call.
    """
    from porex_fipy.solvers.stepping.recorder import Recorder

    plan, offer = {"at": 0, "passed": 0}, Recorder.offer

    def counted(self, state):
        plan["passed"] += 1
        if plan["passed"] == plan["at"]:
            signal.raise_signal(signal.SIGTERM)
        offer(self, state)

    def after(places):
        passed = plan["passed"]
        plan.update(at=places, passed=0)
        return passed

    for stepper, values in (("implicit", 1), ("characteristics", 5000)):  # so that there are many places
        monkeypatch.setattr(f"porex_fipy.solvers.column.{stepper}._MOST_WORK", float(values))
    monkeypatch.setattr(Recorder, "offer", counted)
    return after
