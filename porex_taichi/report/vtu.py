"""The arrays of a VTU file that the ranks write together, a few planes at a time.

Each rank compresses its own planes, and the root only passes them on. The file is the same however the
planes are split.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from porex_fipy.files.results.vtu import BLOCK_BYTES, VtuFile, compress
from porex_taichi.geometry.split import Split

Planes = Callable[[int, int], NDArray]
"""The values of the planes from one to before another, counted through the whole domain."""


class _Piece(NamedTuple):
    """A compressed block, or the plain part of one that two ranks share."""

    data: bytes
    compressed: bool
    ends_block: bool


def write_planes(
    file: VtuFile, split: Split, name: str, dtype: DTypeLike, planes: Planes, components: int = 1,
    on_points: bool = False,
) -> None:  # fmt: skip
    """Every rank calls this. Points have one more plane than cells, which the last rank gives."""
    stored, count = np.dtype(dtype).newbyteorder("<"), split.cuts[-1] + on_points
    last = count if split.last == split.cuts[-1] else split.last
    plane_bytes = planes(split.first, split.first + 1).size * stored.itemsize
    thickness = -(-BLOCK_BYTES // plane_bytes)

    def pieces() -> Iterator[_Piece]:
        for start in range(split.first - split.first % thickness, last, thickness):
            stop = min(start + thickness, count)
            own = max(start, split.first), min(stop, last)
            data, whole = np.ascontiguousarray(planes(*own), stored).tobytes(), own == (start, stop)
            yield _Piece(compress(data) if whole else data, whole, own[1] == stop)

    blocks = _blocks(split.in_turn(pieces()))
    file.compressed(name, stored, components, count * plane_bytes, thickness * plane_bytes, blocks)


def _blocks(pieces: Iterable[_Piece]) -> Iterator[bytes]:
    plain = b""
    for data, compressed, ends_block in pieces:
        if compressed:
            yield data
            continue
        plain += data
        if ends_block:
            yield compress(plain)
            plain = b""
