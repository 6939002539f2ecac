"""The further files that a mesh file refers to."""

import re
from pathlib import Path

from porex_fipy.casefile.text import read_text
from porex_fipy.errors import InputError

ABAQUS_INCLUDE = r'(?im)^\*include\s*,\s*input\s*=\s*"?(.+?)"?\s*$'
_HEAVY_DATA = rb">\s*([^<>]+?\.(?:h5|hdf5?))\s*:"
DEEPEST_INCLUDE = 8


def companion_files(path: Path) -> list[Path]:
    suffix = path.suffix.lower()
    if suffix == ".inp":
        return list(dict.fromkeys(_included(path, 0)))
    try:
        names = re.findall(_HEAVY_DATA, path.read_bytes()) if suffix in (".xdmf", ".xmf") else []
    except OSError:  # the reader reports it
        return []
    return [path.parent / name.decode(errors="replace") for name in dict.fromkeys(names)]


def _included(path: Path, depth: int) -> list[Path]:
    try:
        names = re.findall(ABAQUS_INCLUDE, read_text(path)) if depth <= DEEPEST_INCLUDE else []
    except InputError:  # the reader reports it
        return []
    files = [path.parent / name for name in names]
    return [found for file in files for found in (file, *_included(file, depth + 1))]
