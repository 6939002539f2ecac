"""From a minimum and its uncertainty to a `Fit`, in the user's units."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.values import counted_in
from porex_fipy.errors import warn
from porex_fipy.files.results.display import shown
from porex_fipy.files.tables.counts import COUNTS
from porex_fipy.files.units import Quantity, same_dimension, scale_of, unit_of
from porex_fipy.report.display import time_unit
from porex_fipy.report.first_drip import drip_notes
from porex_fipy.solvers.result import Result
from porex_fipy.studies.fit.levenberg_marquardt import Minimum
from porex_fipy.studies.fit.notes import parameter_notes, residual_notes, weight_notes
from porex_fipy.studies.fit.objective import Objective
from porex_fipy.studies.fit.resolution import MOST_CELLS
from porex_fipy.studies.fit.result import Estimate, Fit, FittedSeries
from porex_fipy.studies.fit.samples import CURVE_POINTS
from porex_fipy.studies.fit.space import Parameter
from porex_fipy.studies.fit.uncertainty import Uncertainty
from porex_fipy.studies.key_values import in_unit, size_and_zero
from porex_fipy.studies.keys import with_values


def build_fit(
    objective: Objective, found: Minimum, uncertainty: Uncertainty, changes: list[float], doubts: list[str]
) -> Fit:
    """`changes` are each experiment's discretisation error, and `doubts` the notes of the search."""
    space = objective.space
    names, values = [parameter.name for parameter in space.parameters], space.values(found.point)
    stderrs = np.sqrt(uncertainty.covariance.diagonal())
    stderrs[[index for group in uncertainty.flat_groups for index in group]] = np.inf
    stderrs[list(uncertainty.on_bound)] = np.nan
    estimates = {
        parameter.name: _estimate(
            parameter, values[i], stderrs[i], uncertainty.quantile, uncertainty.on_bound.get(i)
        )
        for i, parameter in enumerate(space.parameters)
    }
    known = np.where(np.isfinite(stderrs) & (stderrs > 0), stderrs, np.nan)
    matrix = np.clip(uncertainty.covariance / np.outer(known, known), -1, 1).tolist()
    correlations = {name: dict(zip(names, row, strict=True)) for name, row in zip(names, matrix, strict=True)}
    results = [own.solve(objective.values_for(i, found.point)) for i, own in enumerate(objective.experiments)]
    for result in results:
        for film in result._films:
            for message in film.cautions(result.time[-1]):
                warn(message)
    comparisons = list(_fitted_series(objective, found.point, results, uncertainty.band))

    tied = [{names[index] for index in total.members} for total in space.totals]
    notes = []
    if not found.converged:
        notes.append("The fit did not converge. Fit again from fitted.toml, or vary fewer keys.")
    notes += parameter_notes(space.parameters, estimates, correlations, uncertainty, tied)
    notes += [*residual_notes(comparisons, uncertainty), *weight_notes(objective), *doubts]
    for experiment, result in zip(objective.experiments, results, strict=True):
        notes += drip_notes((samples.observation for samples in experiment.samples), result)
    cases, numerics = {}, {}
    for index, (experiment, change) in enumerate(zip(objective.experiments, changes, strict=True)):
        cases[experiment.name] = _fitted_case(objective, index, found.point, results[index], notes)
        numerics[experiment.name] = {
            "cells": experiment.cells,
            "estimated_error": change,
            "runs": experiment.runs,
        }
        if math.isnan(change):
            notes.append(
                f"{experiment.name}: the run on a finer grid, or with shorter steps, failed, so the model's "
                "own error is not known. Check it with porex run on fitted.toml."
            )
        elif experiment.cells == MOST_CELLS and change > experiment.case.run.tolerance:
            notes.append(
                f"{experiment.name}: a finer grid than {MOST_CELLS} cells still changes the model by "
                f"{change:.2%} of its peak. Set run.cells higher, or add some dispersion."
            )

    count, varied = len(objective.measured), len(space.start)
    if objective.weighted:
        ssr, aic = found.cost, found.cost + 2 * varied
    else:
        ssr = float(sum(np.sum(c.residuals**2) for c in comparisons))
        variance = max(found.cost / count, 1e-300) / np.exp(2 * np.log(objective.weights).mean())
        aic = count * math.log(variance) + 2 * varied
    chi_squared = found.cost if objective.weighted else None
    return Fit(
        estimates, correlations, ssr, chi_squared, uncertainty.freedom, aic, found.converged,
        notes, cases, comparisons, numerics,
    )  # fmt: skip


