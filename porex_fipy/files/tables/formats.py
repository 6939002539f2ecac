"""A table's file into rows of cells. Its contents tell its format, whatever its name."""

import io
import re
import zipfile
from typing import Literal

from porex_fipy.errors import InputError, under_key
from porex_fipy.files.tables.cells import Row
from porex_fipy.files.tables.delimited import split_text
from porex_fipy.files.tables.source import TableSource
from porex_fipy.files.tables.workbook import PASSWORD, SAVE_AGAIN, read_sheet
from porex_fipy.files.text.decoding import read_bytes, read_text

_OFFICE = b"\xd0\xcf\x11\xe0"
_EARLY_EXCEL = re.compile(rb"\x09[\x00\x02\x04\x08][\x04\x06\x08\x10]\x00")  # instruments still write it
_SIGNATURES = {
    b"%PDF-": "a PDF document",
    b"\x89HDF": "an HDF5 file",
    b"CDF\x01": "a netCDF file",
    b"CDF\x02": "a netCDF file",
    b"MATLAB 5": "a MATLAB file",
    b"MATLAB 7": "a MATLAB file",
    b"PAR1\x15": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
    b"\x93NUMPY": "a NumPy array",
    b"CPYA ": "an Origin project",
    b"CPYUA ": "an Origin project",
    b"TDSm": "a LabVIEW TDMS file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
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
    for signature, kind in _SIGNATURES.items():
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
