"""What a reader should know before quoting a fit, in words."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from porex_fipy.studies.fit.objective import Objective
from porex_fipy.studies.fit.result import Estimate, FittedSeries
from porex_fipy.studies.fit.space import Parameter
from porex_fipy.studies.fit.uncertainty import Uncertainty
from porex_fipy.studies.fit.weights import GAUGE_ERROR
from porex_fipy.studies.key_values import size_and_zero

_CLOSE_CORRELATION = 0.98


def parameter_notes(
    parameters: list[Parameter],
    estimates: Mapping[str, Estimate],
    correlations: Mapping[str, Mapping[str, float]],
    uncertainty: Uncertainty,
    tied: list[set[str]],
) -> Iterator[str]:
    for group in uncertainty.flat_groups:
        names = [parameters[index].name for index in group]
        if len(names) == 1:
            yield (
                f"{names[0]} has no effect on these samples near this value, so the data do not determine "
                "it. Hold it fixed, or try another start."
            )
        else:
            yield (
                f"{', '.join(names[:-1])} and {names[-1]} cannot be told apart: only a combination of them "
                "affects these samples, so their separate values mean nothing. Hold one of them fixed."
            )
    for parameter in parameters:
        name, estimate = parameter.name, estimates[parameter.name]
        (low, high), (size, zero) = estimate.interval, size_and_zero(estimate.unit)
        if estimate.on_bound:
            bound = getattr(parameter, estimate.on_bound)
            if bound and np.isclose(estimate.value * size + zero, bound, rtol=0.05, atol=0):
                yield (
                    f"{name} sits on its {estimate.on_bound} bound, so it has no standard error, and the "
                    "others' hold only for this value. Widen the bound, or question the model."
                )
            else:
                goal = "zero" if estimate.on_bound == "lower" else "the largest possible values"
                yield (
                    f"{name} ran towards {goal}, and sits on the {estimate.on_bound} bound of the search. "
                    "The data ask for a model without it, or for another start."
                )
        elif (
            np.isfinite(estimate.stderr)
            and not zero
            and (high > 10 * low >= 0 or estimate.stderr > abs(estimate.value))
        ):
            yield f"{name} is poorly determined: its interval spans more than a factor of ten."
    for first, second in combinations(estimates, 2):
        correlation = correlations[first][second]
        if abs(correlation) > _CLOSE_CORRELATION and not any({first, second} <= names for names in tied):
            yield (
                f"{first} and {second} can hardly be told apart (correlation {correlation:+.3f}). Quote them "
                "together, or add an experiment at another flow rate."
            )


def residual_notes(comparisons: list[FittedSeries], uncertainty: Uncertainty) -> Iterator[str]:
    if uncertainty.inflation > 1:
        yield (
            "The residuals are larger than the stated errors explain, so the standard errors are widened "
            f"by a factor of {uncertainty.inflation:.3g}. The model misses something, or "
            "the errors are too small."
        )
    if trending := [comparison.label for comparison in comparisons if _has_trend(comparison)]:
        yield (
            f"The residuals of {', '.join(dict.fromkeys(trending))} run in long stretches of one sign. The "
            "intervals assume independent errors, so they are probably too narrow."
        )


def weight_notes(objective: Objective) -> Iterator[str]:
    assumed = dict.fromkeys(own.observation.quantity for own in objective.samples if own.error is None)
    if objective.weighted and assumed:
        yield (
            f"No errors are stated for {', '.join(assumed)}, so {100 * GAUGE_ERROR:g} % of the highest "
            'reading is assumed. Give your own like --error "0.5 g".'
        )


def _has_trend(comparison: FittedSeries) -> bool:
    """The runs test of Wald and Wolfowitz, at 1 %, on residuals that are not mere solver error."""
    residuals = comparison.residuals[np.argsort(comparison.end, kind="stable")]
    size = 1.0 if comparison.logarithmic else np.abs(comparison.measured).max()
    signs = residuals[np.abs(residuals) > 2e-3 * size] > 0
    count, mixed = len(signs), 2.0 * signs.sum() * (~signs).sum()
    if count < 10 or not mixed:
        return count >= 10
    deviation = np.sqrt(mixed * (mixed - count) / (count**2 * (count - 1)))
    return bool(ndtr((np.count_nonzero(np.diff(signs)) + 0.5 - mixed / count) / deviation) < 0.01)
