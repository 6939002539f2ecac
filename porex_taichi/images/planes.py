"""The pages of a TIFF or the pictures of a folder, and the one image that they make."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError, warn
from porex_taichi.images.formats import unreadable
from porex_taichi.images.labels import MOST_LABELS
from porex_taichi.images.options import Crop
from porex_taichi.images.stored import StoredImage, require_image_fits, sides

_GREYS = np.repeat(np.arange(256, dtype=np.uint8), 3).reshape(256, 3)
_DECODING_BYTES = 8  # per pixel and byte of depth: four channels, and a copy


@dataclass(frozen=True)
class Plane:
    """A picture's header. `decode` gives its stored numbers, (row, column), whatever they look like.

    `name` is empty for a file's only picture. `palette` is (label, RGB) in 8 bits, `orientation` is the
    tag of TIFF and Exif, and `lossy` names a compression that can change the numbers.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    decode: Callable[[], NDArray]
    bits: int
    palette: NDArray | None = None
    white_is_zero: bool = False
    orientation: int = 1
    lossy: str = ""

    @property
    def layout(self) -> str:
        """What all slices of an image must have in common."""
        packed = self.bits not in (1, 8 * self.dtype.itemsize) and self.palette is None
        bits, inverted = f" in {self.bits} bits" * packed, " with white as 0" * self.white_is_zero
        turned = f" with the orientation {self.orientation}" * (self.orientation != 1)
        return f"{sides(self.shape)} of {self.dtype.name}{bits}{inverted}{turned}"

    def read(self) -> NDArray:
        with unreadable(f"{self.name}: " if self.name else ""):
            return self.decode()


def stacked(planes: Sequence[Plane], flat: bool = False, mapped: NDArray | None = None) -> StoredImage:
    """(plane, row, column), or (row, column) if `flat`. `mapped` holds the same numbers undecoded."""
    first = planes[0]
    for plane in planes:
        if plane.layout != first.layout:
            raise InputError(
                f"{plane.name} is {plane.layout}, but the first slice is {first.layout}. "
                "Export all slices alike"
            )
    if first.orientation != 1:
        warn(
            f"the image has the orientation tag {first.orientation}, so some viewers show it turned or "
            "mirrored. porex takes the rows and columns as stored. Check axis and crop in the picture of "
            "the slices"
        )
    by_label = _palettes_agree(planes)
    if by_label:
        _warn_of_renumbered_greys(max(map(_colours, planes), key=len))
    if mapped is not None and by_label:
        return StoredImage.of(mapped)
    _require_decodable(first)
    dtype = first.dtype if by_label else _GREYS.dtype

    def read(crop: Crop) -> NDArray:
        chosen, window = (planes, crop) if flat else (planes[crop[0]], crop[1:])
        shape = [len(range(size)[span]) for size, span in zip(first.shape, window, strict=True)]
        stack = np.empty((len(chosen), *shape), dtype)
        for target, plane in zip(stack, chosen, strict=True):
            target[...] = (plane if by_label else _as_greys(plane)).read()[window]
        return stack[0] if flat else stack

    lossy = next((plane.lossy for plane in planes if plane.lossy), "")
    return StoredImage(first.shape if flat else (len(planes), *first.shape), dtype, read, lossy=lossy)


def one_channel(values: NDArray, alpha: bool) -> NDArray:
    """The grey of (..., channel), whose last channel may be `alpha`."""
    grey, others = values[..., 0], values[..., 1 : values.shape[-1] - alpha]
    if not np.array_equal(others, np.broadcast_to(grey[..., None], others.shape), equal_nan=True):
        raise InputError(
            "this is a colour picture, or one of several channels. Save it as grey values, or as labels "
            "with a palette"
        )
    if alpha and (opacity := values[..., -1]).min() != opacity.max():
        clear = opacity == 0
        if grey.min() == grey.max() or np.isin(grey[clear], grey[~clear]).any():
            raise InputError(
                "parts of the picture differ in transparency alone. Save it on a background, as grey values"
            )
    return grey


def _require_decodable(plane: Plane) -> None:
    needed = _DECODING_BYTES * plane.dtype.itemsize * plane.shape[0] * plane.shape[1]
    require_image_fits(needed, plane.shape, "Save a part of it")


def _colours(plane: Plane) -> NDArray:
    if plane.palette is not None:
        return plane.palette
    return _GREYS[[0, -1]] if plane.dtype == bool else _GREYS


def _palettes_agree(planes: Sequence[Plane]) -> bool:
    """Whether a label is the same thing in every slice. Many programs number each picture's colours anew."""
    longest = max(map(_colours, planes), key=len)
    if all(np.array_equal(_colours(plane), longest[: len(_colours(plane))]) for plane in planes):
        return True
    _require_decodable(planes[0])
    # Only the entries in use count. Where each slice has its own, the same colour may have two labels.
    colour_of: dict[int, bytes] = {}
    for plane in planes:
        used = {int(label): _colours(plane)[int(label)].tobytes() for label in np.unique(plane.read())}
        if any(colour_of.setdefault(label, colour) != colour for label, colour in used.items()):
            return False
    return len(set(colour_of.values())) == len(colour_of)


def _as_greys(plane: Plane) -> Plane:
    def decode() -> NDArray:
        labels, colours = plane.decode().astype(np.uint8), _colours(plane)
        if np.ptp(colours[np.unique(labels)], axis=1).any():
            raise InputError(
                "the slices have different palettes, in colour, so a label is not the same thing in all "
                "of them. Export them with one palette, or as grey values"
            )
        return colours[:, 0][labels]

    return replace(plane, decode=decode)


def _warn_of_renumbered_greys(colours: NDArray) -> None:
    """A ramp only changes the display, but a compressor puts a list of the greys in their place."""
    if np.ptp(colours, axis=1).any() or np.array_equal(colours, _GREYS[::-1]):
        return
    used = max(len(np.trim_zeros(colours[:, 0], "b")), 2)  # some formats fill a palette up with black
    greys = colours[:used, 0].astype(int)
    moved = np.flatnonzero(greys != np.arange(len(greys)))
    if len(moved) and ((np.diff(greys) < 0).any() or MOST_LABELS < len(greys) < len(_GREYS)):
        warn(
            f"the palette draws label {moved[0]} in the grey {greys[moved[0]]}, and pore counts labels, not "
            "greys. Check the picture of the slices, or save the image as grey values"
        )
