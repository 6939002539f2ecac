"""Any image as an array."""

import os
from collections.abc import Sequence
from pathlib import Path

from numpy.typing import DTypeLike, NDArray

from porex_fipy.errors import InputError
from porex_taichi.images import arrays, folders, tiff
from porex_taichi.images.bitmaps import bitmap_plane
from porex_taichi.images.formats import format_of, unreadable
from porex_taichi.images.labels import warn_of_blurred_labels
from porex_taichi.images.options import ImageOptions, Span
from porex_taichi.images.planes import stacked
from porex_taichi.images.stored import StoredImage, sides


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
            stored = folders.open_folder(path)
        case None:
            stored = arrays.open_raw(path, options.shape, options.dtype)
        case bitmap:
            stored = stacked([bitmap_plane(path, bitmap)], flat=True)
    if options.key is not None:
        raise InputError("key names an array of an .npz or a series of a TIFF, and this is neither. Drop it")
    return stored
