"""The flow and the inlets as a step sees them: straight lines in time, which may span a table's rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.schedule import Schedule
from porex_fipy.compiled import inner


class Table(NamedTuple):
    """The flow, and then each solute's inlet, on the knots of them all."""

    times: NDArray  # (piece + 1,), which ends with infinity
    lines: NDArray  # (piece, 1 + solute, 2): the value at the piece's start, and its slope
    highest: NDArray  # (1 + solute,)

    @staticmethod
    def of(flow: Schedule, inlets: list[Schedule], duration: float) -> "Table":
        schedules = [flow, *inlets]
        times = np.unique(np.concatenate([own.times[own.times < duration] for own in schedules]))
        lines = np.array([own.line_from(times) for own in schedules]).transpose(2, 0, 1).copy()
        return Table(np.append(times, np.inf), lines, np.array([own.highest(duration) for own in schedules]))


@inner
def count_until(times: NDArray, time: float) -> int:
    """How many of the rising `times` are not after `time`."""
    low, high = 0, len(times)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] <= time else (low, middle)
    return low


@inner
def fit_step(table: Table, start: float, latest: float, slack: NDArray, ends: NDArray) -> float:
    """The end of the longest step up to `latest` that straight lines can follow, and in `ends` their values.

    The lines bring in just the table's volume and amounts by the step's end. Within the step, the volume may
    be off by `slack[0]`. At the highest flow, a solute's amount may be off by C × its own `slack`.
    """
    piece = count_until(table.times, start) - 1
    end, pieces = min(table.times[piece + 1], latest), 2
    while end < latest:
        longer = min(table.times[min(piece + pieces, len(table.lines))], latest)
        if not _fit(table, piece, start, longer, slack, ends):
            break
        end, pieces = longer, 2 * pieces
    _fit(table, piece, start, end, slack, ends)
    return end


@inner
def _on_piece(
    table: Table, piece: int, line: int, start: float, end: float
) -> tuple[float, float, float, float]:
    """The piece's part within the step: its two times, and the line's values at them."""
    early, late = max(table.times[piece], start), min(table.times[piece + 1], end)
    value, slope, knot = table.lines[piece, line, 0], table.lines[piece, line, 1], table.times[piece]
    return early, late, max(value + slope * (early - knot), 0.0), max(value + slope * (late - knot), 0.0)


@inner
def _product(flow_0: float, flow_1: float, inlet_0: float, inlet_1: float) -> float:
    """The mean of the product of two straight lines."""
    return (flow_0 * (2 * inlet_0 + inlet_1) + flow_1 * (inlet_0 + 2 * inlet_1)) / 6


@inner
def _fit(table: Table, first: int, start: float, end: float, slack: NDArray, ends: NDArray) -> bool:
    last, length = count_until(table.times, end), end - start
    last -= table.times[last - 1] == end
    for line in range(len(ends)):
        if last <= first + 1:
            _, _, ends[line, 0], ends[line, 1] = _on_piece(table, first, line, start, end)
            continue
        mean = moment = amount = top = 0.0
        for piece in range(first, last):
            early, late, a, b = _on_piece(table, piece, line, start, end)
            _, _, flow_a, flow_b = _on_piece(table, piece, 0, start, end)
            share, top = (late - early) / length, max(top, a, b)
            mean += share * (a + b) / 2
            moment += (
                share * (((early + late) / 2 - start) / length - 0.5) * (a + b) / 2
                + share * share * (b - a) / 12
            )
            amount += share * _product(flow_a, flow_b, a, b)
        room = max(min(mean, table.highest[line] - mean), 0.0)
        swing = min(max(6 * moment, -room), room)
        carried = _product(ends[0, 0], ends[0, 1], mean - swing, mean + swing) if line else 0.0
        factor = amount / carried if carried > 0 else 1.0
        ends[line, 0], ends[line, 1] = factor * (mean - swing), factor * (mean + swing)
        rise, missed = (ends[line, 1] - ends[line, 0]) / length, 0.0
        allowed = slack[line] * (top if line else 1.0)
        for piece in range(first, last):
            early, late, a, b = _on_piece(table, piece, line, start, end)
            a, b = a - ends[line, 0] - rise * (early - start), b - ends[line, 0] - rise * (late - start)
            weight = (late - early) * (table.highest[0] + 1e-200 if line else 1.0)
            halfway, missed = missed + weight * (3 * a + b) / 8, missed + weight * (a + b) / 2
            if max(abs(halfway), abs(missed)) > allowed:
                return False
    return True
