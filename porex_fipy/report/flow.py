"""The flow and the pressure in the course of a run: their figures, table and picture."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.values import is_weight
from porex_fipy.files.plots.style import COLOURS, figure, label
from porex_fipy.files.results.display import DisplayUnit, shown
from porex_fipy.files.results.tables import write_csv
from porex_fipy.files.tables.gauges import CUP, CUP_RATE, PRESSURE, PUMP_RATE
from porex_fipy.report.display import FlowUnits, flow_units, time_axis, volume_unit
from porex_fipy.report.gauges import has_pressure
from porex_fipy.report.observations import FlowObservation
from porex_fipy.report.plots import both_formats
from porex_fipy.solvers.result import Result
from porex_fipy.typing import Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAME = "flow-and-pressure"  # flow.csv is a likely name for a user's own table
_PANELS = {PUMP_RATE: 0, CUP_RATE: 0, CUP: 1, PRESSURE: 2}  # in the order of FlowUnits
_IDLE = 2.0  # seconds without flow, after which a table looks like a scale's
_TRACE = 0.02  # of the highest flow
_BRIEF = 0.03  # of the run: a flow that lasts no longer may leave the plot


def is_of_interest(case: Case) -> bool:
    """Whether the pressure is known, or the flow changes."""
    flow = case.flow
    schedules = (getattr(flow, key) for key in flow.given("rate", "darcy_flux"))
    changes = flow.dead_volume or any(np.ptp(own.values) for own in schedules)
    return bool(has_pressure(case) or changes or flow.cup_rate)


def flow_figures(result: Result) -> Json:
    times = _times(result)
    pressures = result._hydraulics.pressure_at(times)
    return {
        "volume_pumped_m3": float(result._hydraulics.pumped.integral(result.time[-1])),
        "weight_collected_kg": result.volume[-1] * result.case.flow.density,
        "cup_rate_m3_s": result._cup_rate_at(times[-1]),
        "pressure_drop_pa": None if pressures is None else float(pressures[-1]),
        "peak_pressure_pa": None if pressures is None else float(pressures.max()),
        "peak_pressure_time_s": None if pressures is None else float(times[pressures.argmax()]),
    }


def flow_notes(result: Result) -> Iterator[str]:
    """Where a schedule may have been meant otherwise than it is read."""
    flow, drip = result.case.flow, float(result.time_at(0.0))
    if flow.rate and flow.rate.file and flow.start == "dry":
        times, values = flow.rate.times, flow.rate.values
        if (idle := times[max(int(np.argmax(values > _TRACE * values.max())) - 1, 0)]) >= _IDLE:
            yield (
                f"{flow.rate.file.name} starts with {shown('s').text(idle)} of no flow, as a scale under the "
                "cup would. flow.rate is what is pumped, so the dry bed only starts to fill then. If the "
                "table is what reaches the cup, give it as flow.cup_rate"
            )
    if 0 < result._hydraulics.pumped.integral(result.time[-1]) <= flow.as_volume(flow.dead_volume):
        size = volume_unit(dead := flow.as_volume(flow.dead_volume)).text(dead)
        yield f"flow.dead_volume, {size}, is not yet full at the end, so no liquid has reached the bed"
    if flow.cup_rate and len(flow.cup_rate.times) > 1 and not flow.cup_rate.onset and 0 < drip < np.inf:
        yield (
            "flow.cup_rate leaves no time before the first drip, so its times are counted from that, at "
            f"{shown('s').text(drip)}. Start it with a time of no flow to say when the first drip comes"
        )


def write_table(result: Result, gauges: list[FlowObservation], folder: Path) -> None:
    units = _units(result, gauges)
    columns = (
        time_axis(result).column("time", result.time)
        | units.rate.column("pumped flow", result.flow_rate)
        | units.rate.column("cup flow", result.cup_rate)
        | units.cup.column(_cup_name(units), result.volume)
    )
    if result.pressure_drop is not None:
        columns |= units.pressure.column("pressure drop", result.pressure_drop)
    write_csv(folder / f"{NAME}.csv", columns)


def plot_flow(result: Result, gauges: list[FlowObservation], folder: Path) -> None:
    units, time, times = _units(result, gauges), time_axis(result), _times(result)
    pumped, pressures = result._hydraulics.pumped.at(times), result._hydraulics.pressure_at(times)
    cup, places = result._cup_rate_at(times), time.of(times)
    count = 2 if pressures is None else 3
    with figure(*both_formats(folder, NAME), size=(5.6, 0.8 + 1.7 * count)) as drawing:
        drawing.suptitle(label(result.case.title), fontsize=10)
        panels = drawing.subplots(count, sharex=True)
        if not np.allclose(pumped, cup, rtol=1e-6, atol=0):
            panels[0].plot(
                places, pumped / units.rate.scale, "--", color=COLOURS[1], label="pumped", zorder=3
            )
        panels[0].plot(places, cup / units.rate.scale, color=COLOURS[0], label="into the cup")
        panels[0].set_ylabel(label(units.rate.heading("flow")))
        panels[1].plot(places, result.volume_at(times) / units.cup.scale)
        panels[1].set_ylabel(label(units.cup.heading(_cup_name(units))))
        if pressures is not None:
            panels[2].plot(places, pressures / units.pressure.scale)
            panels[2].set_ylabel(label(units.pressure.heading("pressure drop")))
        highest = [
            cup.max(),
            np.quantile(np.interp(np.linspace(0, times[-1], 1001), times, pumped), 1 - _BRIEF),
        ]
        for own in gauges:
            panel = _PANELS[own.gauge]
            _draw_measured(panels[panel], result, own, units[panel])
            highest += [own.by_volume(result.case).value.max()] * (panel == 0)
        # The first liquid meets almost no resistance, and its spike would flatten all else.
        limits = 1.5 * max(highest) / units.rate.scale or np.inf, np.inf, np.inf
        for axes, limit in zip(panels, limits, strict=False):
            top = min(1.08 * axes.dataLim.ymax, limit) or 1.0
            axes.set_ylim(min(-0.02 * top, axes.dataLim.ymin), top)
            if len(axes.get_legend_handles_labels()[0]) > (axes is panels[0]):
                axes.legend()
        panels[-1].set_xlabel(label(time.heading("time")))
        panels[-1].set_xlim(left=0)
        drawing.align_ylabels()


def _draw_measured(axes: Axes, result: Result, observation: FlowObservation, unit: DisplayUnit) -> None:
    series, (start, end) = observation.by_volume(result.case), observation.times(result)
    kept, time, values = np.isfinite(end), time_axis(result), series.value
    if observation.gauge == CUP:  # what was collected over a span comes on top of what the cup had
        values, start = values + result.volume_at(np.where(kept & (end > start), start, 0.0)), end
    is_pumped = observation.gauge == PUMP_RATE
    axes.errorbar(
        time.of((start + end)[kept] / 2),
        values[kept] / unit.scale,
        None if series.error is None else series.error[kept] / unit.scale,
        fmt="so^vD"[len(axes.containers) % 5],
        color="0.55" if is_pumped else "black",
        markersize=3.5 if len(end) < 50 else 1.5,
        elinewidth=0.8,
        label=label(f"{observation.source.label or 'measured'}{', pumped' * is_pumped}"),
    )


def _times(result: Result) -> NDArray:
    """Fine enough for a curve, with both sides of every step. The last lies just before the end."""
    end, hydraulics = result.time[-1], result._hydraulics
    corners = np.concatenate([hydraulics.pumped.times, hydraulics.flow.times, [result.time_at(0.0), end]])
    times = np.concatenate([np.linspace(0, end, 1001), corners, corners * (1 - 1e-9)])
    return np.unique(times[times < end])


def _units(result: Result, gauges: list[FlowObservation]) -> FlowUnits:
    figures = flow_figures(result)
    size = figures["volume_pumped_m3"], result.time[-1], figures["peak_pressure_pa"] or 0.0
    return flow_units(result.case, result._clock.volumes, *size, [own.unit(result.case) for own in gauges])


def _cup_name(units: FlowUnits) -> str:
    return "cup weight" if is_weight(units.cup.unit) else "cup volume"
