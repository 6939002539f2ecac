"""TIFF files: which of their pages make the image. tifffile does the decoding."""

import logging
import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from porex_fipy.errors import InputError, warn
from porex_taichi.images.options import Crop
from porex_taichi.images.planes import Plane, one_channel, stacked
from porex_taichi.images.stored import StoredImage, sides

_MISSING_PAGES = "invalid page offset|invalid offset to first|corrupted|failed to reshape|invalid or corrupt"
_MOST_CHANNELS = 4  # more are slices, which tifffile calls channels unless it is told otherwise
_MOST_LISTED = 8


def open_tiff(path: Path, key: str | None, **flags: bool) -> StoredImage:
    with _opened(path, **flags) as tiff:
        if left_out := _undescribed_pages(tiff):
            if tiff.is_shaped:  # an editor has kept the note of the array that the file once was
                return open_tiff(path, key, is_shaped=False)
            warn(
                f"the file's description leaves out {left_out} of its {len(tiff.pages)} pages, and so does "
                "porex. If they are slices, save the stack again"
            )
        chosen = _chosen_series(tiff, key)
        series = chosen[0]
        pages = [page for each in chosen for page in _pages(each)]
        if len(chosen) > 1 and series.kind != "ome":  # tifffile groups pages by how they are stored
            pages.sort(key=lambda page: page.treeindex)
        for each in chosen:
            _require_one_stack(each)
        planes = [_plane(page, f"page {page.index}" if len(pages) > 1 else "") for page in pages]
        if len(chosen) > 1:
            return stacked(planes)
        shape = _shape(series, len(pages))
        if series.dataoffset is not None and series.dataoffset + series.nbytes > tiff.filehandle.size:
            raise EOFError("its data end early")
        if math.prod(shape) == series.size and series.dataoffset is not None:
            dtype = series.dtype.newbyteorder(tiff.byteorder)
            return stacked(planes, mapped=np.memmap(path, dtype, "r", series.dataoffset, shape))
        stored = stacked(planes, flat=len(pages) == 1)
        if stored.shape == shape:
            return stored

    def read_whole(crop: Crop) -> NDArray:
        """For slices that are not a page each."""
        with _reopened(tiff):
            values = series.asarray()
        values = values if values.size == math.prod(shape) else _grey(values, series.axes, pages[0])
        return np.ascontiguousarray(values.reshape(shape)[crop])

    return replace(stored, shape=shape, read=read_whole, whole=True)


def tiff_plane(path: Path, name: str) -> Plane:
    """The one picture of a slice's file, whose metadata often describe the stack that it came from."""
    with _opened(path, is_ome=False, is_imagej=False, is_shaped=False) as tiff:
        found = _series(tiff)
        page, *others = _pages(found[0])
        # ImageJ saves a large stack behind a single header.
        claimed = re.search(r"(?m)^images=(\d+)", page.description) if page.is_contiguous else None
        unlisted = claimed and page.nbytes < int(claimed[1]) * page.nbytes < tiff.filehandle.size
        if len(found) > 1 or others or page.imagedepth > 1 or unlisted:
            raise InputError("this is a stack and not a slice. Name the file itself")
        return _plane(page, name)


@contextmanager
def _opened(path: Path, **flags: bool) -> Iterator[TiffFile]:
    """tifffile only logs that a stack is cut short, and would give the slices that are left."""
    logger, complaints = logging.getLogger("tifffile"), BufferingHandler(10**6)
    logger.addHandler(complaints)
    try:
        # tifffile would judge from a few pages that all are alike.
        with TiffFile(path, is_uniform=False, **flags) as tiff:  # type: ignore[arg-type]
            len(tiff.pages)  # follows the chain of pages to its end
            yield tiff
    except (struct.error, tifffile.TiffFileError) as error:
        if isinstance(error, struct.error) or re.search("corrupted|failed to read", str(error)):
            raise EOFError("it ends in a page's header") from None
        raise
    finally:
        logger.removeHandler(complaints)
        messages = [record.getMessage() for record in complaints.buffer]
        if any(re.search(_MISSING_PAGES, text) and "shaped series" not in text for text in messages):
            raise EOFError("some of its pages are missing")


