"""The fields of a run as a time series, with one cell per node."""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from porex_fipy.output.fields import frame_name, write_index
from porex_taichi.checkpoint import Frames
from porex_taichi.geometry.domain import spread
from porex_taichi.report.display import solute_unit
from porex_taichi.report.vtu import GridFile
from porex_taichi.result import Result

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CELLS: dict[int, tuple[int, list]] = {  # VTK's number for the type, and its corners
    2: (9, _SQUARE),
    3: (12, [(*corner, z) for z in (0, 1) for corner in _SQUARE]),
}
_COPIED_BYTES = 2**22


class FieldWriter:
    """An observer that writes each frame as it arrives, so that no frame has to be kept in memory.

    Only the leader has a `folder`. `times` are those of the frames that are already there.
    """

    def __init__(self, folder: Path | None, times: Sequence[float] = ()) -> None:
        self._folder, self._times = folder, list(times)
        # The mesh and the flow begin every file alike, so later frames copy these bytes of the one before.
        self._unchanging: int | None = None

    def __call__(self, result: Result) -> None:
        if result.is_frame:
            self.write(result)

    def frames(self) -> Frames:
        times = {frame_name(number): time for number, time in enumerate(self._times)}
        return {name: (time, self._folder / name) for name, time in times.items()} if self._folder else {}

    def write(self, result: Result) -> None:
        if self._times[-1:] != result.time[-1:]:
            self._write_frame(result)
            self._times.append(result.time[-1])
        if self._folder:
            write_index(self._folder, self._times)

    def _write_frame(self, result: Result) -> None:
        path = self._folder and self._folder / frame_name(len(self._times))
        if path:
            path.parent.mkdir(exist_ok=True)
        with path.open("wb") if path else nullcontext() as file:
            grid = GridFile(file, result.geometry.split)
            if self._unchanging is None:
                _write_mesh(grid, result)
                grid.text("<CellData>")
                _write_cell_data(grid, result, _flow_fields(result))
                self._unchanging = file.tell() if file else 0
            elif file and self._folder:
                _copy_start(self._folder / frame_name(len(self._times) - 1), file, self._unchanging)
            _write_cell_data(grid, result, _solute_fields(result))
            grid.text("</CellData>")
            grid.end()


def _copy_start(source: Path, target: BinaryIO, size: int) -> None:
    with source.open("rb") as file:
        for start in range(0, size, _COPIED_BYTES):
            target.write(file.read(min(_COPIED_BYTES, size - start)))


def _write_mesh(grid: GridFile, result: Result) -> None:
    geometry = result.geometry
    across = np.array(geometry.shape[1 : geometry.dimensions])
    kind, corners = _CELLS[geometry.dimensions]
    plane_points, plane_cells = math.prod((across + 1).tolist()), math.prod(across.tolist())
    point_count = (geometry.shape[0] + 1) * plane_points
    index = np.int32 if max(point_count, geometry.voxels * len(corners)) < 2**31 else np.int64
    numbers = np.arange(2 * plane_points, dtype=index).reshape(2, *across + 1)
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

    grid.begin(point_count, geometry.voxels)
    grid.text("<Points>")
    grid.array("Points", float, points, components=3, on_points=True)
    grid.text("</Points>\n<Cells>")
    grid.array("connectivity", index, connectivity)
    grid.array("offsets", index, offsets)
    grid.array("types", np.uint8, lambda start, stop: np.full((stop - start) * plane_cells, kind, np.uint8))
    grid.text("</Cells>")


def _write_cell_data(grid: GridFile, result: Result, fields: Iterator[tuple[str, NDArray]]) -> None:
    first = result.geometry.split.first
    for name, values in fields:

        def planes(start: int, stop: int, values: NDArray = values) -> NDArray:
            return values[start - first : stop - first]

        grid.array(name, result.flow.velocity.dtype, planes, math.prod(values.shape[3:]))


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
