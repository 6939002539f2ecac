"""The picture of a fit: each series with its model and band, above its residuals."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from porex_fipy.files.plots.style import COLOURS, figure, label
from porex_fipy.files.results.tables import heading
from porex_fipy.files.tables.transforms import error_bars
from porex_fipy.report.plots import both_formats
from porex_fipy.studies.fit.result import Fit, FittedSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_fit(fit: Fit, folder: Path) -> None:
    count = len(fit.comparisons)
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    comparisons, shots = fit.comparisons, len(fit.cases)
    quantities = [own.quantity for own in comparisons]
    each = count // shots
    if 1 < shots <= 5 and each > 1 and quantities == quantities[:each] * shots:  # a column for each
        comparisons, columns = [own for first in range(each) for own in comparisons[first::each]], shots
    rows = math.ceil(count / columns)
    with figure(*both_formats(folder, "fit"), size=(2.2 + 3.0 * columns, 0.2 + 3.8 * rows)) as drawing:
        if len(fit.cases) == 1:
            drawing.suptitle(label(fit.case.title), fontsize=10)
        grid = drawing.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
        for index, comparison in enumerate(comparisons):
            row, column = divmod(index, columns)
            above = drawing.add_subplot(grid[2 * row, column])
            below = drawing.add_subplot(grid[2 * row + 1, column], sharex=above)
            _draw_series(above, comparison)
            _draw_residuals(below, comparison)
            if len(fit.cases) > 1:
                above.set_title(label(comparison.experiment))
            # A long tail would squeeze the peak, and most samples, against the axis.
            ends = comparison.end[comparison.end > 0]
            if (
                comparison.solute
                and comparison.axis != "depth"
                and len(ends)
                and np.median(ends) < ends.max() / 8
            ):
                above.set_xscale("log")
                above.set_xlim(ends.min() / 2, ends.max() * 1.2)


def _dots(comparison: FittedSeries) -> dict:
    size = 3.5 if len(comparison.end) < 80 else 2.0
    return {"fmt": "o", "color": "black", "markersize": size, "elinewidth": 0.8}


def _draw_series(axes: Axes, series: FittedSeries) -> None:
    axes.plot(series.curve_axis, series.curve, label="fit")
    low, high = np.maximum(series.curve - series.band, 0), series.curve + series.band
    axes.fill_between(series.curve_axis, low, high, alpha=0.25, linewidth=0, label="95 % confidence band")
    vials = series.end > series.start
    if vials.any():
        ends = series.start[vials], series.end[vials]
        piece = "slice" if series.axis == "depth" else "vial"
        axes.hlines(
            series.fitted[vials],
            *ends,
            color=COLOURS[1],
            label=f"fit, {'averaged ' * bool(series.solute)}over each {piece}",
        )
    middle = (series.start + series.end) / 2
    bars = error_bars(series.measured, series.error, series.logarithmic)
    axes.errorbar(middle, series.measured, bars, label=label(series.label), **_dots(series))
    top, least = max(series.measured.max(), series.curve.max()), series.measured.min()
    if series.logarithmic or (
        least > 0
        and series.solute
        and series.axis != "depth"
        and series.measured[middle.argmax()] < top / 10
        and series.measured[middle.argmin()] > top / 2
    ):
        axes.set_yscale("log")  # the table's own scale, or an extraction's tail
        axes.set_ylim(least / 2, top * 1.5)
    elif series.axis == "depth" and top > 0:  # a plume leaves no corner free for the legend
        axes.set_ylim(min(least, 0) - 0.05 * top, 1.6 * top)
    elif axes.get_ylim()[1] > 1.5 * top > 0:
        axes.set_ylim(min(least, 0) - 0.05 * top, 1.5 * top)
    axes.set_ylabel(label(heading(series.quantity, series.unit)))
    axes.tick_params(labelbottom=False)
    axes.legend()


def _draw_residuals(axes: Axes, series: FittedSeries) -> None:
    residuals, title = series.residuals, "residual in log10" if series.logarithmic else "residual"
    if series.error is not None:
        errors = series.error / (series.measured * np.log(10)) if series.logarithmic else series.error
        residuals, title = residuals / errors, "residual / error"
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.errorbar((series.start + series.end) / 2, residuals, **_dots(series))
    axes.set_ylabel(title)
    name = series.axis.replace("_", " ")
    axes.set_xlabel(label(heading(name, series.axis_unit) if series.axis_unit else name))
