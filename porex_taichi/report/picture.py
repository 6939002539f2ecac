"""One picture of a run: a slice through a field, and the outlet curve so far."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import imsave
from numpy.typing import NDArray

from porex_fipy.files.plots.fonts import choose_fonts, warn_of_boxes
from porex_fipy.files.plots.style import COLOURS, label
from porex_fipy.files.results.tables import heading
from porex_fipy.studies.compare.curves import Curve, Curves, common_solutes, curves_of
from porex_fipy.studies.compare.reading import read_curves
from porex_taichi.case.case import Case
from porex_taichi.case.scales import length_unit, solute_unit, speed_unit, time_unit
from porex_taichi.lattice.result import Result
from porex_taichi.report.slices import SPEED, Slice, first_view, take_slice

Overlay = dict[str, Curve]
SIZE = (960, 600)
_GRAIN_COLOUR = "#b8b2a7"


def load_overlay(case: Case, source: Path) -> Overlay:
    """The outlets of a result folder, or of a continuum case that is run first, by the solutes of `case`."""
    if source.suffix.lower() == ".toml" and not source.is_dir():
        from porex_fipy import load_case, simulate

        other = curves_of(simulate(load_case(source)), str(source))
    else:
        other = read_curves(source)
    own = Curves("the pore-scale case", [], {name: case.solute_unit(name) for name in case.solutes})
    return {name: other.outlet(theirs) for name, theirs in common_solutes(own, other).items()}


class Frame:
    """A picture of the latest state of `result`. `field` is a solute or "speed"; `plane` is the slice's z."""

    def __init__(self, result: Result, hint: str = "", overlay: Overlay | None = None) -> None:
        self._result, case = result, result.case
        self.fields = [*case.solutes, SPEED]
        (self.field, self.plane), self.note = first_view(result), ""
        self._highest = dict.fromkeys(self.fields, 0.0)
        self._figure = Figure(figsize=np.divide(SIZE, 100).tolist(), dpi=100)
        self._canvas = FigureCanvasAgg(self._figure)
        self._title = self._figure.text(0.5, 0.955, "", ha="center", fontsize=11)
        self._figure.text(0.5, 0.012, hint, ha="center", fontsize=9, color="0.35")

        nx, ny, _ = result.geometry.shape
        length = length_unit(case)
        node = result.scales.length / length.scale
        bottom = 0.49 if case.solutes else 0.13
        axes = self._figure.add_axes((0.1, bottom, 0.76, 0.92 - bottom))
        axes.set(xlabel=length.heading("x"), ylabel=length.heading("y"))
        colours = colormaps["viridis"]
        extent = (0, nx * node, 0, ny * node)
        aspect = "equal" if 1 / 4 <= nx / ny <= 25 else "auto"
        style: dict = {"origin": "lower", "extent": extent, "aspect": aspect, "interpolation": "nearest"}
        self._image = axes.imshow(np.zeros((ny, nx)), colours, **style)
        self._grains = axes.imshow(np.zeros((ny, nx)), ListedColormap([_GRAIN_COLOUR]), **style)
        self._front = axes.axvline(0, color=COLOURS[1], linewidth=2)
        bar = self._figure.add_axes((0.88, bottom, 0.018, 0.92 - bottom))
        self._scale = self._figure.colorbar(self._image, bar)

        time = time_unit(case)
        self._plot = self._figure.add_axes((0.1, 0.125, 0.76, 0.26), visible=bool(case.solutes))
        self._plot.set(xlabel=time.heading("time"), xlim=(0, (case.run.duration or 1) / time.scale))
        self._plot.spines[["top", "right"]].set_visible(False)
        (self._curve,) = self._plot.plot([], [], color=COLOURS[0], label="pore scale")
        self._overlay = overlay or {}
        (self._other,) = self._plot.plot([], [], "--", color=COLOURS[2], label="continuum", zorder=1)
        if overlay:
            self._plot.legend(loc="upper right", frameon=False)

    def next_field(self) -> None:
        self.field = self.fields[(self.fields.index(self.field) + 1) % len(self.fields)]

    def move_plane(self, by: int) -> None:
        self.plane = int(np.clip(self.plane + by, 0, self._result.geometry.shape[2] - 1))

    def draw(self, taken: Slice | None = None) -> NDArray[np.uint8]:
        """RGB pixels, with the top row first. Several ranks must have `taken` the slice together."""
        result, time = self._result, time_unit(self._result.case)
        self._draw_field(taken or take_slice(result, self.field, self.plane))
        if result.solutes:
            self._draw_curve(self.field if self.field in result.solutes else self.fields[0])
        self._front.set_xdata([result.front / length_unit(result.case).scale] * 2)
        self._front.set_visible(result.front < result.length)
        depth = result.geometry.shape[2]
        parts = [
            label(result.case.title),
            f"t = {result.time[-1] / time.scale:.5g} {time.unit}" if result.solutes else "steady flow",
            f"slice {self.plane + 1} of {depth}" if depth > 1 else "",
            self.note,
        ]
        self._title.set_text("    ".join(filter(None, parts)))
        warn_of_boxes(choose_fonts(self._figure))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self._canvas.draw()
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()

    def save(self, path: Path, taken: Slice | None = None) -> None:
        imsave(path, self.draw(taken))

    def _draw_field(self, taken: Slice) -> None:
        case, name = self._result.case, self.field
        unit, scale = speed_unit(case) if name == SPEED else solute_unit(case, name)
        # The scale only grows, so that a fading field looks as if it fades.
        self._highest[name] = max(self._highest[name], taken.highest / scale)
        self._image.set(data=taken.values.T / scale, clim=(0, self._highest[name] or 1))
        fluid = taken.fluid.T
        self._grains.set_data(np.ma.masked_array(np.zeros(fluid.shape), fluid))
        self._scale.set_label(label(heading(name, unit)))

    def _draw_curve(self, name: str) -> None:
        result = self._result
        unit, scale = solute_unit(result.case, name)
        outlet = result.outlet[name] / scale
        self._curve.set_data(np.array(result.time) / time_unit(result.case).scale, outlet)
        other = self._overlay.get(name)
        times, expected = (other.time, other.values / scale) if other else (np.zeros(0), np.zeros(0))
        self._other.set_data(times / time_unit(result.case).scale, expected)
        top = max(outlet.max(), expected.max(initial=0), 0.05 * self._highest[name]) or 1
        self._plot.set(ylim=(-0.03 * top, 1.05 * top), ylabel=label(heading(f"outlet {name}", unit)))
