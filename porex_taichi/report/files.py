"""Running a case into a result folder."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from porex_fipy.output.folder import result_folder
from porex_fipy.output.style import figure, label
from porex_fipy.output.tables import heading, section_heading, write_csv, write_json
from porex_taichi.case.case import Case
from porex_taichi.limits import DivergedError
from porex_taichi.report.display import length_unit, solute_unit, time_unit, volume_unit
from porex_taichi.report.fields import FieldWriter
from porex_taichi.report.summary import summarise
from porex_taichi.result import Result
from porex_taichi.simulation import simulate
from porex_taichi.view.frame import Frame


def run_case(
    case: Case, folder: str | os.PathLike[str], progress: Callable[[float], None] = lambda share: None
) -> Result:
    """Simulate `case` and write the files of `porex-lbm run`, all or none.

    If a solute diverges, the files hold the run up to its last good output, and the error is raised.
    """
    failure = None
    with result_folder(Path(folder), inputs=case.input_files()) as staging:
        fields = FieldWriter(staging)
        try:
            result = simulate(case, [fields], progress)
        except DivergedError as error:
            if error.result is None:
                raise
            result, failure = error.result, error
        fields.write(result)
        if result.solutes:
            _write_curves(result, staging)
            _plot_curves(result, staging)
        Frame(result).save(staging / "field.png")
        write_json(staging / "summary.json", summarise(result, str(failure) if failure else None))
    if failure:
        raise failure
    return result


def _write_curves(result: Result, folder: Path) -> None:
    case = result.case
    time, volume, length = time_unit(case), volume_unit(case), length_unit(case)
    times: dict[str, Any] = {heading("time", time.unit): np.array(result.time) / time.scale}
    outlet, sections = {heading("volume", volume.unit): result.volume / volume.scale}, {}
    for name in result.solutes:
        unit, scale = solute_unit(case, name)
        outlet[heading(name, unit)] = result.outlet[name] / scale
        for position, curve in zip(case.run.sections, result.sections[name].T, strict=True):
            sections[section_heading(name, position / length.scale, length.unit, unit)] = curve / scale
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
        panels[-1].set_xlabel(heading("time", time.unit))
