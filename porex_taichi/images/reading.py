"""Any image as an array."""

import os
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_taichi.images import arrays, pictures
from porex_taichi.images.options import ImageOptions
from porex_taichi.images.stored import Stored, sides

_SIGNATURES = {
    b"II*\0": ".tif", b"MM\0*": ".tif", b"II+\0": ".tif", b"MM\0+": ".tif",
    b"\x89PNG": ".png", b"\x93NUM": ".npy", b"PK\3\4": ".npz",
}  # fmt: skip


def read_image(
    path: str | os.PathLike[str],
    *,
    crop: Any = None,
    shape: Any = None,
    dtype: Any = None,
    key: str | None = None,
) -> NDArray:
    """A TIFF stack, a picture, a folder of slices, .npy, .npz, or a raw file of some `shape` and `dtype`."""
    return read(Path(path), ImageOptions(crop=crop, shape=shape, dtype=dtype, key=key))


def read(path: Path, options: ImageOptions) -> NDArray:
    with pictures.unreadable(f"{path}: "):
        stored = _open(path, options)
        if options.shape not in (None, stored.shape):
            raise InputError(f"the image is {sides(stored.shape)}. Drop the shape, which is for raw files")
        return stored.load(options.crop)


def _open(path: Path, options: ImageOptions) -> Stored:
    if path.is_dir():
        return pictures.open_folder(path)
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise InputError("the file is empty. Copy or export it again")
    kind = _SIGNATURES.get(start, path.suffix.lower())
    if kind == ".npz":
        return arrays.open_npz(path, options.key)
    if options.key is not None:
        raise InputError("key names an array in an .npz file, which this is not. Drop it")
    if kind == ".npy":
        return arrays.open_npy(path)
    if kind in pictures.TIFF_SUFFIXES:
        return pictures.open_tiff(path)
    if kind in pictures.PICTURE_SUFFIXES:
        return pictures.open_picture(path)
    return arrays.open_raw(path, options.shape, options.dtype)
