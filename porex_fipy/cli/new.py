"""`porex new`."""

import errno
from enum import StrEnum
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from porex_fipy.errors import InputError


class Kind(StrEnum):
    EXTRACTION = "extraction"
    RETENTION = "retention"
    CARBON = "carbon"
    SOIL = "soil"


def new(
    path: Annotated[Path, typer.Argument(metavar="[CASE]", help="The file to write.")] = Path("case.toml"),
    kind: Annotated[Kind, typer.Option(case_sensitive=False, help="What the bed does.")] = Kind.EXTRACTION,
) -> None:
    """Write a commented starter case."""
    text = (resources.files("porex_fipy.cli") / "starters" / f"{kind}.toml").read_text(encoding="utf-8")
    if path.exists():
        raise InputError(f"{path}: this exists already. Choose another name")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            path.unlink(missing_ok=True)  # half a case would pass for a whole one
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    print(f"Wrote {path}. Edit it, and then: porex run {path}")
