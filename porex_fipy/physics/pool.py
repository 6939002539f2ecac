"""One solid pool, and its implicit step with C_s eliminated."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.diffusion import GrainDiffusion
from porex_fipy.physics.isotherms import Linear
from porex_fipy.physics.laws import DrivingForce, Guess, Law
from porex_fipy.typing import Values

# A step relaxes at most this many time constants: faster exchange would only amplify round-off.
_INSTANT = 1e8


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

    def with_modes(self, decades: range, per_decade: int = 2) -> PoolModel:
        """A copy whose modes span those decades of rates."""
        if not self.diffusion:
            return self
        modes = [grain.modes(decades, per_decade) for grain in self.diffusion]
        return replace(self, mode_shares=modes[0][0], mode_rates=np.array([rates for _, rates in modes]))

    def mean(self, modes: NDArray) -> NDArray:
        return modes[:, 0] if self.mode_rates is None else self.mode_shares @ modes


class Tangent(NamedTuple):
    """The rise of C_s at the grains' surface over a step from `start`: `slope C − offset − pull × start`.

    Each is (solute, cell), but where solutes compete `slope` and `pull` are (solute, rival, cell).
    """

    slope: Values
    pull: Values
    offset: Values

    def rise_at_zero(self, start: NDArray) -> NDArray:
        return -(times(self.pull, start) + self.offset)


def times(coefficient: Values, values: NDArray) -> NDArray:
    """Multiply in each cell by a number, or by a matrix over the solutes."""
    if getattr(coefficient, "ndim", 0) == 3:
        return np.einsum("ijn,jn->in", coefficient, values)
    return coefficient * values


class PoolStep:
    """A backward Euler step of a pool, in terms of the rise of C_s at the grains' surface.

    The liquid loses `holding` × that rise, per bed volume. `wetted` is H, and `liquid_storage` is φ R.
    `modes` are (solute, mode, cell), and all other arrays (solute, cell).
    """

    def __init__(self, pool: PoolModel, dt: float, wetted: Values, liquid_storage: Values) -> None:
        self._pool = pool
        self._decays = bool(np.any(pool.decay))
        surviving = 1 / (1 + pool.decay * dt)
        self._surviving = np.atleast_2d(surviving)[:, None]
        self._reached: Values = 1.0  # the share of a rise at the surface that the mean follows
        if pool.mode_rates is not None:
            relaxed = pool.mode_rates[..., None] * dt * self._surviving
            self._following = relaxed / (1 + relaxed)
            self._reached = pool.mode_shares @ self._following
        self.holding = pool.fraction * self._reached / surviving
        fastest: Values = _INSTANT * (liquid_storage + self.holding * pool.law.typical_partition())
        if not pool.law.has_isotherm:
            fastest = np.inf  # its speed is in the law, and `rate` is only a factor
        self._contact = wetted * np.minimum(pool.rate * dt, fastest) / self.holding
        self._weight = self.holding / liquid_storage
        self._fixed = self._tangent(pool.law.drive()) if isinstance(pool.law, Linear) else None

    def start(self, modes: NDArray) -> NDArray:
        """The surface value at which the pool would take up nothing."""
        if self._decays:
            modes = modes * self._surviving
        if self._pool.mode_rates is None:
            return modes[:, 0]
        return self._pool.mean(self._following * modes) / self._reached

    def rise_to(self, modes: NDArray, mean: NDArray) -> NDArray:
        """The rise of the surface value that takes `modes` to the given mean."""
        return (mean - self._pool.mean(modes * self._surviving)) / self._reached

    def rise_towards(self, modes: NDArray, guessed: NDArray) -> NDArray:
        """The rise that takes `modes` closest to `guessed`. Deep in a grain the mean says little of it."""
        if self._pool.mode_rates is None:
            return guessed[:, 0] - self.start(modes)
        missed = guessed - self.finish(modes, self.start(modes))
        return self._pool.mean(self._following * missed) / self._pool.mean(self._following**2)

    def tangent(self, start: NDArray, liquid: NDArray, rise: Values) -> Tangent:
        """Linearise the law near a guess of the step's outcome."""
        if self._fixed is not None:
            return self._fixed
        surface = start + rise
        damping = 1 / (1 + self._contact * self._weight)
        target = (start + self._contact * (liquid + self._weight * surface)) * damping
        return self._tangent(self._pool.law.drive(Guess(liquid, surface, target, self._contact * damping)))

    def _tangent(self, drive: DrivingForce) -> Tangent:
        if np.ndim(drive.solid_slope) < 3:
            gain = self._contact / (1 + self._contact * drive.solid_slope)
            return Tangent(gain * drive.liquid_slope, gain * drive.solid_slope, gain * drive.offset)
        offset, slopes = np.asarray(drive.offset), np.transpose(drive.solid_slope, (2, 0, 1))
        contact = np.broadcast_to(self._contact, offset.shape).T[:, :, None]
        identity = np.eye(len(offset))
        gain = np.linalg.solve(identity + contact * slopes, contact * identity)
        pull, gain = (gain @ slopes).transpose(1, 2, 0), gain.transpose(1, 2, 0)
        return Tangent(gain, pull, times(gain, offset))

    def finish(self, modes: NDArray, surface: NDArray) -> NDArray:
        """The state after the step, given the final surface value."""
        if self._pool.mode_rates is None:
            return surface[:, None]
        modes = modes * self._surviving
        return modes + self._following * (surface[:, None] - modes)
