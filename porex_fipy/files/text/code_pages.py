"""Which Windows code page a text is in. Nothing in the file says so, and most pages decode most bytes.

Statistical detection fails on a title or a heading, so each reading is first checked for spelling that its
languages do not have. charset-normalizer only breaks ties.
"""

import codecs
import itertools
import math
import re
from contextlib import suppress
from typing import NamedTuple

_WESTERN = "cp1252"
_SAMPLE = 4000
_ENOUGH_BYTES = 16
_SIGNS = "µμ°±²³·×½¼¾‰€£§©®™«»“”„‘’‚–—…•ºª´¿¡№℃\xa0\u3000、。，．：；（）［］／％～・「」"
_JOINING_SIGNS = "µμ·×‘’´–—…\xa0"


class Page(NamedTuple):
    script: str
    alphabets: tuple[str, ...] = ()
    """The small letters beyond ASCII of each language."""
    common: tuple[tuple[int, int], ...] = ()
    """In a page of two bytes a character, the codes of those in everyday use."""


_PAGES = {
    _WESTERN: Page(
        "Western European",
        ("äöüßéø", "àâæçéèêëîïôœùûüÿø", "áéíóúüñ", "áàâãçéêíóôõú", "àèéìòóù", "àçéèíïóòúü", "åäöæøéü"),
    ),
    "cp1250": Page(
        "Central European",
        ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    ),
    "cp1254": Page("Turkish", ("âçğıi̇öşü",)),
    "cp1257": Page("Baltic", ("ąčęėįšųūž", "āčēģīķļņšūž")),
    "cp1251": Page("Cyrillic", ("абвгдеёжзийклмнопрстуфхцчшщъыьэюяґєії", "абвгдђежзијклљмнњопрстћуфхцчџш")),
    "cp1253": Page("Greek", ("αβγδεζηθικλμνξοπρστυφχψωςάέήίόύώϊϋΐ",)),
    "cp1255": Page("Hebrew", ("".join(map(chr, range(0x5D0, 0x5EB))),)),
    "cp1256": Page("Arabic", ("".join(map(chr, range(0x621, 0x64B))) + "پچژگک",)),
    "cp874": Page("Thai", ("".join(map(chr, range(0xE01, 0xE4D))),)),
    "gb18030": Page("Simplified Chinese", common=((0xB0A1, 0xD7F9),)),
    "cp949": Page("Korean", common=((0xB0A1, 0xC8FE),)),
    "cp932": Page("Japanese", common=((0x8152, 0x815B), (0x829F, 0x8396), (0x889F, 0x9872))),
    "cp950": Page("Traditional Chinese", common=((0xA440, 0xC67E),)),
}
_LATIN = (_WESTERN, "cp1250", "cp1254", "cp1257")
_MISPLACED = re.compile(r"[ìùςךםןףץة](?=\w)|\b[èò](?=\w)|õ(?!e)|\b[ъыьะาำ]|(?<![ก-๎])[ั-ฺ็-๎]")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_WESTERN, errors="replace"), error.end


codecs.register_error("porex-western", _as_western)


def guess(raw: bytes) -> tuple[str, str | None]:
    """The likeliest reading of bytes that are not UTF-8, and the encoding's name if it is in doubt."""
    lines = (line[:_SAMPLE] for line in raw.splitlines() if not line.isascii())
    sample = b""
    for line in lines:
        sample += line + b"\n"
        if len(sample) > _SAMPLE:
            break
    faults: dict[str, float] = {}
    texts = set()
    for code in _PAGES:
        with suppress(UnicodeError):
            text = sample.decode(code)
            faults[code] = _faults(text, code)
            if not faults[code]:
                texts.add(text)
    # Most files in a code page are Western, with too few accents to tell them from anything else.
    if faults.get(_WESTERN) == 0:
        return raw.decode(_WESTERN, errors="replace"), None
    patched = sample.decode("utf-8", errors="replace")
    if not texts and sum(not letter.isascii() for letter in patched) >= 2 * patched.count("\ufffd"):
        return raw.decode("utf-8", errors="porex-western"), "UTF-8 with stray bytes"
    best = [code for code in faults if faults[code] == min(faults.values())] or [_WESTERN]
    code = best[0] if len(best) == 1 or best[0] in _LATIN else _likeliest(sample, best)
    sure = len(texts) == 1 and sum(byte > 127 for byte in sample) >= _ENOUGH_BYTES
    return raw.decode(code, errors="replace"), None if sure else f"{_PAGES[code].script} ({code})"


