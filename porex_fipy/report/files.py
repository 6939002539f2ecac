"""Writing a continuum result into a folder."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from porex_fipy.case.case import Case
from porex_fipy.case.grid import Grid
from porex_fipy.files.results.fields import field_files
from porex_fipy.files.results.folder import result_folder
from porex_fipy.files.results.tables import heading, section_heading, write_csv, write_json
from porex_fipy.files.units import scale_of
from porex_fipy.report.display import time_unit
from porex_fipy.report.fields import write_fields
from porex_fipy.report.maps import plot_maps
from porex_fipy.report.observations import Observation, read_observations
from porex_fipy.report.plots import plot_outlet, plot_profiles
from porex_fipy.report.summary import summarise
from porex_fipy.solvers.result import Result

_MILLILITRE = 1e-6


def write_results(result: Result, folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Write the files of `porex run`, all or none, and return the summary."""
    with run_folder(result.case, Path(folder)) as staging:
        return fill_folder(result, read_observations(result.case), staging)


def run_folder(case: Case, out: Path) -> AbstractContextManager[Path]:
    names = ["outlet.csv", "outlet.png", "outlet.pdf", *field_files(case.run.frames)]
    names += ["fractions.csv"] * (case.run.fractions is not None)
    names += ["sections.csv"] * bool(case.sections) + ["points.csv"] * bool(case.run.points)
    mesh = case.bed.mesh
    is_line = mesh is None or (isinstance(mesh, Grid) and len(mesh.cells) == 1)
    if is_line or not isinstance(mesh, Grid):  # the axes of another mesh are not yet known
        names += ["profiles.png", "profiles.pdf"]
    if not is_line:
        names += ["bed.png", "maps.png", "animation.gif"]
    return result_folder(out, "summary.json", case.input_files(), names)


def fill_folder(
    result: Result, observations: list[Observation], folder: Path, ranks: int = 1
) -> dict[str, Any]:
    _write_curves(result, folder)
    write_fields(result, folder)
    plot_outlet(result, observations, folder)
    if result.mesh.dim == 1:
        plot_profiles(result, folder)
    else:
        plot_maps(result, folder)
    summary = summarise(result, observations) | {"ranks": ranks}
    write_json(folder / "summary.json", summary)
    return summary


def _write_curves(result: Result, folder: Path) -> None:
    case, time = result.case, time_unit(result.case)
    units = {name: solute.unit for name, solute in case.solutes.items()}
    times = {heading("time", time.unit): result.time / time.scale}

    def in_units(values: dict[str, Any]) -> dict[str, Any]:
        return {heading(name, unit): values[name] / scale_of(unit) for name, unit in units.items()}

    volumes = {heading("volume", "mL"): result.volume / _MILLILITRE}
    write_csv(folder / "outlet.csv", times | volumes | in_units(result.outlet))
    if case.run.fractions is not None:
        edges = result.fraction_edges / _MILLILITRE
        vials = {heading("volume_start", "mL"): edges[:-1], heading("volume_end", "mL"): edges[1:]}
        write_csv(folder / "fractions.csv", vials | in_units(result.fractions))
    if case.sections:
        sections = {
            section_heading(name, position, "m", unit): result.concentration(name, result.time, index)
            / scale_of(unit)
            for name, unit in units.items()
            for index, position in enumerate(case.sections)
        }
        write_csv(folder / "sections.csv", times | sections)
    if case.run.points:
        points = {
            heading(f"{name} at {point}", unit): result.concentration(name, result.time, point)
            / scale_of(unit)
            for name, unit in units.items()
            for point in case.run.points
        }
        write_csv(folder / "points.csv", times | points)
