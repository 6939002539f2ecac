"""A VTU file that is written as a stream.

meshio would need a whole lattice on one rank, and would compress an unchanged mesh again for every frame.
"""

import base64
import math
import zlib
from collections.abc import Iterable, Sequence
from html import escape
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

BLOCK_BYTES = 2**16
CELL_TYPES = {
    "line": 3, "triangle": 5, "polygon": 7, "quad": 9, "tetra": 10,
    "hexahedron": 12, "wedge": 13, "pyramid": 14,
}  # fmt: skip
_WEDGE_CORNERS = [0, 2, 1, 3, 5, 4]  # VTK goes round the triangles the other way than meshio
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}


def compress(data: bytes) -> bytes:
    # Higher levels take several times as long, for files a few per cent smaller.
    return zlib.compress(data, 1)


def index_type(largest: int) -> type:
    return np.int32 if largest < 2**31 else np.int64


class VtuFile:
    """Writes a VTU file's parts in order. Without a `file` it writes nothing, as on ranks but the root."""

    def __init__(self, file: BinaryIO | None) -> None:
        self._file = file

    def _text(self, xml: str) -> None:
        if self._file:
            self._file.write(f"{xml}\n".encode("ascii", "xmlcharrefreplace"))

    def begin(self, points: int, cells: int) -> None:
        self._text(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
            f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">\n<Points>'
        )

    def begin_cells(self) -> None:
        self._text("</Points>\n<Cells>")

    def begin_cell_data(self) -> None:
        self._text("</Cells>\n<CellData>")

    def end(self) -> None:
        self._text("</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>")

    def mesh(self, points: NDArray, cells: Sequence[tuple[str, NDArray]]) -> None:
        """All that comes before the cell data. `cells` are meshio's (type, corners) blocks."""
        counts = [len(corners) for _, corners in cells]
        offsets = np.repeat([corners.shape[1] for _, corners in cells], counts).cumsum()
        index = index_type(max(len(points), offsets[-1]))
        ordered = [corners[:, _WEDGE_CORNERS] if kind == "wedge" else corners for kind, corners in cells]
        self.begin(len(points), sum(counts))
        self.array("Points", np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))
        self.begin_cells()
        self.array("connectivity", np.concatenate([corners.ravel() for corners in ordered]).astype(index))
        self.array("offsets", offsets.astype(index))
        self.array("types", np.repeat([CELL_TYPES[kind] for kind, _ in cells], counts).astype(np.uint8))
        self.begin_cell_data()

    def array(self, name: str, values: ArrayLike) -> None:
        """`values` have a row for each cell or point."""
        values = np.asarray(values)
        data = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
        blocks = (compress(data[at : at + BLOCK_BYTES].tobytes()) for at in range(0, len(data), BLOCK_BYTES))
        self.compressed(name, values.dtype, math.prod(values.shape[1:]), len(data), BLOCK_BYTES, blocks)

    def compressed(
        self, name: str, dtype: DTypeLike, components: int, size: int, block: int, blocks: Iterable[bytes]
    ) -> None:
        """An array of `size` bytes, of which each of `blocks` holds `block`, and the last the rest."""
        kind = f"{_KINDS[np.dtype(dtype).kind]}{8 * np.dtype(dtype).itemsize}"
        quoted = escape(name)
        vector = f' NumberOfComponents="{components}"' * (components > 1)
        self._text(f'<DataArray type="{kind}" Name="{quoted}"{vector} format="binary">')
        if self._file:
            _write_blocks(self._file, [-(-size // block), block, size % block], blocks)
        self._text("\n</DataArray>")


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
