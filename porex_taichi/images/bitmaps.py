"""PNG, BMP, JPEG and Netpbm files, which hold one picture each."""

import io
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageMode, ImagePalette, UnidentifiedImageError

from porex_fipy.errors import InputError
from porex_taichi.images.formats import not_of_format
from porex_taichi.images.planes import Plane, one_channel

_ORIENTATION = 274
_PNG_END = b"IEND\xaeB`\x82"


def bitmap_plane(path: Path, kind: str, name: str = "") -> Plane:
    with _opened(path, kind) as picture:
        if picture.format != "MPO" and getattr(picture, "is_animated", False):  # an MPO's others are previews
            raise InputError(
                "animations are not supported, since their writers merge frames that are alike. "
                "Save the slices as a TIFF stack"
            )
        if picture.mode in ("CMYK", "LAB", "YCbCr"):
            raise InputError(f"{picture.mode} colours are not supported. Save it as grey values")
        deep = picture.format == "PNG" and _is_deep(path)
        dtype = np.dtype(np.uint16 if deep else ImageMode.getmode(picture.mode).typestr).newbyteorder("=")
        exif = Image.Exif()
        exif.load(picture.info.get("exif", b""))
        return Plane(
            name,
            picture.size[::-1],
            dtype,
            lambda: _decode_deep(path) if deep else _decode(path, kind),
            bits=8 * dtype.itemsize,
            palette=_palette(picture),
            orientation=exif.get(_ORIENTATION) or 1,
            lossy="JPEG" if picture.format in ("JPEG", "MPO") else "",
        )


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[Image.Image]:
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # the memory decides instead
    try:
        with warnings.catch_warnings(action="ignore"), _open(path) as picture:
            yield picture
    except InputError:
        raise
    except (OSError, SyntaxError, ValueError) as error:
        content = path.read_bytes()
        unfinished = content.startswith(b"\x89PNG") and _PNG_END not in content
        if unfinished or re.search("(?i)truncated|not enough image data|not large enough", str(error)):
            raise EOFError("its data end early") from None
        signed = content.startswith((b"\x89PNG", b"\xff\xd8", b"BM"))
        if isinstance(error, UnidentifiedImageError) and not signed:
            raise not_of_format(path, kind) from None
        raise
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def _open(path: Path) -> Image.Image:
    """Pillow drops a BMP's palette if that is plain greys, and then decodes the wrong number of bits."""
    picture = Image.open(path)
    if picture.format != "BMP" or picture.mode not in ("1", "L"):
        return picture
    with path.open("rb") as file:
        header, bits = struct.unpack("<14xI10xH", file.read(30))
    if header < 40 or bits == {"1": 1, "L": 8}[picture.mode]:
        return picture
    picture.close()
    content, start = bytearray(path.read_bytes()), 14 + header
    palette = bytes(content[start : struct.unpack_from("<I", content, 10)[0]][:1024])
    content[start] ^= 1  # no longer plain grey
    picture = Image.open(io.BytesIO(content))
    picture.palette = ImagePalette.raw("BGRX", palette)
    return picture


def _palette(picture: Image.Image) -> NDArray | None:
    if picture.mode != "P" or picture.palette is None:
        return None
    swatch = Image.new("P", (1, 1))  # the picture's own getpalette would decode all of it
    swatch.putpalette(picture.palette)
    return np.array(swatch.getpalette(), np.uint8).reshape(-1, 3)


def _decode(path: Path, kind: str) -> NDArray:
    with _opened(path, kind) as picture:
        picture.load()
        values, alpha = np.asarray(picture), picture.mode.endswith("A")
    if values.dtype == bool:
        return values.view(np.uint8) > 0  # Pillow's booleans are the bytes 0 and 255
    return values if values.ndim == 2 else one_channel(values, alpha)


def _is_deep(path: Path) -> bool:
    """Pillow keeps only the upper 8 bits of a 16-bit PNG with several channels."""
    with path.open("rb") as file:
        return file.read(25)[24] == 16


def _decode_deep(path: Path) -> NDArray:
    import imagecodecs

    content = path.read_bytes()
    if _PNG_END not in content:
        raise EOFError("its data end early")
    values = imagecodecs.png_decode(content)
    return values if values.ndim == 2 else one_channel(values, alpha=values.shape[-1] != 3)
