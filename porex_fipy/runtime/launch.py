"""Joining the processes that `mpiexec` started, and ending them together."""

from __future__ import annotations

import os
import sys
import time
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, NoReturn

from porex_fipy.errors import InputError
from porex_fipy.machine.ranks import launched_size, launched_with_mpi

if TYPE_CHECKING:
    from porex_fipy.runtime.communicator import Communicator

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_PATIENCE = 3.0  # seconds for which a failing rank waits to hear of others
_INDEPENDENT = "POREX_MPI=off makes each process run on its own"


def forgo_mpi() -> None:
    """Keep this process serial. Otherwise importing FiPy starts MPI and PETSc wherever they are installed.

    That costs time and memory, starts a daemon, and fails where MPI may only run under a launcher.
    """
    os.environ["FIPY_SOLVERS"] = "scipy"
    for name in ("mpi4py", "petsc4py"):
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]


@cache
def world() -> Communicator:
    """The communicator of this command."""
    size = launched_size()
    if size > 1:
        for name in _THREADS:
            os.environ.setdefault(name, "1")  # before NumPy loads: the ranks already fill the cores
    from porex_fipy.runtime.communicator import SERIAL, Communicator

    if size == 1:
        return SERIAL
    if not launched_with_mpi():  # loading MPI would abort, or find one rank
        raise InputError(
            f"srun started {size} tasks without MPI, so each would do the whole run into the same folder. "
            f"Start them with srun --mpi=pmix or mpiexec, or start one with srun --ntasks=1. {_INDEPENDENT}"
        )
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{size} processes were started, but mpi4py cannot be loaded: {str(error).splitlines()[0]}. "
            f"Install it as docs/large-runs.md says, or start one process. {_INDEPENDENT}"
        ) from None
    if MPI.COMM_WORLD.size != size:
        raise InputError(
            f"{size} processes were started, but mpi4py sees {MPI.COMM_WORLD.size}. Use the mpiexec of the "
            f"library that it loads: {MPI.Get_library_version().splitlines()[0].split(',')[0]}"
        )
    return Communicator(MPI.COMM_WORLD.Dup())


def start_petsc() -> None:
    """Load FiPy with its PETSc back end. All ranks must, together."""
    os.environ["FIPY_SOLVERS"] = "petsc"
    try:
        import_module("petsc4py")
        import_module("fipy")
    except ImportError as error:
        raise InputError(
            f"several ranks need FiPy's PETSc back end, which cannot be loaded: {error}. Install it as "
            "docs/large-runs.md says, or start one process"
        ) from None


class Shutdown:
    """Ends every rank with one message, whether one rank failed or all did."""

    def __init__(self, comm: Communicator) -> None:
        from porex_fipy.runtime.communicator import Communicator

        # The others may be in the middle of an exchange, so failures travel apart.
        self._comm = comm if comm.mpi is None else Communicator(comm.mpi.Dup())
        if len(set(self._comm.all_gather(tuple(sys.argv[1:])))) > 1:
            self.fail(f"error: the ranks were given different arguments. {_INDEPENDENT}", 2)

    def fail(self, message: str, status: int) -> NoReturn:
        comm = self._comm
        notices = [comm.mpi.Isend(b"", rank) for rank in range(comm.rank + 1, comm.size)]
        if comm.barrier(_PATIENCE):
            for rank in range(comm.rank):
                comm.mpi.Recv(bytearray(), rank)
            for notice in notices:
                notice.Wait()
            if comm.is_root:
                _say(message)
            comm.barrier()  # the launcher kills the rest as soon as one rank has gone
            sys.exit(comm.broadcast(status))
        if any(comm.mpi.Iprobe(rank) for rank in range(comm.rank)):
            time.sleep(10 * _PATIENCE)  # a lower rank failed too, and speaks for both
        _say(message if comm.is_root else f"{message}\n(on rank {comm.rank} of {comm.size})")
        comm.mpi.Abort(status)
        sys.exit(status)


def _say(message: str) -> None:
    sys.stdout.flush()
    if message:
        print(message, file=sys.stderr, flush=True)
