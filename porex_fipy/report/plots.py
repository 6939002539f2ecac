"""The pictures of a continuum run, each as PNG and PDF."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.files.plots.style import COLOURS, figure, label
from porex_fipy.files.results.display import DisplayUnit, number, shown
from porex_fipy.files.results.tables import heading
from porex_fipy.files.tables.transforms import error_bars
from porex_fipy.files.units import unit_of
from porex_fipy.report.display import length_unit, solute_unit, time_axis, volume_unit
from porex_fipy.report.fields import plotted_units
from porex_fipy.report.observations import Observation
from porex_fipy.report.treatment import is_batch
from porex_fipy.solvers.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PROFILES = 5


def both_formats(folder: Path, name: str) -> list[Path]:
    return [folder / f"{name}.png", folder / f"{name}.pdf"]


def plot_outlet(result: Result, observations: list[Observation], folder: Path) -> None:
    """Each solute against time, and against the volume collected if there is any."""
    names = list(result.case.solutes)
    time, volume = time_axis(result), volume_unit(result.volume[-1])
    with figure(*both_formats(folder, "outlet"), size=(7.2, 0.4 + 2.6 * len(names))) as drawing:
        drawing.suptitle(label(result.case.title), fontsize=10)
        rows = drawing.subplots(len(names), 1 if is_batch(result) else 2, squeeze=False)
        for name, row in zip(names, rows, strict=True):
            own = [observation for observation in observations if observation.series.solute == name]
            _draw_against_time(row[0], result, name, own)
            row[0].set_xlabel(label(time.heading("time")))
            for axes in row[1:]:
                _draw_against_volume(axes, result, name, own, volume)
                axes.set_xlabel(label(volume.heading("volume collected")))
            for axes in row:
                if limit := result._solute(name).limit:
                    level = limit / solute_unit(result.case, name).scale
                    axes.axhline(level, color="0.5", linestyle="--", linewidth=0.8, label="limit", zorder=1)
                axes.set_ylabel(label(heading(name, result.case.solutes[name].unit)))
                axes.set_xlim(left=0)
                _show_decades(axes, result, own)
                if len(axes.get_legend_handles_labels()[0]) > 1:
                    axes.legend()


def _show_decades(axes: Axes, result: Result, own: list[Observation]) -> None:
    """Measurements that were given as logarithms are drawn so, where they are the only ones."""
    if own and all(observation.series.form.spans_decades for observation in own):
        least = min(observation.measured(result.case, result).value.min() for observation in own)
        least /= solute_unit(result.case, own[0].series.solute).scale
        axes.set_yscale("log")
        axes.set_ylim(least / 10, 2 * max(axes.dataLim.ymax, least))


def _draw_against_time(axes: Axes, result: Result, name: str, own: list[Observation]) -> None:
    case, time, scale = result.case, time_axis(result), solute_unit(result.case, name).scale
    times = result._curve(name, None, False).sample_times()
    axes.plot(
        time.of(times),
        result.concentration(name, times) / scale,
        label="liquid" if is_batch(result) else "outlet",
    )
    resident = {observation.section(case) for observation in own if observation.source.resident}
    for section, position in enumerate(case.sections):
        values = result.concentration(name, times, section, section in resident) / scale
        depth = shown(unit_of(position) or "m").text(position)
        axes.plot(time.of(times), values, label=label(f"at {depth}"))
    for point in case.run.points:
        axes.plot(time.of(times), result.concentration(name, times, point) / scale, label=label(point))
    inlet = result._solute(name).inlet
    if inlet.highest(result.time[-1]):
        axes.plot(time.of(times), inlet.at(times) / scale, ":", color="0.5", label="inlet", zorder=1)
    for observation in own:
        if observation.series.axis != "volume" or observation.section(case) is not None:
            start, end = observation.times(result)
            _draw_measured(axes, result, observation, time.of(start), time.of(end))


def _draw_against_volume(
    axes: Axes, result: Result, name: str, own: list[Observation], volume: DisplayUnit
) -> None:
    scale = solute_unit(result.case, name).scale
    times = result._curve(name, None, False).sample_times()
    times = times[times >= result.time_at(0.0)]
    values = result.concentration(name, times) / scale
    axes.plot(result.volume_at(times) / volume.scale, values, label="outlet")
    vials = result.fractions[name] / scale
    if 0 < len(vials) <= 100:
        edges = result.fraction_edges / volume.scale
        axes.hlines(vials, edges[:-1], edges[1:], color=COLOURS[1], label="average over each vial")
    for observation in own:
        if observation.section(result.case) is None:
            ends = observation.series.start, observation.series.end
            if observation.series.axis != "volume":
                start, end = observation.times(result)
                ends = result.volume_at(start), result.volume_at(end)
            _draw_measured(axes, result, observation, *(end / volume.scale for end in ends))
    # An extraction decays exponentially, which a logarithmic axis shows, as in the paper.
    fed = result._solute(name).inlet.highest(result.time[-1])
    if len(values) and not fed and values[-1] < values.max() / 10:
        axes.set_yscale("log")
        axes.set_ylim(max(axes.get_ylim()[0], 1e-4 * values.max()), 1.5 * axes.dataLim.ymax)


def _draw_measured(
    axes: Axes, result: Result, observation: Observation, start: NDArray, end: NDArray
) -> None:
    series = observation.measured(result.case, result)
    scale = solute_unit(result.case, series.solute).scale
    kept, bars = np.isfinite(end), error_bars(series.value, series.error, series.form.spans_decades)
    axes.errorbar(
        (start + end)[kept] / 2,
        series.value[kept] / scale,
        None if bars is None else bars[..., kept] / scale,
        fmt="so^vD"[len(axes.containers) % 5],
        color="black",
        markersize=3.5 if len(end) < 50 else 1.5,
        elinewidth=0.8,
        label=label(observation.source.label or "measured"),
    )


def _cell_depths(result: Result) -> NDArray:
    line = result._geometry.line
    return np.asarray(result.mesh.cellCenters)[0] if line is None else line.depths


def plot_profiles(result: Result, folder: Path) -> None:
    """C and each C_s along a column, at a few of the frames."""
    from matplotlib import colormaps

    case, time, units = result.case, time_axis(result), plotted_units(result)
    length = length_unit(result._geometry.length, unit_of(case.bed.length))
    positions = _cell_depths(result) / length.scale
    last = len(result.frame_times) - 1
    frames = np.unique(np.round(np.geomspace(1, last, _PROFILES)).astype(int))
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(frames)))
    columns = 1 + max(len(solute.pools) for solute in case.solutes.values())
    size = (1.2 + 3.0 * columns, 0.3 + 2.5 * len(case.solutes))
    with figure(*both_formats(folder, "profiles"), size=size) as drawing:
        grid = drawing.add_gridspec(len(case.solutes), columns)
        for row, (name, solute) in enumerate(case.solutes.items()):
            panels = {name: "liquid"} | {f"{name}.{pool}": pool for pool in solute.pools}
            for column, (key, title) in enumerate(panels.items()):
                axes = drawing.add_subplot(grid[row, column])
                for frame, colour in zip(frames, colours, strict=True):
                    values = result.fields[key][frame] / units[key][1]
                    when = number(time.of(result.frame_times[frame]))
                    axes.plot(positions, values, color=colour, label=when)
                axes.set_title(label(title), y=1)  # finding a height for it is slow
                axes.set_xlabel(label(length.heading("depth")))
                axes.set_ylabel(label(heading(name, units[key][0])))
                axes.set_xlim(0, result._geometry.length / length.scale)
        entries = drawing.axes[0].get_legend_handles_labels()
        drawing.legend(*entries, title=label(time.heading("time")), loc="outside right center")