def _estimate(
    parameter: Parameter, value: float, stderr: float, quantile: float, side: str | None
) -> Estimate:
    """The interval is symmetric in the parameter's coordinate, so that of a rate never reaches zero."""
    transform, unit = parameter.transform, parameter.key.unit or ""
    if np.isfinite(stderr):
        centre = transform.coordinate(value)
        reach = quantile * stderr * 2e-5 / (transform.value(centre + 1e-5) - transform.value(centre - 1e-5))
        low = max(transform.value(centre - reach), parameter.lower)
        high = min(transform.value(centre + reach), parameter.upper)
    else:
        low, high = (math.nan, math.nan) if side else (parameter.lower, parameter.upper)
    value, low, high, start = (in_unit(x, unit) for x in (value, low, high, parameter.start))
    return Estimate(value, float(stderr / size_and_zero(unit)[0]), unit, (low, high), start, side)


def _fitted_series(
    objective: Objective, point: NDArray, results: list[Result], band: NDArray
) -> Iterator[FittedSeries]:
    curve = len(objective.measured)
    for index, experiment in enumerate(objective.experiments):
        values = objective.values_for(index, point)
        for samples, (fitted, along) in zip(experiment.samples, experiment.predicted(values), strict=True):
            observation = samples.observation
            series, source = observation.series, observation.source
            axis_unit = "" if series.axis in COUNTS else _axis_unit(series.axis, series.axis_unit)
            size, drawn = scale_of(axis_unit), slice(curve, curve + CURVE_POINTS)
            yield FittedSeries(
                experiment.name,
                series.solute,
                (source.label or source.file.name) + f" {observation.taken()}" * observation.is_profile,
                series.axis,
                axis_unit,
                f"{samples.unit.text} C/C0".strip() if series.relative else samples.unit.text,
                series.start / size,
                series.end / size,
                samples.value,
                samples.error,
                fitted,
                samples.curve_axis / size,
                along,
                band[drawn],
                samples.logarithmic,
                tuple(samples.of(results[index].case).conventions(results[index])),
                observation.quantity,
            )
            curve = drawn.stop


def _axis_unit(axis: str, unit: str) -> str:
    """The table's unit, unless that is a mass or a clock's."""
    usual = {"time": "s", "depth": "m"}.get(axis, "mL")
    try:
        return unit if same_dimension(unit, usual) else usual
    except ValueError:
        return usual


def _fitted_case(objective: Objective, index: int, point: NDArray, result: Result, notes: list[str]) -> Case:
    experiment, values = objective.experiments[index], objective.values_for(index, point)
    duration, time = experiment.case.run.duration, time_unit(experiment.case)
    needed = experiment.last_sample(result)
    if count := counted_in(unit_of(duration)):
        time, needed = shown(count), result._flow.integral(needed) / result._clock.volumes.size(count)
    if duration is not None and needed > duration * (1 + 1e-9):
        digit = time.scale * 10 ** (math.floor(math.log10(needed / time.scale)) - 2)
        longer = math.ceil(needed / digit - 1e-9) * digit
        values["run", "duration"] = Quantity(longer, time.unit)
        notes.append(
            f"{experiment.name}: run.duration was extended to {time.text(longer)}, to reach the last sample."
        )
    return with_values(experiment.case, values)
