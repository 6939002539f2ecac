"""The weighted differences between the model and all measurements, at a point of the space."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.amounts import RESISTING_KEYS
from porex_fipy.errors import InputError
from porex_fipy.files.tables.gauges import CUP
from porex_fipy.studies.fit.experiment import Experiment
from porex_fipy.studies.fit.runner import Runner
from porex_fipy.studies.fit.samples import CURVE_POINTS, Samples
from porex_fipy.studies.fit.space import Space
from porex_fipy.studies.fit.trial import TOO_SLOW, Outcome
from porex_fipy.studies.fit.weights import weights_of
from porex_fipy.studies.keys import KeyPath

# A trial is given up once it takes this many times the steps of the best points, and so many more.
_PATIENCE = 5
_SPARE_STEPS = 1000


class _Best(NamedTuple):
    """The lowest cost so far. `steps` is, for each experiment, the most that a best point has taken."""

    cost: float
    ssr: float
    steps: NDArray


class Objective:
    """The least-squares problem. `measured` and `weights` are (sample,), over all experiments in turn.

    `signal` is the norm of the weighted measurements, and `freedom` the degrees of freedom.
    `given_up` holds the points that were too slow.
    """

    def __init__(self, experiments: list[Experiment], space: Space, runner: Runner) -> None:
        self.experiments, self.space, self._runner = experiments, space, runner
        self.samples = [samples for experiment in experiments for samples in experiment.samples]
        self.measured = np.concatenate([samples.scaled(samples.value) for samples in self.samples])
        self.weighted = any(samples.error is not None for samples in self.samples)
        self.weights = np.concatenate([weights_of(samples, self.samples) for samples in self.samples])
        gauges = [own.observation.gauge not in (None, CUP) for own in self.samples]
        self._may_jump = np.repeat(
            gauges * 2, [len(own.value) for own in self.samples] + [CURVE_POINTS] * len(gauges)
        )
        self.freedom = len(self.measured) - len(space.start)
        if self.freedom < (0 if self.weighted else 1):
            raise InputError(
                f"{len(self.measured)} samples are too few for {len(space.start)} parameters. Vary fewer keys"
            )
        self.signal = float(np.linalg.norm(self.weights * np.concatenate([s.size for s in self.samples])))
        self.tolerance = max(experiment.case.run.tolerance for experiment in experiments)
        # A flow that is found by iteration ends anywhere within its tolerance. Slopes must rise above that.
        varied = any(parameter.key.kind in RESISTING_KEYS for parameter in space.parameters)
        self.roughness = self.tolerance * (varied or any(own.case.resistance_varies for own in experiments))
        self.given_up: set[bytes] = set()
        self._best: dict[Hashable, _Best] = {}

    @property
    def resolutions(self) -> Hashable:
        return tuple((experiment.cells, experiment.tolerance) for experiment in self.experiments)

    @property
    def best_ssr(self) -> float | None:
        """The best point's sum of squares at the present resolutions, as a `Fit` states it."""
        return best.ssr if (best := self._best.get(self.resolutions)) else None

    def values_for(self, index: int, point: NDArray) -> dict[KeyPath, object]:
        """The changes to the `index`-th experiment."""
        return self.space.changes(index, point)

    def prepare(self, points: Sequence[NDArray]) -> None:
        """Make the runs for these points together.

        Their limits are set before any starts, so what is given up does not depend on the number of jobs.
        """
        best = self._best.get(self.resolutions)
        limits = _PATIENCE * best.steps + _SPARE_STEPS if best else np.full(len(self.experiments), np.inf)
        self._runner.run(
            (experiment, self.values_for(index, point), float(limits[index]))
            for point in points
            for index, experiment in enumerate(self.experiments)
        )
        for point in points:
            outcomes = self._outcomes(point)
            if not any(outcome.failure for outcome in outcomes):
                self._rank(outcomes)
            elif any(outcome.failure == TOO_SLOW for outcome in outcomes):
                self.given_up.add(point.tobytes())

    def _outcomes(self, point: NDArray) -> list[Outcome]:
        known = (own.known(self.values_for(index, point)) for index, own in enumerate(self.experiments))
        return [outcome for outcome in known if outcome is not None]

    def _rank(self, outcomes: list[Outcome]) -> None:
        residuals, best = self.weigh(self._joined(outcomes)), self._best.get(self.resolutions)
        if best is None or residuals @ residuals < best.cost:
            steps = np.maximum([outcome.steps for outcome in outcomes], best.steps if best else 0)
            ssr = np.sum((residuals if self.weighted else residuals / self.weights) ** 2)
            self._best[self.resolutions] = _Best(float(residuals @ residuals), float(ssr), steps)
            self._runner.on_run()

    def _joined(self, outcomes: list[Outcome]) -> NDArray:
        at_samples, curves = zip(*(pair for outcome in outcomes for pair in outcome.predicted), strict=True)
        return np.concatenate([*map(Samples.scaled, self.samples, at_samples), *curves])

    def model(self, point: NDArray) -> NDArray:
        """The values at all samples, on the scales of `measured`, followed by those along all curves."""
        outcomes = [own.outcome(self.values_for(index, point)) for index, own in enumerate(self.experiments)]
        self._rank(outcomes)
        return self._joined(outcomes)

    def failure(self, point: NDArray) -> str:
        """Why there is no model at a point, if so: the case is not valid, cannot be solved, or is slow."""
        self.prepare([point])
        return next((outcome.failure for outcome in self._outcomes(point) if outcome.failure), "")

    def attempt(self, point: NDArray) -> NDArray | None:
        """`model`, or None at a point with a `failure`."""
        return None if self.failure(point) else self._joined(self._outcomes(point))

    def difference(self, model: NDArray, other: NDArray) -> NDArray:
        """For a slope. A flow that sets in does so at once, which says nothing of a further step."""
        return np.where(self._may_jump & ((model == 0) != (other == 0)), 0.0, model - other)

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
