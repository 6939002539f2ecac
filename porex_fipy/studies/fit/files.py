"""Writing a fit into a folder."""

import os
import re
import warnings
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import asdict
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.files.results.folder import result_folder
from porex_fipy.files.results.tables import heading, versions, write_csv, write_json
from porex_fipy.studies.fit.case_text import NotWritableError, case_text
from porex_fipy.studies.fit.plots import plot_fit
from porex_fipy.studies.fit.result import Fit, FittedSeries
from porex_fipy.studies.fit.uncertainty import CONFIDENCE
from porex_fipy.typing import Json


def write_fit(fit: Fit, folder: str | os.PathLike[str]) -> None:
    """Write the files of `porex fit` into `folder`, all or none."""
    with fit_folder(fit.cases, len(fit.comparisons), Path(folder)) as staging:
        fill_folder(fit, staging, Path(folder))


def fit_folder(cases: Mapping[str, Case], series: int, out: Path) -> AbstractContextManager[Path]:
    """The staging folder for a fit of these experiments to so many measured series."""
    names = [*_case_files(cases), "fit.png", "fit.pdf", *chain.from_iterable(_series_files(series))]
    inputs = [file for case in cases.values() for file in case.input_files()]
    return result_folder(out, "fit.json", inputs, names)


def _case_files(experiments: Collection[str]) -> list[str]:
    names = [re.sub(r"[^\w.+-]", "_", name) for name in experiments]
    if len({name.casefold() for name in names}) < len(names):
        names = [str(number + 1) for number in range(len(names))]
    return ["fitted.toml", *(f"fitted-{name}.toml" for name in names if len(names) > 1)]


def _series_files(count: int) -> list[tuple[str, str]]:
    suffixes = [f"-{number + 1}" for number in range(count)] if count > 1 else [""]
    return [(f"residuals{suffix}.csv", f"band{suffix}.csv") for suffix in suffixes]


def fill_folder(fit: Fit, staging: Path, destination: Path) -> None:
    cases = dict(zip(_case_files(fit.cases), [fit.case, *fit.cases.values()], strict=False))
    for name, case in cases.items():
        try:
            (staging / name).write_text(case_text(case, destination), encoding="utf-8")
        except NotWritableError as part:
            warnings.warn(
                f"{name} is not written: the case has {part} that was given in Python", stacklevel=3
            )
    series = [
        _write_series(comparison, staging, files)
        for comparison, files in zip(fit.comparisons, _series_files(len(fit.comparisons)), strict=True)
    ]
    plot_fit(fit, staging)
    summary = {
        "parameters": {name: asdict(estimate) for name, estimate in fit.parameters.items()},
        "confidence": CONFIDENCE,
        "ssr": fit.ssr,
        "chi_squared": fit.chi_squared,
        "points": fit.points,
        "degrees_of_freedom": fit.degrees_of_freedom,
        "aic": fit.aic,
        "converged": fit.converged,
        "correlations": fit.correlations,
        "notes": fit.notes,
        "series": series,
        "numerics": fit.numerics,
        "versions": versions("scipy", "fipy"),
    }
    write_json(staging / "fit.json", summary)


def _write_series(series: FittedSeries, folder: Path, files: tuple[str, str]) -> Json:
    residuals = series.measured - series.fitted

    def write(name: str, axes: dict[str, NDArray], values: dict[str, NDArray | None]) -> None:
        columns = {heading(key, series.axis_unit): column for key, column in axes.items()}
        columns |= {heading(key, series.unit): column for key, column in values.items() if column is not None}
        write_csv(folder / name, columns)

    vials = {f"{series.axis}_start": series.start, f"{series.axis}_end": series.end}
    write(
        files[0],
        vials if (series.end > series.start).any() else {series.axis: series.end},
        {"measured": series.measured, "error": series.error, "fitted": series.fitted, "residual": residuals},
    )
    edges = {"lower": np.maximum(series.curve - series.band, 0), "upper": series.curve + series.band}
    write(files[1], {series.axis: series.curve_axis}, {"fitted": series.curve, **edges})
    return {
        "experiment": series.experiment,
        "solute": series.solute or None,
        "quantity": series.quantity,
        "label": series.label,
        "unit": series.unit,
        "conventions": list(series.conventions),
        "points": len(residuals),
        "rms": np.sqrt(np.mean(residuals**2)),
        "residuals": files[0],
        "band": files[1],
    }
