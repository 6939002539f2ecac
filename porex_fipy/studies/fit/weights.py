"""How much each sample counts in a fit."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.studies.fit.samples import Samples

GAUGE_ERROR = 0.02
"""Of its highest reading, for a gauge without errors beside measurements that have them."""


def weights_of(samples: Samples, every: list[Samples]) -> NDArray:
    """Without errors, each solute or gauge counts relative to its highest value in that unit, or each sample
    of a logarithmic table relative to itself."""
    observation = samples.observation
    file, name = observation.source.file, observation.quantity
    if samples.error is not None:
        return 1 / observation.error_on_own_scale(samples.error, samples.value)
    is_weighted = any(other.error is not None for other in every)
    if is_weighted and not observation.gauge:
        raise InputError(
            f"{file}: {name} has no errors, but other measurements do, so they cannot be weighed "
            'together. Add a column of errors, or give one for all, such as --error "5 %"'
        )
    if samples.logarithmic:
        return 1 / samples.size
    highest = max(
        np.abs(other.value).max() * other.unit.scale for other in every if other.kind == samples.kind
    )
    if highest == 0:
        raise InputError(f"{file}: every value of {name} is zero. Check the column, or give --error")
    share = 1 / GAUGE_ERROR if is_weighted else _thinning(samples, every)
    return np.full(len(samples.value), share * samples.unit.scale / highest)


def _thinning(samples: Samples, every: list[Samples]) -> float:
    """A logger's thousand rows must not drown ten vials, so a gauge counts as much as the average solute."""
    if not samples.observation.gauge:
        return 1.0
    counts = {own.kind: sum(len(other.value) for other in every if other.kind == own.kind) for own in every}
    solutes = {own.kind for own in every if not own.observation.gauge}
    return float(np.sqrt(np.mean([counts[kind] for kind in solutes or counts]) / counts[samples.kind]))
