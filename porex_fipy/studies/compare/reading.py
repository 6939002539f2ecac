"""A result folder's summary and curves."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.clock import Clock, Volumes
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.values import COUNTS
from porex_fipy.errors import InputError
from porex_fipy.files.results.folder import recover
from porex_fipy.files.results.tables import FORMAT_VERSION
from porex_fipy.files.tables.headings import Column
from porex_fipy.files.tables.source import TableSource
from porex_fipy.files.tables.table import Table, read_table
from porex_fipy.files.text.decoding import read_text
from porex_fipy.files.units import checked_unit, parse_number
from porex_fipy.studies.compare.curves import LATTICE, Curve, Curves, scale
from porex_fipy.typing import Json

RERUN = "Run the case again"
_DIFFUSIVE = 100
_SECTION = re.compile(r"(.+) at [xyz]=(\S+) (\S+)", re.IGNORECASE)


def read_summary(folder: Path) -> Json:
    recover(folder)
    path = folder / "summary.json"
    if not path.is_file():
        cause = "it has no summary.json" if folder.is_dir() else "it is a file"
        cause = cause if folder.exists() else "there is no such folder"
        raise InputError(
            f'{folder}: not a result: {cause}. Name the --out folder of "porex run" or "porex-lbm run"'
        )
    try:
        summary = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not valid JSON. {RERUN}") from None
    version = summary.get("format_version") if isinstance(summary, dict) else None
    if not isinstance(version, int | float):
        raise InputError(f"{path}: it has no format_version, so porex did not write it. {RERUN}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: its format_version is {version}, newer than the {FORMAT_VERSION} that this porex "
            "reads. Upgrade porex, or run the case again with this one"
        )
    return summary


def read_curves(folder: str | os.PathLike[str]) -> Curves:
    folder = Path(folder)
    summary = read_summary(folder)
    if summary.get("solutes") == {}:
        raise InputError(f"{folder}: this run has no solute, and so no curves. Add one to its case")
    length = _entry(summary, "geometry", "length") or _entry(summary, "bed", "length_m")
    table = read_table(TableSource(file=folder / "outlet.csv"))
    count = next((own for own in COUNTS if table.column("time").unit == own), None)
    clock = _clock(folder, summary) if count else None
    time, time_unit = _times(table, clock)
    curves, units, length_unit = [], {}, LATTICE if time_unit == LATTICE else "m"
    for column, name, unit, values in _concentrations(table):
        if name in units:
            raise table.fault(f"an earlier column has the same name. {RERUN}", column)
        units[name] = unit
        curves.append(Curve(name, length if isinstance(length, int | float) else None, True, time, values))
    if not curves:
        raise table.fault(f"there is no column of concentrations. {table.listing()}. {RERUN}")
    if summary.get("sections"):
        table = read_table(TableSource(file=folder / "sections.csv"))
        time, _ = _times(table, clock)
        for column, name, _, values in _concentrations(table):
            solute, position, length_unit = _place(table, column, name)
            solute = next((own for own in units if own.casefold() == solute.casefold()), solute)
            curves.append(Curve(solute, position, False, time, values))
    solver, notes = str(summary.get("solver")), list(_notes(folder, summary))
    return Curves(str(folder), curves, units, time_unit, length_unit, solver, folder, notes, count, clock)


def _notes(folder: Path, summary: Json) -> Iterator[str]:
    if summary.get("diverged"):
        yield f"{folder} stopped early: {summary['diverged']}"
    solutes = summary.get("solutes")
    if summary.get("solver") == "pore-scale" and summary.get("sections") and isinstance(solutes, dict):
        numbers = [_entry(solutes, name, "peclet") for name in solutes]
        if any(isinstance(peclet, int | float) and peclet < _DIFFUSIVE for peclet in numbers):
            yield (
                f"{folder} has Pe below {_DIFFUSIVE}, and its sections leave out the diffusive flux that "
                "continuum sections include. Judge by the outlet, or by --slabs"
            )


def _entry(summary: Json, table: str, key: str) -> object:
    return summary[table].get(key) if isinstance(summary.get(table), dict) else None


def _unit(table: Table, column: Column, unit: str | None, like: str | None) -> str:
    if unit is None:
        raise table.fault(f"the heading has no unit. {RERUN}", column)
    if unit.lower() in (LATTICE, "-"):
        return unit.lower().strip("-")
    try:
        return checked_unit(unit, like)
    except InputError as error:
        raise table.fault(str(error), column) from None


def _numbers(table: Table, column: Column) -> NDArray:
    values = table.numbers(column, column.unit)
    if not np.isfinite(values).all():
        raise table.fault(f"a number is missing. {RERUN}", column, int(np.isfinite(values).argmin()))
    return values


def _clock(folder: Path, summary: Json) -> Clock:
    try:
        inflow, bed = summary["inflow"], summary["bed"]
        times, rates = (np.array(inflow[key], dtype=float) for key in ("times_s", "rates_m3_s"))
        volumes = Volumes(float(bed["pore_volume_m3"]), float(bed["volume_m3"]))
        return Clock(Schedule(times, rates, inflow["ramps"]), volumes)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{folder}: its summary.json does not say how much had entered when. {RERUN}"
        ) from None


def _times(table: Table, clock: Clock | None) -> tuple[NDArray, str]:
    column = table.column("time")
    if clock is not None and column.unit in COUNTS:
        entered = _numbers(table, column) * clock.volumes.size(column.unit)
        return clock.flow.time_of(entered * (1 - 1e-9)), "s"  # rounding must not carry it past a last pause
    unit, time = _unit(table, column, column.unit, "s"), _numbers(table, column)
    if (np.diff(time) <= 0).any():
        raise table.fault("times must rise. Sort the rows", column, int((np.diff(time) > 0).argmin()) + 1)
    return time * scale(unit), unit


def _concentrations(table: Table) -> Iterator[tuple[Column, str, str, NDArray]]:
    for column in table.columns:
        if column.unit is not None and not column.is_called("time", "volume"):
            unit = _unit(table, column, column.unit, None)
            name = re.sub(r"^'(?=[=+\-@])", "", column.name)  # as_text guards these from spreadsheets
            yield column, name, unit, _numbers(table, column) * scale(unit)


def _place(table: Table, column: Column, name: str) -> tuple[str, float, str]:
    match = _SECTION.fullmatch(name)
    if match is None:
        raise table.fault(f'the heading is not like "NAME at x=0.01 m [mg/L]". {RERUN}', column)
    unit = _unit(table, column, match[3], "m")
    try:
        return match[1], parse_number(match[2]) * scale(unit), unit
    except InputError as error:
        raise table.fault(str(error), column) from None
