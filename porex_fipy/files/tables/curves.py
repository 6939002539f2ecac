"""A quantity measured against time, such as an inlet concentration or a flow rate."""

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from porex_fipy.files.tables import noise
from porex_fipy.files.tables.axis import Axis, read_counts
from porex_fipy.files.tables.counts import COUNTS, counted_by
from porex_fipy.files.tables.gauges import CUP, CUP_RATE, PRESSURE, PUMP_RATE, gauge_columns
from porex_fipy.files.tables.headings import Column, folded, without
from porex_fipy.files.tables.roles import Roles, sole_candidate
from porex_fipy.files.tables.source import TableSource, option
from porex_fipy.files.tables.table import Table, read_table
from porex_fipy.files.tables.times import elapsed_times
from porex_fipy.files.tables.transforms import PLAIN, Form
from porex_fipy.files.tables.value_columns import INLET_NAMES
from porex_fipy.files.tables.value_units import column_formula, with_inner_unit
from porex_fipy.files.units import scale_of
from porex_fipy.files.units.reading import fits

_NO_FUNCTION = re.compile(r"[Δ∆∂]|delta|reduction|removal|\bpc\b|(?<=\w )log\b", re.IGNORECASE)
_FLOW, _CONTENT = ("m^3/s", "kg/s"), ("m^3", "kg")
_GAUGES = {
    "pressure_drop": [PRESSURE],
    "rate": [PUMP_RATE, CUP_RATE],  # a plain "flow" counts as the cup's gauge
    "cup_rate": [CUP, CUP_RATE],  # a scale measures the weight. Its flow is smoothed, and adds up to less
}
"""Those that a schedule may follow in a log of several, the likeliest first."""


def read_curve(source: TableSource, role: str, like: str | None) -> tuple[NDArray, NDArray, str]:
    """The times and the values of the column `role`, both in SI, and that column's unit.

    Times rise, except that a step has its time twice. No value is negative. `like` is any unit of the
    dimension that is needed: "" for a plain number, None for any. A flow may be by weight, and that of
    "cup_rate" may follow from what the cup holds. The unit tells.
    """
    return read_counted_curve(source, role, like, ())[:3]


def read_counted_curve(
    source: TableSource, role: str, like: str | None, counts: Collection[str] = tuple(COUNTS)
) -> tuple[NDArray, NDArray, str, str | None]:
    """Also "PV" or "BV", if the table has one of the axes `counts` in place of times."""
    table = read_table(source)
    roles = Roles(table, ["time", *counts, role])
    axis, time_column = _axis(roles, counts)
    likes = (*_FLOW, *_CONTENT * (role == CUP_RATE)) if like == _FLOW[0] else (like,)
    column = time_column and _value_column(roles, role, time_column, likes)
    if time_column is None or column is None:
        missing = "time" if time_column is None else role
        weighed = role == "rate" and time_column and gauge_columns(roles, [CUP], time_column)
        raise table.fault(
            f'no column is named "{missing}". {table.listing()}. '
            f"Name it with {option('columns', 'HEADING', missing)}"
            + ". For what a cup holds, give the table as cup_rate"
            * bool(weighed)
        )
    unit, form = _unit_and_form(roles, role, column, likes)
    values = table.concentrations(column, unit, form) * scale_of(unit)
    if axis == "time":
        parts, time_unit = elapsed_times(roles, {"time": time_column})
    else:
        parts, time_unit = {"time": read_counts(roles, axis, time_column)}, ""
    kept = Axis("time", parts["time"], parts["time"], time_unit, time_column).placed(roles, ~np.isnan(values))
    if not kept.any():
        raise table.fault("there are no values from the run. Fill them in, or name another column", column)
    table, times, values = table.keep(kept), parts["time"][kept], values[kept]
    corners, adds_up = _corners(table, time_column, times, values), role != "inlet"
    if role == CUP_RATE and any(fits(unit, own) for own in _CONTENT):
        times, values = _flow_into_cup(table.keep(corners), column, times[corners], values[corners])
        return _from_drip(source, times, values), values, f"{unit}/s", None
    below = np.flatnonzero(values < -noise.AT_REST * max(values.max(), 0))
    if (negative := noise.too_negative(times, values) if adds_up and below.size else below).size:
        raise table.fault(
            "this must be zero or more, but is negative. Correct it, or give "
            f"{option('missing', f'{values[negative[0]] / scale_of(unit):g}')} if it stands for no value",
            column,
            negative[0],
        )
    times, values = times[corners], values[corners]
    if role == CUP_RATE:
        values = noise.without_jitter(times, values)
        if values[0] and len(times) > 1 and times[0] > times[1] - times[0]:  # it starts at the first drip
            times, values = np.append(times[0], times), np.append(0.0, values)
        times = _from_drip(source, times, values)
    elif adds_up:
        values = noise.without_negatives(times, values)
    return times, np.maximum(values, 0.0), unit, COUNTS.get(axis)


