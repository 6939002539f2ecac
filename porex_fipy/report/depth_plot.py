"""Measured profiles, drawn over the model's."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from porex_fipy.files.plots.style import COLOURS, figure, label
from porex_fipy.files.results.display import shown
from porex_fipy.files.tables.transforms import error_bars
from porex_fipy.report.observations import Observation
from porex_fipy.report.plots import both_formats
from porex_fipy.solvers.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAME = "measured-profiles"


def plot_measured_profiles(result: Result, profiles: list[Observation], folder: Path) -> None:
    """A panel for each quantity, with a colour for each time or table."""
    panels: dict[tuple[str, str], list[Observation]] = {}
    for profile in profiles:
        panels.setdefault((profile.quantity, profile.unit(result.case)), []).append(profile)
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    with figure(*both_formats(folder, NAME), size=(1.2 + 3.6 * columns, 0.4 + 3.0 * rows)) as drawing:
        drawing.suptitle(label(result.case.title), fontsize=10)
        for index, ((quantity, unit), own) in enumerate(panels.items(), 1):
            axes, length = drawing.add_subplot(rows, columns, index), shown(own[0].series.axis_unit)
            for number, profile in enumerate(own):
                _draw(axes, result, profile, length.scale, COLOURS[number % len(COLOURS)])
            axes.set(xlabel=label(length.heading("depth")), ylabel=label(shown(unit).heading(quantity)))
            axes.set_xlim(0, result._geometry.length / length.scale)
            if all(profile.series.form.spans_decades for profile in own):
                least = min(profile.measured(result.case, result).value.min() for profile in own)
                axes.set(yscale="log", ylim=(least / shown(unit).scale / 10, 2 * axes.dataLim.ymax))
            axes.legend(title="lines: model")


def _draw(axes: Axes, result: Result, profile: Observation, length: float, colour: str) -> None:
    series, scale = profile.measured(result.case, result), shown(profile.unit(result.case)).scale
    depths = np.union1d(np.linspace(0, result._geometry.length, 801), np.linspace(0, series.end.max(), 401))
    model = replace(profile, series=replace(profile.series, start=depths, end=depths)).predicted(result)
    axes.plot(depths / length, model / scale, color=colour)
    bars = error_bars(series.value, series.error, series.form.spans_decades)
    axes.errorbar(
        (series.start + series.end) / 2 / length,
        series.value / scale,
        None if bars is None else bars / scale,
        (series.end - series.start) / 2 / length if (series.end > series.start).any() else None,
        fmt="o",
        color=colour,
        markersize=3.5,
        elinewidth=0.8,
        label=label(f"{profile.source.label or 'measured'} {profile.taken()}"),
    )
