"""`porex sweep`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from porex_fipy.cli.fit import Texts, pairs
from porex_fipy.errors import InputError
from porex_fipy.runtime.console import option, progress_bar


def sweep(
    case_file: Annotated[Path, typer.Argument(metavar="CASE", help="A TOML case file.")],
    vary: Annotated[
        Texts,
        option(
            "KEY=VALUES",
            'A list, "1,2,5 mL/s", or FIRST:LAST:COUNT, "1:5:9 mL/s" or "1:100:5:log mL/s". '
            "Repeat it for every combination of several keys.",
        ),
    ] = None,
    jobs: Annotated[int | None, option("N", "Runs at a time. [default: one per core]")] = None,
    out: Annotated[
        Path | None, option("DIR", "The folder for the results. [default: out/CASE-sweep]")
    ] = None,
) -> None:
    """Run a case over ranges of its keys, into one table and plot."""
    from porex_fipy.case.case import load_case
    from porex_fipy.studies.sweep import sweeper
    from porex_fipy.studies.sweep.files import describe, fill_folder, sweep_folder

    case, ranges = load_case(case_file), pairs("--vary", vary)
    if len(dict(ranges)) < len(ranges):
        raise InputError("--vary: a key is named twice. Give all its values at once, such as KEY=1,2,5")
    out = out or Path("out", f"{case_file.stem}-sweep")
    sweeper.read_axes(case, dict(ranges))  # bad input is named before a file in the way
    with sweep_folder(case, out) as staging:
        with progress_bar("Sweeping") as progress:
            swept = sweeper.sweep(case, dict(ranges), jobs=jobs, progress=progress)
        fill_folder(swept, staging)
    troubled = [(number, point) for number, point in enumerate(swept.points, 1) if point.message]
    for number, point in troubled[:5]:
        warnings.warn(f"point {number}{'' if point.summary else ' failed'}: {point.message}", stacklevel=1)
    print(f"{describe(swept)}\n\nResults are in {out}")
