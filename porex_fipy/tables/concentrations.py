"""The columns that hold a solute's concentrations and their errors."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from porex_fipy.errors import InputError
from porex_fipy.tables.advice import option
from porex_fipy.tables.headings import Column, plain
from porex_fipy.tables.roles import Roles, fits, sole_candidate
from porex_fipy.units import scale_of, to_si

_ERROR_WORDS = (
    *("error", "err", "stderr", "stderror", "standarderror", "se", "sem", "uncertainty", "sigma", "σ", "±"),
    *("sd", "std", "stdev", "stddev", "standarddeviation"),
)
_RELATIVE = re.compile(r"c ?(?:/|[ _]over[ _]) ?c_?(?:0|₀|o|in)(?![^\W_])", re.IGNORECASE)
_SECTION = re.compile(r"(.+) at x ?= ?(.+)", re.IGNORECASE)


class ValueUnit(NamedTuple):
    text: str
    scale: float
    """To SI, or to C/C0."""
    relative: bool


def error_role(solute: str) -> str:
    return f"{solute}_error"


def find_value_columns(roles: Roles, solutes: Mapping[str, str], position: float | None) -> dict[str, Column]:
    found = {solute: column for solute in solutes if (column := _named_column(roles, solute, position))}
    if not found and len(solutes) == 1:
        ((solute, unit),) = solutes.items()
        others = [
            column
            for column in roles.remaining()
            if not _is_error(column, solute) and not _SECTION.fullmatch(column.name)
        ]
        if column := sole_candidate(roles, solute, others, unit, "", "kg/m^3"):
            found[solute] = column
    if not found:
        raise roles.table.fault(
            f"no column is named after a solute of the case ({', '.join(solutes)}). {roles.table.listing()}. "
            f"Name the column with {option('columns', 'HEADING', next(iter(solutes), 'SOLUTE'))}"
        )
    return found


def _named_column(roles: Roles, solute: str, position: float | None) -> Column | None:
    name = plain(solute)
    if position is not None and solute not in roles.chosen:
        for column in roles.table.columns:
            section = _SECTION.fullmatch(column.name)
            if section and plain(section[1]) == name and _is_at(section[2], position):
                return column
    words = ("c", "conc", "concentration", "cc0", "coverc0")
    spellings = [spelling for word in words for spelling in (name + word, word + name)]
    return roles.find(solute, [name]) or roles.find(solute, spellings)


def _is_at(depth: str, position: float) -> bool:
    try:
        return math.isclose(to_si(depth, "m"), position, rel_tol=1e-5)
    except InputError:
        return False


def _error_names(*names: str) -> list[str]:
    return [
        spelling
        for name in map(plain, names)
        for word in _ERROR_WORDS
        for spelling in (name + word, word + name)
    ]


def _is_error(column: Column, solute: str) -> bool:
    last_word = re.split(r"[\s_]", column.name)[-1]
    return column.is_called(*_error_names(solute, "")) or plain(last_word) in _ERROR_WORDS


def find_error_column(roles: Roles, solute: str, values: Mapping[str, Column]) -> Column | None:
    """A bare "error" or "sd" belongs to the column on its left."""
    own = values[solute]
    if named := roles.find(error_role(solute), _error_names(solute, own.name or solute)):
        return named
    for column in roles.table.columns[own.index + 1 : own.index + 2]:
        if column.is_called(*_ERROR_WORDS) and column not in [*values.values(), *roles.chosen.values()]:
            return column
    return None


def value_unit(roles: Roles, role: str, column: Column, like: str, density: float | None) -> ValueUnit:
    """How to bring a column to the SI unit of a solute whose unit is `like`."""
    stated = roles.stated_unit(role, column)
    plain_solute = like in ("", "-")
    named_relative = _RELATIVE.search(column.heading) is not None
    if stated is not None and _RELATIVE.search(stated):
        percent = "%" in stated
        return ValueUnit("%" * percent, 0.01 if percent else 1.0, not plain_solute)
    if stated in ("", "-", "1") or (stated is None and (named_relative or plain_solute)):
        return ValueUnit("", 1.0, not plain_solute)
    if stated == "%" and named_relative:
        return ValueUnit("%", 0.01, not plain_solute)
    # The density converts between a mass per volume and a mass per mass.
    other, power = ("kg/kg", 1) if fits(like, "kg/m^3") else ("kg/m^3", -1)
    convertible = not plain_solute and (power == 1 or fits(like, "kg/kg"))
    unit = roles.unit(role, column, *((like, other) if convertible else (like,)))
    if fits(unit, like):
        return ValueUnit(unit, scale_of(unit), False)
    if density is None:
        remedy = option("units", "% C/C0", role) + " if it is a share of the inlet" if unit == "%" else None
        raise roles.table.fault(
            f'converting "{unit}" to "{like}" needs the density of the liquid. '
            f"Give it like {option('density', '1 g/mL')}, or give {remedy or option('units', 'UNIT', role)}",
            column,
        )
    return ValueUnit(unit, scale_of(unit) * density**power, False)
