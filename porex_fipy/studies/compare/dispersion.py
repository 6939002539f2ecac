"""The one D* that brings a continuum case closest to another run, at all sections together."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import minimize_scalar

from porex_fipy.case.case import Case
from porex_fipy.errors import AccuracyWarning, InputError, warn
from porex_fipy.solvers.simulation import simulate
from porex_fipy.studies.compare.comparer import as_curves, compare

if TYPE_CHECKING:
    from porex_fipy.studies.compare.comparer import Source

_CELLS = 96
_WIDEST = 1e3  # the factor by which D* may move from the case's
_PRECISION = 0.01


def fit_dispersion(case: Case, reference: Source, solute: str | None = None) -> float:
    """The `dispersion` of `solute`, in SI, with the least sum of squares of each section's RMS over peak.

    The search starts from the case's value. A column is solved on `run.cells`, by default 96.
    """
    if solute is None and len(case.solutes) == 1:
        (solute,) = case.solutes
    if solute not in case.solutes:
        raise InputError(f"name the solute whose dispersion is to be fitted: {', '.join(case.solutes)}")
    curves, start = as_curves(reference), case.solutes[solute].dispersion
    if not start:
        raise InputError(f"solutes.{solute}.dispersion is zero. Start it at the molecular diffusivity")
    grid = {"run.cells": case.run.cells or _CELLS} if case.bed.mesh is None else {}
    alone = case.changed({"solutes": {solute: case.solutes[solute]}, "run.frames": 1, **grid})

    def misfit(logarithm: float) -> float:
        trial = alone.changed({f"solutes.{solute}.dispersion": start * np.exp(logarithm)})
        # The grid is fixed, to keep the misfit smooth.
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            sections = compare(curves, simulate(trial)).sections
        return sum(section.rms_over_peak**2 for section in sections)

    reach = np.log(_WIDEST)
    best = minimize_scalar(misfit, bounds=(-reach, reach), method="bounded", options={"xatol": _PRECISION})
    if abs(best.x) > reach - 5 * _PRECISION:
        warn(f"the best dispersion of {solute} lies beyond a factor of {_WIDEST:g} from the case's")
    return float(start * np.exp(best.x))
