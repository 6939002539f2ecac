"""The fields of a run as a time series, with one cell per node.

The ranks write each array together: each compresses its own planes, a few at a time, and the root only
passes them on. The file is the same however the planes are split.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from porex_fipy.files.results.fields import FieldSeries
from porex_fipy.files.results.vtu import BLOCK_BYTES, CELL_TYPES, VtuFile, compress, index_type
from porex_taichi.case.scales import solute_unit
from porex_taichi.geometry.domain import spread
from porex_taichi.geometry.split import Split
from porex_taichi.lattice.result import Result

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CELLS: dict[int, tuple[int, list]] = {  # the type, and its corners
    2: (CELL_TYPES["quad"], _SQUARE),
    3: (CELL_TYPES["hexahedron"], [(*corner, z) for z in (0, 1) for corner in _SQUARE]),
}
Planes = Callable[[int, int], NDArray]
"""The values of the planes from one to before another, counted through the whole domain."""


def write_frame(series: FieldSeries, result: Result) -> None:
    """Add the present state, unless it is the last frame already."""

    def write_steady(file: VtuFile) -> None:
        _write_mesh(file, result)
        _write_cell_data(file, result, _flow_fields(result))

    if series.times[-1:] != result.time[-1:]:
        with series.frame(result.time[-1], write_steady) as file:
            _write_cell_data(file, result, _solute_fields(result))


def _write_mesh(file: VtuFile, result: Result) -> None:
    geometry = result.geometry
    across = np.array(geometry.shape[1 : geometry.dimensions])
    kind, corners = _CELLS[geometry.dimensions]
    plane_points, plane_cells = math.prod((across + 1).tolist()), math.prod(across.tolist())
    point_count = (geometry.shape[0] + 1) * plane_points
    index = index_type(max(point_count, geometry.voxels * len(corners)))
    numbers: NDArray = np.arange(2 * plane_points, dtype=index).reshape(2, *across + 1)
    first_cells = np.column_stack(
        [numbers[tuple(map(slice, corner, corner + np.r_[1, across]))].ravel() for corner in corners]
    )

    def points(start: int, stop: int) -> NDArray:
        nodes = np.indices((stop - start, *across + 1)).reshape(geometry.dimensions, -1).T
        nodes[:, 0] += start
        return np.pad(nodes * result.scales.length, [(0, 0), (0, 3 - geometry.dimensions)])

    def connectivity(start: int, stop: int) -> NDArray:
        return first_cells + plane_points * np.arange(start, stop, dtype=index)[:, None, None]

    def offsets(start: int, stop: int) -> NDArray:
        return len(corners) * (1 + np.arange(start * plane_cells, stop * plane_cells, dtype=index))

    array = partial(write_planes, file, geometry.split)
    file.begin(point_count, geometry.voxels)
    array("Points", float, points, components=3, on_points=True)
    file.begin_cells()
    array("connectivity", index, connectivity)
    array("offsets", index, offsets)
    array("types", np.uint8, lambda start, stop: np.full((stop - start) * plane_cells, kind, np.uint8))
    file.begin_cell_data()


def _write_cell_data(file: VtuFile, result: Result, fields: Iterator[tuple[str, NDArray]]) -> None:
    split = result.geometry.split
    for name, values in fields:

        def planes(start: int, stop: int, values: NDArray = values) -> NDArray:
            return values[start - split.first : stop - split.first]

        write_planes(file, split, name, result.flow.velocity.dtype, planes, math.prod(values.shape[3:]))


def _flow_fields(result: Result) -> Iterator[tuple[str, NDArray]]:
    yield "porosity", result.geometry.fluid
    yield "solid_fraction", result.geometry.solid_fraction
    yield "velocity", result.flow.velocity * result.flow_scales.speed
    yield "pressure", result.flow.pressure * result.flow_scales.speed**2


def _solute_fields(result: Result) -> Iterator[tuple[str, NDArray]]:
    real = result.flow.velocity.dtype
    for name, state in result.solutes.items():
        scale = solute_unit(result.case, name).scale
        yield name, spread((state._liquid / scale).astype(real), state._fluid)
        for pool in result.case.solutes[name].pools:
            yield f"{name}.{pool}", spread((state._held / scale).astype(real), state._sites)
            yield f"{name}.{pool}.volume_fraction", spread(state._site_volume.astype(real), state._sites)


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
