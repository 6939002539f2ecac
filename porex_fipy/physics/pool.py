"""One solid pool."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.diffusion import GrainDiffusion
from porex_fipy.physics.laws import Law, Porous
from porex_fipy.physics.shells import shells
from porex_fipy.typing import Values

MOST_FLOW_EXPONENT = 3.0
LOWEST_FLUX = 0.01  # of the reference flux, unless the user states one


def flow_factor(flux: Values, reference: float, exponent: float, lowest: float | None = None) -> NDArray:
    """k / k_ref = (q / q_ref)ⁿ. Diffusion goes on in a pause, so q counts as at least `lowest`."""
    return np.maximum(np.divide(flux, reference), lowest / reference if lowest else LOWEST_FLUX) ** exponent


@dataclass(frozen=True)
class PoolModel:
    """θ ∂C_s/∂t = −H rate × the law's driving force − θ decay C_s.

    Its state has the axes (solute, mode, cell), and its coefficients broadcast to (solute, cell).
    There is one solute unless several compete, and one mode unless solute diffuses in the grains.
    In grains with pores the modes are shells, and their rates the links to the next ones inwards.
    """

    rate: NDArray
    fraction: NDArray
    law: Law
    decay: NDArray
    mode_shares: NDArray = field(default_factory=lambda: np.ones(1))
    mode_rates: NDArray | None = None  # (solute, mode)
    diffusion: tuple[GrainDiffusion, ...] = ()  # of each solute: what the modes stand for
    depth: float = 1.0  # the layer at the grains' surface that shells must resolve, over the radius
    crowding: float = 1.0  # how many times more shells its isotherm needs than a straight one
    flow_share: NDArray = field(default_factory=lambda: np.zeros(1))
    """The share of `rate` that follows the flow, to the power `flow_exponent`."""
    flow_exponent: NDArray = field(default_factory=lambda: np.zeros(1))
    flow_floor: NDArray = field(default_factory=lambda: np.zeros(1))
    """The share of `rate` below which no slowing of the flow takes it."""

    @property
    def porosity(self) -> float:
        return self.law.porosity if isinstance(self.law, Porous) else 0.0

    @property
    def has_shells(self) -> bool:
        return bool(self.porosity and self.diffusion)

    def with_shells(self, count: float) -> PoolModel:
        """A copy with about that many shells, and more for its `depth` and `crowding`."""
        if not self.has_shells:
            return self
        shares, links = shells(self.diffusion[0].shape, count * self.crowding, self.depth)
        return replace(self, mode_shares=shares, mode_rates=np.tile(links, (len(self.diffusion), 1)))

    def response(self, s: NDArray) -> NDArray:
        """The transform of the grains' mean C_s over that at their surface, as (solute, rate or 1)."""
        if self.has_shells:
            partitions = np.broadcast_to(
                np.mean(np.atleast_2d(self.law.typical_partition()), 1), len(self.diffusion)
            )
            pairs = zip(self.diffusion, partitions, strict=True)
            return np.array([grain.linear(self.porosity, whole).response(s) for grain, whole in pairs])
        if self.mode_rates is None:
            return np.ones((1, 1))
        return (self.mode_shares[:, None] / (1 + s / self.mode_rates[..., None])).sum(1)

    def with_modes(self, decades: range, per_decade: int = 2) -> PoolModel:
        """A copy whose modes span those decades of rates."""
        if not self.diffusion or self.porosity:
            return self
        modes = [grain.modes(decades, per_decade) for grain in self.diffusion]
        return replace(self, mode_shares=modes[0][0], mode_rates=np.array([rates for _, rates in modes]))

    def mean(self, modes: NDArray) -> NDArray:
        return modes[:, 0] if self.mode_rates is None else self.mode_shares @ modes
