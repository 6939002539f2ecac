"""A table's file into rows of cells. Its contents tell its format, whatever its name."""

import csv
import io
import re
import zipfile
from collections import Counter
from typing import Literal

from porex_fipy.errors import InputError, under_key
from porex_fipy.files.tables.cells import (
    PLUS_MINUS,
    Cell,
    Row,
    is_numeric,
    is_reading,
    make_row,
    resembles_reading,
)
from porex_fipy.files.tables.source import TableSource
from porex_fipy.files.tables.workbook import PASSWORD, SAVE_AGAIN, read_sheet
from porex_fipy.files.text.decoding import read_bytes, read_text

_OFFICE = b"\xd0\xcf\x11\xe0"
_EARLY_EXCEL = re.compile(rb"\x09[\x00\x02\x04\x08][\x04\x06\x08\x10]\x00")  # instruments still write it
_SIGNATURES: dict[str, bytes | tuple[bytes, ...]] = {
    "a PDF document": b"%PDF-",
    "an HDF5 file": b"\x89HDF",
    "a netCDF file": (b"CDF\x01", b"CDF\x02"),
    "a MATLAB file": (b"MATLAB 5", b"MATLAB 7"),
    "a Parquet file": b"PAR1\x15",
    "an Arrow file": b"ARROW1",
    "an SQLite database": b"SQLite format",
    "a NumPy array": b"\x93NUMPY",
    "an Origin project": (b"CPYA ", b"CPYUA "),
    "a LabVIEW TDMS file": b"TDSm",
    "a picture": (b"\x89PNG", b"\xff\xd8\xff"),
}
_ARCHIVES = (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"(\xb5/\xfd", b"7z\xbc\xaf", b"Rar!\x1a")
_PACKED = "this is a compressed archive, which is not supported. Unpack it, and name the table in it"
_ZIPPED = {
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "content.xml": "an OpenDocument file (.ods)",
    "Index/Document.iwa": "a Numbers document",
    "word/document.xml": "a Word document",
}
_MARKUP = {
    r"<\?xml.*urn:schemas-microsoft-com:office:spreadsheet": "an XML Spreadsheet 2003",
    r"<\?xml.*opendocument": "a flat OpenDocument file (.fods)",
    r"(?:<\?xml.*|<!--.*)?<(?:!doctype html|html|head|meta|body|style|div|table)\b": "a web page (HTML)",
    r"MIME-Version:": "a web archive (MHTML)",
    r"<\?xml": "an XML document",
    r"\{\\rtf": "a rich text document (RTF)",
    r'\[?\s*\{\s*"[^"]*"\s*:|\[\s*\[': "a JSON document",
}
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


def read_rows(source: TableSource) -> tuple[list[Row], str | None]:
    """The rows, and a text's delimiter. A new format gets a name in `_format_of`, and a branch here."""
    raw = read_bytes(source.file)
    with under_key(str(source.file)):
        if (kind := _format_of(raw)) in ("xlsx", "xls"):
            return read_sheet(raw, kind, source.sheet), None
    text = read_text(source.file, source.encoding)
    for pattern, markup in _MARKUP.items():  # many programs export it under the name of a workbook
        if re.match(pattern, text[:4000].lstrip(), re.IGNORECASE | re.DOTALL):
            raise InputError(f"{source.file}: {_unsupported(markup)}")
    return split_text(text)


def _format_of(raw: bytes) -> Literal["xlsx", "xls", "text"]:
    if raw.startswith(b"PK\x03\x04"):
        _require_xlsx(raw)
        return "xlsx"
    if raw.startswith(_OFFICE):
        if "EncryptedPackage".encode("utf-16-le") in raw:
            raise InputError(PASSWORD)
        if "WordDocument".encode("utf-16-le") in raw:
            raise _unsupported("a Word document")
        return "xls"
    if raw.startswith(_ARCHIVES):
        raise InputError(_PACKED)
    for kind, signature in _SIGNATURES.items():
        if raw.startswith(signature):
            raise _unsupported(kind)
    return "xls" if _EARLY_EXCEL.match(raw) and raw[6:8] in (b"\x10\0", b"\x05\0", b"\0\x01") else "text"


def _require_xlsx(raw: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(f"this starts like a workbook, but is cut short. {SAVE_AGAIN} again") from None
    for name, kind in _ZIPPED.items():
        if name in names:
            raise _unsupported(kind)
    if "[Content_Types].xml" not in names:
        raise InputError(_PACKED)


def _unsupported(kind: str) -> InputError:
    return InputError(f"this is {kind}, which is not supported as a table. {SAVE_AGAIN}")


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
    counts = ((sum(map(is_numeric, row.filled)), len(row.filled)) for row in rows if not row.comment)
    return [readings / cells for readings, cells in counts if readings >= 2]


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == SPACES:
        return _split_at_spaces(lines)
    ended = (line + "\n" for line in lines)
    rows, number = [], 1
    try:
        for cells in (reader := csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)):
            rows.append(make_row(number, list(cells)))
            number = reader.line_num + 1
        return rows
    except csv.Error:  # a stray quote must not swallow the rows after it
        return [make_row(number, _split_line(line, delimiter)) for number, line in enumerate(lines, 1)]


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
