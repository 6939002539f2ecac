"""Measured concentrations and their standard errors, one series per solute, in SI."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator

from porex_fipy.errors import InputError
from porex_fipy.files.tables.axis import read_axis
from porex_fipy.files.tables.formulas import logarithm_named
from porex_fipy.files.tables.headings import AXIS_NAMES, Column, folded, without
from porex_fipy.files.tables.roles import Roles
from porex_fipy.files.tables.source import TableSource, Text, option
from porex_fipy.files.tables.table import Table, read_table
from porex_fipy.files.tables.transforms import PLAIN, Form
from porex_fipy.files.tables.value_columns import (
    ERROR_WORD,
    error_role,
    find_error_column,
    find_value_columns,
)
from porex_fipy.files.tables.value_units import ValueUnit, value_unit
from porex_fipy.files.units import quantity, to_si


def _pore_water(given: object) -> str | float:
    if isinstance(given, str) and given.strip().lower() in ("mobile", "total"):
        return given.strip().lower()
    with suppress(InputError):
        if 0 < (content := to_si(given, "")) <= 1:
            return content
    raise InputError('must be "mobile", "total", or the water content of the bed, between 0 and 1')


class Measurements(TableSource):
    """A table of concentrations against time, volume or pore volumes. docs/tables.md lists the keys."""

    label: Text | None = None
    position: Annotated[float, quantity("m", zero=True)] | None = None
    point: str | None = None
    resident: bool = False
    density: Annotated[float, quantity("kg/m^3")] | None = None
    baseline: Text | None = None
    c0: dict[str, Annotated[float, quantity(None)]] = Field(default_factory=dict)
    pore_water: Annotated[str | float, PlainValidator(_pore_water)] | None = None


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
            if source.baseline is not None:
                raise table.fault(
                    f"a baseline cannot be taken from {form.text('C/C0')}. Leave it out", column
                )
            _check_form(table.keep(kept), column, values[kept], unit, form, solute)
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
    table: Table, column: Column, values: NDArray, unit: ValueUnit, form: Form, solute: str
) -> None:
    """Refuse numbers that belie their heading, as when a log removal has the sign of log10(C/C0)."""
    typical = float(np.median(values))
    if not unit.relative or any(folded(role) == folded(solute) for role in table.source.units):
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


class ErrorReader:
    """Reads the standard errors of `values`: (kept row), in SI or as C/C0, with their form undone."""

    def __init__(self, table: Table, values: NDArray, unit: ValueUnit, form: Form) -> None:
        self._table, self._values, self._unit, self._form = table, values, unit, form

    def read(
        self, roles: Roles, solute: str, columns: Mapping[str, Column], like: str, density: float | None
    ) -> NDArray | None:
        column = columns[solute]
        written, shares = self._table.errors_in_cells(column, self._unit.text)
        errors = np.where(shares, self._from_percent(written), self._in_si(written, self._unit, self._form))
        own = find_error_column(roles, solute, columns)
        if own is not None and (np.isnan(written).all() or self._table.holds_numbers(own)):
            if error_role(solute) not in roles.chosen and not np.isnan(written).all():
                raise self._table.fault(
                    f"errors stand both after a ± in column {column} and here. Remove either, or choose this "
                    f"column with {option('columns', str(own.index + 1), error_role(solute))}",
                    own,
                )
            column, errors = own, self._from_column(roles, solute, column, own, like, density)
        if np.isnan(errors).all():
            return None
        if (faulty := np.flatnonzero(~(errors > 0))).size:
            raise self._table.fault(
                "every value needs an error above zero, as the fit divides by it. "
                "Give one, or empty the value",
                column,
                faulty[0],
            )
        return errors

    def _from_column(
        self, roles: Roles, solute: str, of_values: Column, column: Column, like: str, density: float | None
    ) -> NDArray:
        role, unit, form = error_role(solute), self._unit, self._form
        stated = roles.stated_unit(role, column)
        if stated == "%" != unit.text:
            return self._from_percent(self._table.readings(column, "%"))
        inner = without(ERROR_WORD, column)
        if log := logarithm_named(stated or inner.heading):
            form = log
        elif _says_more(stated, inner.heading, of_values, unit, form):
            unit, form = value_unit(roles, role, inner, solute, like, density)
        if unit.relative != self._unit.relative:
            remedy = option("units", self._unit.text or "C/C0", role)
            raise self._table.fault(f"errors and values must both be C/C0, or neither. Give {remedy}", column)
        return self._in_si(self._table.readings(column, unit.text), unit, form)

    def _in_si(self, written: NDArray, unit: ValueUnit, form: Form) -> NDArray:
        return form.propagate(written, self._values / unit.scale) * unit.scale

    def _from_percent(self, written: NDArray) -> NDArray:
        return self._form.share(written / 100, self._values / self._unit.scale) * self._unit.scale


def _says_more(stated: str | None, heading: str, of_values: Column, unit: ValueUnit, form: Form) -> bool:
    """Whether the errors have a unit or a formula of their own, rather than that of their values."""
    if form.kind == "plain":
        return stated not in (None, unit.text)
    if stated in (None, "-", "%", of_values.unit):
        return re.search(r"/c_?[0oi]", heading, re.IGNORECASE) is not None
    return True
