"""The further files that a mesh file refers to."""

import re
from contextlib import suppress
from pathlib import Path

from porex_fipy.errors import InputError
from porex_fipy.files.mesh_formats.abaqus.keywords import read_keywords

_HEAVY_DATA = rb">\s*([^<>]+?\.(?:h5|hdf5?))\s*:"


def companion_files(path: Path) -> list[Path]:
    suffix = path.suffix.lower()
    if suffix == ".inp":
        opened: list[Path] = []
        with suppress(InputError):  # the reader reports it
            read_keywords(path, opened)
        return list(dict.fromkeys(opened[1:]))
    try:
        names = re.findall(_HEAVY_DATA, path.read_bytes()) if suffix in (".xdmf", ".xmf") else []
    except OSError:  # the reader reports it
        return []
    return [path.parent / name.decode(errors="replace") for name in dict.fromkeys(names)]
