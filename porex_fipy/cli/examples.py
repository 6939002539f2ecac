"""`porex examples`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from porex_fipy.errors import InputError


def examples(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="A new folder.")] = Path("cases"),
) -> None:
    """Copy the example cases, tables and scripts that the guides use."""
    package = Path(__file__).parent.parent
    # A wheel carries the repository's folder within the package.
    source = package / "examples" if (package / "examples").is_dir() else package.parent / "cases"
    try:
        folder.mkdir(parents=True)
    except FileExistsError:
        raise InputError(f"{folder}: this exists already. Name a new folder") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    files = [path for path in source.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
    try:
        for path in files:
            copy = folder / path.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)  # without the permissions of an installation that is read-only
    except OSError as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    print(
        f"Wrote {len(files)} files to {folder}. Try:\n"
        f"  porex run {folder / 'espresso.toml'}\n"
        f"  porex fit {folder / 'espresso.toml'} --vary solutes.caffeine.pools.grains.mass\n"
        f"  porex-lbm run {folder / 'sphere_pack.toml'}"
    )
