"""What a column of concentrations holds: in which unit, and as which function."""

import re
from dataclasses import replace
from typing import NamedTuple

from porex_fipy.files.tables.formulas import Formula, read_formula
from porex_fipy.files.tables.headings import Column, without_spread
from porex_fipy.files.tables.roles import Roles
from porex_fipy.files.tables.source import option
from porex_fipy.files.tables.transforms import PLAIN, Form
from porex_fipy.files.units import scale_of
from porex_fipy.files.units.reading import fits

_OVER_A_CONSTANT = re.compile(r"\bc ?/ ?c_?(?:s|sat|eq|ref)\b", re.IGNORECASE)


class ValueUnit(NamedTuple):
    text: str
    scale: float
    """To SI, or to C/C0."""
    relative: bool


def whole_heading(column: Column) -> str:
    """The heading, with the unit from the row below it."""
    below = column.unit is not None and column.name == column.heading
    return without_spread(column.heading) + (f" [{column.unit}]" if below else "")


def column_formula(roles: Roles, role: str, column: Column, solute: str, like: str) -> Formula:
    """What the column holds. A formula in `units` replaces the heading's, and a unit only its unit."""
    heading = whole_heading(column)
    # A solute without a unit may be counted in its solubility.
    written = read_formula(_OVER_A_CONSTANT.sub("C", heading) if like in ("", "-") else heading, solute)
    roles.stated_unit(role, column)  # refuses two units that disagree
    typed = roles.units.get(role, "").strip()
    given = read_formula(f"[{typed}]", solute) if role in roles.units else written
    if given is None:
        relative = 'or "C/C0", "1-C/C0", "C0/C", "ln(C/C0)" or "-log10(C/C0)" as the unit' if solute else ""
        text = f'the unit "{typed}"' if role in roles.units else "the heading"
        raise roles.table.fault(
            f"{text} has a function or an operator that porex does not understand. Convert the column, or "
            f"say what it holds: {option('units', like or '-', role)} {relative}".strip(),
            column,
        )
    if role not in roles.units or written is None:
        return given
    if given.derived:
        if given.form == PLAIN != written.form:
            said = written.form.text("C/C0" if written.relative else "C")
            message = (
                f'the heading says {said}, but the values are taken as plain "{typed}", as an option says'
            )
            roles.table.warn(message, column)
        return given
    if not written.relative:
        return written._replace(unit=typed)
    if typed in ("", "-", "1", "%") and (
        restated := read_formula(f"{written.form.text('C/C0')} [{typed or '-'}]", "")
    ):
        return restated
    if written.form != PLAIN:
        raise roles.table.fault(
            f'the heading says {written.form.text("C/C0")}, which cannot be in "{typed}". Leave the unit out',
            column,
        )
    return given


def with_inner_unit(roles: Roles, role: str, column: Column, formula: Formula) -> tuple[Roles, Column]:
    """Copies in which the unit is that of the concentration inside a function, such as ln(C [mg/L])."""
    if formula.form == PLAIN:
        return roles, column
    inner = replace(column, name=column.heading, unit=formula.unit, rival_unit=None)
    return roles.with_unit(role, formula.unit), inner


def value_unit(
    roles: Roles, role: str, column: Column, solute: str, like: str, density: float | None
) -> tuple[ValueUnit, Form]:
    """How to bring a column to the SI unit of a solute whose unit is `like`, once its form is undone."""
    formula = column_formula(roles, role, column, solute, like)
    plain_solute = like in ("", "-")
    if formula.relative:
        # For a solute without a unit, C/C0 is the concentration itself.
        return ValueUnit(formula.unit or "", 0.01 if formula.unit else 1.0, not plain_solute), formula.form
    roles, column = with_inner_unit(roles, role, column, formula)
    stated = roles.stated_unit(role, column)
    if stated in (None, "", "-", "1"):
        if plain_solute or (stated is not None and formula.form == PLAIN):
            return ValueUnit("", 1.0, not plain_solute), formula.form
        raise roles.table.fault(
            "the unit is missing. Put it in the heading in [brackets], or give it like "
            f'{option("units", like, role)}, or "{formula.form.text("C/C0")}" in place of "{like}"',
            column,
        )
    return _absolute_unit(roles, role, column, like, density), formula.form


def _absolute_unit(roles: Roles, role: str, column: Column, like: str, density: float | None) -> ValueUnit:
    # The density converts between a mass per volume and a mass per mass.
    other, power = ("kg/kg", 1) if fits(like, "kg/m^3") else ("kg/m^3", -1)
    convertible = like not in ("", "-") and (power == 1 or fits(like, "kg/kg"))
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
