"""A sweep's files and picture, and the table that `porex sweep` prints."""

from __future__ import annotations

import csv
import os
from contextlib import AbstractContextManager
from itertools import count, product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.files.plots.style import figure, label
from porex_fipy.files.results.display import DisplayUnit, aligned, number, shown
from porex_fipy.files.results.folder import result_folder
from porex_fipy.files.results.tables import as_text, heading, versions, write_csv, write_json
from porex_fipy.report.display import volume_unit
from porex_fipy.report.plots import both_formats
from porex_fipy.studies.sweep.axes import Axis
from porex_fipy.studies.sweep.sweeper import Sweep, axis_heading, flow_columns, main_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_MOST_ROWS = 30
_MOST_LABELS = 8
_DASHES = ["-", "--", ":", "-."]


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


def _time_heading(sweep: Sweep) -> str:
    return next(point._axis for point in sweep.points if point.time is not None).heading("time")


def _write_outlets(sweep: Sweep, path: Path) -> None:
    solved = {index: point for index, point in enumerate(sweep.points, 1) if point.time is not None}

    def column(name: str, unit: str, parts: list) -> dict[str, NDArray]:
        return shown(unit).column(name, np.concatenate(parts))

    columns = {"point": np.concatenate([np.full_like(p.time, index) for index, p in solved.items()])}
    times = [point._axis.of(point.time) for point in solved.values() if point.time is not None]
    columns[_time_heading(sweep)] = np.concatenate(times)
    columns |= column("volume", "mL", [point.volume for point in solved.values()])
    for name, solute in sweep.case.solutes.items():
        columns |= column(name, solute.unit, [point.outlet[name] for point in solved.values()])
    write_csv(path, columns)


def describe(sweep: Sweep) -> str:
    table = sweep.table
    figures = [main_figure(table, name) for name in sweep.case.solutes]
    names = ["point", *map(axis_heading, sweep._axes), *flow_columns(sweep), *figures, "status"]
    rows = [
        ["-" if cell is None else cell if isinstance(cell, str) else number(cell) for cell in row]
        for row in zip(*(table[name][:_MOST_ROWS] for name in names), strict=True)
    ]
    total, failed = len(sweep.points), table["status"].count("failed")
    more = f"\n... sweep.csv has all {total} points, of which {failed} failed" if total > _MOST_ROWS else ""
    return aligned([names, *rows]) + more


def plot_sweep(sweep: Sweep, folder: Path) -> None:
    names, table = list(sweep.case.solutes), sweep.table
    flows = flow_columns(sweep)
    rows = len(names) + (len(flows) // 2 + 1 if flows else 0)
    with figure(*both_formats(folder, "sweep"), size=(8.4, 0.4 + 3.0 * rows)) as drawing:
        drawing.suptitle(label(sweep.case.title), fontsize=10)
        panels = (drawing.add_subplot(rows, 2, number) for number in count(1))

        def draw_trend(column: str) -> None:
            _draw_trend(axes := next(panels), sweep._axes, np.array(table[column], dtype=float))
            axes.set_ylabel(label(column))

        for name in names:
            outlets = [point.outlet.get(name) for point in sweep.points]
            _draw_curves(next(panels), sweep, outlets, name, shown(sweep.case.solutes[name].unit))
            draw_trend(main_figure(table, name))
        if flows:
            cups = [point.volume for point in sweep.points]
            largest = max(cup[-1] for cup in cups if cup is not None)
            _draw_curves(next(panels), sweep, cups, "volume collected", volume_unit(largest))
        for column in flows:
            draw_trend(column)


def _short_name(axis: Axis) -> str:
    name = ".".join(axis.name.replace(".pools.", ".").split(".")[-3:]).removeprefix("solutes.")
    return label(heading(name, axis.unit) if axis.unit else name)


def _text(value: float | str) -> str:
    return label(value if isinstance(value, str) else number(value))


def _dash(setting: int, settings: int) -> str:
    """Both panels draw a setting of the other keys alike, so the trend's legend serves the curves too."""
    return _DASHES[setting] if settings <= len(_DASHES) else "-"


def _draw_curves(
    axes: Axes, sweep: Sweep, values: list[NDArray | None], name: str, unit: DisplayUnit
) -> None:
    from matplotlib import colormaps

    first = sweep._axes[0]
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(first.values)))
    each = len(sweep.points) // len(first.values)
    lines: dict[int, Line2D] = {}
    for index, (point, own) in enumerate(zip(sweep.points, values, strict=True)):
        if point.time is not None and own is not None:
            every = len(point.time) // 2000 + 1
            curve = point._axis.of(point.time[::every]), own[::every] / unit.scale
            dash = _dash(index % each, each)
            (line,) = axes.plot(*curve, color=colours[index // each], linestyle=dash, linewidth=1)
            lines.setdefault(index // each, line)
    evenly = np.unique(np.linspace(0, len(lines) - 1, _MOST_LABELS).round().astype(int))
    listed = [list(lines)[i] for i in evenly]
    axes.legend([lines[i] for i in listed], [_text(first.shown[i]) for i in listed], title=_short_name(first))
    axes.set(xlabel=label(_time_heading(sweep)), ylabel=label(unit.heading(name)))


def _draw_trend(axes: Axes, swept: list[Axis], values: np.ndarray) -> None:
    first, *others = swept
    numeric = first.unit is not None
    order = np.argsort(first.shown) if numeric else np.arange(len(first.shown))
    places: list = [first.shown[i] if numeric else _text(first.shown[i]) for i in order]
    rows = values.reshape(len(order), -1)[order].T
    for index, setting in enumerate(product(*(axis.shown for axis in others))):
        if np.isnan(rows[index]).all():
            continue
        style = "o" + _dash(index, len(rows)) * numeric
        axes.plot(places, rows[index], style, markersize=3.5, label=", ".join(map(_text, setting)))
    if others and len(rows) <= _MOST_LABELS:
        axes.legend(title=", ".join(map(_short_name, others)))
    if numeric and min(places) > 0 and np.median(places) < max(places) / 4:
        axes.set_xscale("log")
    axes.set_xlabel(_short_name(first))
