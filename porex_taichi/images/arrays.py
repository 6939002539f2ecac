"""NumPy's files, and raw ones."""

import math
import zipfile
from itertools import permutations
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from porex_fipy.errors import InputError, warn
from porex_fipy.files.toml import suggest
from porex_taichi.images.formats import refuse_unsupported
from porex_taichi.images.options import Crop
from porex_taichi.images.stored import StoredImage, sides

_TYPES = {1: "uint8", 2: "uint16", 4: "float32", 8: "float64"}
# The order of a raw file's axes is judged by a few runs of voxels: each scattered read would go to the disk.
_RUNS, _RUN_LENGTH = 24, 2048


def open_npy(path: Path) -> StoredImage:
    with path.open("rb") as file:
        shape, dtype = _header(file)
        end = file.tell() + math.prod(shape) * dtype.itemsize
    if dtype.hasobject:
        raise InputError("arrays of Python objects are not supported. Save labels or grey values as numbers")
    if end > path.stat().st_size:
        raise EOFError(f"it has {path.stat().st_size} of {end} bytes")
    return StoredImage.of(npy.open_memmap(path, mode="r"))


def open_npz(path: Path, key: str | None) -> StoredImage:
    if not zipfile.is_zipfile(path):
        raise EOFError("the list of contents at its end is missing")
    headers = {}
    with zipfile.ZipFile(path) as archive:
        for entry in archive.namelist():
            if entry.endswith(".npy"):
                with archive.open(entry) as member:
                    headers[entry.removesuffix(".npy")] = _header(member)
    if not headers:
        raise InputError("ZIP archives other than NumPy's are not supported. Unpack it first")
    images = [name for name, (shape, _) in headers.items() if len(shape) in (2, 3)]
    if not images:
        raise InputError("it holds no array of 2 or 3 axes. Save the image with numpy.savez")
    if key is None and len(images) > 1:
        raise InputError(f"it holds several images: {', '.join(images)}. Name one with key")
    if key is not None and key not in headers:
        raise InputError(f'it holds no array "{key}". {suggest(key, images)}')
    name = key or images[0]

    def read(crop: Crop) -> NDArray:
        with np.load(path) as arrays:
            return np.ascontiguousarray(arrays[name][crop])

    return StoredImage(*headers[name], read, whole=True)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    try:
        read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read(file)
    except ValueError as error:
        if str(error).startswith("EOF"):
            raise EOFError("it ends in its header") from None
        raise
    return shape, dtype


def open_raw(path: Path, shape: tuple[int, ...] | None, dtype: np.dtype | None) -> StoredImage:
    size, dtype = path.stat().st_size, np.dtype(np.uint8) if dtype is None else dtype
    if shape is None or size != math.prod(shape) * dtype.itemsize:
        refuse_unsupported(path)
    if shape is None:
        raise InputError(
            f"it is not a TIFF, PNG, BMP, JPEG, .npy or .npz file. If its {size} bytes are raw voxels, "
            f"give their shape, slowest axis first{_cubes(size)}"
        )
    voxels = math.prod(shape)
    if size != voxels * dtype.itemsize:
        other = _TYPES.get(size // voxels) if size % voxels == 0 else None
        advice = (
            f"That shape fits the dtype {other}"
            if other
            else f"Check the shape, and that the file is whole. "
            f"Files with a header are not supported{_cubes(size)}"
        )
        raise InputError(
            f"the shape {sides(shape)} of {dtype} needs {voxels * dtype.itemsize} bytes, but the file has "
            f"{size}. {advice}"
        )
    values = np.memmap(path, dtype, "r")

    def read(crop: Crop) -> NDArray:
        _check_order(values, shape)
        return np.asarray(values.reshape(shape)[crop])

    return StoredImage(shape, dtype, read)


def _cubes(size: int) -> str:
    for width, name in _TYPES.items():
        if (side := round((size / width) ** (1 / 3))) > 1 and side**3 * width == size:
            return f". The size fits {side},{side},{side} of {name}"
    return ""


def _check_order(values: NDArray, shape: tuple[int, ...]) -> None:
    """The same numbers in another order fit the file too, but then neighbouring rows do not match."""
    starts = np.sort(np.random.default_rng(0).integers(len(values), size=_RUNS))
    places = np.add.outer(starts, np.arange(_RUN_LENGTH)).ravel() % len(values)

    def roughness(order: tuple[int, ...]) -> float:
        strides = [math.prod(order[axis:]) for axis in range(1, len(order))]
        own = values[places].astype(float)
        return sum(np.abs(values[(places + stride) % len(values)] - own).mean() for stride in strides)

    best = min(sorted(set(permutations(shape))), key=roughness)
    if 0 < roughness(best) < 0.6 * roughness(shape):
        warn(
            f"the raw image is much smoother with the shape {','.join(map(str, best))}. The shape is in "
            "NumPy's order, slowest axis first: z,y,x for most scanners. Check the picture of the slices"
        )
