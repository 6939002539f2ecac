"""The picture of a sweep: each solute's outlet curves, and its main figure against the first key."""

from __future__ import annotations

from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from porex_fipy.files.plots.style import figure, label
from porex_fipy.files.results.display import number, shown
from porex_fipy.files.results.tables import heading
from porex_fipy.report.display import time_unit
from porex_fipy.report.plots import both_formats
from porex_fipy.studies.sweep.axes import Axis
from porex_fipy.studies.sweep.sweeper import Sweep
from porex_fipy.studies.sweep.table import main_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_MOST_LABELS = 8
_DASHES = ["-", "--", ":", "-."]


def plot_sweep(sweep: Sweep, folder: Path) -> None:
    names, table = list(sweep.case.solutes), sweep.table
    with figure(*both_formats(folder, "sweep"), size=(8.4, 0.4 + 3.0 * len(names))) as drawing:
        drawing.suptitle(label(sweep.case.title), fontsize=10)
        for name, (curves, trend) in zip(names, drawing.subplots(len(names), 2, squeeze=False), strict=True):
            _draw_curves(curves, sweep, name)
            column = main_figure(table, name)
            _draw_trend(trend, sweep._axes, np.array(table[column], dtype=float))
            trend.set_ylabel(label(column))


def _short_name(axis: Axis) -> str:
    name = ".".join(axis.name.replace(".pools.", ".").split(".")[-3:]).removeprefix("solutes.")
    return label(heading(name, axis.unit) if axis.unit else name)


def _text(value: float | str) -> str:
    return label(value if isinstance(value, str) else number(value))


def _dash(setting: int, settings: int) -> str:
    """Both panels draw a setting of the other keys alike, so the trend's legend serves the curves too."""
    return _DASHES[setting] if settings <= len(_DASHES) else "-"


def _draw_curves(axes: Axes, sweep: Sweep, name: str) -> None:
    from matplotlib import colormaps

    first, time, unit = sweep._axes[0], time_unit(sweep.case), shown(sweep.case.solutes[name].unit)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(first.values)))
    each = len(sweep.points) // len(first.values)
    lines: dict[int, Line2D] = {}
    for index, point in enumerate(sweep.points):
        if point.time is not None:
            every = len(point.time) // 2000 + 1
            curve = point.time[::every] / time.scale, point.outlet[name][::every] / unit.scale
            dash = _dash(index % each, each)
            (line,) = axes.plot(*curve, color=colours[index // each], linestyle=dash, linewidth=1)
            lines.setdefault(index // each, line)
    listed = [
        list(lines)[i] for i in np.unique(np.linspace(0, len(lines) - 1, _MOST_LABELS).round().astype(int))
    ]
    axes.legend([lines[i] for i in listed], [_text(first.shown[i]) for i in listed], title=_short_name(first))
    axes.set(xlabel=label(time.heading("time")), ylabel=label(unit.heading(name)))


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
