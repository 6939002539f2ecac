"""Planes through a mesh as pixels, so that every kind of cell is drawn the same way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.files.results.display import DisplayUnit
from porex_fipy.report.display import length_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from matplotlib.image import AxesImage

    from porex_fipy.solvers.darcy.bed import MeshBed

_PIXELS = 320
_FLATTEST = 1 / 8


@dataclass(frozen=True)
class Slice:
    """A plane through a mesh. `cells` is (row, column): the cell at each pixel, or −1 outside the bed.

    Liquid that flows along a cylinder is drawn `falling`.
    """

    cells: NDArray
    names: tuple[str, str]
    extent: tuple[float, ...]
    length: DisplayUnit
    falling: bool
    title: str

    @property
    def aspect(self) -> float:
        """Height over width, as drawn."""
        left, right, bottom, top = self.extent
        return float(np.clip((top - bottom) / (right - left), _FLATTEST, 2))

    def pixels(self, values: NDArray) -> NDArray:
        return np.where(self.cells >= 0, values[self.cells], np.nan)

    def draw(self, axes: Axes, values: NDArray, cmap: str, norm: Normalize) -> AxesImage:
        left, right, bottom, top = (edge / self.length.scale for edge in self.extent)
        extent, pixels = (left, right, bottom, top), self.pixels(values)
        image = axes.imshow(
            pixels, cmap, norm, origin="lower", extent=extent, aspect="auto", interpolation="nearest"
        )
        axes.set_box_aspect(self.aspect)
        axes.yaxis.set_inverted(self.falling)
        axes.set(xlabel=self.length.heading(self.names[0]), ylabel=self.length.heading(self.names[1]))
        return image


def slices_of(bed: MeshBed, through: Sequence[float] | None) -> list[Slice]:
    """All of a 2D mesh. In 3D, the planes along and across the flow through a point or the middle."""
    mesh, (along, rising) = bed.mesh, bed.direction
    corners = np.asarray(mesh.fipy.vertexCoords)
    low, high = corners.min(1), corners.max(1)
    chosen = np.round((low + high) / 2, 12) + 0.0 if through is None else np.array(through)
    # A plane that lies exactly on faces would pick cells from either side at random.
    point = np.minimum(chosen + 1e-6 * (high - low), high - 1e-6 * (high - low))
    planes = [(0, 1)]
    if len(low) == 3:
        first, second = (axis for axis in range(3) if axis != along)
        planes = [(min(first, along), max(first, along)), (first, second)]
    length = length_unit((high - low).max())
    names = "rz" if mesh.axisymmetric else "xyz"
    made = []
    for across, up in planes:
        left = -high[0] if mesh.axisymmetric else low[across]
        middles = (np.arange(_PIXELS) + 0.5) / _PIXELS
        places = np.tile(point, (_PIXELS, _PIXELS, 1))
        places[..., across] = left + middles * (high[across] - left)
        places[..., up] = (low[up] + middles * (high[up] - low[up]))[:, None]
        if mesh.axisymmetric:
            places[..., 0] = np.abs(places[..., 0])
        cells = mesh.find(places.reshape(-1, len(low))).reshape(_PIXELS, _PIXELS)
        normal = 3 - across - up
        title = f"{names[normal]} = {length.text(chosen[normal])}" if len(low) == 3 else ""
        extent = (left, high[across], low[up], high[up])
        falling = rising and up == along == mesh.axis
        made.append(Slice(cells, (names[across], names[up]), extent, length, falling, title))
    return made
