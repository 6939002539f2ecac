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
    from porex_fipy.solvers.stepping.crew import Crew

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
    from porex_fipy.runtime.checkpoints.keeper import keeping
    from porex_fipy.runtime.communicator import SERIAL
    from porex_fipy.solvers.stepping.crew import Crew

    case = load_case(case_file)
    sharing = SERIAL if case.bed.mesh is None else comm
    if comm.size > 1:
        start_petsc()
    if sharing is not comm:
        warnings.warn("a column is solved by one rank, so the others wait", RuntimeWarning, stacklevel=1)

    def identity() -> dict[str, str]:
        return {"command": "porex run"} | identify(case, _COSMETIC) | identify({"depths": case.sections})

    def work() -> None:
        with keeping(folder, identity, sharing, checkpoint_every, resume) as keeper:
            crew = Crew(sharing, keeper)
            text = crew.lead(lambda: _run_into(folder, case, crew))
        print(f"{text}\n\nResults are in {folder}")

    if sharing is comm:
        work()
    else:
        comm.from_root(work)


def _run_into(folder: Path, case: "Case", crew: "Crew") -> str:
    from porex_fipy.files.results.folder import inputs_first
    from porex_fipy.report.files import fill_folder, run_folder
    from porex_fipy.report.observations import read_observations
    from porex_fipy.report.text import describe
    from porex_fipy.solvers.simulation import solve, warned_of

    observations = read_observations(case)  # a bad table should not have to wait for the run
    with inputs_first(lambda: _check(case)), run_folder(case, folder) as staging:
        with progress_bar("Simulating") as progress:
            result = warned_of(solve(case, progress, estimate_error=True, crew=crew))
        return describe(case, fill_folder(result, observations, staging, crew.comm.size))


def _check(case: "Case") -> None:
    """Raise what the solver has against a column before its first step. A mesh would first solve its flow."""
    from porex_fipy.solvers.simulation import simulate

    def stop(_: float) -> None:
        raise Stopped("", 0)

    if case.bed.mesh is None:
        with suppress(Stopped):
            simulate(case, stop)
