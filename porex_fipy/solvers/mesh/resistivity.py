"""μ / k in the cells of a mesh, over that of water in the clean bed, while they fill and change."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.chemistry import Group
from porex_fipy.case.resistivity import matters, users_exponent, weights
from porex_fipy.physics.resistance import relative_resistivity

_AIR = 1e-6  # of the lowest resistivity: next to nothing, and yet the air has a pattern of flow
_WIDEST = 18.0  # the exponent's range about its median. Beyond it the pressure runs out of digits


class Resistivity:
    """Arrays are over the mesh's cells. Exponents are (2, cell): the liquid's, and the grains'.

    Unless the front is `closed`, the solute that has run ahead of it counts in a dry bed that resists.
    """

    def __init__(self, case: Case, groups: Sequence[Group], closed: bool) -> None:
        self._bed, self.dry_resists, self._closed = case.bed, not case.flow.wets_gradually, closed
        self._liquid: dict[str, NDArray] = {}
        self._grains: dict[str, NDArray] = {}
        for group in (group for group in groups if matters(group, case.bed)):
            rows = iter(weights(group, [pool.model.fraction for pool in group.model.pools]))
            self._liquid |= dict(zip(group.names, rows, strict=False))
            for pool in group.model.apart()[0].pools:
                for key in (f"{group.names[solute]}.{pool.name}" for solute in pool.solutes):
                    self._grains[key] = self._grains.get(key, 0.0) + next(rows)  # over its sizes

    def exponents(self, fields: Mapping[str, NDArray], wet_time: NDArray) -> NDArray:
        """`fields` are named as a result's."""
        exponents = np.zeros((2, len(wet_time)))
        for row, part in zip(exponents, (self._liquid, self._grains), strict=True):
            row += sum(weight * np.maximum(fields[key], 0) for key, weight in part.items())
        exponents[1] += users_exponent(self._bed, {key: fields[key] for key in self._grains}, wet_time)
        return exponents

    def alike(self, first: NDArray, second: NDArray) -> NDArray:
        """Which pairs of cells have grains that block in the same way."""
        alike = np.ones(len(first), dtype=bool)
        for weight in self._grains.values():
            alike &= np.isclose(weight.take(first, mode="clip"), weight.take(second, mode="clip"), 0.1, 0)
        return alike

    def of(self, exponents: NDArray, filled: NDArray) -> NDArray:
        """The wet and the dry part of a cell resist one after the other."""
        both = np.array([exponents.sum(0), exponents[1]])
        middle = np.median(both[1])
        wet, dry = relative_resistivity(np.clip(both, middle - _WIDEST, middle + _WIDEST))
        if not self.dry_resists:
            return filled * wet + (1 - filled) * (_AIR * wet.min())
        return filled * wet + (1 - filled) * dry if self._closed else wet
