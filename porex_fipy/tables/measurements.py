"""Measured concentrations, one series per solute, in SI."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.tables.advice import option
from porex_fipy.tables.axis import read_axis
from porex_fipy.tables.concentrations import (
    ValueUnit,
    error_role,
    find_error_column,
    find_value_columns,
    value_unit,
)
from porex_fipy.tables.headings import AXIS_NAMES, Column
from porex_fipy.tables.roles import Roles
from porex_fipy.tables.source import TableSource, Text, read_table
from porex_fipy.tables.table import Table
from porex_fipy.units import quantity, to_si


class Measurements(TableSource):
    """A table of concentrations against time, volume or pore volumes."""

    label: Text | None = None
    """Legend text."""
    position: Annotated[float, quantity("m", zero=True)] | None = None
    """The depth of the measurement, if it is not the outlet."""
    point: str | None = None
    """The one of `run.points` at which it was measured."""
    resident: bool = False
    """Whether a measurement at depth is of the liquid in the pores, rather than of the liquid passing."""
    density: Annotated[float, quantity("kg/m^3")] | None = None
    """Of the liquid: turns collected mass into volume, and mg/g into mg/L or back."""
    baseline: Text | None = None
    """The reading for clean liquid, which is subtracted: "first" (row) or a quantity."""


@dataclass(frozen=True)
class Series:
    """One solute's measurements in SI. `start` equals `end` for point samples, and differs for vials."""

    solute: str
    axis: Literal["time", "volume", "pore_volumes"]
    start: NDArray
    end: NDArray
    value: NDArray
    error: NDArray | None
    relative: bool
    """Whether `value` and `error` are C/C0, to be multiplied by the inlet concentration."""
    axis_unit: str
    table_unit: ValueUnit
    """The unit in which the table gave the values."""


def read_measurements(source: Measurements, solutes: Mapping[str, str]) -> list[Series]:
    """A series, in the order of the rows, for each of `solutes` (name -> unit) that the table holds."""
    table = read_table(source)
    roles = Roles(table, [*AXIS_NAMES, *solutes, *map(error_role, solutes)])
    axis = read_axis(roles, source.density)
    columns = find_value_columns(roles, solutes, source.position)
    series = []
    for solute, column in columns.items():
        unit = value_unit(roles, solute, column, solutes[solute], source.density)
        values = table.concentrations(column, unit.text) * unit.scale
        kept = axis.placed(roles, ~np.isnan(values))
        if not kept.any():
            continue
        value = values[kept] - _baseline(source, values, unit)
        error = None
        if error_column := find_error_column(roles, solute, columns):
            error_unit = _error_unit(roles, solute, error_column, solutes[solute], source.density, unit)
            error = _errors(table.keep(kept), error_column, error_unit, value)
        start, end = axis.start[kept], axis.end[kept]
        series.append(Series(solute, axis.name, start, end, value, error, unit.relative, axis.unit, unit))
    if not series:
        raise table.fault("there are no values from the run. Fill them in, or name another column", column)
    return series


def _baseline(source: Measurements, values: NDArray, unit: ValueUnit) -> float:
    if source.baseline is None:
        return 0.0
    if source.baseline.strip().casefold() == "first":
        return float(values[~np.isnan(values)][0])
    try:
        baseline = to_si(source.baseline, unit.text)
    except InputError as error:
        raise InputError(f"{source.file}: baseline: {error}. Or give {option('baseline', 'first')}") from None
    if baseline.unit is None and unit.text and baseline != 0:
        typed = f"{source.baseline} {unit.text}"
        raise InputError(f"{source.file}: the baseline needs a unit, like {option('baseline', typed)}")
    return baseline * unit.scale / to_si(f"1 {unit.text}")


def _error_unit(
    roles: Roles, solute: str, column: Column, like: str, density: float | None, of_values: ValueUnit
) -> ValueUnit | None:
    """None for a percentage of each value."""
    stated = roles.stated_unit(error_role(solute), column)
    if stated is None or stated == of_values.text:
        return of_values
    if stated == "%":
        return None
    unit = value_unit(roles, error_role(solute), column, like, density)
    if unit.relative != of_values.relative:
        remedy = option("units", of_values.text or "C/C0", error_role(solute))
        raise roles.table.fault(f"errors and values must both be C/C0, or neither. Give {remedy}", column)
    return unit


def _errors(table: Table, column: Column, unit: ValueUnit | None, values: NDArray) -> NDArray | None:
    if unit is None:
        errors = table.numbers(column, "%") / 100 * np.abs(values)
    else:
        errors = table.numbers(column, unit.text) * unit.scale
    if np.isnan(errors).all():
        return None
    if (faulty := np.flatnonzero(~(errors > 0))).size:
        raise table.fault(
            "every value needs an error above zero, as the fit divides by it. Give one, or empty the value",
            column,
            faulty[0],
        )
    return errors
