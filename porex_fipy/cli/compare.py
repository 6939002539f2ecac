"""`porex compare`."""

from pathlib import Path
from typing import Annotated

import typer

from porex_fipy.runtime.console import option


def compare(
    a: Annotated[Path, typer.Argument(metavar="DIR_A", help="The reference: results of either solver.")],
    b: Annotated[Path, typer.Argument(metavar="DIR_B", help="The results to compare with it.")],
    out: Annotated[Path, typer.Option(help="The folder for the comparison.")] = Path("out", "compare"),
    outlets: Annotated[
        bool, typer.Option("--outlets", help="Compare the outlets even if the beds differ in length.")
    ] = False,
    slabs: Annotated[int | None, option("N", "Also compare the fields, averaged over N slabs.")] = None,
) -> None:
    """Compare two runs at each section that they share."""
    from porex_fipy.studies.compare import comparer
    from porex_fipy.studies.compare.files import write_comparison

    comparison = comparer.compare(a, b, outlets=outlets, slabs=slabs)
    write_comparison(comparison, out)
    print(f"{comparison}\n\nResults are in {out}")
