"""`porex run`."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from porex_fipy.errors import Stopped
from porex_fipy.runtime.console import CHECKPOINT_EVERY, CheckpointEvery, Resume, progress_bar
from porex_fipy.runtime.launch import start_petsc, world

if TYPE_CHECKING:
    from porex_fipy.case.case import Case
    from porex_fipy.runtime.checkpoints.checkpointer import Checkpointer
    from porex_fipy.runtime.communicator import Communicator

# These shape only the files that are written at the end.
_COSMETIC = ("title", "measurements", "run.output_every", "run.fractions", "run.slice_through")


def run(
    case_file: Annotated[Path, typer.Argument(metavar="CASE", help="A TOML case file.")],
    out: Annotated[Path | None, typer.Option(help="The folder for the results. [default: out/CASE]")] = None,
    checkpoint_every: CheckpointEvery = CHECKPOINT_EVERY,
    resume: Resume = False,
) -> None:
    """Simulate a case, and write its curves, fields, plots and summary.

    Under mpiexec the ranks share a bed on a mesh.
    """
    comm, folder = world(), out or Path("out", case_file.stem)
    from porex_fipy.case.case import load_case
    from porex_fipy.case.identity import identify
    from porex_fipy.runtime.checkpoints.checkpointer import checkpointing
    from porex_fipy.runtime.communicator import SERIAL

    case = load_case(case_file)
    sharing = SERIAL if case.bed.mesh is None or case.flow_pattern_varies else comm
    if comm.size > 1:
        start_petsc()
    if sharing is not comm:
        what = "a column" if case.bed.mesh is None else "a flow that changes its paths"
        warnings.warn(f"{what} is solved by one rank, so the others wait", RuntimeWarning, stacklevel=1)

    def identity() -> dict[str, str]:
        keys = identify(case._by_volume(), _COSMETIC)
        return {"command": "porex run"} | keys | identify({"depths": case.sections})

    def work() -> None:
        with checkpointing(folder, identity, sharing, checkpoint_every, resume) as checkpointer:
            text = _run_into(folder, case, sharing, checkpointer)
        print(f"{text}\n\nResults are in {folder}")

    if sharing is comm:
        work()
    else:
        comm.from_root(work)


def _run_into(folder: Path, case: "Case", comm: "Communicator", checkpointer: "Checkpointer") -> str:
    """The root writes the results, and returns what it prints."""
    from porex_fipy.files.plots.style import load_for_command
    from porex_fipy.files.results.folder import inputs_first
    from porex_fipy.report.console import describe
    from porex_fipy.report.display import time_axis
    from porex_fipy.report.files import fill_folder, run_folder
    from porex_fipy.report.reading import read_observations
    from porex_fipy.runtime.workers import Workers
    from porex_fipy.solvers.simulation import solve, warned_of

    def write() -> str:
        assert result and staging
        may_fork = case.bed.mesh is None and load_for_command()  # a copy of a mesh's run may need much memory
        return describe(
            case, fill_folder(result, observations, staging, comm.size, may_fork), time_axis(result)
        )

    observations = comm.from_root(lambda: read_observations(case))  # a bad table should not wait for the run
    workers = Workers(comm, checkpointer.within("passes"))
    with inputs_first(lambda: _check(case)), comm.entered_on_root(run_folder(case, folder)) as staging:
        with progress_bar("Simulating") as progress:
            result = workers.serve(
                lambda: warned_of(solve(case, progress, estimate_error=True, workers=workers))
            )
        with checkpointer.writing_results():
            return comm.on_root(write, "")


def _check(case: "Case") -> None:
    """Raise what the solver has against a column before its first step. A mesh would first solve its flow."""
    from porex_fipy.solvers.simulation import simulate

    def stop(_: float) -> None:
        raise Stopped("", 0)

    if case.bed.mesh is None:
        with suppress(Stopped):
            simulate(case, stop)
