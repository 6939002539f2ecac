"""What the probes show over one step, while the front may be passing them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.halo import Halo
from porex_fipy.solvers.mesh.fluxes import Fluxes
from porex_fipy.solvers.mesh.probes import Probes
from porex_fipy.solvers.mesh.wetting import Front, Wetness


class Readings(NamedTuple):
    """What the probes show at a step's start, on average, and at its end."""

    values: NDArray
    """(first, mean or last; probe; solute). The last probe is the cup."""
    wet_shares: NDArray
    """Of each probe, at the step's start."""
    cup_volume: float


class Reader:
    """Reads the probes over a step. `weights` are those of the two stages in its mean."""

    def __init__(
        self, probes: Probes, fluxes: list[Fluxes], wetting: Front, weights: Sequence[float], halo: Halo
    ) -> None:
        self._probes, self._fluxes, self._wetting = probes, fluxes, wetting
        self._weights, self._halo = weights, halo

    def read(
        self, liquids: list[NDArray], wetnesses: Sequence[Wetness], injected: NDArray, flow: float
    ) -> Readings:
        """`liquids` are C at the start and at both stages. `injected` is the volume at either end."""
        (before, after), closed = self._wetting.leaving(*injected), self._wetting.closed
        wet = [after] * 4
        if closed:
            wet = [before, *(np.broadcast_to(stage.passing, before.shape) for stage in wetnesses), after]
        values, shares = self._averages(liquids, wet, flow)
        cup, dripping = values[:, :1], shares[1, 0, 0]
        if not closed and self._halo.comm.any(not before.all()):
            # An open front lets solute out of dry faces too. Sections read it, as does a dry outlet.
            whole, _ = self._averages(liquids, [np.ones(len(before))] * 4, flow)
            cup, dripping = whole[:, :1].copy(), 1.0
            if shares[1, 0, 0] > 0:
                whole[:, 0] = values[:, 0]
            values, shares[0, 1:] = whole, 1.0
        return Readings(
            np.concatenate([values, cup], axis=1),
            np.abs(np.concatenate([shares[0], shares[0, :1]])),
            dripping * (injected[1] - injected[0]),
        )

    def _averages(self, liquids: list[NDArray], wet: list[NDArray], flow: float) -> tuple[NDArray, NDArray]:
        """Readings over the cells that are `wet` at the start, the stages and the end, and their shares."""
        moments = zip([*liquids, liquids[-1]], wet, strict=True)
        parts = [self._probes.read(liquid, mask, flow, self._fluxes, self._halo) for liquid, mask in moments]
        sums, shares = (
            np.array([first, self._weights[0] * early + self._weights[1] * late, last])
            for first, early, late, last in zip(*parts, strict=True)
        )
        values = np.divide(sums, shares, out=np.zeros(sums.shape), where=shares > 0)
        return np.where(shares > 0, values, values[1]), shares
