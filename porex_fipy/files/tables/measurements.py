"""Measured concentrations and their standard errors, one series per solute, in SI."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, product
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, model_validator

from porex_fipy.errors import InputError
from porex_fipy.files.tables.axis import Axis, AxisName, read_axis
from porex_fipy.files.tables.counts import COUNTS
from porex_fipy.files.tables.depths import DEPTH_ROLES
from porex_fipy.files.tables.formulas import logarithm_named
from porex_fipy.files.tables.gauges import GAUGES
from porex_fipy.files.tables.headings import AXIS_NAMES, Column, folded, without
from porex_fipy.files.tables.profiles import (
    LIQUID,
    SORBED,
    TOTAL,
    Profiles,
    choose_column,
    content_advice,
    content_in,
    named_content,
    read_profiles,
)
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
from porex_fipy.files.tables.value_units import ValueUnit, column_formula, value_unit
from porex_fipy.files.units import checked_unit, quantity, to_si
from porex_fipy.files.units.reading import fits


def _pore_water(given: object) -> str | float:
    if isinstance(given, str) and given.strip().lower() in ("mobile", "total"):
        return given.strip().lower()
    with suppress(InputError):
        if 0 < (content := to_si(given, "")) <= 1:
            return content
    raise InputError('must be "mobile", "total", or the water content of the bed, between 0 and 1')


def _moment(given: object) -> float:
    for like in ("s", "m^3", *COUNTS.values()):
        with suppress(InputError):
            if (moment := to_si(given, like)) >= 0:
                return moment
    raise InputError(
        f'must be a time or a volume, such as "5 d", "2 L", "0.8 PV" or "500 BV", but is {given}'
    )


class Measurements(TableSource):
    """A table of concentrations, or of the cup, the flow and the pressure. docs/tables.md lists the keys."""

    label: Text | None = None
    position: Annotated[float, quantity("m", zero=True)] | None = None
    point: str | None = None
    resident: bool = False
    density: Annotated[float, quantity("kg/m^3")] | None = None
    baseline: Text | None = None
    c0: dict[str, Annotated[float, quantity(None)]] = Field(default_factory=dict)
    pore_water: Annotated[str | float, PlainValidator(_pore_water)] | None = None
    time: Annotated[float, PlainValidator(_moment)] | None = None
    content: Text | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for of_profile, of_curve in product(("time", "content"), ("position", "point")):
            self.require_one(of_profile, of_curve, optional=True)
        return self


@dataclass(frozen=True)
class Series:
    """One solute's measurements in SI. `start` and `end` differ only for vials or slices."""

    solute: str
    axis: AxisName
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
    content: str = LIQUID
    """What a profile is of: "liquid", "sorbed", "total" or SOLUTE.POOL. Without a solute, the gauge."""
    time: float | None = None
    """When a profile was taken, in SI or as a count, which its `unit` tells. None is the end of the run."""


class Known(NamedTuple):
    """What a case knows of a solute: its pools, and the factors to its unit from other kinds, as mol/m³."""

    pools: Collection[str] = ()
    factors: Mapping[str, float] = {}


