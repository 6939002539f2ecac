"""Any image as an array: one file, or a folder of slices."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from porex_fipy.errors import InputError, warn
from porex_taichi.images import arrays, tiff
from porex_taichi.images.bitmaps import bitmap_plane
from porex_taichi.images.formats import PICTURES, format_of, refuse_unsupported, unreadable
from porex_taichi.images.labels import warn_of_blurred_labels
from porex_taichi.images.options import ImageOptions, Span
from porex_taichi.images.planes import Plane, stacked
from porex_taichi.images.stored import StoredImage, sides
from porex_taichi.images.tiff import tiff_plane

_WHOLE, _DECIMAL = r"\d+", r"\d+(?:\.\d+)?"


def read_image(
    path: str | os.PathLike[str],
    *,
    crop: str | Sequence[Span] | None = None,
    shape: str | Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    key: str | int | None = None,
) -> NDArray:
    """A TIFF stack, a picture, a folder of slices, .npy, .npz, or a raw file of some `shape` and `dtype`.

    `crop` is a range for each axis, like "0:100,50:150,:". `key` chooses an .npz's array or a TIFF's series.
    """
    return read(Path(path), ImageOptions(crop=crop, shape=shape, dtype=dtype, key=key))


def read(path: Path, options: ImageOptions) -> NDArray:
    with unreadable(f"{path}: "):
        stored = _open(path, options)
        if options.shape not in (None, stored.shape):
            raise InputError(f"the image is {sides(stored.shape)}. Drop the shape, which is for raw files")
        image = stored.load(options.crop)
    if stored.lossy:
        warn_of_blurred_labels(image, options.pore, stored.lossy)
    return image


def _open(path: Path, options: ImageOptions) -> StoredImage:
    """A new format gets its ending and first bytes in formats.py, and a case here."""
    match "folder" if path.is_dir() else format_of(path):
        case ".npz":
            return arrays.open_npz(path, options.key)
        case "TIFF":
            return tiff.open_tiff(path, options.key)
        case ".npy":
            stored = arrays.open_npy(path)
        case "folder":
            stored = open_folder(path)
        case None:
            stored = arrays.open_raw(path, options.shape, options.dtype)
        case bitmap:
            stored = stacked([bitmap_plane(path, bitmap)], flat=True)
    if options.key is not None:
        raise InputError("key names an array of an .npz or a series of a TIFF, and this is neither. Drop it")
    return stored


def open_folder(path: Path) -> StoredImage:
    files = slice_files(path)
    if not files:
        for file in sorted(path.iterdir())[:10]:
            with unreadable(f"{file.name}: "):
                refuse_unsupported(file)
        raise InputError("the folder holds no TIFF, PNG, BMP or JPEG slices. Name the image's file or folder")
    _require_named_alike(files)
    return stacked([_slice(file) for file in _in_order(files)])


def slice_files(folder: Path) -> list[Path]:
    return sorted(
        file for file in folder.iterdir() if file.suffix.lower() in PICTURES and not file.name.startswith(".")
    )


def _slice(file: Path) -> Plane:
    with unreadable(f"{file.name}: "):
        kind = format_of(file) or ""
        return tiff_plane(file, file.name) if kind == "TIFF" else bitmap_plane(file, kind, file.name)


def _require_named_alike(files: list[Path]) -> None:
    """A preview among the slices would silently change the pores."""
    patterns = [re.sub(_WHOLE, "#", file.name.lower()) for file in files]
    usual = Counter(patterns).most_common(1)[0][0]
    for file, pattern in zip(files, patterns, strict=True):
        if pattern != usual:
            like = files[patterns.index(usual)].name
            raise InputError(f"{file.name} is not named like the slice {like}. Move it out, or number it")


def _in_order(files: list[Path]) -> list[Path]:
    """By the number in their names that runs evenly through all of them: a count, or else a position."""
    if len(files) == 1:
        return files
    counters, positions = (_varying_numbers(files, pattern) for pattern in (_WHOLE, _DECIMAL))
    # The digits after a point may run evenly by chance, in another order.
    for numbers in [*positions, *counters]:
        steps, whole = np.diff(np.sort(numbers)), (numbers % 1 == 0).all()
        if steps.min() > 0 and np.ptp(steps) <= (0 if whole else 0.5 * steps.min()):  # positions are rounded
            if whole and steps[0] > 1:
                warn(
                    f"the slices are numbered in steps of {steps[0]:g}, and porex takes them to be one voxel "
                    "apart. If some were left out, export them all"
                )
            return [files[index] for index in np.argsort(numbers)]
    numbers = max(positions or [np.zeros(len(files))], key=lambda column: len(set(column)))
    order = np.argsort(numbers, kind="stable")
    steps = np.diff(numbers[order])
    fault = steps.argmin() if steps.min() == 0 else steps.argmax()
    raise InputError(
        f"the numbers do not run evenly from {files[order[fault]].name} to {files[order[fault + 1]].name}. "
        "Add the missing slice or remove the repeated one, and keep one sample, channel and time in a folder"
    )


def _varying_numbers(files: list[Path], pattern: str) -> list[NDArray]:
    table = np.array([re.findall(pattern, file.stem) for file in files], float)
    return [column for column in table.T if np.ptp(column)]
