"""`porex run`."""

from pathlib import Path
from typing import Annotated

import typer

from porex_fipy.console import progress_bar


def run(
    case_file: Annotated[Path, typer.Argument(metavar="CASE", help="A TOML case file.")],
    out: Annotated[Path | None, typer.Option(help="The folder for the results. [default: out/CASE]")] = None,
) -> None:
    """Simulate a case, and write its curves, fields, plots and summary."""
    from porex_fipy.case.case import load_case
    from porex_fipy.observations import read_observations
    from porex_fipy.output.folder import result_folder

    case = load_case(case_file)
    observations = read_observations(case)  # a bad table should not have to wait for the run
    out = out or Path("out", case_file.stem)
    with result_folder(out, inputs=case.input_files()) as staging:
        from porex_fipy.report.files import fill_folder
        from porex_fipy.report.text import describe
        from porex_fipy.simulation import simulate

        with progress_bar("Simulating") as progress:
            result = simulate(case, progress)
        summary = fill_folder(result, observations, staging)
    print(f"{describe(case, summary)}\n\nResults are in {out}")
