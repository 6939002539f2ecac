"""A value over depth, such as what a bed holds at the start."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.tables.depths import find_depth, with_length_unit
from porex_fipy.files.tables.roles import Roles, sole_candidate
from porex_fipy.files.tables.source import TableSource, option
from porex_fipy.files.tables.table import read_table
from porex_fipy.files.units import scale_of

_HEAD, _LARGEST = 4096, 1e6  # bytes


def has_depths(file: Path) -> bool:
    """Whether a file looks like such a table, and not like an array, which may be too large to try."""
    with suppress(OSError, InputError), file.open("rb") as opened:
        head = opened.read(_HEAD).replace(b"\0", b"").replace(b"\r", b"\n")
        if head.startswith((b"PK", b"\xd0\xcf", b"\x93NUMPY")):
            return file.suffix.lower() not in (".npy", ".npz")
        if re.search(rb'(?:^|[,;\t])[ "\xef\xbb\xbf\xff\xfe]*depth', head, re.I | re.M):
            return True
        if re.search(rb"(?i)depth|distance|position|\b[xz][\W_]", head) and file.stat().st_size < _LARGEST:
            table = read_table(TableSource(file=file))
            return len(table.columns) > 1 and find_depth(Roles(table, ["depth"]), "depth") is not None
    return False


def read_depth_curve(source: TableSource, role: str) -> tuple[NDArray, NDArray, str]:
    """The depths and the values of the column `role`, both in SI, and that column's unit.

    Depths rise, except that a step has its depth twice.
    """
    table = read_table(source)
    roles = Roles(table, ["depth", role])
    by_depth = find_depth(roles, "depth")
    others = [column for column in roles.remaining() if column != by_depth]
    column = roles.find(role, [role]) or sole_candidate(roles, role, others, None)
    if by_depth is None or column is None:
        missing = "depth" if by_depth is None else role
        raise table.fault(
            f'no column is named "{missing}". {table.listing()}. '
            f"Name it with {option('columns', 'HEADING', missing)}"
        )
    length, unit = roles.unit("depth", with_length_unit(by_depth), "cm"), roles.unit(role, column, None)
    depths = table.readings(by_depth, length, axis=True) * scale_of(length)
    values = table.concentrations(column, unit) * scale_of(unit)
    if (lost := np.flatnonzero(np.isnan(depths) & ~np.isnan(values))).size:
        raise table.fault(
            "the row has a value but no depth. Fill it in, or remove the row", by_depth, lost[0]
        )
    for own, numbers in ((by_depth, depths), (column, values)):
        if (negative := np.flatnonzero(numbers < 0)).size:
            raise table.fault("this must be zero or more, but is negative. Correct it", own, negative[0])
    rows = np.flatnonzero(~np.isnan(values))
    if not len(rows):
        raise table.fault("there are no values. Fill them in, or name another column", column)
    rows = rows[::-1] if depths[rows[0]] > depths[rows[-1]] else rows
    faulty = np.diff(depths[rows]) < 0
    faulty[1:] |= depths[rows[2:]] == depths[rows[:-2]]
    if faulty.any():
        raise table.fault(
            "depths must be in order, and only a step has its depth twice. Sort the rows, average repeats, "
            f"or choose one profile with {option('where', 'VALUE', 'HEADING')}",
            by_depth,
            rows[faulty.argmax() + 1],
        )
    return depths[rows], values[rows], unit
