"""The standard errors of a column of concentrations: after a ± in its cells, or in a column of their own."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from porex_fipy.files.tables.formulas import logarithm_named
from porex_fipy.files.tables.headings import Column, without
from porex_fipy.files.tables.roles import Roles
from porex_fipy.files.tables.source import option
from porex_fipy.files.tables.table import Table
from porex_fipy.files.tables.transforms import Form
from porex_fipy.files.tables.value_columns import ERROR_WORD, error_role, find_error_column
from porex_fipy.files.tables.value_units import ValueUnit, value_unit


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