@contextmanager
def _reopened(tiff: TiffFile) -> Iterator[None]:
    """A folder can hold more slices than a process may keep open."""
    closed = tiff.filehandle.closed
    tiff.filehandle.open()
    try:
        yield
    finally:
        if closed:
            tiff.filehandle.close()


def _series(tiff: TiffFile) -> list[TiffPageSeries]:
    """The images in this file, without those that it marks as thumbnails, coarser copies or masks."""
    levels = [level for series in tiff.series for level in series.levels]
    own = [series for series in levels if any(_is_in(tiff, page) for page in series.pages)]
    full = [series for series in own if not (series.keyframe.is_reduced or series.keyframe.is_mask)]
    if not own:
        raise InputError("it holds no picture. Name the file or the folder with the slices")
    return full or own


def _undescribed_pages(tiff: TiffFile) -> int:
    """How many pages as large as the first are in no series."""
    levels = [level for series in tiff.series for level in series.levels]
    described = {
        page.offset for level in levels for page in level.pages if page is not None and _is_in(tiff, page)
    }
    if len(described) == len(tiff.pages):
        return 0
    others = [page.aspage() for page in tiff.pages if page.offset not in described]
    return sum(page.shape == tiff.pages.first.shape and not page.is_mask for page in others)


def _is_in(tiff: TiffFile, page: TiffPage | tifffile.TiffFrame | None) -> bool:
    return page is not None and page.parent is tiff


def _pages(series: TiffPageSeries) -> list[TiffPage]:
    """With headers of their own: in a series, tifffile takes the first page's for all."""
    tiff = series.parent
    assert tiff is not None
    pages = [page.aspage() for page in series.pages if page is not None and _is_in(tiff, page)]
    if len(pages) < len(series.pages):
        if len(set(re.findall(r'FileName="([^"]*)"', tiff.ome_metadata or ""))) < 2:
            raise EOFError("some of its pages are missing")
        warn(
            f"the file holds {len(pages)} of the {len(series.pages)} slices of an OME set, and porex reads "
            "only those. For all of them, name their folder"
        )
    return [page for page in pages if not (page.is_reduced or page.is_mask)] or pages


def _chosen_series(tiff: TiffFile, key: str | None) -> list[TiffPageSeries]:
    found = _series(tiff)
    if key is not None:
        typed = key.strip().casefold()
        named = [series for series in found if series.name and series.name.casefold() == typed]
        numbered = [series for number, series in enumerate(found) if str(number) == typed]
        if len(named) == 1 or numbered or typed == "all":
            return named if len(named) == 1 else numbered or found
        raise InputError(f'it holds no one series "{key}". Give key one of these numbers:\n{_listed(found)}')
    # A stack that was written page by page has a series for each page, or for each way of storing one.
    loose = all(series.kind == "generic" or series.size == series.keyframe.size for series in found)
    alike = len({series.keyframe.shape[:2] for series in found}) == 1
    if len(found) > 1 and not (alike and (loose or _are_chunks(found))):
        raise InputError(
            f"it holds {len(found)} series of images. Choose one with key, by its number or name, or join "
            f'them with key "all":\n{_listed(found)}'
        )
    if len(found) > 1 and (found[0].kind == "ome" or not loose):
        warn(
            f"the file holds {len(found)} separate series, which porex joins into one image. "
            'Confirm that with key "all", or choose one by its number'
        )
    return found


def _are_chunks(found: list[TiffPageSeries]) -> bool:
    """Whether they are one stack that was appended in parts: without names, and without a jump between."""
    if any(series.kind != "shaped" or series.name or series.keyframe.ndim > 2 for series in found):
        return False
    for before, after in pairwise(found):
        ends = _pages(before)[-2:]
        slices = [page.asarray().astype(np.float32) for page in ends + _pages(after)[:2]]
        changes = [np.abs(second - first).mean() for first, second in pairwise(slices)]
        if changes.pop(len(ends) - 1) > 2 * max(changes, default=math.inf):
            return False
    return True


