"""One solid pool."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.diffusion import GrainDiffusion
from porex_fipy.physics.laws import Law


@dataclass(frozen=True)
class PoolModel:
    """θ ∂C_s/∂t = −H rate × the law's driving force − θ decay C_s.

    Its state has the axes (solute, mode, cell), and its coefficients broadcast to (solute, cell).
    There is one solute unless several compete, and one mode unless solute diffuses in the grains.
    """

    rate: NDArray
    fraction: NDArray
    law: Law
    decay: NDArray
    mode_shares: NDArray = field(default_factory=lambda: np.ones(1))
    mode_rates: NDArray | None = None  # (solute, mode)
    diffusion: tuple[GrainDiffusion, ...] = ()  # of each solute: what the modes stand for
    flow_share: NDArray = field(default_factory=lambda: np.zeros(1))
    """The share of `rate` that follows the flow, to the power `flow_exponent`."""
    flow_exponent: NDArray = field(default_factory=lambda: np.zeros(1))

    def with_modes(self, decades: range, per_decade: int = 2) -> PoolModel:
        """A copy whose modes span those decades of rates."""
        if not self.diffusion:
            return self
        modes = [grain.modes(decades, per_decade) for grain in self.diffusion]
        return replace(self, mode_shares=modes[0][0], mode_rates=np.array([rates for _, rates in modes]))

    def mean(self, modes: NDArray) -> NDArray:
        return modes[:, 0] if self.mode_rates is None else self.mode_shares @ modes
