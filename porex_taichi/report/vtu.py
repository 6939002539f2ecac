"""A VTU file that the ranks write together, a few planes at a time.

meshio would need the whole mesh on one rank, at some hundred bytes a cell. Here each rank compresses its own
planes, and the leader only passes them on. The file is the same however the planes are split.
"""

import base64
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from porex_fipy.output.fields import xml_name
from porex_taichi.geometry.split import Split

_BLOCK_BYTES = 2**16  # at least, unless the array is shorter
_LEVEL = 1  # higher ones take several times as long, for files a few per cent smaller
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}

Planes = Callable[[int, int], NDArray]
"""The values of the planes from one to before another, counted through the whole domain."""


class _Stretch(NamedTuple):
    """A compressed block, or the plain part of one that lies across a cut."""

    data: bytes
    compressed: bool
    ends_block: bool


class GridFile:
    """Every rank calls each method. Only the leader has a `file`."""

    def __init__(self, file: BinaryIO | None, split: Split) -> None:
        self._file, self._split = file, split

    def text(self, xml: str) -> None:
        if self._file:
            self._file.write(f"{xml}\n".encode("ascii"))

    def begin(self, points: int, cells: int) -> None:
        self.text(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
            f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">'
        )

    def end(self) -> None:
        self.text("</Piece>\n</UnstructuredGrid>\n</VTKFile>")

    def array(
        self, name: str, dtype: DTypeLike, planes: Planes, components: int = 1, on_points: bool = False
    ) -> None:
        """Points have one more plane than cells, which the last rank gives."""
        split, stored = self._split, np.dtype(dtype).newbyteorder("<")
        count = split.cuts[-1] + on_points
        last = count if split.last == split.cuts[-1] else split.last
        plane_bytes = planes(split.first, split.first + 1).size * stored.itemsize
        thickness = -(-_BLOCK_BYTES // plane_bytes)

        def stretches() -> Iterator[_Stretch]:
            for start in range(split.first - split.first % thickness, last, thickness):
                stop = min(start + thickness, count)
                own = max(start, split.first), min(stop, last)
                data, whole = np.ascontiguousarray(planes(*own), stored).tobytes(), own == (start, stop)
                yield _Stretch(zlib.compress(data, _LEVEL) if whole else data, whole, own[1] == stop)

        vector = f' NumberOfComponents="{components}"' * (components > 1)
        kind = f"{_KINDS[stored.kind]}{8 * stored.itemsize}"
        self.text(f'<DataArray type="{kind}" Name="{xml_name(name)}"{vector} format="binary">')
        blocks = _blocks(split.in_turn(stretches()))
        if self._file:
            header = [-(-count // thickness), thickness * plane_bytes, count % thickness * plane_bytes]
            _write_blocks(self._file, header, blocks)
        self.text("\n</DataArray>")


def _blocks(stretches: Iterable[_Stretch]) -> Iterator[bytes]:
    plain = b""
    for data, compressed, ends_block in stretches:
        if compressed:
            yield data
            continue
        plain += data
        if ends_block:
            yield zlib.compress(plain, _LEVEL)
            plain = b""


def _write_blocks(file: BinaryIO, header: list[int], blocks: Iterable[bytes]) -> None:
    """The header goes on with each block's compressed size, so it is filled in afterwards."""
    sizes, place, spare = [], file.tell(), b""
    file.write(base64.b64encode(bytes(8 * (len(header) + header[0]))))
    for block in blocks:
        sizes.append(len(block))
        data = spare + block
        triples = len(data) - len(data) % 3
        file.write(base64.b64encode(data[:triples]))
        spare = data[triples:]
    file.write(base64.b64encode(spare))
    end = file.tell()
    file.seek(place)
    file.write(base64.b64encode(np.array(header + sizes, "<u8").tobytes()))
    file.seek(end)
