"""What was understood of an image, and how each figure settled."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from porex_fipy.files.plots.style import COLOURS, figure
from porex_taichi.upscaling.request import Request
from porex_taichi.upscaling.result import Properties

_PHASES = {"solid": "#D9D9D9", "pore that does not cross": COLOURS[1], "pore that crosses": COLOURS[0]}


def draw_slices(path: Path, image: NDArray, request: Request, found: Properties) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    assert request.pore is not None and found.connected is not None
    cuts: list[int | None] = [None] if image.ndim == 2 else [0, 1, 2]
    with figure(path, size=(7.5, 3.8) if image.ndim == 2 else (8.0, 5.4)) as drawing:
        panels = drawing.subplots(*((1, 2) if image.ndim == 2 else (2, 3))).reshape(2, -1)
        greys = [_middle(image, cut).astype(float) for cut in cuts]
        finite = np.concatenate([grey[np.isfinite(grey)] for grey in greys])
        for cut, grey, (as_read, understood) in zip(cuts, greys, panels.T, strict=True):
            limits = (finite.min(), finite.max()) if finite.size else (0, 1)
            shown = as_read.imshow(grey, "gray", clim=limits, interpolation="nearest")
            phases = ((grey >= request.pore[0]) & (grey <= request.pore[1])) + 1 * _middle(
                found.connected, cut
            )
            understood.imshow(
                phases, ListedColormap(list(_PHASES.values())), clim=(0, 2), interpolation="nearest"
            )
            down, right = (axis for axis in range(image.ndim) if axis != cut)
            for axes in (as_read, understood):
                axes.set_xlabel(f"axis {right}" + " (flow →)" * (right == found.axis))
                axes.set_ylabel("(← flow) " * (down == found.axis) + f"axis {down}")
            if cut is not None:
                as_read.set_title(f"slice {image.shape[cut] // 2} of axis {cut}")
        drawing.colorbar(shown, ax=panels[0, -1], label="value in the file", shrink=0.8)
        patches = [Patch(color=colour, label=name) for name, colour in _PHASES.items()]
        drawing.legend(handles=patches, loc="outside lower center", ncols=3)


def draw_convergence(path: Path, found: list[Properties]) -> None:
    solved = [along for along in found if along.convergence]
    with figure(path, size=(9.0, 3.0 * len(solved))) as drawing:
        rows = drawing.subplots(len(solved), 2, squeeze=False)
        for along, (settling, profile) in zip(solved, rows, strict=True):
            for name, record in along.convergence.items():
                iterations, values = np.array(record.history).T
                name = name.replace("_", " ") + " (direct)" * (not record.iterations)
                settling.plot(iterations, 100 * (values / (record.value or 1) - 1), ".-", label=name)
            assert along.connected is not None
            others = tuple(axis for axis in range(along.connected.ndim) if axis != along.axis)
            profile.plot(along.connected.mean(axis=others))
            settling.set_yscale("symlog", linthresh=0.1)
            settling.yaxis.set_major_formatter("{x:g}")
            settling.set(xlabel="iteration", ylabel="off the final value [%]")
            settling.set_title(f"flow along axis {along.axis}")
            settling.legend(loc="center left", bbox_to_anchor=(1, 0.5))
            profile.set(xlabel=f"slice of axis {along.axis}", ylabel="connected porosity")
            profile.set_ylim(0, 1.1 * profile.dataLim.ymax)


def _middle(image: NDArray, cut: int | None) -> NDArray:
    return image if cut is None else np.moveaxis(image, cut, 0)[image.shape[cut] // 2]
