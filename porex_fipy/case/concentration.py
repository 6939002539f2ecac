"""The unit of a solute, and the kinds of concentration that users take for one another."""

from collections.abc import Collection

from porex_fipy.errors import under_key
from porex_fipy.files.text.messages import warn_once
from porex_fipy.files.units import checked_unit, same_dimension

_ADVICE = {
    ("ppm", "mg/L"): "A share by mass differs from a mass per volume by the liquid's density. "
    'In water, write "mg/L" for ppm, "µg/L" for ppb, "ng/L" for ppt and "% w/v" for %',
    ("mol/L", "mg/L"): "Convert between moles and mass with the molar mass",
    ("eq/L", "mol/L"): "A mole of an ion is as many equivalents as its valence",
    ("eq/L", "mg/L"): "An equivalent weighs the molar mass over the valence",
}


def stated_unit(typed: str) -> str:
    """What a solute's key `unit` says, which is empty for a plain number."""
    with under_key("unit"):
        return "" if typed.strip() in ("", "-", "1") else checked_unit(typed)


def conversion_advice(first: str, second: str) -> str:
    """A further sentence for the message that two units of concentration differ in dimension."""
    for kinds, advice in _ADVICE.items():
        for pair in ((first, second), (second, first)):
            if all(pair) and all(map(same_dimension, pair, kinds)):
                return f". {advice}"
    return ""


def warn_of_ppt(units: Collection[str]) -> None:
    """Alone, its size cancels. Beside ppb, it is hardly a salinity."""
    if "ppt" in units and "ppb" not in units and len(set(units)) > 1:
        warn_once('"ppt" is read as parts per trillion. Write "pptr" for that, or "‰" for parts per thousand')
