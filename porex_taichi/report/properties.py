"""The files of `porex-lbm properties`, and the lines that it prints."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.identity import identify
from porex_fipy.files.plots.style import COLOURS, figure
from porex_fipy.files.results.folder import inputs_first, result_folder
from porex_fipy.files.results.tables import versions, write_json
from porex_fipy.runtime.checkpoints.checkpointer import checkpointing
from porex_fipy.runtime.checkpoints.identity import Identity
from porex_fipy.runtime.communicator import Communicator
from porex_fipy.typing import Json, Progress
from porex_taichi.images.labels import pores_of, require_given
from porex_taichi.images.reading import read, slice_files
from porex_taichi.images.stored import sides
from porex_taichi.steady.krylov import Convergence
from porex_taichi.upscaling.measure import NO_VOXELS, measure_image
from porex_taichi.upscaling.request import Properties, Request, convergence_table

_ROWS = [  # label, figure, unit, and its record of convergence
    ("connected porosity", "connected_porosity", "", ""),
    ("permeability", "permeability_m2", "m^2", "permeability"),
    ("", "permeability_darcy", "darcy", ""),
    ("throat width", "throat_width_m", "m", ""),
    ("tortuosity factor", "tortuosity_factor", "", "tortuosity"),
    ("dispersion along the flow", "dispersion_m2_s", "m^2/s", "dispersion"),
    ("dispersion across it", "transverse_dispersion_m2_s", "m^2/s", "dispersion_along"),
    ("film coefficient", "film_coefficient_m_s", "m/s", "film_coefficient"),
]
_ALONG_AN_AXIS = ["axis", "percolates", *(figure for _, figure, _, _ in _ROWS)]
_PHASES = {"solid": "#D9D9D9", "pore that does not cross": COLOURS[1], "pore that crosses": COLOURS[0]}


def report_properties(
    path: Path,
    request: Request,
    out: Path,
    progress: Progress,
    comm: Communicator,
    checkpoint_every: str,
    resume: bool,
) -> str:
    """Write the files of `porex-lbm properties`, all or none. The root returns what it prints."""

    def load() -> NDArray:
        image = read(path, request)
        require_given(image, True, pore=request.pore, axis=request.axis, voxel_size=request.voxel_size)
        return image

    def identity() -> Identity:
        """The voxels that were read count, and not the file, which may be far larger."""
        return identify({"the image": image, **request.as_typed()}, ignored=["(names)"])

    def check() -> None:
        assert request.pore is not None
        pores_of(image, request.pore)

    def write() -> None:
        assert staging is not None
        draw_slices(staging / "slices.png", image, request, found[0])
        if any(along.convergence for along in found):
            draw_convergence(staging / "convergence.png", found)
        write_json(staging / "properties.json", _summary(path, image, request, found, comm.size))

    image = comm.on_root(load, NO_VOXELS)
    inputs = comm.from_root(lambda: slice_files(path) if path.is_dir() else [path])
    with (
        checkpointing(out, identity, comm, checkpoint_every, resume) as checkpointer,
        inputs_first(lambda: comm.from_root(check)),
        comm.entered_on_root(
            result_folder(out, "properties.json", inputs, ["slices.png", "convergence.png"])
        ) as staging,
    ):
        found = measure_image(image, request, progress, comm, checkpointer)
        with checkpointer.writing_results():
            comm.from_root(write)
    return _text(image, request, found) if comm.is_root else ""


def _summary(path: Path, image: NDArray, request: Request, found: list[Properties], ranks: int) -> Json:
    def per_axis(values: list) -> object:
        return values if request.all_axes else values[0]

    return {
        "porosity": found[0].porosity,
        "specific_surface_per_m": found[0].specific_surface_per_m,
        **{key: per_axis([getattr(along, key) for along in found]) for key in _ALONG_AN_AXIS},
        "converged": all(along.converged for along in found),
        "convergence": per_axis([convergence_table(along.convergence) for along in found]),
        "warnings": per_axis([along.warnings for along in found]),
        "image": {
            "file": str(path),
            "shape": image.shape,
            "crop": request.crop and [[span.start, span.stop] for span in request.crop],
            "pore": request.pore,
            "voxel_size_m": request.voxel_size,
            "periodic": request.periodic,
        },
        "velocity_m_s": request.velocity,
        "diffusivity_m2_s": request.diffusivity,
        "tolerance": request.tolerance,
        "ranks": ranks,
        "versions": versions("scipy", "pyamg"),
    }


def _text(image: NDArray, request: Request, found: list[Properties]) -> str:
    lines = [
        f"{sides(image.shape)} voxels of {request.voxel_size:.4g} m",
        _row("porosity", found[0].porosity),
        _row("specific surface", found[0].specific_surface_per_m, "1/m"),
    ]
    for along in found:
        closed = "" if along.percolates else ", no path crosses the sample"
        lines.append(f"Along axis {along.axis}{closed}")
        for label, key, unit, name in _ROWS:
            if (value := getattr(along, key)) is not None:
                records = [r for own, r in along.convergence.items() if name in (own, own.split("_axis")[0])]
                worst = max(records, key=lambda record: record.change, default=None)
                lines.append(_row(label, value, unit, worst))
    return "\n".join(lines)


def _row(label: str, value: float, unit: str = "", record: Convergence | None = None) -> str:
    line = f"  {label:<27}{f'{value:.4g} {unit}':<18}"
    if record is None:
        return line.rstrip()
    if not record.iterations:
        return f"{line}solved directly"
    state = "settled to" if record.converged else "NOT SETTLED: moving by"
    return f"{line}{state} {record.change:.0e} in {record.iterations} iterations"


def draw_slices(path: Path, image: NDArray, request: Request, found: Properties) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    assert request.pore is not None and found.connected is not None
    cuts: list[int | None] = [None] if image.ndim == 2 else [0, 1, 2]
    with figure(path, size=(7.5, 3.8) if image.ndim == 2 else (8.0, 5.4)) as drawing:
        panels = drawing.subplots(*((1, 2) if image.ndim == 2 else (2, 3))).reshape(2, -1)
        colours = ListedColormap(list(_PHASES.values()))
        greys = [_middle(image, cut).astype(float) for cut in cuts]
        finite = np.concatenate([grey[np.isfinite(grey)] for grey in greys])
        for cut, grey, (as_read, understood) in zip(cuts, greys, panels.T, strict=True):
            limits = (finite.min(), finite.max()) if finite.size else (0, 1)
            shown = as_read.imshow(grey, "gray", clim=limits, interpolation="nearest")
            is_pore = (grey >= request.pore[0]) & (grey <= request.pore[1])
            phases = is_pore + 1 * _middle(found.connected, cut)
            understood.imshow(phases, colours, clim=(0, 2), interpolation="nearest")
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
