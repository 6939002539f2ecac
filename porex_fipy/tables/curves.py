"""A quantity measured against time, such as an inlet concentration or a flow rate."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.tables.advice import option
from porex_fipy.tables.axis import Axis
from porex_fipy.tables.headings import plain
from porex_fipy.tables.roles import Roles, sole_candidate
from porex_fipy.tables.source import TableSource, read_table
from porex_fipy.tables.times import elapsed_times
from porex_fipy.units import scale_of


def read_curve(source: TableSource, role: str, like: str | None) -> tuple[NDArray, NDArray, str]:
    """Rising times and the values of the column `role`, both in SI, and that column's unit.

    `like` is any unit of the dimension that is needed: "" for a plain number, None for any.
    """
    table = read_table(source)
    roles = Roles(table, ["time", role])
    time_column = roles.find("time")
    column = roles.find(role, [plain(role)]) or sole_candidate(roles, role, roles.remaining(), like)
    if time_column is None or column is None:
        missing = "time" if time_column is None else role
        raise table.fault(
            f'no column is named "{missing}". {table.listing()}. '
            f"Name it with {option('columns', 'HEADING', missing)}"
        )
    unitless = like == "" and roles.stated_unit(role, column) is None
    unit = "" if unitless else roles.unit(role, column, like)
    values = table.concentrations(column, unit) * scale_of(unit)
    parts, time_unit = elapsed_times(roles, {"time": time_column})
    times = parts["time"]
    kept = np.flatnonzero(Axis("time", times, times, time_unit, time_column).placed(roles, ~np.isnan(values)))
    if kept.size == 0:
        raise table.fault("there are no values from the run. Fill them in, or name another column", column)
    if (stalled := np.flatnonzero(np.diff(times[kept]) <= 0)).size:
        before, here = kept[stalled[0]], kept[stalled[0] + 1]
        raise table.fault(
            f"times must rise, but this is not later than row {table.rows[before].number}. Correct or sort "
            f"the rows, or choose one run with {option('where', 'VALUE', 'HEADING')}",
            time_column,
            here,
        )
    return times[kept], values[kept], unit
