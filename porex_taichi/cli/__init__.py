"""The `porex-lbm` command."""

import json
import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from porex_fipy.errors import InputError, Stopped
from porex_fipy.runtime.console import (
    CHECKPOINT_EVERY,
    FAILED,
    CheckpointEvery,
    Resume,
    make_app,
    option,
    progress_bar,
    run_app,
)
from porex_fipy.runtime.launch import world

if TYPE_CHECKING:
    from porex_taichi.case.case import Case

app = make_app(
    "Resolve flow and extraction between the grains, by the lattice Boltzmann method.",
    parallel=["run", "properties"],
)

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="A pore-scale TOML case file.")]
Out = Annotated[Path | None, typer.Option(help="The folder for the results. [default: out/CASE]")]
Backend = Annotated[
    str | None, typer.Option(help="cpu, cuda, vulkan or metal. [default: the case's, or cpu]")
]
Precision = Annotated[str | None, typer.Option(help="f32 or f64. [default: the case's, or f32]")]
Threads = Annotated[int | None, typer.Option(min=1, help="The most CPU threads to use. [default: all]")]


@app.command()
def run(
    case_file: CaseFile,
    out: Out = None,
    backend: Backend = None,
    precision: Precision = None,
    threads: Annotated[
        int | None, typer.Option(min=1, help="The most CPU threads of each rank. [default: its share of all]")
    ] = None,
    checkpoint_every: CheckpointEvery = CHECKPOINT_EVERY,
    resume: Resume = False,
) -> None:
    """Simulate a case, and write its curves, fields, plots and summary."""
    case = _load(case_file, backend, precision, threads)
    from porex_fipy.runtime.checkpoints.checkpointer import checkpointing
    from porex_taichi.lattice.checkpoint import identity
    from porex_taichi.report.files import run_case_on
    from porex_taichi.report.summary import describe

    out, comm = out or Path("out", case_file.stem), world()
    with (
        checkpointing(out, lambda: identity(case), comm, checkpoint_every, resume) as checkpointer,
        progress_bar("Simulating") as progress,
    ):
        result, summary, failure = run_case_on(comm, case, out, progress, checkpointer)
    if failure:
        raise _stopped(failure, f"The results up to the last good output are in {out}" if result else "")
    assert result is not None
    print(f"{describe(result, summary)}\n\nResults are in {out}")


@app.command()
def view(
    case_file: CaseFile,
    frames: Annotated[Path | None, option("DIR", "Write PNG frames here, and open no window.")] = None,
    continuum: Annotated[
        Path | None, option("CASE_OR_DIR", "Also draw the outlet of this continuum case or result.")
    ] = None,
    backend: Backend = None,
    precision: Precision = None,
    threads: Threads = None,
) -> None:
    """Watch a case run in a window."""
    case = _load(case_file, backend, precision, threads)
    from porex_taichi.lattice.limits import DivergedError
    from porex_taichi.report.picture import load_overlay
    from porex_taichi.view.window import save_frames, watch

    overlay = load_overlay(case, continuum) if continuum else None
    try:
        with progress_bar("Simulating") as progress:
            if frames is None:
                watch(case, progress, overlay)
                return
            saved = save_frames(case, frames, progress, overlay)
    except DivergedError as error:
        kept = f"The frames so far are in {frames}" if frames and error.result else ""
        raise _stopped(error, kept) from None
    print(f"{saved} frames are in {frames}")


