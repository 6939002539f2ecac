"""What `mpiexec` or `srun` tells a process, before MPI is loaded."""

import os

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK")


def launched_size() -> int:
    """How many processes the launcher started for one run."""
    if os.environ.get("POREX_MPI", "").strip().lower() in ("off", "0", "no", "false"):
        return 1
    # Only srun sets this, and sbatch does not. In a shell from `srun --pty`, one task does the typing.
    interactive = "SLURM_PTY_PORT" in os.environ
    under_srun = ("SLURM_STEP_NUM_TASKS",) if "PMIX_RANK" in os.environ or not interactive else ()
    return _first_number(_SIZES + under_srun) or 1


def launched_rank() -> int:
    return (_first_number(_RANKS) or 0) if launched_size() > 1 else 0


def launched_with_mpi() -> bool:
    return _first_number(_SIZES + _RANKS) is not None


def _first_number(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)
