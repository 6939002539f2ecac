"""TIFF stacks, single pictures and folders of slices."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_taichi.images.options import Crop
from porex_taichi.images.stored import Stored, require_room, sides

TIFF_SUFFIXES = (".tif", ".tiff")
PICTURE_SUFFIXES = (".png", ".bmp", ".jpg", ".jpeg", ".pgm", ".pbm")


def open_picture(path: Path) -> Stored:
    return Stored.of(_picture(path))


def open_tiff(path: Path) -> Stored:
    with _tiff(path) as tiff:
        series, pages = tiff.series[0], len(tiff.pages)
        last = tiff.pages[pages - 1]
        if np.add(last.dataoffsets, last.databytecounts).max() > tiff.filehandle.size:
            raise EOFError("its data end early")
        shape, dtype, offset = series.shape, series.dtype.newbyteorder(tiff.byteorder), series.dataoffset
        layers = [
            size for size, axis in zip(shape, series.axes, strict=True) if axis not in "YXS" and size > 1
        ]
        if len(layers) > 1:
            raise InputError(
                f"it has the axes {series.axes}, of {sides(shape)}. Save one channel and one time"
            )
        # tifffile saves a stack of 3 or 4 slices as if they were colours.
        if series.kind == "shaped" and series.axes == "SYX":
            return Stored.of(series.asarray())
        if "S" not in series.axes and offset is not None and len(tiff.series) == 1:
            return Stored.of(np.memmap(path, dtype, "r", offset, shape))
        require_room(tiff.pages[0].nbytes, tiff.pages[0].shape, "Save a part of it")
        first = _page(tiff, path, 0)
    if pages == 1:
        return Stored.of(first)

    def read(crop: Crop) -> NDArray:
        with _tiff(path) as tiff:
            return Stored.stacked(
                pages, first, lambda n: _like(first, _page(tiff, path, n), f"page {n}")
            ).read(crop)

    return Stored((pages, *first.shape), first.dtype, read)


def open_folder(path: Path) -> Stored:
    files = slice_files(path)
    if not files:
        raise InputError("the folder holds no TIFF, PNG, BMP or JPEG slices. Name the image's file or folder")
    _require_series(files)
    first = _slice(files[0])
    return Stored.stacked(len(files), first, lambda n: _like(first, _slice(files[n]), files[n].name))


def slice_files(folder: Path) -> list[Path]:
    """In the order of their numbers, so that 10 follows 9."""
    files = [
        file
        for file in folder.iterdir()
        if file.suffix.lower() in TIFF_SUFFIXES + PICTURE_SUFFIXES and not file.name.startswith(".")
    ]
    return sorted(files, key=lambda file: (_numbers(file), file.name))


@contextmanager
def unreadable(prefix: str = "") -> Iterator[None]:
    """Decoders raise a dozen unrelated types."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"{prefix}cannot read it: {error.strerror}. Check the path") from None
    except Exception as error:
        raise InputError(
            f"{prefix}the file is cut short or damaged ({error}). Copy or export it again"
        ) from None


def _numbers(file: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", file.stem)]


def _require_series(files: list[Path]) -> None:
    """A preview among the slices, or a slice that is missing, would silently change the pores."""
    patterns = [re.sub(r"\d+", "#", file.name.lower()) for file in files]
    usual = max(set(patterns), key=patterns.count)
    for file, pattern in zip(files, patterns, strict=True):
        if pattern != usual:
            like = files[patterns.index(usual)].name
            raise InputError(f"{file.name} is not named like the slice {like}. Move it out, or number it")
    numbers = np.array([_numbers(file) for file in files], object)
    counters = [column for column in numbers.T if len(set(column)) > 1]
    if len(counters) == 1:
        steps = np.diff(counters[0])
        for index in np.flatnonzero((steps != steps.min()) | (steps == 0))[:1]:
            raise InputError(
                f"the numbers do not run evenly from {files[index].name} to {files[index + 1].name}. "
                "Add the missing slice, or remove the repeated one"
            )


def _slice(file: Path) -> NDArray:
    with unreadable(f"{file.name}: "):
        stored = open_tiff(file) if file.suffix.lower() in TIFF_SUFFIXES else open_picture(file)
        if stored.shape[:-2] not in ((), (1,)):
            raise InputError("this is a stack and not a slice. Name the file itself")
        return stored.read((slice(None),) * len(stored.shape)).reshape(stored.shape[-2:])


def _like(first: NDArray, layer: NDArray, name: str) -> NDArray:
    if (layer.shape, layer.dtype.name) != (first.shape, first.dtype.name):
        raise InputError(
            f"{name} is {sides(layer.shape)} of {layer.dtype}, but the first slice is {sides(first.shape)} "
            f"of {first.dtype}. Export all slices alike"
        )
    return layer


@contextmanager
def _tiff(path: Path) -> Iterator[Any]:
    """tifffile only logs that a stack is cut short, and would give the slices that are left."""
    import tifffile

    logger, complaints = logging.getLogger("tifffile"), BufferingHandler(10**6)
    logger.addHandler(complaints)
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    finally:
        logger.removeHandler(complaints)
    for record in complaints.buffer:
        if re.search(
            "invalid page offset|corrupted|failed to reshape|invalid or corrupt", record.getMessage()
        ):
            raise EOFError("some of its pages are missing")


def _page(tiff: Any, path: Path, number: int) -> NDArray:
    page = tiff.pages[number]
    try:
        values = page.asarray()
    except (ValueError, KeyError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error):
            raise
        return _picture(path, number)  # Pillow decodes LZW and JPEG without another package
    return _one_channel(np.moveaxis(values, 0, -1) if page.axes.startswith("S") else values)


def _picture(path: Path, frame: int = 0) -> NDArray:
    from PIL import Image

    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # the memory decides instead
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as picture:
            require_room(8 * picture.width * picture.height, picture.size[::-1], "Save a part of it")
            picture.seek(frame)
            values = np.asarray(picture)
            # Pillow's booleans are the bytes 0 and 255, which NumPy does not expect.
            return values.view(np.uint8) > 0 if values.dtype == bool else _one_channel(values)
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def _one_channel(values: NDArray) -> NDArray:
    if values.ndim == 2:
        return values
    if values.shape[-1] >= 3 and (values[..., 1:3] != values[..., :1]).any():
        raise InputError("this is a colour picture. Save it as grey values, or as labels with a palette")
    if values.shape[-1] in (2, 4) and np.ptp(values[..., -1]) and not np.ptp(values[..., 0]):
        raise InputError(
            "the picture is drawn in transparency alone. Save it on a background, as grey values"
        )
    return values[..., 0]
