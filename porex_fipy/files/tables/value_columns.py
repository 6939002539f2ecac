"""The columns that hold a solute's concentrations and their errors."""

import math
import re
from collections.abc import Mapping

from porex_fipy.errors import InputError
from porex_fipy.files.tables.formulas import Formula, mentions_ratio, read_formula
from porex_fipy.files.tables.headings import Column, folded, without_spread
from porex_fipy.files.tables.roles import Roles, sole_candidate
from porex_fipy.files.tables.source import option
from porex_fipy.files.tables.transforms import PLAIN
from porex_fipy.files.tables.value_units import whole_heading
from porex_fipy.files.units import to_si
from porex_fipy.files.units.reading import fits

_ERROR_WORDS = (
    *("error", "err", "stderr", "stderror", "standarderror", "se", "sem", "uncertainty", "sigma", "σ", "±"),
    *("sd", "std", "stdev", "stddev", "standarddeviation"),
)
ERROR_WORD = re.compile(
    rf"(?<![^\W_])(?:{'|'.join('[ _.]*'.join(word) for word in sorted(_ERROR_WORDS, key=len, reverse=True))})"
    r"(?![^\W_])\.?",
    re.IGNORECASE,
)
INLET_NAMES = (
    *("c0", "cin", "cinf", "cinlet", "cinfluent", "cfeed"),
    *(word + suffix for word in ("influent", "inlet", "feed") for suffix in ("", "conc", "concentration")),
)
_WORDS = ("c", "conc", "concentration", "cc0", "coverc0")
_SECTION = re.compile(r"(.+) at x ?= ?(.+)", re.IGNORECASE)


def error_role(solute: str) -> str:
    return f"{solute}_error"


def find_value_columns(roles: Roles, solutes: Mapping[str, str], position: float | None) -> dict[str, Column]:
    found = {solute: column for solute in solutes if (column := _named_column(roles, solute, position))}
    if not found and len(solutes) == 1:
        ((solute, unit),) = solutes.items()
        if column := _unnamed_column(roles, solute, unit):
            found[solute] = column
    if not found:
        raise roles.table.fault(
            f"no column is named after a solute of the case ({', '.join(solutes)}). {roles.table.listing()}. "
            f"Name the column with {option('columns', 'HEADING', next(iter(solutes), 'SOLUTE'))}"
        )
    return found


def speaks_of_solutes(roles: Roles, solutes: Mapping[str, str]) -> bool:
    """Whether a column is meant as a concentration, by its name or its unit, even if it cannot be read."""

    def by_unit(column: Column, solute: str) -> bool:
        likes = solutes[solute], "", "kg/m^3", "mol/m^3"
        has_unit = column.unit is not None and any(fits(column.unit, like) for like in likes)
        return has_unit or mentions_ratio(whole_heading(column), solute) or column.is_called(*_WORDS)

    return any(
        _named_column(roles, solute, None) or any(by_unit(own, solute) for own in _candidates(roles, solute))
        for solute in solutes
    )


def _candidates(roles: Roles, solute: str) -> list[Column]:
    others = roles.remaining()
    return [c for c in others if not _is_error(c, solute) and not _SECTION.fullmatch(c.name)]


def _named_column(roles: Roles, solute: str, position: float | None) -> Column | None:
    name = folded(solute)
    if position is not None and solute not in roles.chosen:
        for column in roles.table.columns:
            section = _SECTION.fullmatch(column.name)
            if section and folded(section[1]) == name and _is_at(section[2], position):
                return column
    spellings = [spelling for word in _WORDS for spelling in (name + word, word + name)]
    if named := roles.find(solute, [name]) or roles.find(solute, spellings):
        return named
    formulas = {column: read_formula(whole_heading(column), solute) for column in _candidates(roles, solute)}
    own = {
        column: formula
        for column, formula in formulas.items()
        if formula and formula.names_solute and not formula.label and formula.derived
    }
    rivals = [one for column, one in formulas.items() if column not in own and one and _has_dimension(one)]
    return None if len(rivals) == 1 and not rivals[0].label else _plainest(own)


def _unnamed_column(roles: Roles, solute: str, unit: str) -> Column | None:
    """For the only solute: the one column that can be a concentration, or else the one that says C/C0."""
    others = _candidates(roles, solute)
    others = [column for column in others if not column.is_called(*INLET_NAMES)] or others
    formulas = {column: read_formula(whole_heading(column), solute) for column in others}
    sole = sole_candidate(roles, solute, others, unit, "", "kg/m^3")
    if sole is not None and (len(others) == 1 or _has_dimension(formulas[sole])):
        return sole
    ratios = [column for column in others if mentions_ratio(whole_heading(column), solute)]
    bare = {
        column: formula
        for column, formula in formulas.items()
        if formula and not formula.label and formula.derived
    }
    return _plainest(bare) or (sole if not ratios or sole in ratios else None)


def _plainest(formulas: Mapping[Column, Formula]) -> Column | None:
    """A table may hold C/C0 beside functions of it, which say nothing more."""
    columns = [column for column, formula in formulas.items() if formula.form == PLAIN] or list(formulas)
    return columns[0] if len(columns) == 1 else None


def _has_dimension(formula: Formula | None) -> bool:
    return (
        formula is not None
        and formula.form == PLAIN
        and fits(formula.unit or "", None)
        and formula.unit not in (None, "", "-", "%", "1")
    )


def _is_at(depth: str, position: float) -> bool:
    try:
        return math.isclose(to_si(depth, "m"), position, rel_tol=1e-5)
    except InputError:
        return False


def _error_names(*names: str) -> list[str]:
    return [
        spelling
        for name in map(folded, names)
        for word in _ERROR_WORDS
        for spelling in (name + word, word + name)
    ]


def _is_error(column: Column, solute: str) -> bool:
    last_word = re.split(r"[\s_]", column.name)[-1]
    of_ratio = ERROR_WORD.search(without_spread(column.heading)) and mentions_ratio(column.heading, solute)
    named = column.is_called(*_error_names(solute, "")) or folded(last_word) in _ERROR_WORDS
    return named or (bool(of_ratio) and folded(solute) not in _ERROR_WORDS)


def find_error_column(roles: Roles, solute: str, values: Mapping[str, Column]) -> Column | None:
    """A bare "error" or "sd" belongs to the column on its left."""
    own = values[solute]
    names = _error_names(solute, own.name or solute, own.heading or solute)
    if (named := roles.find(error_role(solute), names)) and (named != own):
        return named
    for column in roles.table.columns[own.index + 1 : own.index + 2]:
        rest = ERROR_WORD.sub("", column.heading)
        formula = read_formula(rest, solute) if rest != column.heading else None
        bare = column.is_called(*_ERROR_WORDS) or (formula and formula.relative and not formula.label)
        if bare and column not in [*values.values(), *roles.chosen.values()]:
            return column
    return None
