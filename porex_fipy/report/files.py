"""Writing a continuum result into a folder."""

import os
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

from porex_fipy.case.case import Case
from porex_fipy.case.grid import Grid
from porex_fipy.files.results.display import DisplayUnit
from porex_fipy.files.results.fields import field_files
from porex_fipy.files.results.folder import result_folder
from porex_fipy.files.results.tables import section_heading, write_csv, write_json
from porex_fipy.report import depth_plot, flow
from porex_fipy.report.display import solute_unit, time_axis
from porex_fipy.report.fields import write_fields
from porex_fipy.report.maps import plot_maps
from porex_fipy.report.observations import FlowObservation, Observation
from porex_fipy.report.plots import plot_outlet, plot_profiles
from porex_fipy.report.reading import read_observations
from porex_fipy.report.summary import summarise
from porex_fipy.runtime.second_core import meanwhile
from porex_fipy.solvers.cores.times import moments_of
from porex_fipy.solvers.result import Result
from porex_fipy.typing import Json


def write_results(result: Result, folder: str | os.PathLike[str]) -> Json:
    """Write the files of `porex run`, all or none, and return the summary."""
    with run_folder(result.case, Path(folder)) as staging:
        return fill_folder(result, read_observations(result.case), staging)


def run_folder(case: Case, out: Path) -> AbstractContextManager[Path]:
    """The staging folder of a run, which first checks that none of its files would overwrite a user's."""
    names = ["outlet.csv", "outlet.png", "outlet.pdf", *field_files(case.run.frames)]
    names += ["fractions.csv"] * (case.run.fractions is not None)
    names += ["sections.csv"] * bool(case.sections) + ["points.csv"] * bool(case.run.points)
    if any(moments_of(table, case) for table in case.measurements):
        names += [f"{depth_plot.NAME}.png", f"{depth_plot.NAME}.pdf"]
    names += [f"{flow.NAME}.{kind}" for kind in ("csv", "png", "pdf")] * (
        flow.is_of_interest(case) or bool(case.measurements)
    )
    mesh = case.bed.mesh
    is_line = mesh is None or (isinstance(mesh, Grid) and len(mesh.cells) == 1)
    if is_line or not isinstance(mesh, Grid):  # the axes of another mesh are not yet known
        names += ["profiles.png", "profiles.pdf"]
    if not is_line:
        names += ["bed.png", "maps.png", "animation.gif"]
    return result_folder(out, "summary.json", case.input_files(), names)


def fill_folder(
    result: Result, observations: list[Observation], folder: Path, ranks: int = 1, may_fork: bool = False
) -> Json:
    """With `may_fork`, a second core draws the bed."""
    is_line = result.case.bed.mesh is None or result.mesh.dim == 1
    with meanwhile(partial(plot_profiles if is_line else plot_maps, result, folder), may_fork):
        _write_curves(result, folder)
        write_fields(result, folder)
        plot_outlet(result, [own for own in observations if not own.is_profile], folder)
        gauges = [own for own in observations if isinstance(own, FlowObservation)]
        if gauges or flow.is_of_interest(result.case):
            flow.write_table(result, gauges, folder)
            flow.plot_flow(result, gauges, folder)
        if profiles := [own for own in observations if own.is_profile]:
            depth_plot.plot_measured_profiles(result, profiles, folder)
    summary = summarise(result, observations) | {"ranks": ranks}
    write_json(folder / "summary.json", summary)
    return summary


def _write_curves(result: Result, folder: Path) -> None:
    case, volume = result.case, DisplayUnit("mL", 1e-6)
    times = time_axis(result).column("time", result.time)
    outlet, sections, points = times | volume.column("volume", result.volume), dict(times), dict(times)
    edges = result.fraction_edges
    vials = volume.column("volume_start", edges[:-1]) | volume.column("volume_end", edges[1:])
    for name in case.solutes:
        unit = solute_unit(case, name)
        outlet |= unit.column(name, result.outlet[name])
        vials |= unit.column(name, result.fractions[name])
        for index, position in enumerate(case.sections):
            curve = result.concentration(name, result.time, index)
            sections[section_heading(name, position, "m", unit.unit)] = curve / unit.scale
        for point in case.run.points:
            points |= unit.column(f"{name} at {point}", result.concentration(name, result.time, point))
    write_csv(folder / "outlet.csv", outlet)
    if case.run.fractions is not None:
        write_csv(folder / "fractions.csv", vials)
    if case.sections:
        write_csv(folder / "sections.csv", sections)
    if case.run.points:
        write_csv(folder / "points.csv", points)
