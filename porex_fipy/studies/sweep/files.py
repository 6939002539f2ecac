"""A sweep's files, and the table that `porex sweep` prints."""

import csv
import os
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.files.results.display import aligned, number, shown
from porex_fipy.files.results.folder import result_folder
from porex_fipy.files.results.tables import as_text, versions, write_csv, write_json
from porex_fipy.report.display import time_unit
from porex_fipy.studies.sweep.plots import plot_sweep
from porex_fipy.studies.sweep.sweeper import Sweep
from porex_fipy.studies.sweep.table import axis_heading, main_figure

_MOST_ROWS = 30


def write_sweep(sweep: Sweep, folder: str | os.PathLike[str]) -> None:
    """Write the files of `porex sweep` into `folder`, all or none."""
    with sweep_folder(sweep.case, Path(folder)) as staging:
        fill_folder(sweep, staging)


def sweep_folder(case: Case, out: Path) -> AbstractContextManager[Path]:
    names = ["sweep.csv", "outlets.csv", "sweep.png", "sweep.pdf"]
    return result_folder(out, "sweep.json", case.input_files(), names)


def fill_folder(sweep: Sweep, folder: Path) -> None:
    table = sweep.table
    with (folder / "sweep.csv").open("w", encoding="utf-8", newline="") as file:
        rows = [list(table), *zip(*table.values(), strict=True)]
        csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    _write_outlets(sweep, folder / "outlets.csv")
    plot_sweep(sweep, folder)
    points = [{"message": point.message, "summary": point.summary} for point in sweep.points]
    keys = {axis.name: {"values": axis.shown, "unit": axis.unit} for axis in sweep._axes}
    write_json(folder / "sweep.json", {"keys": keys, "points": points, "versions": versions("scipy", "fipy")})


def _cell(value: float | str | None) -> str:
    return "" if value is None else as_text(value) if isinstance(value, str) else f"{value:.12g}"


def _write_outlets(sweep: Sweep, path: Path) -> None:
    solved = {index: point for index, point in enumerate(sweep.points, 1) if point.time is not None}

    def column(name: str, unit: str, parts: list) -> dict[str, NDArray]:
        return shown(unit).column(name, np.concatenate(parts))

    columns = {"point": np.concatenate([np.full_like(p.time, index) for index, p in solved.items()])}
    columns |= column("time", time_unit(sweep.case).unit, [point.time for point in solved.values()])
    columns |= column("volume", "mL", [point.volume for point in solved.values()])
    for name, solute in sweep.case.solutes.items():
        columns |= column(name, solute.unit, [point.outlet[name] for point in solved.values()])
    write_csv(path, columns)


def describe(sweep: Sweep) -> str:
    table = sweep.table
    figures = [main_figure(table, name) for name in sweep.case.solutes]
    names = ["point", *map(axis_heading, sweep._axes), *figures, "status"]
    rows = [
        ["-" if cell is None else cell if isinstance(cell, str) else number(cell) for cell in row]
        for row in zip(*(table[name][:_MOST_ROWS] for name in names), strict=True)
    ]
    count, failed = len(sweep.points), table["status"].count("failed")
    more = f"\n... sweep.csv has all {count} points, of which {failed} failed" if count > _MOST_ROWS else ""
    return aligned([names, *rows]) + more
