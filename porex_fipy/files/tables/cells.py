"""Rows of cells, and what kind of thing a cell holds."""

import re
import unicodedata
from typing import NamedTuple

from porex_fipy.files.tables.headings import COMMON_UNIT

Cell = str | float
"""Text, or a number that a workbook stored as such."""

NUMBER = re.compile(
    r"(?P<number>[+-]?(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?|\d[\d.,]*|[.,]\d+)(?:e[+-]?\d+)?)"
    rf"\s*(?P<unit>%|{COMMON_UNIT})?",
    re.IGNORECASE,
)
PLAIN_NUMBER = re.compile(r"-?[0-9]{1,30}+(?:\.[0-9]{1,30}+)?+")
"""What nearly all cells of a long log hold, and which needs no further thought."""
PLUS_MINUS = r"(?:±|\+/?-)"
_UNCERTAIN = re.compile(rf"(?P<value>[+-]?[\d.,][^±]{{0,40}}?) ?{PLUS_MINUS} ?(?P<error>[\d.,][^±]{{0,40}})")
CLOCK = re.compile(
    r"(?:(\d{1,6}) ?d(?:ays?)?,? )?(\d{1,9}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?\s*(?:([ap])\.?m\.?)?",
    re.IGNORECASE,
)
TIMESTAMP = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{1,4}[T ]\d\d?:\d\d.*")
SLICE = re.compile(r"([\d.,]{1,20}) ?(?:-|—|to) ?([\d.,]{1,20})( ?[^\W\d]+)?", re.IGNORECASE)
_MISSING = re.compile(r"|-+|—|#?n[./]?a\.?|nan|null|none|missing", re.IGNORECASE)
_BELOW_LIMIT = re.compile(
    r"[<≤][^>]*|n[./]? ?d\.?|b\.?[dq]\.?l\.?|b?lo[dq]|not detected|below .*", re.IGNORECASE
)
_ABOVE = re.compile(r"[>≥]=? ?-?[\d.,]+ ?%?")
_READING = re.compile(
    # The common case goes first, for the sake of long logs.
    "|".join(
        [
            r"-?\d++\.?\d*+",
            *(kind.pattern for kind in (NUMBER, CLOCK, TIMESTAMP, _BELOW_LIMIT, _ABOVE, _UNCERTAIN)),
        ]
    ),
    re.IGNORECASE,
)
_COMMENT = re.compile(r"(?:#(?!n/a|[\w/]+[!?]|#*$)|//|%(?!$)|!)+\s*", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d]{3}")
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": None, "\ufeff": None})


class Row(NamedTuple):
    number: int
    """As an editor or a spreadsheet counts."""
    cells: list[Cell]
    comment: bool = False

    def at(self, index: int) -> Cell:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


def make_row(number: int, cells: list[Cell]) -> Row:
    """Tidy the text of `cells`, and take a comment mark off the first."""
    cells = [tidy(cell) if isinstance(cell, str) else cell for cell in cells]
    first = cells[0] if cells else ""
    if isinstance(first, str) and (mark := _COMMENT.match(first)):
        return Row(number, [first[mark.end() :], *cells[1:]], comment=True)
    return Row(number, cells)


def tidy(text: str) -> str:
    if not text.isascii():
        # Superscripts stay, so that 10³ is not read as 103.
        pieces = re.split("([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)", text.translate(_LOOKALIKES))
        pieces[::2] = [unicodedata.normalize("NFKC", piece) for piece in pieces[::2]]
        text = "".join(pieces)
    text = " ".join(text.split())
    # Both are ways to keep a spreadsheet from interpreting a cell.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def shown(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def index_of(wanted: str | int, count: int) -> int | None:
    """The index for a number from 1 to `count`."""
    if isinstance(wanted, str):
        wanted = int(wanted) if wanted.strip().isdecimal() and len(wanted) < 10 else 0
    return wanted - 1 if 1 <= wanted <= count else None


def value_and_error(cell: Cell) -> tuple[Cell, str]:
    """The two sides of `0.1 ± 0.02`. The second is empty for any other cell."""
    match = _UNCERTAIN.fullmatch(cell) if isinstance(cell, str) and ("±" in cell or "+" in cell) else None
    return (match["value"], match["error"]) if match else (cell, "")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and _MISSING.fullmatch(cell) is not None


def is_below_limit(cell: Cell) -> bool:
    return isinstance(cell, str) and _BELOW_LIMIT.fullmatch(cell) is not None


def is_reading(cell: Cell) -> bool:
    """Whether the cell is a number, a time or a result below the detection limit."""
    return not isinstance(cell, str) or _READING.fullmatch(cell) is not None


def is_numeric(cell: Cell) -> bool:
    """A reading, or a slice such as 0-5."""
    return is_reading(cell) or SLICE.fullmatch(str(cell)) is not None


def resembles_reading(cell: Cell) -> bool:
    """Also true of a mistyped number, such as 1.O5, but not of words with a number among them."""
    return is_reading(cell) or (any(map(str.isdigit, str(cell))) and not _WORD.search(str(cell)))
