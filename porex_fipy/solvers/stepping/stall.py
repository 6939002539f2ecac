"""Telling a solver that has stalled from one that follows a fast front."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.physics.cells import CellModel

_WINDOW = 200  # attempted steps
_MOST_CHANGE = 0.25  # of the highest value, in a window
_BEARABLE = 20_000  # steps still to come


class Stalled(InputError):
    """The steps have become too short to end the run."""


class StallWatch:
    """Steps that follow a front change the state by far more than their tolerance. Stalled ones do not.

    After one such window `is_stalling` gives the stepper a chance, and a second raises Stalled.
    """

    def __init__(self, model: CellModel, tolerance: float, end: float) -> None:
        self._model, self._tolerance, self._end = model, tolerance, end
        self._attempts, self.is_stalling = 0, False
        self._earlier: tuple[float, NDArray] | None = None

    def attempted(self, state: NDArray, time: float, attempts: int = 1) -> None:
        """Count steps that were tried up to `state`."""
        self._attempts += attempts
        if self._attempts < _WINDOW:
            return
        attempts, self._attempts = self._attempts, 0
        earlier, fields = self._earlier, self._model.fields_of(state)
        self._earlier = time, fields
        if earlier is None:
            return
        step = max(time - earlier[0], 1e-300) / attempts
        change, highest = self._model.bed_maximum(
            np.array([np.abs(fields - earlier[1]).max(1), fields.max(1)])
        )
        if (
            change > min(4 * attempts * self._tolerance, _MOST_CHANGE) * highest
        ).any() or self._end - time <= _BEARABLE * step:
            return
        if self.is_stalling:
            raise Stalled(
                f"the solver has stalled at {time:.4g} s: it takes steps of {step:.2g} s in which hardly "
                f"anything changes, and would need over {(self._end - time) / step:.1g} more. Smooth any "
                'jump in a rate_law, give a finite rate in place of "instant", add dispersion, or raise '
                "run.tolerance"
            )
        self.is_stalling = True
