"""CSV and JSON as porex writes them."""

import csv
import json
import math
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

FORMAT_VERSION = 1


def heading(name: str, unit: str) -> str:
    return f"{name} [{unit or '-'}]"


def section_heading(solute: str, position: float, length_unit: str, unit: str) -> str:
    return heading(f"{solute} at x={position:.6g} {length_unit}", unit)


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running a user's text as a formula."""
    return "'" + cell if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def write_csv(path: Path, columns: Mapping[str, ArrayLike]) -> None:
    """Write numeric columns of one length under their headings."""
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(as_text(name) for name in columns)
        rows = np.column_stack([np.asarray(column, dtype=float) for column in columns.values()])
        np.savetxt(file, rows + 0.0, fmt="%.12g", delimiter=",")


def write_json(path: Path, contents: Mapping[str, object]) -> None:
    """Write strict JSON with the format version first. NaN and infinity become null."""
    plain = _plain({"format_version": FORMAT_VERSION, **contents})
    path.write_text(json.dumps(plain, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def versions(*packages: str) -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: metadata.version(name) for name in ("porex", "numpy", *packages)
    }


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
