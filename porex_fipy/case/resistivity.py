"""μ / k in each cell, over that of water in the clean bed, from what the cells hold."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.bed import Bed
from porex_fipy.case.chemistry import Group
from porex_fipy.errors import InputError
from porex_fipy.physics.resistance import MOST_EXPONENT


def matters(group: Group, bed: Bed) -> bool:
    """Whether the flow depends on those solutes."""
    has_law = bed.permeability_law is not None
    return any(
        solute.thickening or any(pool.blocking or has_law for pool in solute.pools.values())
        for solute in group.solutes
    )


def weights(group: Group, fractions: Sequence[NDArray]) -> NDArray:
    """The b or the γ θ of each of the group's fields, as (field, cell or 1).

    `fractions` are the θ of its model's pools, each as (solute, cell or 1).
    """
    rows = [np.full(1, solute.thickening) for solute in group.solutes]
    for pool, fraction in zip(group.model.pools, fractions, strict=True):
        for solute, own in zip(pool.solutes, fraction, strict=True):
            rows.append(own * (0.0 if pool.is_source else group.solutes[solute].pools[pool.name].blocking))
    return np.array(np.broadcast_arrays(*rows))


def users_exponent(bed: Bed, loading: Mapping[str, NDArray], wet_time: NDArray) -> NDArray | float:
    """−ln(k / k₀) by the user's `permeability_law`, from flat arrays. `loading` has each `NAME.POOL`."""
    if (law := bed.permeability_law) is None:
        return 0.0
    try:
        factor = np.broadcast_to(law.function(loading, wet_time, **bed.parameters), wet_time.shape) + 0.0
    except Exception as error:
        raise InputError(
            f"bed.permeability_law: {law.name} failed: {type(error).__name__}: {error}. It must take the "
            f"loadings, a dictionary with the keys {list(loading)}, then the time since wetting, and any "
            "parameters by name, and return k / k₀"
        ) from error
    if not (is_sound := np.isfinite(factor) & (factor >= 0)).all():
        cell = is_sound.argmin()
        raise InputError(
            f"bed.permeability_law: {law.name} gave {factor[cell]:g} at {wet_time[cell]:g} s since wetting. "
            "It must return k / k₀, finite and zero or more"
        )
    return -np.log(np.maximum(factor, np.exp(-MOST_EXPONENT)))
