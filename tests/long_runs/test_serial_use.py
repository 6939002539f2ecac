"""Having MPI and PETSc installed changes nothing for a serial run."""

import pytest


@pytest.fixture
def unusable_mpi(tmp_path):
    """An environment whose mpi4py and petsc4py end any process that imports them, as on a login node."""
    for name in ("mpi4py", "petsc4py"):
        (tmp_path / f"{name}.py").write_text("import os; os._exit(99)")
    return {"PYTHONPATH": str(tmp_path), "FIPY_SOLVERS": "petsc"}


def test_a_command_does_not_start_mpi(tmp_path, root, finished, unusable_mpi):
    status, _, errors = finished("porex", "run", root / "cases/espresso.toml", cwd=tmp_path, env=unusable_mpi)
    assert (status, errors) == (0, "")


def test_the_workers_of_a_sweep_do_not_start_mpi(tmp_path, root, finished, unusable_mpi):
    (tmp_path / "script.py").write_text(
        "import sys\n"
        "sys.modules['mpi4py'] = sys.modules['petsc4py'] = None\n"
        "import porex_fipy as porex\n"
        "sweep = porex.sweep(porex.load_case(sys.argv[1]), {'bed.porosity': [0.4, 0.5]}, jobs=2)\n"
        "print([point.message for point in sweep.points])\n"
    )
    env = unusable_mpi | {"FIPY_SOLVERS": "scipy"}
    assert finished(tmp_path / "script.py", root / "cases/espresso.toml", env=env)[:2] == (
        0,
        "['', '']\n",
    )
