"""The weighted differences between the model and all measurements, at a point of the space."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.units import Quantity
from porex_fipy.studies.fit.experiment import Experiment, Samples
from porex_fipy.studies.fit.space import Space
from porex_fipy.studies.keys import KeyPath


class Objective:
    """The least-squares problem. `measured` and `weights` are (sample,), over all experiments in turn.

    `signal` is the norm of the weighted measurements, and `freedom` the degrees of freedom.
    """

    def __init__(self, experiments: list[Experiment], space: Space, on_run: Callable[[], None]) -> None:
        self.experiments, self.space, self._on_run = experiments, space, on_run
        self.samples = [samples for experiment in experiments for samples in experiment.samples]
        self.measured = np.concatenate([samples.scaled(samples.value) for samples in self.samples])
        self.weighted = any(samples.error is not None for samples in self.samples)
        self.weights = np.concatenate([self._weights(samples) for samples in self.samples])
        self.freedom = len(self.measured) - len(space.start)
        if self.freedom < (0 if self.weighted else 1):
            raise InputError(
                f"{len(self.measured)} samples are too few for {len(space.start)} parameters. Vary fewer keys"
            )
        self.signal = float(np.linalg.norm(self.weights * np.concatenate([s.size for s in self.samples])))
        self.tolerance = max(experiment.case.run.tolerance for experiment in experiments)

    def _weights(self, samples: Samples) -> NDArray:
        """Without errors, each solute counts relative to its highest value in that unit, or each sample of
        a logarithmic table relative to itself."""
        file, solute = samples.observation.source.file, samples.observation.series.solute
        if samples.error is not None:
            return 1 / samples.observation.error_on_own_scale(samples.error, samples.value)
        if self.weighted:
            raise InputError(
                f"{file}: {solute} has no errors, but other measurements do, so they cannot be weighed "
                'together. Add a column of errors, or give one for all, such as --error "5 %"'
            )
        if samples.logarithmic:
            return 1 / samples.size
        alike = [
            np.abs(other.value).max() * other.unit.scale
            for other in self.samples
            if (other.observation.series.solute, other.unit.relative) == (solute, samples.unit.relative)
        ]
        if max(alike) == 0:
            raise InputError(f"{file}: every value of {solute} is zero. Check the column, or give --error")
        return np.full(len(samples.value), samples.unit.scale / max(alike))

    def values_for(self, index: int, point: NDArray) -> dict[KeyPath, object]:
        """The changes to the `index`-th experiment."""
        return {
            parameter.keys[index].path: Quantity(value, parameter.keys[index].unit or None)
            for parameter, value in zip(self.space.parameters, self.space.values(point), strict=True)
            if index in parameter.keys
        }

    def model(self, point: NDArray) -> NDArray:
        """The values at all samples, on the scales of `measured`, followed by those along all curves."""
        pairs = []
        for index, experiment in enumerate(self.experiments):
            pairs += experiment.predicted(self.values_for(index, point))
        self._on_run()
        at_samples, curves = zip(*pairs, strict=True)
        return np.concatenate([*map(Samples.scaled, self.samples, at_samples), *curves])

    def attempt(self, point: NDArray) -> NDArray | None:
        """`model`, or None at a point where the case is not valid or cannot be solved."""
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                model = self.model(point)
        except (InputError, ArithmeticError, np.linalg.LinAlgError):
            return None
        return model if np.isfinite(model).all() else None

    def weigh(self, model: NDArray) -> NDArray:
        """The weighted residuals of `model`."""
        return self.weights * (model[: len(self.measured)] - self.measured)

    def residuals(self, point: NDArray) -> NDArray | None:
        model = self.attempt(point)
        return None if model is None else self.weigh(model)

    def cost(self, point: NDArray) -> float:
        residuals = self.residuals(point)
        return np.inf if residuals is None else float(residuals @ residuals)

    def variance(self, cost: float) -> float:
        """Of one weighted residual, and no less than the solver's own noise."""
        return max(cost / max(self.freedom, 1), (0.01 * self.tolerance * self.signal) ** 2)
