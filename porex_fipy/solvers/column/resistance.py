"""A column's resistance, from the frames of a pass."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.resistivity import users_exponent, weights
from porex_fipy.physics.resistance import relative_resistivity
from porex_fipy.solvers.hydraulics.driver import Hydraulics
from porex_fipy.solvers.hydraulics.resistance import Resistance
from porex_fipy.solvers.hydraulics.settling import Samples
from porex_fipy.solvers.stepping.solution import Solution, resampled

_FEWEST_CELLS = 128  # in a layer, for a law of the time alone
_FEWEST_WET = 2  # cells, by the end of a run


def of_water(case: Case, resistances: NDArray, pores: NDArray) -> Resistance:
    """From each layer's own when it is wet, and its pore volume."""
    if case.flow.wets_gradually:
        return Resistance.of_water(*(np.append(0.0, np.cumsum(own)) for own in (pores, resistances)))
    return Resistance.of_water(0.0, resistances.sum())


def sampled(
    case: Case,
    hydraulics: Hydraulics,
    times: NDArray,
    solutions: Sequence[Solution],
    resistances: NDArray,
    pores: NDArray,
    entries: NDArray,
    doublings: int,
) -> Samples:
    """The `solutions` have frames at those `times`. Their groups have each layer's values at `entries`."""
    flow, fewest = hydraulics.flow, np.full(len(pores), int(_FEWEST_CELLS * 2.0**doublings))
    counts = np.max([np.array(own.counts) for own in solutions] or [fewest], axis=0)
    layer, volumes = np.repeat(np.arange(len(counts)), counts), flow.integral(times)
    cell_pores = (pores / counts)[layer]
    ends = np.cumsum(cell_pores)
    exponent = np.zeros((len(times), len(layer)))
    loading: dict[str, NDArray] = {}
    for own in solutions:
        fractions = [
            pool.model.fraction.take(entries[layer], 1, mode="clip") for pool in own.group.model.pools
        ]
        frames = resampled(own.frames, own.counts, counts)
        exponent += (weights(own.group, fractions) * frames).sum(1)
        if case.bed.permeability_law:
            fields = own.fields(counts).items()
            loading |= {key: field.ravel() for key, field in fields if key not in own.group.names}
    if case.bed.permeability_law:
        wetted_at = flow.time_of(ends - cell_pores / 2) if case.flow.start == "dry" else np.zeros(len(layer))
        wet_time = np.maximum(times[:, None] - wetted_at, 0.0).ravel()
        exponent += np.reshape(users_exponent(case.bed, loading, wet_time), exponent.shape)
    resistivity, shares = relative_resistivity(exponent), np.ones((len(times), 1))
    known = np.ones(len(times), dtype=bool)
    if case.flow.wets_gradually:
        # Frames show a cell as dry until the front is past its centre, so it counts as the one before.
        shares = np.clip((volumes[:, None] - ends) / cell_pores + 1, 0, 1)
        resistivity[:, 1:] = np.where(shares[:, 1:] > 0.51, resistivity[:, 1:], resistivity[:, :-1])
        known = shares[:, 0] > 0.51
        shares[:, 0] = np.maximum(shares[:, 0], 1e-30)
    clean = shares * (resistances / counts)[layer]
    exponents = np.log((clean * resistivity).sum(1) / clean.sum(1))
    if not known.any():  # this pass says nothing
        assert hydraulics.resistance is not None
        known, exponents = ~known, hydraulics.resistance.exponent_at(times, volumes)
    is_resolved = not (case.flow.wets_gradually and 0 < shares[-1].sum() < _FEWEST_WET and volumes[-1] > 0)
    return Samples(times[known], volumes[known], exponents[known], is_resolved)
