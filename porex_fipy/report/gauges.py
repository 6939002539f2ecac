"""Which gauges of a log say something about a case, and what they would read in a run of it."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.files.tables.gauges import CUP, CUP_RATE, PRESSURE, PUMP_RATE
from porex_fipy.files.tables.logs import Log
from porex_fipy.files.tables.measurements import Series
from porex_fipy.files.tables.source import option
from porex_fipy.solvers.result import Result

_SAME = 0.02  # by which a schedule may differ from its table, since it is rid of noise
_NODES = (np.arange(16) + 0.5) / 16
_NO_PRESSURE = "bed.permeability or bed.grain_diameter, and flow.viscosity or flow.temperature"


def readings(gauge: str, result: Result, start: NDArray, end: NDArray) -> NDArray:
    """In m³, m³/s or Pa. Over a span of time it is the mean, or for the cup what was collected in it."""
    hydraulics, spans = result._hydraulics, end > start
    if gauge == CUP:
        return result.volume_at(end) - result.volume_at(start) * spans
    if gauge == PRESSURE:
        times = start[:, None] + (end - start)[:, None] * (_NODES if spans.any() else np.zeros(1))
        return np.asarray(hydraulics.pressure_at(times)).mean(1)
    if gauge == CUP_RATE:
        rate, passed = result._cup_rate_at(end), result.volume_at(end) - result.volume_at(start)
    else:
        pumped = hydraulics.pumped
        rate, passed = pumped.at(end), pumped.integral(end) - pumped.integral(start)
    return np.divide(passed, end - start, out=np.array(rate, dtype=float), where=spans)


def telling_series(case: Case, log: Log) -> tuple[list[Series], list[str]]:
    """Those that the model can be held against, and why any other is left out."""
    kept, reasons = [], {}
    for role, column in log.columns.items():
        series = log.series(role)
        if role == PRESSURE and not has_pressure(case):
            reasons[column] = f"needs {_NO_PRESSURE}"
        elif not log.is_named and (reason := _why_not(case, log, series)):
            reasons[column] = reason
        else:
            kept.append(series)
    if reasons and (log.is_named or not kept):
        column, reason = next(iter(reasons.items()))
        remedy = "Add them" if _NO_PRESSURE in reason else "Give a table of something else that was measured"
        raise log.roles.table.fault(f"this {reason}, so it cannot be compared. {remedy}", column)
    return kept, [f"{column} {reason}, and is left out" for column, reason in reasons.items()]


def unused_columns(case: Case, log: Log) -> list[str]:
    """Beside concentrations a gauge counts only if it is named. This says so where the bed sets its value."""
    return [
        f"to compare {column} too, give {option('columns', column.name, role)}"
        for role, column in log.columns.items()
        if has_pressure(case)
        and not _is_prescribed(case, role)
        and (case.flow.pushing_key or role == PRESSURE)
    ]


def has_pressure(case: Case) -> bool:
    return bool(case.flow.known_viscosity and case.bed.given("permeability", "grain_diameter"))


def _is_prescribed(case: Case, role: str) -> bool:
    flow = case.flow
    if role == PRESSURE:
        return flow.pressure_drop is not None
    return not (flow.pushing_key or flow.cup_rate) if role == PUMP_RATE else flow.cup_rate is not None


def _why_not(case: Case, log: Log, series: Series) -> str | None:
    flow, role = case.flow, series.content
    own = getattr(flow, next(iter(flow.given("rate", "cup_rate", "darcy_flux", "pressure_drop")), ""), None)
    is_source = own is not None and own.file is not None and own.file.samefile(log.source.file)
    # A plain "flow" is taken for the cup's, unless it is the very one that is pumped.
    if own is not None and is_source and role == CUP_RATE:
        gap = np.abs(own.at(series.end) - series.value).mean()
        if gap < _SAME * np.abs(series.value).mean():
            return "drives the case"
    if _is_prescribed(case, role) and (is_source or len(log.columns) > 1):
        return "drives the case" if is_source else "is set by the case"
    if not series.value.any() and len(log.columns) > 1:
        return "is zero throughout"
    if (
        role == PUMP_RATE
        and flow.pressure_drop
        and flow.start == "dry"
        and {CUP, CUP_RATE} & set(log.columns)
    ):
        return "first fills the machine, which a given pressure knows nothing of"
    return None
