"""Measured concentrations, one series per solute, in SI."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator

from porex_fipy.errors import InputError
from porex_fipy.files.tables.axis import read_axis
from porex_fipy.files.tables.headings import AXIS_NAMES, Column, folded
from porex_fipy.files.tables.roles import Roles
from porex_fipy.files.tables.source import TableSource, Text, option
from porex_fipy.files.tables.table import Table, read_table
from porex_fipy.files.tables.transforms import PLAIN, Form
from porex_fipy.files.tables.uncertainties import ErrorReader
from porex_fipy.files.tables.value_columns import error_role, find_value_columns
from porex_fipy.files.tables.value_units import ValueUnit, value_unit
from porex_fipy.files.units import quantity, to_si


def _pore_water(given: object) -> str | float:
    if isinstance(given, str) and given.strip().lower() in ("mobile", "total"):
        return given.strip().lower()
    try:
        if 0 < (content := to_si(given, "")) <= 1:
            return content
    except InputError:
        pass
    raise InputError('must be "mobile", "total", or the water content of the bed, between 0 and 1')


class Measurements(TableSource):
    """A table of concentrations against time, volume or pore volumes. It adds these keys to TableSource's."""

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
    c0: dict[str, Annotated[float, quantity(None)]] = Field(default_factory=dict)
    """Solute -> the C0 of its C/C0, if that is not the highest inlet up to the last sample."""
    pore_water: Annotated[str | float, PlainValidator(_pore_water)] | None = None
    """What a pore volume counts: "mobile" (the porosity), "total" (the pools too), or a water content."""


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
    """Whether `value` and `error` are C/C0, to be multiplied by the reference concentration."""
    axis_unit: str
    table_unit: ValueUnit
    """The unit in which the table gave the values."""
    form: Form = PLAIN
    """The function of them that the table gave, such as a logarithm. `value` and `error` have it undone."""


def read_measurements(source: Measurements, solutes: Mapping[str, str]) -> list[Series]:
    """A series, in the order of the rows, for each of `solutes` (name -> unit) that the table holds."""
    table = read_table(source)
    roles = Roles(table, [*AXIS_NAMES, *solutes, *map(error_role, solutes)])
    axis = read_axis(roles, source.density)
    columns = find_value_columns(roles, solutes, source.position)
    series = []
    for solute, column in columns.items():
        unit, form = value_unit(roles, solute, column, solute, solutes[solute], source.density)
        values = table.concentrations(column, unit.text, form) * unit.scale
        kept = axis.placed(roles, ~np.isnan(values))
        if not kept.any():
            continue
        if form != PLAIN:
            _check_form(source, table.keep(kept), column, values[kept], unit, form, solute)
        value = values[kept] - _baseline(source, values, unit)
        errors = ErrorReader(table.keep(kept), value, unit, form)
        error = errors.read(roles, solute, columns, solutes[solute], source.density)
        start, end = axis.start[kept], axis.end[kept]
        series.append(
            Series(solute, axis.name, start, end, value, error, unit.relative, axis.unit, unit, form)
        )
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


def _check_form(
    source: Measurements,
    table: Table,
    column: Column,
    values: NDArray,
    unit: ValueUnit,
    form: Form,
    solute: str,
) -> None:
    """Refuse numbers that belie their heading, as when a log removal has the sign of log10(C/C0)."""
    if source.baseline is not None:
        raise table.fault(f"a baseline cannot be taken from {form.text('C/C0')}. Leave it out", column)
    typical = float(np.median(values))
    if not unit.relative or any(folded(role) == folded(solute) for role in source.units):
        return
    if form.kind == "complement" and values.min() < -0.5:
        index, remedy = int(values.argmin()), option("units", "1-C/C0 %", solute) + " if it is in percent"
    elif form.spans_decades and typical > 3:
        inverse = Form("logarithm", -form.constant) if form.kind == "logarithm" else PLAIN
        index = int(values.argmax())
        remedy = (
            f'{option("units", inverse.text("C/C0"), solute)} if that is meant, or else "{form.text("C/C0")}"'
        )
    else:
        return
    raise table.fault(
        f"as {form.text('C/C0')}, this gives C/C0 = {values[index]:.3g}. Give {remedy}", column, index
    )
