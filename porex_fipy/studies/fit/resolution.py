"""A grid and time steps that are fine enough at the samples, and no finer."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.studies.fit.levenberg_marquardt import Minimum, descend
from porex_fipy.studies.fit.objective import Objective
from porex_fipy.studies.fit.samples import Samples

MOST_CELLS = 2048
_LEAST_TOLERANCE = 1e-7
_HARMLESS_SHIFT = 0.1  # standard errors
_CHEAP = 1.5  # times the steps. So cheap a refinement is made for a tenth of the usual gain


def refine(objective: Objective, found: Minimum) -> tuple[Minimum, list[float]]:
    """Refine until that no longer matters, and fit again where it did.

    Also returns, for each experiment, what further refinement changes, relative to the peak.
    """
    while True:
        before, changes = objective.resolutions, []
        for index, experiment in enumerate(objective.experiments):
            settings = ["cells", "tolerance"] if experiment.chooses_grid else ["tolerance"]
            changes.append(float(np.max([_refine_setting(objective, index, found, own) for own in settings])))
        if objective.resolutions == before:
            return found, changes
        (found,) = descend(objective, [found.point])


def _change(samples: Samples, coarse: NDArray, fine: NDArray) -> float:
    """Relative to the peak, or for a logarithmic table to each sample."""
    size = np.abs(samples.size).max() if samples.logarithmic else np.abs([samples.value, fine]).max()
    return float(np.abs(samples.scaled(coarse) - samples.scaled(fine)).max() / max(size, 1e-300))


def _refine_setting(objective: Objective, index: int, found: Minimum, setting: str) -> float:
    """Refine one experiment's "cells" or "tolerance", and return what the next refinement would change.

    That is NaN if its run fails.
    """
    experiment, values = objective.experiments[index], objective.values_for(index, found.point)
    while True:
        present = getattr(experiment, setting)
        coarse, before = experiment.outcome(values), objective.weigh(objective.model(found.point))
        setattr(experiment, setting, 2 * present if setting == "cells" else present / 8)
        if (after := objective.residuals(found.point)) is None:
            setattr(experiment, setting, present)
            return np.nan
        fine = experiment.outcome(values)
        change = max(
            _change(samples, a, b)
            for (a, _), (b, _), samples in zip(
                coarse.predicted, fine.predicted, experiment.samples, strict=True
            )
        )
        # No parameter can move by more standard errors than this.
        shift = np.linalg.norm(after - before) / np.sqrt(objective.variance(found.cost))
        finest = present >= MOST_CELLS if setting == "cells" else present < _LEAST_TOLERANCE
        margin = 0.1 if setting == "tolerance" and fine.steps < _CHEAP * coarse.steps else 1
        harmless = shift <= margin * _HARMLESS_SHIFT or change <= margin * experiment.case.run.tolerance / 2
        if harmless or finest:
            setattr(experiment, setting, present)
            return float(change)
