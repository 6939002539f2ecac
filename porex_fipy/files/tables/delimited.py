"""Text files into rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from porex_fipy.files.tables.cells import PLUS_MINUS, Cell, Row, is_reading, make_row, resembles_reading

SPACES = " "
_DECLARATION = re.compile(r'"?sep=(.)"?[,; \t]*', re.IGNORECASE)
_SPACED_CELL = re.compile(
    r""" "(?P<quoted>[^"]*)" | \[[^\]]*\] | \([^)]*\)
    | [+-]?[\d.,]\S{0,40} \s* (?:±|\+/?-) \s* [\d.,]\S*
    | \d{4}-\d\d-\d\d\ \d\d?:\S+
    | [^\s\[(]+ (?:\ ?(?:\[[^\]]*\]|\([^)]*\)))* | \S+ """,
    re.VERBOSE,
)
_SAMPLE_LINES = 300


def split_text(text: str) -> tuple[list[Row], str]:
    """The rows of `text`, and the delimiter that it declares or uses."""
    lines = text.split("\n")
    if declared := _DECLARATION.fullmatch(lines[0]):
        lines[0], delimiter = "", declared[1]
    else:
        delimiter = _detect(lines)
    return _split(lines, delimiter), delimiter


def _detect(lines: list[str]) -> str:
    """Choose by the numbers that result. csv.Sniffer is misled by titles and decimal commas."""
    filled = [line for line in lines if line.strip()]
    sample = filled[:: len(filled) // _SAMPLE_LINES + 1]
    shares = {delimiter: _numeric_shares(_split(sample, delimiter)) for delimiter in "\t;|, "}
    most = max(map(len, shares.values()))
    if most == 0:
        return max(";\t,", key="".join(sample).count)
    # Commas and spaces also occur inside numbers and notes, so the others go first.
    for delimiter in "\t;|":
        if len(shares[delimiter]) > most / 2:
            return delimiter
    return max(",", SPACES, key=lambda delimiter: sum(shares[delimiter]))


def _numeric_shares(rows: list[Row]) -> list[float]:
    counts = ((sum(map(is_reading, row.filled)), len(row.filled)) for row in rows if not row.comment)
    return [readings / cells for readings, cells in counts if readings >= 2]


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == SPACES:
        return _split_at_spaces(lines)
    try:
        return list(_split_with_quotes(lines, delimiter))
    except csv.Error:  # a stray quote must not swallow the rows after it
        return [make_row(number, _split_line(line, delimiter)) for number, line in enumerate(lines, 1)]


def _split_with_quotes(lines: list[str], delimiter: str) -> Iterator[Row]:
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    number = 1
    for cells in reader:
        yield make_row(number, list(cells))
        number = reader.line_num + 1


def _split_line(line: str, delimiter: str) -> list[Cell]:
    try:
        return list(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return list(line.split(delimiter))


def _split_at_spaces(lines: list[str]) -> list[Row]:
    rows = [_spaced_row(number, line) for number, line in enumerate(lines, 1)]
    widths = Counter(len(row.cells) for row in rows if not row.comment and _mostly_readings(row))
    width = max(widths, key=widths.__getitem__, default=0)
    for index, (line, row) in enumerate(zip(lines, rows, strict=True)):
        if len(row.cells) == width or not row.cells or _mostly_readings(row):
            continue
        joined = re.sub(rf"\t{PLUS_MINUS}\t", " ± ", "\t".join(map(str, row.cells))).split("\t")
        if len(joined) == width:
            rows[index] = row._replace(cells=list(joined))
            continue
        # Headings of several words are set apart by wider gaps.
        wide = make_row(row.number, list(re.split(r"\s{2,}|\t", line.strip())))
        if len(wide.cells) > 1 or (len(row.cells) not in widths and not resembles_reading(row.cells[0])):
            rows[index] = wide
    return rows


def _spaced_row(number: int, line: str) -> Row:
    line = re.sub(r"^\s*(#+|%|//|!)\s*(?=\S)", r"\1", line)
    cells = (
        match[0] if match["quoted"] is None else match["quoted"] for match in _SPACED_CELL.finditer(line)
    )
    return make_row(number, list(cells))


def _mostly_readings(row: Row) -> bool:
    readings = sum(map(is_reading, row.cells))
    return readings >= 2 or (readings == 1 and len(row.cells) <= 2)
