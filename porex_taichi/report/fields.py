"""The fields of a run as a time series, with one cell per node."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from porex_fipy.output.fields import FieldSeries
from porex_taichi.report.display import solute_unit
from porex_taichi.result import Result

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CORNERS: dict[int, tuple[str, list]] = {
    2: ("quad", _SQUARE),
    3: ("hexahedron", [(*corner, z) for z in (0, 1) for corner in _SQUARE]),
}


class FieldWriter:
    """An observer that writes each frame as it arrives, so that no frame has to be kept in memory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._series: FieldSeries | None = None
        self._written: float | None = None

    def __call__(self, result: Result) -> None:
        if result.is_frame:
            self.write(result)

    def write(self, result: Result) -> None:
        if self._series is None:
            self._series = FieldSeries(self._folder, *_mesh(result))
        if self._written != result.time[-1]:
            self._written = result.time[-1]
            self._series.write(self._written, _cell_data(result))


def _mesh(result: Result) -> tuple[NDArray, list[tuple[str, NDArray]]]:
    dimensions = result.geometry.dimensions
    shape = np.array(result.geometry.shape[:dimensions])
    points = np.indices((shape + 1).tolist()).reshape(dimensions, -1).T * result.scales.length
    numbers = np.arange(len(points), dtype=np.int32).reshape(shape + 1)
    kind, corners = _CORNERS[dimensions]
    cells = [numbers[tuple(map(slice, corner, corner + shape))].ravel() for corner in corners]
    return points, [(kind, np.column_stack(cells))]


def _cell_data(result: Result) -> dict[str, NDArray]:
    fields = {
        "porosity": result.geometry.fluid,
        "solid_fraction": result.geometry.solid_fraction,
        "velocity": result.velocity,
        "pressure": result.flow.pressure * result.flow_scales.speed**2,
    }
    for name, state in result.solutes.items():
        scale = solute_unit(result.case, name).scale
        fields[name] = state.concentration / scale
        for pool in result.case.solutes[name].pools:
            fields[f"{name}.{pool}"] = state.pool_concentration / scale
            fields[f"{name}.{pool}.volume_fraction"] = state.pool_volume
    real = result.flow.velocity.dtype
    return {name: values.reshape(-1, *values.shape[3:]).astype(real) for name, values in fields.items()}
