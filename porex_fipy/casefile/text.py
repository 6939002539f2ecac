"""The one place where a user's text file is decoded."""

import codecs
from pathlib import Path

from porex_fipy.errors import InputError

_LARGEST_FILE = 200_000_000
_WINDOWS_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "gb18030", "cp932", "cp949", "cp950"]
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, but a file is needed")
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path}: the file is larger than the limit of {_LARGEST_FILE // 10**6} MB")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """Decode `encoding`, or else UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ending."""
    raw = read_bytes(path)
    try:
        text = _decode(raw) if encoding is None else raw.decode(encoding)
    except UnicodeError:
        if encoding is not None:
            raise InputError(
                f'{path}: this is not "{encoding}" text. Name another encoding, or none'
            ) from None
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is damaged. Save it as UTF-8 text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if raw.count(0) > len(raw) / 4:
        return raw.decode("utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        patched = raw.decode("utf-8", errors="replace")
    strays = patched.count("\ufffd")
    mostly_utf8 = sum(not letter.isascii() for letter in patched[:100_000]) >= 2 * strays
    return patched if mostly_utf8 else _decode_code_page(raw)


def _decode_code_page(raw: bytes) -> str:
    # A few accents or units are too little for detection, which then picks exotic pages. Other
    # scripts give runs of high bytes.
    high = [byte > 127 for byte in raw[:100_000]]
    if any(all(high[start : start + 4]) for start in range(len(high) - 3)):
        from charset_normalizer import from_bytes

        guess = from_bytes(raw, cp_isolation=_WINDOWS_PAGES).best()
        if guess is not None:
            return str(guess)
    return raw.decode("cp1252", errors="replace")
