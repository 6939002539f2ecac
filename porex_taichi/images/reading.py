"""Any image as an array."""

import os
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_taichi.images import arrays, folders, tiff
from porex_taichi.images.formats import format_of, unreadable
from porex_taichi.images.labels import warn_of_blurred_labels
from porex_taichi.images.options import ImageOptions
from porex_taichi.images.stored import StoredImage, sides


def read_image(
    path: str | os.PathLike[str],
    *,
    crop: Any = None,
    shape: Any = None,
    dtype: Any = None,
    key: str | int | None = None,
) -> NDArray:
    """A TIFF stack, a picture, a folder of slices, .npy, .npz, or a raw file of some `shape` and `dtype`.

    `key` chooses among the arrays of an .npz, or the series of a TIFF.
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
    kind = "folder" if path.is_dir() else format_of(path)
    if kind == ".npz":
        return arrays.open_npz(path, options.key)
    if kind == "TIFF":
        return tiff.open_tiff(path, options.key)
    if kind is None:
        stored = arrays.open_raw(path, options.shape, options.dtype)
    elif kind == ".npy":
        stored = arrays.open_npy(path)
    else:
        stored = folders.open_folder(path) if kind == "folder" else folders.open_picture(path, kind)
    if options.key is not None:
        raise InputError("key names an array of an .npz or a series of a TIFF, and this is neither. Drop it")
    return stored
