"""Files of values for a mesh's cells or faces: NumPy's .npy and .npz, or text."""

import io
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError, under_key
from porex_fipy.files.text.decoding import read_bytes, read_text

_NUMBER = re.compile(r"[+-]?(\d|[.,]\d|nan$|inf$)", re.IGNORECASE)
_THOUSANDS = re.compile(r"(?<![\d,.])[1-9]\d{0,2},\d{3}(?![\deE])")
_COMMENT = re.compile(r"(#|--|%|!).*")
_BINARY = re.compile(r"\.(xlsx?|ods|mat|h5|hdf5|nc|tiff?|png|gz|zip|pkl)")


def read_array(path: Path) -> NDArray:
    """Text whose rows are equally long comes back as (row, column), and any other text flat."""
    if _BINARY.fullmatch(path.suffix.lower()):
        raise InputError(
            f"{path}: values in a {path.suffix} file are not supported. Save them as .npy or text"
        )
    content = read_bytes(path) if path.suffix.lower() in (".npy", ".npz") else read_text(path)
    with under_key(str(path)):
        return _from_numpy(content) if isinstance(content, bytes) else _from_text(content)


def _from_text(text: str) -> NDArray:
    text = _COMMENT.sub("", text.replace("−", "-").replace('"', "").replace("\xa0", " "))
    lines = [(number, line.strip(" \t;,/")) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line]
    numeric = (all(map(_NUMBER.match, re.split(r"[\s;,]+", line))) for _, line in lines)
    start = next((index for index, is_numeric in enumerate(numeric) if is_numeric), None)
    if start is None:
        raise InputError("no line holds only numbers. Keep just the values, without columns of text")
    if start and re.match(r"(?i)x\b[^,;]*?[\s,;]+y\b", lines[start - 1][1]):
        raise InputError("it has columns of coordinates. Keep only the values, in the cells' order")
    lines = lines[start:]  # what comes before is a title or a heading
    body = "\n".join(line for _, line in lines)
    if gap := re.search(r"[,;] *[,;]", body):
        number = lines[body.count("\n", 0, gap.start())][0]
        raise InputError(f"line {number} has an empty entry. Fill it in")
    # A comma is a decimal one if no entry has a second comma, or a point beside it.
    decimal_comma = not re.search(r",[^\s;,]*[,.]|\.[^\s;,.]*,|,\s", body)
    ragged = len({line.count(",") for _, line in lines}) > 1
    if (decimal_comma or ragged) and "," in body and "," not in _THOUSANDS.sub("", body):
        raise InputError("its commas could mark decimals or thousands. Use points, and no grouping")
    body = body.replace(",", "." if decimal_comma else " ").replace(";", " ")
    rows = [line.split() for line in re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", body).split("\n")]
    values = np.array([_value(word, at) for row, (at, _) in zip(rows, lines, strict=True) for word in row])
    if len({len(row) for row in rows}) > 1:
        return values
    table = values.reshape(len(rows), -1)
    numbered = start and len(table) > 3 and table[0, 0] in (0, 1) and (np.diff(table[:, 0]) == 1).all()
    return table[:, 1:] if numbered and table.shape[1] > 1 else table  # as pandas and R write it


def _value(word: str, line: int) -> float:
    try:
        return float(word)
    except ValueError:
        message = f'line {line}: "{word[:40]}" is not a number. Correct it, or start the line with #'
        raise InputError(message) from None


def _from_numpy(raw: bytes) -> NDArray:
    if not raw.startswith((b"\x93NUMPY", b"PK")):
        raise InputError("this is not a NumPy array file. Save it with numpy.save, or end text in .txt")
    try:
        loaded = np.load(io.BytesIO(raw), allow_pickle=False)
        if not isinstance(loaded, np.ndarray):
            loaded = loaded[loaded.files[0]] if len(loaded.files) == 1 else None
    except Exception as error:  # NumPy and zipfile raise many types
        raise InputError(_numpy_fault(error)) from None
    if not isinstance(loaded, np.ndarray) or loaded.dtype.kind not in "fiub":
        raise InputError("it must hold one array of real numbers. Save that with numpy.save")
    return loaded.astype(float)


def _numpy_fault(error: Exception) -> str:
    if "allow_pickle" in str(error):
        return "arrays of Python objects are not supported. Save real numbers, with numpy.save"
    if isinstance(error, MemoryError):
        return "its array does not fit into the memory. Give one value per cell"
    if re.search("EOF|not a zip file", str(error)):  # a ZIP's list of contents is at its end
        return "the file is cut short. Copy or save it again"
    return f"NumPy cannot read it ({error}). Save it again, with numpy.save"
