"""Tables over depth: when each profile was taken, and what its values are of."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from copy import copy

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.tables.axis import Axis, NoAxis, read_axis
from porex_fipy.files.tables.counts import COUNTS
from porex_fipy.files.tables.depths import depth_columns, read_depths
from porex_fipy.files.tables.headings import Column, folded
from porex_fipy.files.tables.roles import Roles
from porex_fipy.files.tables.source import option
from porex_fipy.files.toml import suggest
from porex_fipy.files.units import Quantity, same_dimension, unit_of
from porex_fipy.files.units.reading import fits

LIQUID, SORBED, TOTAL = "liquid", "sorbed", "total"
_WORDS = {
    LIQUID: ("liquid", "resident", "porewater", "solution", "dissolved", "aqueous"),
    SORBED: ("sorbed", "adsorbed", "solid", "loading"),
    TOTAL: ("total",),
}
_MOST_PROFILES = 24

Profiles = list[tuple[float | None, NDArray]]
"""For each: when it was taken, or None for the end of the run, and which rows belong to it."""


def read_profiles(
    roles: Roles, time: float | None, density: float | None, is_stated: bool
) -> tuple[Axis, Profiles] | None:
    """The depths and the profiles, if the table holds any. Options may have stated that it does.

    Beside a time or a volume, depths make profiles only where rows share their time.
    """
    columns, table = depth_columns(roles), roles.table
    is_stated |= any(role in roles.chosen for role in columns)
    if not columns:
        if is_stated:
            raise table.fault(
                f"time and content describe a profile, but no column gives the depth. {table.listing()}. "
                f"Name it with {option('columns', 'HEADING', 'depth')}, or leave them out"
            )
        return None
    own, clock = copy(roles), None
    own.chosen = dict(roles.chosen)
    with suppress(InputError if time is not None else NoAxis):
        clock = read_axis(own, density)
    moments = np.zeros(0) if clock is None else np.unique(clock.end[~np.isnan(clock.end)])
    is_shared = (
        0 < len(moments) <= len(table.rows) / 2 and clock is not None and _differ(roles, columns, clock)
    )
    if clock is not None and not (is_stated or is_shared):
        return None
    roles.chosen = own.chosen
    depths = read_depths(roles, columns)
    if clock is None or not is_shared or (time is not None and len(moments) == 1):
        return depths, [(time, np.ones(len(table.rows), dtype=bool))]
    if np.isnan(clock.end).any():
        message = "this is empty. Repeat the profile's time in each of its rows"
        raise table.fault(message, clock.column, int(np.isnan(clock.end).argmax()))
    unit = COUNTS.get(clock.name) or (clock.unit if fits(clock.unit, "s") or clock.name != "time" else "s")
    if time is not None:
        rows = np.isclose(clock.end, time, rtol=1e-6, atol=0) & same_dimension(unit, unit_of(time) or "s")
        if not rows.any():
            raise table.fault(
                "no row has the time that is given. Leave time out, or correct it", clock.column
            )
        return depths, [(time, rows)]
    if len(moments) > _MOST_PROFILES:
        raise table.fault(
            f"{len(moments)} profiles are past the limit of {_MOST_PROFILES}. Read each depth as a curve, "
            f"with {option('where', 'VALUE', depths.column.name)} and {option('position', 'DEPTH')}"
        )
    clock.placed(roles, np.ones(len(table.rows), dtype=bool))
    return depths, [(Quantity(moment, unit), clock.end == moment) for moment in moments if moment >= 0]


def _differ(roles: Roles, columns: dict[str, Column], clock: Axis) -> bool:
    """Whether rows of one time differ in depth, and are not mere repeats."""
    index = next(iter(columns.values())).index
    pairs = {(when, row.at(index)) for when, row in zip(clock.end.tolist(), roles.table.rows, strict=True)}
    return len(pairs) > len({when for when, _ in pairs})


def named_content(given: str, solute: str, pools: Collection[str]) -> str | None:
    """SOLUTE.POOL, or else one of LIQUID, SORBED and TOTAL. None if the solute has nothing so called."""
    word = folded(given.removeprefix(f"{solute}."))
    return next((own for own, words in _vocabulary(solute, pools).items() if word in words), None)


def content_advice(given: str, pools: Iterable[str]) -> str:
    return suggest(given, [*_WORDS, *pools])


def _vocabulary(solute: str, pools: Collection[str]) -> dict[str, tuple[str, ...]]:
    """A pool goes before the general word that it shares its name with."""
    return {f"{solute}.{pool}": (folded(pool),) for pool in pools} | _WORDS


def content_in(column: Column, solute: str, pools: Collection[str]) -> str | None:
    """What a heading such as "total dye" or "dye.carbon" says."""
    heading = re.sub(
        rf"(?<![^\W_]){re.escape(solute)}(?![^\W_])", " ", column.name, count=1, flags=re.IGNORECASE
    )
    parts = re.findall(r"[^\W_]+", heading.casefold())
    said = {"".join(parts[first:last]) for last in range(len(parts) + 1) for first in range(last)}
    said.add(folded(heading).removeprefix(folded(solute)).removesuffix(folded(solute)))  # as in TotalBr
    return next((own for own, words in _vocabulary(solute, pools).items() if said.intersection(words)), None)


def choose_column(
    roles: Roles, solute: str, pools: Collection[str], content: str | None, alone: bool
) -> None:
    """Take the column whose heading says what it holds. Without `content`, a bare name goes first."""
    if solute in roles.chosen or (content is None and roles.table.called(folded(solute))):
        return
    filler = "(?:c|conc|concentration|content|in|on|phase|loading)*"
    name = re.escape(folded(solute))
    found = [
        column
        for column in roles.remaining()
        for own, words in _vocabulary(solute, pools).items()
        if content in (None, own)
        and (word := f"{filler}(?:{'|'.join(map(re.escape, words))}){filler}")
        and re.fullmatch(f"{name}{word}|{word}{name}" + f"|{word}" * alone, folded(column.name))
    ]
    remedy = f"Choose one with {option('content', TOTAL)}, or the like"
    if column := roles.table.only(list(dict.fromkeys(found)), remedy):
        roles.chosen[solute] = column