@app.command()
def properties(
    image: Annotated[
        Path,
        typer.Argument(metavar="IMAGE", help="A TIFF, PNG, .npy, .npz or raw file, or a folder of slices."),
    ],
    voxel_size: Annotated[str | None, option("Q", 'A voxel\'s side, such as "5 um".')] = None,
    pore: Annotated[
        str | None, option("LABEL", "The pores' label, such as 0, or range, such as 0:89.")
    ] = None,
    axis: Annotated[str | None, option("N", "The flow's axis as in NumPy, or all.")] = None,
    periodic: Annotated[bool, typer.Option("--periodic", help="The image repeats along every axis.")] = False,
    only: Annotated[list[str] | None, option("NAME", "permeability, tortuosity or dispersion.")] = None,
    velocity: Annotated[str | None, option("Q", "Mean interstitial, for dispersion.")] = None,
    diffusivity: Annotated[str | None, option("Q", "Molecular, for dispersion.")] = None,
    crop: Annotated[str | None, option("RANGES", "The part to use: 0:100,50:150,:")] = None,
    shape: Annotated[str | None, option("SIZES", "Of a raw file, slowest axis first.")] = None,
    dtype: Annotated[str | None, option("TYPE", "Of a raw file. [default: uint8]")] = None,
    key: Annotated[str | None, option("NAME", "The array of an .npz, or the series of a TIFF.")] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="Each figure's relative change. [default: 0.002]")
    ] = None,
    max_iterations: Annotated[int | None, typer.Option(help="For each figure. [default: 2000]")] = None,
    out: Annotated[Path | None, typer.Option(help="The folder for the results. [default: out/IMAGE]")] = None,
    checkpoint_every: CheckpointEvery = CHECKPOINT_EVERY,
    resume: Resume = False,
) -> None:
    """Compute the porosity, permeability, tortuosity and dispersion of an image."""
    options = {name: value for name, value in locals().items() if value is not None}
    for name in ("image", "out", "checkpoint_every", "resume"):
        options.pop(name, None)
    from porex_taichi.report.properties import report_properties
    from porex_taichi.upscaling.request import Request

    try:
        request = Request(**options)
    except InputError as error:
        named = re.sub(r"Request: (\w+)\S*:", lambda key: f"--{key[1].replace('_', '-')}:", str(error))
        raise InputError(named.replace("Request: ", "")) from None
    if request.needs_flow and find_spec("taichi") is None:
        _require_taichi()
    out = out or Path("out", image.resolve().stem)
    with progress_bar("Solving") as progress:
        text = report_properties(image, request, out, progress, world(), checkpoint_every, resume)
    print(f"{text}\n\nResults are in {out}")


@app.command()
def upscale(
    case_file: CaseFile,
    length: Annotated[
        str | None, option("Q", "The real bed's length, if the case is a small sample of it.")
    ] = None,
    out: Out = None,
) -> None:
    """Write the continuum case of a pore-scale one, with nothing fitted."""
    case = _load(case_file, None, None, None)
    from porex_taichi.upscaling.continuum import write_upscaled

    out = out or Path("out", case_file.stem)
    with progress_bar("Solving") as progress:
        result = write_upscaled(case, length, out, progress)
    print(f"{result.text}\nRun it with: porex run {out / 'continuum.toml'}")


@app.command()
def bench(
    size: Annotated[
        int, typer.Option(min=1, max=10**6, help="Nodes along each side of the periodic box.")
    ] = 128,
    backend: Annotated[str, typer.Option(help="cpu, cuda, vulkan or metal.")] = "cpu",
    precision: Annotated[str, typer.Option(help="f32 or f64.")] = "f32",
    threads: Threads = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Measure million lattice updates a second (MLUPS) on this machine."""
    _require_taichi()
    from porex_taichi.lattice.bench import measure
    from porex_taichi.lattice.kernels.device import Device

    figures = measure(size, Device(backend.lower(), precision.lower(), threads))
    text = (
        "{size}^3 nodes on {backend} in {precision}\n"
        "flow   {flow_mlups:6.1f} MLUPS, {flow_bytes_per_node:.0f} bytes a node\n"
        "solute {solute_mlups:6.1f} MLUPS"
    )
    print(json.dumps(figures) if as_json else text.format(**figures))


def _load(path: Path, backend: str | None, precision: str | None, threads: int | None) -> "Case":
    _require_taichi()
    from porex_taichi.case.case import load_case

    case = load_case(path)
    try:
        return case.on_device(backend=backend, precision=precision, threads=threads)
    except InputError as error:
        raise InputError(str(error).replace("RunTable: ", "--")) from None


def _require_taichi() -> None:
    try:
        import_module("porex_taichi.lattice.kernels.taichi_import")
    except ImportError as error:
        raise InputError(str(error)) from None


def _stopped(error: Exception, kept: str) -> Stopped:
    return Stopped(f"error: {error}\n{kept}".strip(), FAILED)


def main() -> None:
    run_app(app)
