"""The unit of Freundlich's K, whose powers follow the isotherm's exponent: (mg/g)(L/mg)^(1/n).

Books write q = K Cⁿ or q = K C^(1/n), so here n and 1/n both stand for the power of C. At a power of zero
such a unit is that of the loading q, and that is how its size and dimension are read.
"""

import itertools
import re
from collections.abc import Iterator

_LETTER = r"(?:1\s*/\s*\^?)?(?:n(?:_?f)?|β)(?![^\W\d])"
_SYMBOL = rf"(?:\({_LETTER}\)|{_LETTER})"
_POWER = rf"(?:1\s*-\s*{_SYMBOL}|{_SYMBOL}\s*-\s*1(?![\d.])|-?{_SYMBOL})"
_SYMBOLIC = re.compile(
    rf"(?:\s*\^\s*|(?<=\))|(?<=[^\W\d])(?=\(?1))(?:[({{]\s*{_POWER}\s*[)}}]|{_POWER})", re.IGNORECASE
)
_NUMBER = r"\d+(?:\.\d+)?"
_NUMERIC = re.compile(
    rf"\s*\^\s*(?:\(([+-]?{_NUMBER}(?:/{_NUMBER})?)\)|([+-]?{_NUMBER}))|(?<=[^\W\d]|\))(-?\d\.\d+)"
)
_ROUNDING = 0.006  # of a power that is printed with two decimals
_MOST_SPELLINGS = 256


def has_exponent(unit: str) -> bool:
    return _SYMBOLIC.search(unit) is not None


def at_exponent(unit: str, exponent: int) -> str:
    """`unit` with numbers for its powers."""

    def value(found: re.Match[str]) -> str:
        power = re.sub(r"[\s^(){}]", "", found[0])
        if power.startswith("1-") or power.endswith("-1"):
            return f"^({1 - exponent if power.startswith('1-') else exponent - 1})"
        return f"^({-exponent if power.startswith('-') else exponent})"

    return _SYMBOLIC.sub(value, unit)


def with_letters(unit: str, exponent: float) -> Iterator[str]:
    """Each way to write n for some of the powers in `unit`, given that it is `exponent`."""
    meanings = {"^n": exponent, "^(1-n)": 1 - exponent, "^(-n)": -exponent, "^(n-1)": exponent - 1}
    choices, end = [], 0
    for found in _NUMERIC.finditer(unit):
        above, _, below = (found[1] or found[2] or found[3]).partition("/")
        power = float(above) / float(below or 1)
        letters = [text for text, value in meanings.items() if abs(power - value) < _ROUNDING]
        choices += [[unit[end : found.start()]], letters + [found[0]] * power.is_integer()]
        end = found.end()
    for parts in itertools.islice(itertools.product(*choices), _MOST_SPELLINGS):
        yield "".join(parts) + unit[end:]
