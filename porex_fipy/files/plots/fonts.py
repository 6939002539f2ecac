"""Fonts for the letters of a user's text that Matplotlib's own font lacks."""

from __future__ import annotations

import unicodedata
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

from porex_fipy.files.text.messages import warn_once

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 12


def choose_fonts(drawing: Figure) -> str:
    """Give each text the installed fonts that it needs. Returns the letters that no font has."""
    from matplotlib.font_manager import findfont
    from matplotlib.text import Text

    undrawable = ""
    for text in drawing.findobj(Text):
        if not text.get_text().isascii():
            lacking = _lacking(findfont(text.get_fontproperties()), text.get_text())
            if lacking:
                families, lacking = _families_for(lacking)
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
                undrawable += lacking
    return "".join(dict.fromkeys(undrawable))


def warn_of_boxes(undrawable: str) -> None:
    if undrawable:
        named = undrawable[:_MOST_NAMED] + "..." * (len(undrawable) > _MOST_NAMED)
        warn_once(
            f'no installed font has the characters "{named}", so the plots show boxes in their place. '
            "Install a font that has them, such as one of the Noto family, or use other names",
            topic="fonts",
        )


def _lacking(font_file: str, letters: str) -> str:
    from matplotlib.font_manager import get_font

    font = get_font(font_file)
    drawn = (letter for letter in letters if unicodedata.category(letter) not in ("Cc", "Cf"))
    return "".join(letter for letter in drawn if not font.get_char_index(ord(letter)))


@cache
def _families_for(letters: str) -> tuple[tuple[str, ...], str]:
    """Few families, so that a word does not change its look halfway, and the letters that are left."""
    gaps = {}
    for family, file in _installed().items():
        with suppress(OSError, RuntimeError):  # removed since Matplotlib listed it
            gaps[family] = _lacking(file, letters)
    families = []
    while letters:
        left = {family: "".join(filter(gap.__contains__, letters)) for family, gap in gaps.items()}
        best = min(left, key=lambda family: (len(left[family]), "Sans" not in family, family))
        if left[best] == letters:
            break
        families.append(best)
        letters = left[best]
    return tuple(families), letters


@cache
def _installed() -> dict[str, str]:
    """The file of each family's upright face that is nearest to the regular weight."""
    from matplotlib.font_manager import findSystemFonts, fontManager, weight_dict

    # Matplotlib's list is as old as its cache, and lacks a font that was installed on our advice.
    for file in sorted(set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):  # a font of bitmaps, or a damaged one
            fontManager.addfont(file)
    upright = [font for font in fontManager.ttflist if font.style == "normal"]
    upright.sort(key=lambda font: -abs(int(weight_dict.get(str(font.weight), font.weight)) - 400))
    # Last Resort has a box for every character, and TeX's fonts have other signs than their codes say.
    return {
        font.name: font.fname
        for font in upright
        if not font.name.replace(" ", "").lstrip(".").startswith(("LastResort", "cm", "STIXSize", "STIXNon"))
    }
