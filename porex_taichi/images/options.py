"""How an image is to be read, as typed in a case, on the command line or in Python."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import DTypeLike
from pydantic import BeforeValidator, PlainValidator

from porex_fipy.errors import InputError
from porex_fipy.files.paths import CasePath
from porex_fipy.files.toml import Section
from porex_fipy.files.units import parse_number

Crop = tuple[slice, ...]
Span = str | slice | Sequence[int]


def _pore_range(given: Any) -> tuple[float, float]:
    ends = given.split(":") if isinstance(given, str) else given if np.ndim(given) else [given]
    advice = f"{given!r} is not a label such as 0, or a range such as 0:89"
    if len(ends) not in (1, 2) or not any(str(end).strip() for end in ends):
        raise InputError(advice)
    try:
        low, high = _grey(ends[0], -math.inf), _grey(ends[-1], math.inf)
    except (InputError, TypeError):
        raise InputError(advice) from None
    if not low <= high:
        raise InputError(f"the range {given} is empty. Put the lower end first")
    return low, high


def _grey(end: str | float, open_end: float) -> float:
    if not isinstance(end, str):
        return float(end)
    word = end.strip().lower()
    words = {"": open_end, "false": 0.0, "true": 1.0}
    if re.fullmatch(r"\d+,\d+", word):  # two labels, or a decimal comma?
        raise InputError(word)
    return words[word] if word in words else parse_number(word)


def _crop(given: str | Sequence[Span]) -> Crop:
    parts = given.split(",") if isinstance(given, str) else given
    try:
        return tuple(_span(part) for part in parts)
    except (ValueError, TypeError):
        raise InputError(f"{given!r} is not START:STOP for each axis, such as 0:100,50:150,:") from None


def _span(part: Span) -> slice:
    if isinstance(part, slice):
        if part.step is not None:
            raise ValueError(part)
        return part
    start, stop = (str(end).strip() for end in (part.split(":") if isinstance(part, str) else part))
    return slice(int(start) if start else None, int(stop) if stop else None)


def _shape(given: str | Sequence[int]) -> tuple[int, ...]:
    sizes = re.split(r"\s*[,xX×]\s*|\s+", given.strip("()[] ")) if isinstance(given, str) else given
    if (
        np.ndim(sizes) != 1
        or len(sizes) not in (2, 3)
        or not all(re.fullmatch(r"[1-9]\d*", str(n)) for n in sizes)
    ):
        raise InputError(f"{given!r} is not 2 or 3 numbers of voxels, such as 400,300,300")
    return tuple(int(size) for size in sizes)


def _dtype(given: DTypeLike) -> np.dtype:
    try:
        dtype = np.dtype(given.lower() if isinstance(given, str) else given)
    except (TypeError, ValueError, SyntaxError):
        dtype = None
    # NumPy takes u8 for eight bytes, where image tools mean eight bits.
    if dtype is None or dtype.kind not in "biuf" or str(given).lower() in ("u8", "i8"):
        raise InputError(
            f"{given!r} is not a type of voxel. Use uint8, uint16, float32, or >u2 for big-endian"
        )
    return dtype


def _axis(given: str | int) -> int:
    if str(given).strip() not in ("0", "1", "2"):
        raise InputError(
            f"{given!r} is not 0, 1 or 2. Axes count as in NumPy, so a stack's slices lie along 0"
        )
    return int(given)


def _key(given: object) -> object:
    return str(given) if isinstance(given, int | np.integer) else given  # the number of a series


class ImageOptions(Section):
    """`pore` is a label or an inclusive range. `shape` and `dtype` describe a raw file, and `key` names one
    array of an .npz, or one series of a TIFF. None stands for what was not given."""

    pore: Annotated[tuple[float, float], PlainValidator(_pore_range)] | None = None
    axis: Annotated[int, PlainValidator(_axis)] | None = None
    crop: Annotated[Any, PlainValidator(_crop)] | None = None
    shape: Annotated[tuple[int, ...], PlainValidator(_shape)] | None = None
    dtype: Annotated[Any, PlainValidator(_dtype)] | None = None
    key: Annotated[str, BeforeValidator(_key)] | None = None


class ImageTable(ImageOptions):
    file: CasePath
