import sys
from importlib import import_module
from importlib.util import find_spec
from itertools import count

import pytest

collect_ignore_glob = [] if find_spec("taichi") else ["test_*.py"]


@pytest.fixture(scope="session")
def pore_case():
    """Builds a case in lattice units with one solute, `dye`, and one loaded pool."""
    from porex_taichi import Case

    def build(shape, flow, diffusivity, pool, run, grains=None, **solute):
        pools = {"grains": {"initial": 1} | pool}
        return Case(
            units="lattice",
            domain={"shape": shape},
            grains=grains,
            flow={"tolerance": 1e-3} | flow,
            solutes={"dye": {"diffusivity": diffusivity, "pools": pools} | solute},
            run={"frames": 1, "threads": 1} | run,
        )

    return build


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Runs a pore-scale case, or the tables of a continuum one by way of their file, into a new folder."""
    import porex_fipy as porex
    from porex_taichi import run_case
    from porex_taichi.upscaling.matching import case_text

    root, numbers = tmp_path_factory.mktemp("runs"), count()

    def run(case):
        folder = root / str(next(numbers))
        if isinstance(case, dict):
            path = folder.with_suffix(".toml")
            path.write_text(case_text(case), encoding="utf-8")
            porex.write_results(porex.simulate(porex.load_case(path)), folder)
        else:
            run_case(case, folder)
        return folder

    return run


@pytest.fixture
def study(root, monkeypatch):
    """Imports a script of cases/paper."""
    monkeypatch.setattr(sys, "path", [str(root / "cases" / "paper"), *sys.path])
    return import_module
