"""properties.json, and the lines that the command prints."""

from pathlib import Path

from numpy.typing import NDArray

from porex_fipy.case.identity import identify
from porex_fipy.files.results.folder import inputs_first, result_folder
from porex_fipy.files.results.tables import versions, write_json
from porex_fipy.runtime.checkpoints.checkpointer import checkpointing
from porex_fipy.runtime.checkpoints.identity import Identity
from porex_fipy.runtime.communicator import Communicator
from porex_fipy.typing import Json, Progress
from porex_taichi.images.folders import slice_files
from porex_taichi.images.labels import pores_of, require_given
from porex_taichi.images.reading import read
from porex_taichi.images.stored import sides
from porex_taichi.report import sample_plots
from porex_taichi.steady.krylov import Convergence
from porex_taichi.upscaling.measure import NO_VOXELS, measure_image
from porex_taichi.upscaling.request import Request
from porex_taichi.upscaling.result import Properties, convergence_table

_ALONG_AN_AXIS = (
    "axis", "percolates", "connected_porosity", "permeability_m2", "permeability_darcy", "throat_width_m",
    "tortuosity_factor", "dispersion_m2_s", "transverse_dispersion_m2_s", "film_coefficient_m_s",
)  # fmt: skip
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

    def check() -> None:
        assert request.pore is not None
        pores_of(image, request.pore)

    def write() -> None:
        assert staging is not None
        sample_plots.draw_slices(staging / "slices.png", image, request, found[0])
        if any(along.convergence for along in found):
            sample_plots.draw_convergence(staging / "convergence.png", found)
        write_json(staging / "properties.json", _summary(path, image, request, found, comm.size))

    image = comm.on_root(load, NO_VOXELS)
    inputs = comm.from_root(lambda: slice_files(path) if path.is_dir() else [path])
    with (
        checkpointing(out, lambda: _identity(image, request), comm, checkpoint_every, resume) as checkpointer,
        inputs_first(lambda: comm.from_root(check)),
        comm.entered_on_root(
            result_folder(out, "properties.json", inputs, ["slices.png", "convergence.png"])
        ) as staging,
    ):
        found = measure_image(image, request, progress, comm, checkpointer)
        with checkpointer.writing_results():
            comm.from_root(write)
    return _text(image, request, found) if comm.is_root else ""


def _identity(image: NDArray, request: Request) -> Identity:
    """The voxels that were read count, and not the file, which may be far larger."""
    return identify({"the image": image, **request.as_typed()}, ignored=["(names)"])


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