def _listed(found: list[TiffPageSeries]) -> str:
    rows = [
        f"  {number}  {sides(series.shape)} of {series.dtype}  {series.name}".rstrip()
        for number, series in enumerate(found[:_MOST_LISTED])
    ]
    return "\n".join(rows + ["  ..."] * (len(found) > _MOST_LISTED))


def _layers(series: TiffPageSeries) -> list[tuple[str, int]]:
    axes = zip(series.axes, series.shape, strict=True)
    return [(axis, size) for axis, size in axes if axis not in "YXS" and size > 1]


def _require_one_stack(series: TiffPageSeries) -> None:
    assert series.parent is not None
    layers = _layers(series)
    composite = (series.parent.imagej_metadata or {}).get("mode") == "composite"
    if len(layers) > 1 or (composite and "C" in dict(layers)):
        raise InputError(
            f"it has the axes {series.axes}, of {sides(series.shape)}. Save one channel and one time"
        )
    if series.kind == "shaped" and series.axes == "SYX":
        layers = [("C", series.shape[0])]
    for axis, size in layers:
        if axis == "T" or (axis == "C" and size <= _MOST_CHANNELS):
            warn(
                f"the file calls its {size} layers {'times' if axis == 'T' else 'channels'}, but porex takes "
                "them for slices. If they are not, save one of them alone"
            )


def _shape(series: TiffPageSeries, pages: int) -> tuple[int, ...]:
    page = series.keyframe
    # tifffile notes an array's shape, and saves a stack of 3 or 4 slices as if they were colours.
    coloured = series.axes.endswith("S") and page.samplesperpixel > 1
    if series.kind == "shaped" and len(series.shape) == 3 and not coloured:
        return series.shape
    depth = math.prod(size for _, size in _layers(series))
    depth = depth if len(series.pages) == 1 else pages * page.imagedepth
    return (depth,) * (depth > 1) + (page.imagelength, page.imagewidth)


def _plane(page: TiffPage, name: str) -> Plane:
    _require_supported(page)
    assert page.dtype is not None
    ends = [start + size for start, size in zip(page.dataoffsets, page.databytecounts, strict=False)]
    if max(ends, default=math.inf) > page.parent.filehandle.size:
        raise EOFError("its data end early")

    def decode() -> NDArray:
        with _reopened(page.parent):
            return _grey(page.asarray(), page.axes, page)

    codec = _name(page.compression)
    return Plane(
        name,
        (page.imagelength, page.imagewidth),
        page.dtype,
        decode,
        bits=page.bitspersample,
        palette=_palette(page),
        white_is_zero=page.photometric == PHOTOMETRIC.MINISWHITE,
        orientation=int(page.tags.valueof("Orientation") or 1),
        lossy=codec if re.search("JPEG|JP2000|WEBP|LERC", codec) else "",
    )


def _require_supported(page: TiffPage) -> None:
    greys = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.PALETTE, PHOTOMETRIC.MASK)
    decoded_to_rgb = page.photometric == PHOTOMETRIC.YCBCR and "JPEG" in _name(page.compression)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        feature = f"the compression {_name(page.compression)}"
    elif page.photometric not in (*greys, PHOTOMETRIC.RGB) and not decoded_to_rgb:
        feature = f"the colour model {_name(page.photometric).replace('SEPARATED', 'CMYK')}"
    elif page.dtype is None:
        feature = f"a sample of {page.bitspersample} bits in the format {_name(page.sampleformat)}"
    else:
        return
    raise InputError(
        f"{feature} is not supported. Save it as grey values, uncompressed or with LZW or Deflate"
    )


def _name(code: int) -> str:
    return getattr(code, "name", str(code))


def _palette(page: TiffPage) -> NDArray | None:
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None or page.bitspersample > 8:
        return None
    colours = page.colormap.T
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)


def _grey(values: NDArray, axes: str, page: TiffPage) -> NDArray:
    if "S" not in axes:
        return values
    # Pillow and tifffile differ on whether they mark the fourth channel of RGB.
    alpha = any(page.extrasamples[-1:]) or (page.photometric == PHOTOMETRIC.RGB and page.samplesperpixel == 4)
    return one_channel(np.moveaxis(values, axes.index("S"), -1), alpha)
