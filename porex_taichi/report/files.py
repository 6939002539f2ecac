"""Running a case into a result folder."""

import os
from pathlib import Path

import numpy as np

from porex_fipy.files.plots.style import figure, label
from porex_fipy.files.results.fields import FieldSeries, field_files
from porex_fipy.files.results.folder import inputs_first, result_folder
from porex_fipy.files.results.tables import heading, section_heading, write_csv, write_json
from porex_fipy.runtime.checkpoints.checkpointer import NO_CHECKPOINTS, Checkpointer
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.typing import Json, Progress
from porex_taichi.case.case import Case
from porex_taichi.case.scales import length_unit, solute_unit, time_unit, volume_unit
from porex_taichi.lattice.limits import DivergedError
from porex_taichi.lattice.result import Result
from porex_taichi.lattice.simulation import check, simulate_on
from porex_taichi.report.fields import write_frame
from porex_taichi.report.slices import Slice, first_view, take_slice
from porex_taichi.report.summary import summarise

_SUMMARY = "summary.json"


RunOutcome = tuple[Result | None, Json, DivergedError | None]
"""A result, its summary and any divergence, where it ends at the last good output. A flow's leaves none."""


def run_case(case: Case, folder: str | os.PathLike[str], progress: Progress = lambda share: None) -> Result:
    """Simulate `case` and write the files of `porex-lbm run`, all or none.

    If a solute diverges, the files hold the run up to its last good output, and the error is raised.
    """
    result, _, failure = run_case_on(SERIAL, case, Path(folder), progress, NO_CHECKPOINTS)
    if failure:
        raise failure
    assert result is not None
    return result


def run_case_on(
    comm: Communicator, case: Case, folder: Path, progress: Progress, checkpointer: Checkpointer
) -> RunOutcome:
    """The same on every rank, with checkpoints. Only the root touches the results."""
    names = ["field.png", *field_files(case.run.frames if case.solutes else 0)]
    if case.solutes:
        names += ["outlet.csv", "outlet.png", *["sections.csv"] * bool(case.run.sections)]
    try:
        with (
            inputs_first(lambda: check(comm, case)),
            comm.entered_on_root(result_folder(folder, _SUMMARY, case.input_files(), names)) as staging,
        ):
            return _run_into(comm, case, staging, progress, checkpointer)
    except DivergedError as error:
        return None, {}, error


def _run_into(
    comm: Communicator, case: Case, staging: Path | None, progress: Progress, checkpointer: Checkpointer
) -> RunOutcome:
    saved, failure = checkpointer.recall("frames"), None
    comm.from_root(lambda: saved.reader.restore_files(staging) if saved and staging else None)
    fields = FieldSeries(staging, saved["times"] if saved else ())
    checkpointer.keep("frames", lambda: {"times": fields.times, **fields.files()})

    def observe(result: Result) -> None:
        if result.is_frame:  # written as it arrives, so that none has to be kept in memory
            write_frame(fields, result)

    try:
        result = simulate_on(comm, case, [observe], progress, checkpointer)
    except DivergedError as error:
        if error.result is None:
            raise
        result, failure, checkpointer = error.result, error, NO_CHECKPOINTS  # there is nothing to go on with
    with checkpointer.writing_results():
        write_frame(fields, result)
        fields.write_index()
        summary = summarise(result, str(failure) if failure else None)
        picture = take_slice(result, *first_view(result))
        comm.from_root(lambda: _write_files(result, summary, picture, staging) if staging else None)
    return result, summary, failure


def _write_files(result: Result, summary: Json, picture: Slice, folder: Path) -> None:
    from porex_taichi.report.picture import Frame  # the other ranks need no Matplotlib

    if result.solutes:
        _write_curves(result, folder)
        _plot_curves(result, folder)
    Frame(result).save(folder / "field.png", picture)
    write_json(folder / _SUMMARY, summary)


def _write_curves(result: Result, folder: Path) -> None:
    case = result.case
    time, volume, length = time_unit(case), volume_unit(case), length_unit(case)
    times = time.column("time", np.array(result.time))
    outlet, sections = volume.column("volume", result.volume), {}
    for name in result.solutes:
        own = solute_unit(case, name)
        outlet |= own.column(name, result.outlet[name])
        for position, curve in zip(case.run.sections, result.sections[name].T, strict=True):
            title = section_heading(name, position / length.scale, length.unit, own.unit)
            sections[title] = curve / own.scale
    write_csv(folder / "outlet.csv", times | outlet)
    if sections:
        write_csv(folder / "sections.csv", times | sections)


def _plot_curves(result: Result, folder: Path) -> None:
    case = result.case
    time, length = time_unit(case), length_unit(case)
    times = np.array(result.time) / time.scale
    with figure(folder / "outlet.png", size=(5.5, 0.6 + 2.8 * len(result.solutes))) as drawing:
        panels = drawing.subplots(len(result.solutes), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, result.solutes, strict=True):
            unit, scale = solute_unit(case, name)
            for position, curve in zip(case.run.sections, result.sections[name].T, strict=True):
                axes.plot(times, curve / scale, label=f"x = {position / length.scale:.4g} {length.unit}")
            axes.plot(times, result.outlet[name] / scale, color="black", label="outlet")
            axes.set(ylabel=label(heading(name, unit)), xlim=(0, times[-1] or None))
            axes.legend()
        panels[0].set_title(label(case.title))
        panels[-1].set_xlabel(time.heading("time"))