def _likeliest(sample: bytes, codes: list[str]) -> str:
    """Of readings that are all well spelled, the one with the most frequent letters of some language."""
    from charset_normalizer import from_bytes

    # Well-formed pairs of bytes come about by chance less often than letters do.
    codes = [code for code in codes if _PAGES[code].common] or codes
    matches = from_bytes(sample * (_SAMPLE // len(sample) + 1), cp_isolation=codes, threshold=1.0)
    coherence = {code: match.coherence for match in matches for code in match.could_be_from_charset}
    if "cp949" in codes and "gb18030" in codes:
        # Korean is always well-spelled Chinese, but more than a word of Chinese is seldom Korean.
        korean = sample.decode("cp949")
        likelier = len(re.findall("[가-힣]", korean)) > 2 and not _faults(korean, "cp949")
        coherence["cp949" if likelier else "gb18030"] = math.inf
    return max(codes, key=lambda code: coherence.get(code, 0))


def _faults(text: str, code: str) -> float:
    """Odd characters and odd words, for each character beyond ASCII."""
    page = _PAGES[code]
    beyond = [letter for letter in text if not letter.isascii()]
    letters = [letter for letter in beyond if letter not in _SIGNS]
    if page.common:
        odd = sum(not _is_common(letter, code) for letter in letters)
        odd += len(re.findall(rf"[a-z][^\x00-\x7f{_SIGNS}][a-z]", text))
    else:
        odd = min(sum(letter.lower() not in known for letter in letters) for known in page.alphabets)
        words = re.findall(r"[A-Za-z\x80-\uffff]+", text)
        odd += sum(not letter.isascii() for word in words if _is_odd(word, code in _LATIN) for letter in word)
        odd += len(_MISPLACED.findall(text))
    return odd / max(len(beyond), 1)


def _is_common(letter: str, code: str) -> bool:
    encoded = letter.encode(code)
    number = int.from_bytes(encoded)
    # Korean and Simplified Chinese keep rare characters between the rows.
    between = code in ("cp949", "gb18030") and encoded[-1] < 0xA1
    return not between and any(first <= number <= last for first, last in _PAGES[code].common)


def _is_odd(word: str, latin: bool) -> bool:
    word = re.sub("(?<=m)[²³]|(?<=[A-Za-z])[®™]|^±(?=.)", "·", word)
    if word.isascii() or (len(word) == 1 and word in _SIGNS):
        return False
    letters = "".join(letter for letter in word if letter not in _SIGNS)
    if any(sign in _SIGNS and sign not in _JOINING_SIGNS for sign in word.strip(_SIGNS)):
        return True
    if re.search(r"[^\x00-\x7f][µμ]", word.lstrip(_SIGNS)):
        return True
    if letters.isascii():
        return not letters and word.strip("\xa0") not in ("", "°", "±", "‰", "€", "«", "»", "–")
    if any(a.islower() and b.isupper() and not (a + b).isascii() for a, b in itertools.pairwise(letters)):
        return True
    has_ascii = re.search("[A-Za-z]", letters) is not None
    if latin:
        return bool(re.search(r"[^\x00-\x7f]{4}", letters)) or not (
            has_ascii or word.lower() in list("àéèåø")
        )
    return has_ascii
