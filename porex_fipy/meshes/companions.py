"""The further files that a mesh file refers to."""

import re
from pathlib import Path

_REFERENCES = {
    ".xdmf": rb">\s*([^<>]+?\.(?:h5|hdf5?))\s*:",
    ".xmf": rb">\s*([^<>]+?\.(?:h5|hdf5?))\s*:",
    ".inp": rb"(?im)^\*include\s*,\s*input\s*=\s*(.+?)\s*$",
}


def companion_files(path: Path) -> list[Path]:
    pattern = _REFERENCES.get(path.suffix.lower())
    try:
        names = re.findall(pattern, path.read_bytes()) if pattern else []
    except OSError:  # the reader reports it
        return []
    return [path.parent / name.decode(errors="replace") for name in dict.fromkeys(names)]