def _value_column(roles: Roles, role: str, axis: Column, likes: tuple[str | None, ...]) -> Column | None:
    if column := roles.find(role, [folded(role)]):
        return column
    sole = sole_candidate(roles, role, roles.remaining(), likes[0])
    if role == "inlet":
        return sole or roles.find(role, INLET_NAMES)
    if sole and role != CUP_RATE:
        return sole
    gauges = (
        column for own in _GAUGES.get(role, ()) for column in gauge_columns(roles, [own], axis).values()
    )
    return next(gauges, None) or sole or sole_candidate(roles, role, roles.remaining(), *likes)


def _from_drip(source: TableSource, times: NDArray, flows: NDArray) -> NDArray:
    """A table that is timed from the first drip leaves it to the bed when that comes."""
    return times - max(times[max(int(np.argmax(flows > 0)) - 1, 0)], 0.0) * source.follows_drip


def _flow_into_cup(table: Table, column: Column, times: NDArray, held: NDArray) -> tuple[NDArray, NDArray]:
    """Flows that take the cup through what it `held` at each time. After the last, nothing more comes."""
    if (light := noise.too_light(held)).size:
        raise table.fault(
            "the cup holds much less here than before, as if it was lifted or the scale was tared. "
            "Remove the rows that do not belong to the run",
            column,
            light[0],
        )
    if table.source.follows_drip and times[0] > 0:
        times, held = np.append(0.0, times), np.append(0.0, held)
    last = np.append(np.diff(times) > 0, True)
    times, held = times[last], noise.collected(times[last], held[last])
    if held[-1] <= held[0]:
        raise table.fault("the cup gains nothing in these rows. Add more, or name another column", column)
    flows = np.diff(held) / np.diff(times)
    # A cup that is already filling in the first row started before it. Otherwise that row is the tare.
    if flows[0] > 0 and 0 < held[0] <= flows[0] * times[0]:
        times[0] -= held[0] / flows[0]
    times, flows = (own[np.argmax(flows > 0) :] for own in (times, flows))
    if len(flows) > noise.FEW_ROWS:  # so many steps would each cost the solver a fresh start
        gaps = np.diff(times)
        means = np.convolve(flows * gaps, [1, 1]) / np.convolve(gaps, [1, 1])
        return np.pad(times, 1, "edge"), np.pad(means, 1)
    return np.repeat(times, 2), np.concatenate([[0.0], np.repeat(flows, 2), [0.0]])


def _axis(roles: Roles, counts: Collection[str]) -> tuple[str, Column | None]:
    """One that an option names goes first, and then the time."""
    names = [name for name in ("time", *counts) if name in roles.chosen] or ["time", *counts]
    for name in names:
        if column := roles.find(name) or roles.find_by_other_name(name):
            return next((own for own in counts if own == counted_by(column.unit)), name), column
    return "time", None


def _unit_and_form(
    roles: Roles, role: str, column: Column, likes: tuple[str | None, ...]
) -> tuple[str, Form]:
    like = likes[0]
    # A pressure drop and a flow rate are differences themselves, and a pump's log is its record.
    named = column if role == "inlet" else without(_NO_FUNCTION, column)
    formula = column_formula(roles, role, named, "", like or "UNIT")
    if formula.relative and like != "" and (formula.form != PLAIN or roles.stated_unit(role, column) != "-"):
        raise roles.table.fault(
            f"this is a share of another value, but the {role} itself is needed. Multiply it out, and put "
            "the unit in the heading",
            column,
        )
    roles, column = with_inner_unit(roles, role, column, formula)
    unitless = like == "" and roles.stated_unit(role, column) is None
    return "" if unitless else roles.unit(role, column, *likes), formula.form


def _corners(table: Table, column: Column, times: NDArray, values: NDArray) -> NDArray:
    """The rows to keep. Of those with one time, the first ends a ramp and the last starts the next."""
    if (back := np.flatnonzero(np.diff(times) < 0)).size:
        raise table.fault(
            f"times must rise, but this is earlier than row {table.rows[back[0]].number}. Correct or sort "
            f"the rows, or choose one run with {option('where', 'VALUE', 'HEADING')}",
            column,
            back[0] + 1,
        )
    first, last = np.searchsorted(times, times), np.searchsorted(times, times, side="right") - 1
    if (lost := np.flatnonzero((values != values[first]) & (values != values[last]))).size:
        message = (
            "three or more rows have this time. The first and the last make a step, and those between are "
            "left out. Average them if they are repeats, or write the times with more digits"
        )
        table.warn(message, column, lost[0])
    rows = np.arange(len(times))
    return (rows == last) | ((rows == first) & (values != values[last]))
