"""Pictures of a bed on a mesh: its properties, its fields at a few times, and an animation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.medium import SOLID
from porex_fipy.files.plots.style import figure, label
from porex_fipy.files.results.display import DisplayUnit
from porex_fipy.report.display import length_unit, time_axis
from porex_fipy.report.fields import arrival_time, changing_flow, plotted_units, unit_velocity
from porex_fipy.report.treatment import working_flow
from porex_fipy.solvers.result import Result
from porex_fipy.typing import Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

    from porex_fipy.solvers.darcy.bed import MeshBed

_PIXELS = 320
_FLATTEST = 1 / 8
_MAPS = 3
_MOST_ANIMATED = 100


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


def plot_maps(result: Result, folder: Path) -> None:
    assert result._geometry.bed is not None
    slices = slices_of(result._geometry.bed, result.case.run.slice_through)
    _plot_bed(result, slices, folder)
    _plot_fields(result, slices, folder)
    _animate(result, slices[0], folder)


def _plot_bed(result: Result, slices: list[Slice], folder: Path) -> None:
    bed, time = result._geometry.bed, time_axis(result)
    assert bed is not None
    panels = {"porosity": np.where(bed.porosity > SOLID, bed.porosity, 0.0)}
    if bed.permeability is not None:
        along = bed.permeability[(bed.direction.axis,) * (bed.permeability.ndim - 1)]
        panels = (panels if np.ptp(bed.porosity) else {}) | {"permeability [m²]": along}
    if not result._geometry.flow_field:  # or it is among the fields
        panels["speed [m/s]"] = np.linalg.norm(unit_velocity(result), axis=0) * working_flow(result)
    if (arrival := arrival_time(result)) is not None:
        panels[time.heading("arrival time")] = time.of(arrival)
    heights = [2.5 * plane.aspect for plane in slices]
    size = 3.2 * len(panels), sum(heights) + 0.7 * len(slices) + 0.7
    with figure(folder / "bed.png", size=size) as drawing:
        grid = drawing.subplots(len(slices), len(panels), squeeze=False, height_ratios=heights)
        for column, (title, values) in zip(grid.T, panels.items(), strict=True):
            for axes, plane in zip(column, slices, strict=True):
                image = plane.draw(axes, values, "cividis", _property_norm(title, values))
                axes.set_title(plane.title)
                _mark_points(axes, result, plane)
            bar = drawing.colorbar(image, ax=column, label=label(title), location="bottom", shrink=0.9)
            bar.ax.tick_params(which="minor", labelbottom=False)


def _property_norm(title: str, values: NDArray) -> Normalize:
    """A colour scale is logarithmic only if a linear one would hide most of the differences."""
    from matplotlib.colors import LogNorm, Normalize

    present = values[values > 0]
    low, middle, high = np.percentile(present, [0.2, 50, 99.95]) if len(present) else (0.0, 0.5, 1.0)
    # Arrival times always start from nothing, and porosities end below one.
    wide = high > 5 * middle if title.startswith(("arrival", "porosity")) else high > 20 * low
    return LogNorm(low, high) if wide and low > 0 else Normalize(0, high)


def _mark_points(axes: Axes, result: Result, plane: Slice) -> None:
    for name, place in result.case.run.points.items():
        if len(place) == 2:
            x, y = np.array(place) / plane.length.scale
            axes.plot(x, y, "o", color="white", markeredgecolor="black", markersize=4)
            box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
            axes.annotate(
                label(name), (x, y), (0, 5), textcoords="offset points", ha="center", fontsize=7, bbox=box
            )


def _field_norm(result: Result, key: str, scale: Values, frames: Iterable[int]) -> Normalize:
    """One colour scale for all of `frames`. Its square root shows faint plumes."""
    from matplotlib.colors import PowerNorm

    highest = max((result.fields[key][frame] / scale).max() for frame in frames)
    return PowerNorm(0.5, 0, highest or 1.0)


class _Row(NamedTuple):
    """A field at several times."""

    name: str
    unit: str
    values: list[NDArray]
    cmap: str
    norm: Normalize


def _rows(result: Result, frames: NDArray) -> Iterator[_Row]:
    for key, (unit, scale) in plotted_units(result).items():
        values = [result.fields[key][frame] / scale for frame in frames]
        yield _Row(key, unit, values, "viridis", _field_norm(result, key, scale, frames))
    if not result._geometry.flow_field:
        return
    flows = [changing_flow(result, frame) for frame in frames]
    shown = {("speed", "m/s"): [np.linalg.norm(own["velocity"], axis=0) for own in flows]}
    if result.case.resistance_varies:
        shown["resistivity", "× clean"] = [own["resistivity"] for own in flows]
    for (name, unit), values in shown.items():
        norm = _property_norm(name, np.array(values))
        yield _Row(name, unit, [np.where(own > 0, own, np.nan) for own in values], "cividis", norm)


def _plot_fields(result: Result, slices: list[Slice], folder: Path) -> None:
    time, last = time_axis(result), len(result.frame_times) - 1
    frames = np.unique(np.ceil(np.geomspace(last / 8, last, _MAPS)).astype(int))
    rows = [(field, plane) for field in _rows(result, frames) for plane in slices]
    heights = [2.2 * plane.aspect for _, plane in rows]
    size = 2.6 * len(frames) + 1.4, sum(heights) + 0.85 * len(rows)
    with figure(folder / "maps.png", size=size) as drawing:
        grid = drawing.subplots(len(rows), len(frames), squeeze=False, height_ratios=heights)
        for row, (field, plane) in zip(grid, rows, strict=True):
            for axes, frame, values in zip(row, frames, field.values, strict=True):
                image = plane.draw(axes, values, field.cmap, field.norm)
                parts = field.name, time.text(result.frame_times[frame]), plane.title
                axes.set_title(label(", ".join(filter(None, parts))))
                axes.set_ylabel(axes.get_ylabel() if axes is row[0] else "")
            _colour_bar(drawing, image, row[-1], plane, field.unit)


def _colour_bar(drawing: Figure, image: AxesImage, axes: Axes, plane: Slice, unit: str) -> None:
    from matplotlib.ticker import LogLocator, MaxNLocator

    lowest, highest = image.get_clim()
    if lowest:  # a logarithmic scale
        locator = LogLocator(subs=(1, 3) if highest < 100 * lowest else (1,), numticks=4)
        ticks = np.array([tick for tick in locator.tick_values(lowest, highest) if lowest <= tick <= highest])
    else:
        ticks = np.array([tick for tick in MaxNLocator(3).tick_values(0, highest) if tick <= highest])
    if plane.aspect < 0.4 and len(ticks):  # a short bar has room for two numbers
        ticks = ticks[[0, -1]]
    bar = drawing.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.04, 1)), label=label(unit), ticks=ticks)
    if lowest:
        bar.set_ticks(ticks.tolist(), labels=[f"{tick:g}" for tick in ticks])
        bar.minorticks_off()


def _animate(result: Result, plane: Slice, folder: Path) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    time, units, count = time_axis(result), plotted_units(result), len(result.frame_times)
    frames = range(0, count, -(-count // _MOST_ANIMATED))
    with figure(size=(5.2, (3.6 * plane.aspect + 0.75) * len(units) + 0.3)) as drawing:
        drawing.set_dpi(100)
        canvas, clock, images = FigureCanvasAgg(drawing), drawing.suptitle("0"), {}
        panels = drawing.subplots(len(units), squeeze=False).flat
        for axes, (key, (unit, scale)) in zip(panels, units.items(), strict=True):
            norm = _field_norm(result, key, scale, frames)
            images[key] = plane.draw(axes, result.fields[key][0] / scale, "viridis", norm), scale
            axes.set_title(label(key))
            _colour_bar(drawing, images[key][0], axes, plane, unit)
        pictures = []
        for frame in frames:
            clock.set_text(label(time.text(result.frame_times[frame])))
            for key, (image, scale) in images.items():
                image.set_data(plane.pixels(result.fields[key][frame] / scale))
            canvas.draw()
            drawing.set_layout_engine("none")  # or the axes would move from frame to frame
            pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    pause = max(40, 5000 // len(pictures))
    pictures[0].save(
        folder / "animation.gif", save_all=True, append_images=pictures[1:], duration=pause, loop=0
    )
