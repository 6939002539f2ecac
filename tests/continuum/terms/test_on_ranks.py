"""The terms in a user's parallel script, against the same script run serially on SciPy."""

import pickle
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.mpi


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory, box_mesh, finished):
    folder = tmp_path_factory.mktemp("ranks")
    box_mesh("triangle", 10, 0.25).write(folder / "triangles.vtu")
    box_mesh("tetra", 4, 0.2).write(folder / "tetrahedra.vtu")

    def run(ranks, solvers):
        script = Path(__file__).with_name("on_ranks.py")
        status, _, errors = finished(script, folder, ranks=ranks, env={"FIPY_SOLVERS": solvers})
        assert (status, errors) == (0, "")
        return [pickle.loads((folder / f"{ranks}-{rank}.pickle").read_bytes()) for rank in range(ranks)]

    return run


@pytest.fixture(scope="module")
def serial(outcomes):
    return outcomes(1, "scipy")[0]


@pytest.mark.parametrize("ranks", [2, 3])
def test_every_rank_gets_the_serial_results_and_errors(outcomes, serial, ranks):
    expected, complaints = serial
    assert len(complaints) == 6
    for results, own_complaints in outcomes(ranks, "petsc"):
        assert own_complaints == complaints
        errors = {
            (case, name): np.abs(np.subtract(results[case][name], values)).max() / np.abs(values).max()
            for case, fields in expected.items()
            for name, values in fields.items()
        }
        assert {key: error for key, error in errors.items() if not error < 1e-6} == {}


@pytest.mark.parametrize("script", ["cases/fipy_grid.py", "cases/fipy_channel.py"])
def test_an_example_script_prints_the_same_on_two_ranks(root, finished, script):
    alone = finished(root / script, env={"FIPY_SOLVERS": "scipy"})
    assert alone[0] == 0 and finished(root / script, ranks=2) == alone
