"""The name and the unit in a column's heading."""

import re
from dataclasses import dataclass

_ATOM = (
    r"(?:[kmµμunp]?g|[mµμu]?l|[mµμun]?mol|[mµμun]m|[cd]?m\^?[3³]|cc|m?s|secs?|seconds?|mins?|minutes?"
    r"|h|hrs?|hours?|d|days?|grams?|(?:milli)?lit(?:er|re)s?|pp[mbt])"
)
COMMON_UNIT = rf"{_ATOM}(?:(?:[_/]| / |[_ ]per[_ ]){_ATOM}|[ _·*.]{_ATOM}(?:\^?-1|⁻¹))?"
"""Units that are recognised without brackets. Pint would take nearly any letter for one."""

_BRACKETED = re.compile(r"(.*?)[\s_]*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_SUFFIXED = re.compile(rf"(.+?)[\s_,/]+(?:in[\s_])?({COMMON_UNIT}|%)", re.IGNORECASE)
_BARE_UNIT = re.compile(rf"{COMMON_UNIT}|[-%]|[^\W\d]+/\w+|[hms]+(?::[hms]+)+|\[.*\]|\(.*\)", re.IGNORECASE)

_TIME = ("time", "t", "elapsedtime", "timeelapsed", "elapsed", "timestamp")
_VOLUME = ("volume", "v", "vol", "mass", "weight", "beveragemass", "cumulativevolume", "cumulativemass")
AXIS_NAMES: dict[str, tuple[str, ...]] = {
    "time": _TIME,
    "volume": _VOLUME,
    "pore_volumes": ("porevolumes", "porevolume", "pv", "pvs"),
} | {
    f"{axis}_{part}": tuple(spelling for name in names for spelling in (name + part, part + name))
    for axis, names in (("time", _TIME), ("volume", _VOLUME))
    for part in ("start", "end", "size")
}
"""The headings, as `plain` spells them, that take each role without an option."""
ANY_AXIS_NAME = frozenset(name for names in AXIS_NAMES.values() for name in names)


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    """As it stands in the file, and empty if there is none."""
    name: str
    """The heading without its unit."""
    unit: str | None
    rival_unit: str | None = None
    """What the row of units says, if the heading says otherwise."""

    def is_called(self, *names: str) -> bool:
        """Compare with names that `plain` has spelled."""
        return self.heading != "" and (plain(self.name) in names or plain(self.heading) in names)

    def __str__(self) -> str:
        return f'"{self.heading}"' if self.heading else f"number {self.index + 1}"


def plain(name: str) -> str:
    """A name without the letter case, spaces and punctuation in which its spellings differ."""
    return re.sub(r"[^\w+±%]|_", "", name.casefold().replace("₀", "0"))


def make_column(index: int, heading: str, unit_cell: str = "") -> Column:
    """Understand `time [s]`, `time (s)`, `time / s`, `time_s`, and a unit in a cell of its own."""
    name, unit = heading, None
    if match := _BRACKETED.fullmatch(heading) or _SUFFIXED.fullmatch(heading):
        name, unit = match[1], _spelled(match[match.lastindex or 0])
    if not unit_cell:
        return Column(index, heading, name, unit)
    bracketed = _BRACKETED.fullmatch(unit_cell)
    below = _spelled(bracketed[bracketed.lastindex or 0] if bracketed and not bracketed[1] else unit_cell)
    if unit is None or not is_unit(unit):
        return Column(index, heading, heading, below)
    agree = below == "-" or plain(below) == plain(unit)
    return Column(index, heading, name, unit, None if agree else below)


def _spelled(unit: str) -> str:
    unit = re.sub(r"[_ ]per[_ ]", "/", unit.strip(), flags=re.IGNORECASE)
    return unit.replace("_", "/") if re.fullmatch(COMMON_UNIT, unit, re.IGNORECASE) else unit


def is_unit(text: str) -> bool:
    return _BARE_UNIT.fullmatch(text) is not None


def is_familiar(heading: str) -> bool:
    """Whether the text names an axis or ends in a unit, which a title or a note seldom does."""
    column = make_column(0, heading)
    return column.is_called(*ANY_AXIS_NAME) or (column.name != "" and is_unit(column.unit or ""))