def read_measurements(
    source: Measurements, solutes: Mapping[str, str], known: Mapping[str, Known] | None = None
) -> list[Series]:
    """A series, in the order of the rows, for each of `solutes` (name -> unit) that the table holds.

    A table over depth gives one for each profile.
    """
    known = dict.fromkeys(solutes, Known()) | dict(known or {})
    roles, pools = roles_of(source, solutes), {name: known[name].pools for name in solutes}
    table, profiles = roles.table, _profiles(source, roles)
    axis, groups = profiles or (read_axis(roles, source.density), [(None, np.array(True))])
    stated = _stated_contents(source, pools)
    for solute in stated if profiles else ():
        choose_column(roles, solute, pools[solute], stated[solute], len(solutes) == 1)
    columns = find_value_columns(roles, {name: solutes[name] for name in stated}, source.position)
    series = []
    for solute, column in columns.items():
        like, content = solutes[solute], LIQUID
        if profiles:
            content, like = _content(source, roles, solute, column, like, stated[solute], pools[solute])
        typed = column_formula(roles, solute, column, solute, like).unit or ""
        others = known[solute].factors.items() if content == LIQUID else ()
        like, factor = next((pair for pair in others if fits(typed, pair[0])), (like, 1.0))
        unit, form = value_unit(roles, solute, column, solute, like, source.density)
        values = table.concentrations(column, unit.text, form) * unit.scale
        placed = axis.placed(roles, ~np.isnan(values))
        if form != PLAIN and placed.any():
            if source.baseline is not None:
                raise table.fault(
                    f"a baseline cannot be taken from {form.text('C/C0')}. Leave it out", column
                )
            _check_form(table.keep(placed), column, values[placed], unit, form, solute)
        for moment, kept in ((moment, placed & rows) for moment, rows in groups if (placed & rows).any()):
            value = values[kept] - _baseline(source, values, unit)
            errors = ErrorReader(table.keep(kept), value, unit, form)
            error = errors.read(roles, solute, columns, like, source.density)
            where = axis.name, axis.start[kept], axis.end[kept]
            numbers = value * factor, None if error is None else error * factor
            own = unit._replace(scale=unit.scale * factor)
            series.append(
                Series(solute, *where, *numbers, own.relative, axis.unit, own, form, content, moment)
            )
    if not series:
        raise table.fault("there are no values from the run. Fill them in, or name another column", column)
    return series


def profile_times(source: Measurements, solutes: Collection[str]) -> list[float | None]:
    """The `time` of each profile in the table. Most have none."""
    if source.given("position", "point"):
        return []
    profiles = _profiles(source, roles_of(source, solutes))
    return [moment for moment, _ in profiles[1]] if profiles else []


def roles_of(source: Measurements, solutes: Collection[str]) -> Roles:
    values = [*GAUGES, *solutes]
    return Roles(read_table(source), [*AXIS_NAMES, *DEPTH_ROLES, *values, *map(error_role, values)])


def _profiles(source: Measurements, roles: Roles) -> tuple[Axis, Profiles] | None:
    if source.given("position", "point"):
        return None
    return read_profiles(roles, source.time, source.density, bool(source.given("time", "content")))


def _stated_contents(source: Measurements, pools: Mapping[str, Collection[str]]) -> dict[str, str | None]:
    """By solute, for those that have the table's `content`."""
    if source.content is None:
        return dict.fromkeys(pools)
    named = {solute: named_content(source.content, solute, own) for solute, own in pools.items()}
    if not any(named.values()):
        advice = content_advice(source.content, dict.fromkeys(chain.from_iterable(pools.values())))
        raise InputError(f'{source.file}: content: no pool is called "{source.content}". {advice}')
    return {solute: content for solute, content in named.items() if content}


def _content(
    source: Measurements,
    roles: Roles,
    solute: str,
    column: Column,
    like: str,
    stated: str | None,
    pools: Collection[str],
) -> tuple[str, str]:
    """What a profile's column holds, and a unit of its dimension. What the solid holds may be per mass."""
    content = stated or content_in(column, solute, pools)
    unit = column_formula(roles, solute, column, solute, like).unit or ""
    is_other = unit not in ("", "-", "1") and fits(unit, None) and not fits(unit, like)
    if content is None and is_other and source.density is None and fits(unit, "mg/kg"):
        raise roles.table.fault(
            f'"{unit}" may be per mass of solid. Say what was measured, with {option("content", TOTAL)} for '
            f'a soil core, or "{SORBED}" or a pool\'s name for a loading. If it is the liquid, give '
            + option("density", "1 g/mL"),
            column,
        )
    return content or LIQUID, checked_unit(unit) if is_other and content not in (None, LIQUID) else like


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
        if error_role(solute) in roles.ignored:
            return None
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
