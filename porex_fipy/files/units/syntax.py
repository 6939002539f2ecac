"""A unit's text as a number times powers of words. Pint's own parser would evaluate any arithmetic."""

import re
import unicodedata
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from porex_fipy.errors import InputError
from porex_fipy.files.units.exponent import at_exponent

_HIGHEST_POWER = 12
_WORD = re.compile(r"[%‰#]|(?:(?i:H2O)|[^\W\d]|°|(?<=_)\d+)+")
_NUMBER = r"\d+(?:\.\d+)?"
_TOKEN = re.compile(
    rf"\s*(?:(?P<word>{_WORD.pattern})"
    rf"|(?:\s*\^\s*|(?<=[^\W\d]|\))(?=-?(?:[1-9](?!\d)|0\.\d)))"
    rf"(?P<power>[+-]?{_NUMBER}|\([+-]?{_NUMBER}(?:/{_NUMBER})?\))"
    rf"|(?P<number>{_NUMBER})|(?P<sign>[*/()·]))"
)
_PHRASES = [
    (re.compile(pattern, re.IGNORECASE), plain)
    for pattern, plain in {
        r"% ?(\()?[wm]/v\b(?(1)\))": "(g/dL)",
        r"% ?(\()?(?:by )?(?:w/w|m/m|v/v|wt|weight|mass|vol|volume|tds)\b\.?(?(1)\))": "%",
        r"\b(?:wt|weight|mass|vol|gew|tds)[. -]*%": "%",
        r"^-$|\(-\)": "1",
        r"\bmpa[ *·.-]*s(?:ec)?\b": "mPa·s",  # no liquid has megapascal seconds
        r"\bpas\b": "Pa·s",
        r"\b([cm]?m|in|ft)\.? ?(?:H2O\b|w\.? ?[cgs]\b\.?)": r"\1H2O",
        r"\b([cm]m|in)\.? Hg\b": r"\1Hg",
        r"\b(psi|bar|kpa) ?\(([ag])\)": r"\1\2",
        r"\b(fl|us|uk|imp)\.? (oz|gal)": r"\1\2",
        r"\ba\. ?u\b": "AU",
        r"\bpore[ _-]*vol(?:umes?|s)?\b": "PV",
        r"\b(?:empty[ _-]*)?bed[ _-]*vol(?:umes?|s)?\b": "BV",
        r"(?<=\S)(?:\s+of[\s_]+|\s+|_)bed\b": " of_bed",
        r"mol ?(?:_c\b|c\b|\([+c-]\)|\^?\+)": "molc",
        r"\bper\b": "/",
        r"\b(?:square|sq)[. ]+(\w+)\.?|(\w+)\s+squared\b": r"\1\2^2",
        r"\b(?:cubic|cu)[. ]+(\w+)\.?|(\w+)\s+cubed\b": r"\1\2^3",
        r"[⋅∙•×]|(?!-(?:n(?:_?f)?|β)\b)[.-](?=[^\W\d])": "·",
        r"(?<=[^\W\d])\.(?!\d)": "",
    }.items()
]


class Product(NamedTuple):
    factor: float
    powers: dict[str, float]
    """Each word as it was typed, and its exponent."""

    def times(self, other: "Product", power: float = 1) -> "Product":
        powers = dict(self.powers)
        for word, own in other.powers.items():
            powers[word] = powers.get(word, 0) + own * power
        if any(abs(total) > _HIGHEST_POWER for total in powers.values()):
            raise InputError(f"has a power past the limit of {_HIGHEST_POWER}")
        return Product(self.factor * other.factor**power, powers)


_ONE = Product(1.0, {})


def plain_signs(text: str) -> str:
    """Rewrite superscripts, dashes and wide letters as a keyboard has them."""
    text = re.sub("[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹ⁿ⁽⁾ᐟ]+", r"^\g<0>", text.replace("º", "°"))
    text = unicodedata.normalize("NFKC", text).replace("μ", "µ").replace("**", "^")
    return re.sub("[⁄∕ᐟ]", "/", re.sub("[−–‐]", "-", text)).strip()


def plain_unit(unit: str) -> str:
    unit = plain_signs(unit)
    for pattern, plain in _PHRASES:
        unit = pattern.sub(plain, unit)
    return unit.strip()


def respelled(unit: str, words: Mapping[str, str]) -> str:
    return _WORD.sub(lambda word: words.get(word[0], word[0]), plain_unit(unit))


def parse(unit: str) -> Product:
    """Read m², m2, s-1, /s, mPa·s and mg/100 mL. The InputError is the end of a sentence about `unit`.

    A space or a dot binds more tightly than a slash, so that g/mg·min is g/(mg·min). An asterisk does not.
    """
    text = at_exponent(plain_unit(unit), 0)
    if text in ("", "1"):
        return _ONE
    tokens: deque[tuple[str, str]] = deque()
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None or token.lastgroup is None:
            raise InputError("is not a known unit")
        tokens.append((token[token.lastgroup] if token["sign"] else token.lastgroup, token[token.lastgroup]))
        position = token.end()
    tokens.append(("end", ""))
    try:
        return _quotient(tokens, until="end")
    except ArithmeticError:
        raise InputError("has a number that is zero or too large") from None


def _take(tokens: deque[tuple[str, str]], kind: str) -> str | None:
    return tokens.popleft()[1] if tokens[0][0] == kind else None


def _quotient(tokens: deque[tuple[str, str]], until: str) -> Product:
    if tokens[0] == ("number", "1") and tokens[1][0] == "/":
        tokens.popleft()
    product = _ONE if tokens[0][0] == "/" else _product(tokens)
    while sign := _take(tokens, "/") or _take(tokens, "*"):
        if sign == "/" and tokens[0][0] == "number" and tokens[1][0] == "word":
            product = product.times(Product(float(tokens.popleft()[1]), {}), -1)
        product = product.times(_product(tokens, below=sign == "/"))
    if _take(tokens, until) is None:
        raise InputError("is not a known unit")
    return product


def _product(tokens: deque[tuple[str, str]], below: bool = False) -> Product:
    product = _ONE.times(_power(tokens), -1 if below else 1)
    while _take(tokens, "·") or tokens[0][0] in ("word", "("):
        factor = _power(tokens)
        # Nobody divides twice: mL/min·cm⁻² and mg/g (L/mg)^0.5 are products.
        below = below and all(power > 0 for power in factor.powers.values())
        product = product.times(factor, -1 if below else 1)
    return product


def _power(tokens: deque[tuple[str, str]]) -> Product:
    if word := _take(tokens, "word"):
        base = Product(1.0, {word: 1})
    elif _take(tokens, "("):
        base = _quotient(tokens, until=")")
    elif tokens[0] == ("number", "1") or (tokens[0] == ("number", "10") and tokens[1][0] == "power"):
        # Any other number may be the rest of the one before the unit, as in "1 000 m".
        base = Product(float(tokens.popleft()[1]), {})
        if base.factor == 1 and tokens[0][0] == "word":
            raise InputError("is not a known unit")
    else:
        raise InputError("is not a known unit")
    above, _, below = (_take(tokens, "power") or "1").strip("()").partition("/")
    return _ONE.times(base, float(above) / float(below or 1))
