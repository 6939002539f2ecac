"""What the benchmarks of MPI ranks share: starting ranks, their peak memory, and the memory's bandwidth.

Each rank has one thread and a core of its own. So has a serial run, or it would not be the same peer.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from harness import Missing, Row, require, timed

_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "TI_SKIP_VERSION_CHECK": "ON",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",  # containers forbid it
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",  # virtual cores may pass for threads of one core
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
_STREAMED_BYTES = 2**29
_STREAMING_SECONDS = 1.0


class Run(NamedTuple):
    seconds: float
    peak_bytes: list[int]
    """The most resident memory of each rank."""
    output: str


def require_mpi():
    require("mpi4py", "make mpi")
    if not shutil.which("mpiexec"):
        raise Missing("needs mpiexec: install Open MPI")


def launch(arguments, ranks=1, env=None, cwd=None):
    """Run `python ARGUMENTS` to its end, alone or under mpiexec. A command is `["-m", "porex_fipy", ...]`."""
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, Path(__file__).resolve(), "rank", folder, *arguments]
        line = ["mpiexec", "-n", ranks, *line] if ranks > 1 else line
        environment = _ENVIRONMENT | os.environ | (env or {})
        seconds, done = timed(
            lambda: subprocess.run(
                list(map(str, line)), env=environment, cwd=cwd, capture_output=True, text=True
            )
        )
        if done.returncode:
            raise RuntimeError(f"a run on {ranks} ranks failed: {arguments}\n{done.stdout}{done.stderr}")
        return Run(seconds, [int(Path(folder, str(rank)).read_text()) for rank in range(ranks)], done.stdout)


def bandwidth():
    """The GB/s that two processes read and write together, in place, beside those of one."""
    one, two = (json.loads(launch([Path(__file__).resolve(), "stream"], ranks).output) for ranks in (1, 2))
    return Row("memory bandwidth of two processes, GB/s", two, one, "one process")


def _be_a_rank(folder, *arguments):
    """The system counts the peak, so none is missed between two samples."""
    rank = int(os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ.get("PMI_RANK") or 0)
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, [cores[rank % len(cores)]])
    _, status, usage = os.wait4(os.posix_spawn(sys.executable, [sys.executable, *arguments], os.environ), 0)
    Path(folder, str(rank)).write_text(str(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)))
    sys.exit(os.waitstatus_to_exitcode(status))


def _stream():
    import numpy as np

    from porex_fipy.runtime.launch import world

    comm, values = world(), np.ones(_STREAMED_BYTES // 4, np.float32)
    comm.sum(0)  # all start together
    start, passes = time.perf_counter(), 0
    while (seconds := time.perf_counter() - start) < _STREAMING_SECONDS:
        np.negative(values, out=values)
        passes += 1
    total = comm.sum(2 * passes * values.nbytes / seconds / 1e9)
    if comm.is_root:
        print(float(total))


if __name__ == "__main__":
    {"rank": _be_a_rank, "stream": _stream}[sys.argv[1]](*sys.argv[2:])
