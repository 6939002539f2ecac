"""The one place where a path that a case names is resolved."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import PlainValidator, ValidationInfo

from porex_fipy.errors import InputError


def typed_path(text: str, folder: Path) -> Path:
    """`text` as a path from `folder`, with either kind of slash and `~` for home.

    Spaces around it are dropped. A file whose name really has such spaces or a backslash is still found.
    """
    tidied = _at_home(Path(text.strip().replace("\\", "/")))
    spellings = (tidied, _at_home(Path(text)), Path(text))
    return next((path for path in spellings if os.path.lexists(folder / path)), tidied)


def beside_the_case(given: object, info: ValidationInfo) -> Path:
    """Outside a case file, paths start from the working directory."""
    name = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(name, str) or not name.strip() or "\0" in name:
        raise InputError(f"must be the name of a file, but is {given!r}")
    folder = (info.context or {}).get("folder", Path())
    return folder / (typed_path(name, folder) if isinstance(given, str) else _at_home(Path(name)))


def _at_home(path: Path) -> Path:
    try:
        return path.expanduser()
    except RuntimeError:  # a name such as ~old.csv
        return path


CasePath = Annotated[Path, PlainValidator(beside_the_case)]
