"""The name and the unit in a column's heading."""

import re
from dataclasses import dataclass, replace
from itertools import chain

_ATOM = (
    r"(?:[kmµμunp]?g|[mµμu]?l|[mµμun]?mol|[cmµμun]m|[cd]?m\^?[3³]|cc|m?s|secs?|seconds?|mins?|minutes?"
    r"|h|hrs?|hours?|d|days?|grams?|(?:milli)?lit(?:er|re)s?|pp[mbt]"
    r"|gr|gal|[gl]pm|mgd|cfs|[cp]fu|ntu|[mµμu]eq|m?bar|kpa|psi)"
)
COMMON_UNIT = rf"{_ATOM}(?:(?:[_/]| / |[_ ]per[_ ]){_ATOM}|[ _·*.]{_ATOM}(?:\^?-1|⁻¹))?"
"""Units that are recognised without brackets. Pint would take nearly any letter for one."""

LONGEST_HEADING = 300
"""Letters. Longer text is not searched for a unit or a formula."""

_BRACKETED = re.compile(r"(.*?)[\s_]*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_SUFFIXED = re.compile(rf"(.+?)[\s_,/]+(?:in[\s_])?({COMMON_UNIT}|%)", re.IGNORECASE)
_BARE_UNIT = re.compile(rf"{COMMON_UNIT}|[-%]|[^\W\d]+/\w+|[hms]+(?::[hms]+)+|\[.*\]|\(.*\)", re.IGNORECASE)
_SPREAD = re.compile(
    r"[ ,]*(\()?(?:mean|average|avg)? ?(?:±|\+/?-) ?(?:1 ?)?"
    r"(?:s\.?[de]\.?m?\.?|st[a-z]+|err[a-z]*|unc[a-z]*|σ)(?(1)\))",
    re.IGNORECASE,
)

_TIME = ("time", "t", "elapsedtime", "timeelapsed", "elapsed", "timestamp")
_VOLUME = ("volume", "v", "vol", "mass", "weight", "beveragemass", "cumulativevolume", "cumulativemass")
AXIS_NAMES: dict[str, tuple[str, ...]] = {
    "time": _TIME,
    "volume": _VOLUME,
    "pore_volumes": ("porevolumes", "porevolume", "pv", "pvs"),
    "bed_volumes": ("bedvolumes", "bedvolume", "bv", "bvs"),
} | {
    f"{axis}_{part}": tuple(spelling for name in names for spelling in (name + part, part + name))
    for axis, names in (("time", _TIME), ("volume", _VOLUME))
    for part in ("start", "end", "size")
}
"""The headings, as `folded` spells them, that take each role without an option."""

_TIME_UNITS = {
    "s": ("s", "sec", "secs", "second", "seconds"),
    "min": ("min", "mins", "minute", "minutes"),
    "h": ("h", "hr", "hrs", "hour", "hours"),
    "d": ("d", "day", "days"),
    "week": ("week", "weeks"),
    "year": ("year", "years"),
}
_VOLUME_UNITS = {
    "mL": ("ml", "milliliters", "millilitres"),
    "L": ("l", "liter", "liters", "litre", "litres"),
}
_RUN = "run|running|operation|operating|service|sampling|sample|elution|filtration|shot|brew|online|elapsed"
_LIQUID = (
    "effluent|eluate|elution|eluted|outflow|treated|collected|filtered|filtrate|cumulative|cum|total|eff"
)
_SINCE = rf"(?:of|in|on|since|after|from)?(?:{_RUN}|start|stream|time)"
_TIME_UNIT = "|".join(word for words in _TIME_UNITS.values() for word in words)
_VOLUME_UNIT = "|".join(word for words in _VOLUME_UNITS.values() for word in words)
OTHER_AXIS_NAMES = {
    "time": re.compile(
        rf"(?:{_RUN})?(?:time)?(?P<unit>{_TIME_UNIT})(?:{_SINCE})?|(?:{_RUN})time|time{_SINCE}"
        r"|(?:sampling|sample)?date(?:and)?(?:time)?|clock(?:time)?|timeofday"
    ),
    "volume": re.compile(
        rf"(?:{_LIQUID})*(?:volume|vol|v)(?:of)?(?:{_LIQUID})*|throughput|(?P<unit>{_VOLUME_UNIT})(?:{_LIQUID})?"
    ),
    "pore_volumes": re.compile(
        rf"(?:number|no|n|relative|{_LIQUID})?(?:of)?(?:porevol(?:umes?|s)?|pvs?)(?:{_LIQUID}|injected|flushed|i)?"
        "|vv[p0o]"
    ),
    "bed_volumes": re.compile(
        rf"(?:number|no|n|throughput|{_LIQUID})?(?:of|in)?(?:x?1000s?|thousands?|k)?(?:of)?(?:empty)?"
        rf"(?:bedvol(?:umes?|s)?|bvs?)(?:{_LIQUID}|fed|processed|throughput|t)?(?:x?1000s?|(?:in)?thousands)?"
        "|vvb(?:ed)?"
    ),
}
"""The trade's other headings, which count only where none of `AXIS_NAMES` is found."""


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
        """Compare with names that `folded` has spelled."""
        return self.heading != "" and (folded(self.name) in names or folded(self.heading) in names)

    def is_axis(self) -> bool:
        return self.is_called(*chain.from_iterable(AXIS_NAMES.values()))

    def __str__(self) -> str:
        return f'"{self.heading}"' if self.heading else f"number {self.index + 1}"


def folded(name: str) -> str:
    """A name without the letter case, spaces and punctuation in which its spellings differ."""
    return re.sub(r"[^\w+±%]|_", "", name.casefold().replace("₀", "0"))


def make_column(index: int, heading: str, unit_cell: str = "") -> Column:
    """Understand `time [s]`, `time (s)`, `time / s`, `time_s`, and a unit in a cell of its own."""
    name, unit = heading, None
    if len(heading) > LONGEST_HEADING or len(unit_cell) > LONGEST_HEADING:
        return Column(index, heading[:LONGEST_HEADING], heading[:LONGEST_HEADING], None)
    if match := _BRACKETED.fullmatch(heading) or _SUFFIXED.fullmatch(heading):
        name, unit = match[1], _spelled(match[match.lastindex or 0])
    if not unit_cell:
        return Column(index, heading, name, unit)
    bracketed = _BRACKETED.fullmatch(unit_cell)
    below = _spelled(bracketed[bracketed.lastindex or 0] if bracketed and not bracketed[1] else unit_cell)
    if unit is None or not is_unit(unit):
        return Column(index, heading, heading, below)
    agree = below == "-" or folded(below) == folded(unit)
    return Column(index, heading, name, unit, None if agree else below)


def _spelled(unit: str) -> str:
    unit = re.sub(r"[_ ]per[_ ]", "/", unit.strip(), flags=re.IGNORECASE)
    return unit.replace("_", "/") if re.fullmatch(COMMON_UNIT, unit, re.IGNORECASE) else unit


def without(words: re.Pattern[str], column: Column) -> Column:
    heading, name = (words.sub(" ", text).strip(" _") for text in (column.heading, column.name))
    return replace(column, heading=heading, name=name)


def without_spread(heading: str) -> str:
    """ "dye [mg/L]" for "dye (mean ± SD) [mg/L]"."""
    return _SPREAD.sub("", heading[:LONGEST_HEADING]).strip() or heading


def unit_as_name(column: Column) -> str | None:
    """The unit of a column that is headed by one, such as "days" or "hours of operation"."""
    for axis, units in (("time", _TIME_UNITS), ("volume", _VOLUME_UNITS)):
        if (match := OTHER_AXIS_NAMES[axis].fullmatch(folded(column.name))) and match["unit"]:
            return next(unit for unit, words in units.items() if match["unit"] in words)
    return None


def is_unit(text: str) -> bool:
    return len(text) <= LONGEST_HEADING and _BARE_UNIT.fullmatch(text) is not None


def is_familiar(heading: str) -> bool:
    """Whether the text names an axis or ends in a unit, which a title or a note seldom does."""
    column = make_column(0, heading)
    return column.is_axis() or (column.name != "" and is_unit(column.unit or ""))
