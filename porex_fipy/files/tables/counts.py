"""Headings of pore and bed volumes, which are often counted in thousands."""

import re

from porex_fipy.files.tables.headings import OTHER_AXIS_NAMES, folded

COUNTS = {"pore_volumes": "PV", "bed_volumes": "BV"}
_FACTOR = re.compile(
    r"(?:\bin\s+|[x×*·/]\s*)?(?:(?P<thousand>(?<![\d.])1[,. ]?000(?:'?s)?|thousands?)"
    r"|(?:10\^|10\*\*|1e\+?)(?P<power>[1-6])|10(?P<raised>[¹²³⁴⁵⁶]))(?!\d)(?:\s+of\b)?|\bk(?=[BP]Vs?\b)",
    re.IGNORECASE,
)


def without_factor(text: str) -> tuple[str, float]:
    """ "BV" and 1000 for "BV ×1000", "10³ BV", "kBV" or "thousand BV"."""
    if (match := _FACTOR.search(text)) is None:
        return text, 1.0
    power = int(match["power"] or 3) if not match["raised"] else "¹²³⁴⁵⁶".index(match["raised"]) + 1
    return (text[: match.start()] + text[match.end() :]).strip(), 10.0**power


def counted_by(unit: str | None) -> str | None:
    """The axis that a unit such as "BV" or "1000 pore volumes" stands for."""
    word = folded(without_factor(unit or "")[0])
    return next((axis for axis in COUNTS if OTHER_AXIS_NAMES[axis].fullmatch(word)), None)
