"""The one place where a user's text file is decoded."""

import codecs
import itertools
import re
from collections.abc import Callable
from pathlib import Path

from porex_fipy.errors import InputError
from porex_fipy.files.text.messages import shortened, warn_once

_LARGEST_FILE = 200_000_000
_PIECE = 2**20
_GUESSED_WORD = re.compile(r"[A-Za-z]{0,20}+[^\x00-\x7fµμ²³°·\xa0][A-Za-z\x80-\uffff]{0,20}")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path, largest: int = _LARGEST_FILE) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, but a file is needed")
        if path.stat().st_size <= largest:
            with path.open("rb") as file:  # a pipe or a device has no size
                pieces = itertools.islice(iter(lambda: file.read(_PIECE), b""), largest // _PIECE + 1)
                if len(raw := b"".join(pieces)) <= largest:
                    return raw
        raise InputError(f"{path}: the file is larger than the limit of {largest // 10**6} MB")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder") from None
    except OSError as error:
        raise InputError(f"{shortened(str(path))}: cannot be read: {error.strerror}") from None


def read_text(
    path: Path,
    encoding: str | None = None,
    *,
    without_comments: Callable[[str], str] = str,
    largest: int = _LARGEST_FILE,
) -> str:
    """Decode `encoding`, or else UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ending.

    A code page that had to be guessed gets a warning, unless only comments and signs like µ depend on it.
    """
    raw = read_bytes(path, largest)
    doubt = None
    try:
        text = raw.decode(encoding or _unicode_form(raw))
    except UnicodeError:
        if encoding is not None:
            raise InputError(
                f'{path}: this is not "{encoding}" text. Name another encoding, or none'
            ) from None
        text = "\0"
        if 0 not in raw:
            from porex_fipy.files.text.code_pages import guess

            text, doubt = guess(raw.removeprefix(codecs.BOM_UTF8))
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if doubt and (word := _GUESSED_WORD.search(without_comments(text))):
        warn_once(
            f'{path}: the file is not UTF-8, so its encoding was guessed. As {doubt} it has "{word[0]}". '
            "If that is wrong, save it as UTF-8, or give a table's encoding"
        )
    return text


def _unicode_form(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw.count(0) > len(raw) / 4:
        return "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    return "utf-8"
