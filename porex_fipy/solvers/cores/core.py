"""What the bed holds over its depth, at one time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.amounts import BED, POOL, SOLID
from porex_fipy.case.medium import PRESENT, Medium
from porex_fipy.case.solid import bulk_density
from porex_fipy.files.tables.profiles import LIQUID, SORBED, TOTAL
from porex_fipy.solvers.cores.slabs import Slabs
from porex_fipy.solvers.stepping.profile import over_depth
from porex_fipy.solvers.stepping.solution import Solution


@dataclass(frozen=True)
class Core:
    """One solute at one time, in slabs across the flow.

    `held` has the amount in each slab, by content. `sizes` has the volume that each content fills, that of
    the BED, and the mass of the SOLID.
    """

    edges: NDArray
    borders: NDArray
    held: dict[str, NDArray]
    sizes: dict[str, NDArray]

    def sample(self, content: str, basis: str, start: NDArray, end: NDArray) -> NDArray:
        """At depths, or averaged over slices. With the `basis` POOL, it is per volume of the content."""
        sizes = self.sizes[content if basis == POOL else basis]
        means = np.divide(self.held[content], sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        curve = over_depth(self.edges, means, sizes, self.borders)
        start, end = (np.minimum(depths, self.edges[-1]) for depths in (start, end))
        sliced = curve.flow.integral(end) - curve.flow.integral(start)
        amounts = np.maximum(curve.amount_until(end) - curve.amount_until(start), 0.0)
        return np.divide(amounts, sliced, out=curve.at(end), where=sliced > 0)


def cores_of(solution: Solution, frame: int, medium: Medium, slabs: Slabs) -> dict[str, Core]:
    """By solute."""
    group, fields, total = solution.group, solution.fields(solution.counts), slabs.total
    sizes = {BED: total(1.0, 1.0), TOTAL: total(1.0, 1.0), LIQUID: total(medium.porosity, 1.0)}
    sizes[SORBED], cores = sizes[BED] - sizes[LIQUID], {}
    if (density := bulk_density(medium)) is not None:
        sizes[SOLID] = total(density, 1.0)
    for name, solute, storage in zip(group.names, group.solutes, group.model.storage, strict=True):
        held, own = {}, dict(sizes)
        for pool_name, pool in solute.pools.items():
            key, fraction = f"{name}.{pool_name}", np.asarray(pool.volume_fraction)
            held[key], own[key] = (
                total(fraction, fields[key][frame]),
                total(fraction * (fraction > PRESENT), 1.0),
            )
        held[SORBED] = total(storage - medium.porosity, fields[name][frame]) + sum(held.values())
        held[LIQUID] = total(medium.porosity, fields[name][frame])
        held[TOTAL] = held[LIQUID] + held[SORBED]
        cores[name] = Core(slabs.edges, slabs.borders, held, own)
    return cores
