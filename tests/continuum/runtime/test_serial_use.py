"""Having MPI and PETSc installed changes nothing for a serial run."""

import pytest

from porex_fipy.machine.ranks import launched_size
from porex_fipy.runtime.launch import world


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


ALLOCATION = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
STEP = ALLOCATION | {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4"}


@pytest.mark.parametrize(
    ("variables", "size"),
    [
        pytest.param(ALLOCATION, 1, id="job script"),
        pytest.param(ALLOCATION | {"SLURM_ARRAY_TASK_ID": "3", "SLURM_ARRAY_TASK_COUNT": "9"}, 1, id="array"),
        pytest.param(STEP | {"SLURM_STEP_NUM_TASKS": "1"}, 1, id="srun -n 1"),
        pytest.param(STEP | {"SLURM_PTY_PORT": "1234"}, 1, id="srun --pty"),
        pytest.param(STEP | {"POREX_MPI": "off"}, 1, id="independent tasks"),
        pytest.param(STEP | {"OMPI_COMM_WORLD_SIZE": "8"}, 8, id="mpiexec"),
        pytest.param(STEP | {"PMIX_RANK": "1"}, 4, id="srun --mpi=pmix"),
    ],
)
def test_the_size_of_a_run_under_slurm(monkeypatch, variables, size):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert launched_size() == size


@pytest.mark.parametrize("task", ["0", "3"])
def test_tasks_without_mpi_are_refused(porex, root, monkeypatch, tmp_path, task):
    for name, value in (STEP | {"SLURM_PROCID": task}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("porex_fipy.runtime.console.world", world.__wrapped__)
    monkeypatch.setattr("porex_fipy.runtime.launch._THREADS", ())
    status, _, message = porex("run", root / "cases/filter.toml")
    assert status == 2 and "4 tasks without MPI" in message and "POREX_MPI=off" in message
    assert not list(tmp_path.iterdir())
