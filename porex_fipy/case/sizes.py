"""Grain-size classes, from a list or from a measured table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationInfo

from porex_fipy.errors import InputError
from porex_fipy.files.tables.cells import shown
from porex_fipy.files.tables.roles import Roles, sole_candidate
from porex_fipy.files.tables.source import TableSource, keys_only, option
from porex_fipy.files.tables.table import read_table
from porex_fipy.files.toml import nested
from porex_fipy.files.units import scale_of, to_si

MOST_CLASSES = 16
_NOT_BY_VOLUME = re.compile(
    r"(?<![a-z])(?:number|count|q[012]|cum|cumulative|passing|finer|undersize|oversize|log|ln)(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sizes:
    """Each class's radius, and its share of the pool's volume."""

    radii: tuple[float, ...]
    shares: tuple[float, ...]
    file: Path | None = None


def read_sizes(given: object, info: ValidationInfo) -> Sizes:
    if isinstance(given, Sizes):
        return given
    file = None
    if isinstance(given, Mapping):
        with keys_only():
            radii, shares, file = _from_table(given, info)
    elif isinstance(given, list | tuple) and all(isinstance(x, list | tuple) and len(x) == 2 for x in given):
        radii = np.array([to_si(radius, "m") for radius, _ in given])
        shares = np.array([to_si(share, "") for _, share in given])
    else:
        raise InputError(
            'give [radius, volume share] pairs, [["50 um", 0.2], ["0.3 mm", 0.8]], or {file = ...}'
        )
    if (radii <= 0).any() or (shares < 0).any():
        raise InputError("sizes must be more than zero, and their shares zero or more")
    total = shares.sum()
    if not (abs(total - 1) <= 0.05 or abs(total - 100) <= 5):
        raise InputError(
            f"the shares add up to {total:g}, not to 1 or 100 %. Give each class's own share of the volume, "
            "not a cumulative one"
        )
    radii, shares = _merge(radii[shares > 0], shares[shares > 0] / total)
    return Sizes(tuple(radii.tolist()), tuple(shares.tolist()), file)


def _merge(radii: NDArray, shares: NDArray) -> tuple[NDArray, NDArray]:
    """Group a fine table into classes of equal width in log radius, keeping volume and surface."""
    if len(radii) <= MOST_CLASSES:
        return radii, shares
    edges = np.geomspace(radii.min(), radii.max(), MOST_CLASSES + 1)[1:-1]
    classes = np.searchsorted(edges, radii)
    volume, surface = np.bincount(classes, shares), np.bincount(classes, shares / radii)
    return volume[volume > 0] / surface[volume > 0], volume[volume > 0]


def _from_table(keys: Mapping[str, object], info: ValidationInfo) -> tuple[NDArray, NDArray, Path]:
    source = nested(TableSource, keys, info)
    table = read_table(source)
    roles = Roles(table, ["radius", "diameter", "share"])
    role = "radius" if "diameter" not in roles.chosen and roles.find("radius", ["radius"]) else "diameter"
    size = roles.find(role, [role])
    if size is None:
        raise table.fault(
            f'no column is named "radius" or "diameter". {table.listing()}. '
            f"Say which it is with {option('columns', 'HEADING', 'diameter')}"
        )
    others = [column for column in table.columns if column != size and table.holds_numbers(column)]
    share = roles.find("share", ["share"]) or sole_candidate(roles, "share", others, "")
    if share is None:
        raise table.fault(f"name the column of volume shares with {option('columns', 'HEADING', 'share')}")
    if "share" not in roles.chosen and _NOT_BY_VOLUME.search(share.heading):
        raise table.fault(
            "each class's own share of the volume or mass is needed, not a cumulative share or one by "
            f"number. Convert it, or choose it with {option('columns', str(share.index + 1), 'share')}",
            share,
        )
    unit = roles.unit(role, size, "m")
    radii = table.readings(size, unit, axis=True) * scale_of(unit) / (1 if role == "radius" else 2)
    shares = table.readings(share, "%")
    present = ~np.isnan(radii + shares)
    for column, faulty in ((size, radii <= 0), (share, shares < 0)):
        for index in np.flatnonzero(faulty & present).tolist():
            raise table.fault(
                "sizes must be more than zero, and their shares zero or more. Correct it, or give "
                f"{option('missing', shown(table.rows[index].at(column.index)))} if it stands for no value",
                column,
                index,
            )
    return radii[present], shares[present], source.file
