"""The liquid film around the grains."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.correlations import CORRELATIONS
from porex_fipy.case.medium import SOLID, Medium
from porex_fipy.case.pool import Pool
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.solute import Solute
from porex_fipy.physics.diffusion import DIMENSIONS
from porex_fipy.physics.pool import LOWEST_FLUX
from porex_fipy.typing import Json, Values

_SAMPLES = 200  # of the grains, and of the run's time, on which a correlation's range is judged
_TOLERATED = 0.1  # the share of those that may lie outside it


class Film(NamedTuple):
    """k_c is `coefficient` at the reference flow. Its `share` follows the flow, to the power `exponent`."""

    coefficient: Values
    share: Values = 0.0
    exponent: float = 0.0


def film_of(key: str, pool: Pool, solute: Solute, radius: float | None, medium: Medium) -> Film:
    """Of a placed pool that has a `transfer_coefficient`, for its grains of that radius."""
    given: Values | str = getattr(pool, "transfer_coefficient")  # noqa: B009
    if not isinstance(given, str):
        return Film(given)
    assert radius is not None
    still, moving = _at_rest_and_flowing(pool, solute, radius, medium, medium.unit_flux())
    if np.ptp(medium.rate.values) == 0:
        return Film(moving)
    return Film(moving, 1 - still / np.maximum(moving, 1e-300), CORRELATIONS[given].exponent)


def _diameter(pool: Pool, radius: float) -> float:
    """Of the sphere that has as much surface per volume."""
    return 6 * radius / DIMENSIONS[pool.shape]


def _at_rest_and_flowing(
    pool: Pool, solute: Solute, radius: float, medium: Medium, unit_flux: Values
) -> tuple[Values, Values]:
    coefficient = CORRELATIONS[str(pool.transfer_coefficient)].coefficient
    rest = _diameter(pool, radius), medium.porosity, solute.diffusivity, medium.flow.kinematic_viscosity
    return coefficient(0.0, *rest), coefficient(unit_flux * medium.reference_flow, *rest)


@dataclass(frozen=True)
class FilmEstimate:
    """What a correlation made of one pool, for the summary and the warning.

    `still` and `moving` are k_c at rest and at the schedule's highest flow, averaged over the grains'
    surface. `reynolds`, at 1 m³/s, and `porosity` are samples that each stand for as much of the pool.
    """

    solute: str
    pool: str
    correlation: str
    rate: Schedule
    still: float
    moving: float
    reynolds: NDArray
    porosity: NDArray

    def figures(self, duration: float) -> Json:
        """The k_c of a run of that duration."""
        flows = self.rate.levels(duration) / (self.rate.values.max() or 1.0)
        values = self.still + (self.moving - self.still) * flows ** CORRELATIONS[self.correlation].exponent
        return {"correlation": self.correlation, "lowest_m_s": values.min(), "highest_m_s": values.max()}

    def cautions(self, duration: float) -> Iterator[str]:
        """Where a run of that duration leaves the correlation's range."""
        own = CORRELATIONS[self.correlation]
        start = f'solutes.{self.solute}.pools.{self.pool}.transfer_coefficient: "{self.correlation}"'
        flows = self.rate.at((np.arange(_SAMPLES) + 0.5) / _SAMPLES * duration)
        if not self.rate.highest(duration):
            yield f"{start} is for liquid that flows through a bed, and knows of no stirring. Give a number"
            return
        if not self.still and np.mean(flows == 0) > _TOLERATED:
            yield f'{start} stops all exchange while the flow pauses. Use "gnielinski", or give a number'
        flows = flows[flows > 0] if flows.any() else np.array([self.rate.highest(duration)])
        for name, values, (low, high) in (
            ("Reynolds number", np.outer(flows, self.reynolds), own.reynolds),
            ("porosity", self.porosity, own.porosity),
        ):
            below, above = values[values < low], values[values > high]
            if (share := (len(below) + len(above)) / values.size) > _TOLERATED:
                extent = "" if share == 1 else f" for {100 * share:.0f} % of the grains and the time"
                yield (
                    f"{start} holds for a {name} of {low:g} to {high:g}, but here it is about "
                    f"{np.median(max(below, above, key=len)):.2g}{extent}, so k_c is outside the "
                    "correlation's range. Choose another, or give a number"
                )


def film_estimates(solutes: Mapping[str, Solute], medium: Medium) -> tuple[FilmEstimate, ...]:
    """Of the placed pools that name a correlation."""
    return tuple(
        _estimate(name, pool_name, solute, medium)
        for name, solute in solutes.items()
        for pool_name, pool in solute.pools.items()
        if isinstance(pool.transfer_coefficient, str)
    )


def _estimate(name: str, pool_name: str, solute: Solute, medium: Medium) -> FilmEstimate:
    pool, unit_flux = solute.pools[pool_name], medium.unit_flux()
    correlation = str(pool.transfer_coefficient)
    radii, shares = (pool.sizes.radii, pool.sizes.shares) if pool.sizes else ([pool.radius or 0.0], [1.0])
    grains = medium.volumes * np.asarray(pool.volume_fraction) * (medium.porosity > SOLID) + 1e-300
    by_size = [
        [np.sum(k * grains) / grains.sum() for k in _at_rest_and_flowing(pool, solute, r, medium, unit_flux)]
        for r in radii
    ]
    still, moving = np.average(by_size, axis=0, weights=np.divide(shares, radii))
    speeds = unit_flux / medium.porosity if CORRELATIONS[correlation].interstitial else unit_flux
    diameters = _samples(np.array([_diameter(pool, radius) for radius in radii]), np.array(shares))
    reynolds = np.outer(_samples(speeds, grains), diameters).ravel() / medium.flow.kinematic_viscosity
    samples = _samples(reynolds, np.ones(len(reynolds))), _samples(medium.porosity, grains)
    return FilmEstimate(name, pool_name, correlation, medium.rate, still, moving, *samples)


def floor_cautions(
    solutes: Mapping[str, Solute], rate: Schedule, duration: float, area: float
) -> Iterator[str]:
    """Where the floor that is meant for pauses sets a rate, in a bed of that mean cross-section."""
    for name, solute in solutes.items():
        for pool_name, pool in solute.pools.items():
            if not (pool.flow_exponent and pool.reference_flux) or pool.lowest_flux:
                continue
            fluxes = rate.at((np.arange(_SAMPLES) + 0.5) / _SAMPLES * duration) / area
            slow = fluxes[(fluxes > 0) & (fluxes < (1 - 1e-9) * LOWEST_FLUX * pool.reference_flux)]
            if len(slow) > np.count_nonzero(fluxes) / 2:
                yield (
                    f"solutes.{name}.pools.{pool_name}.reference_flux: the Darcy flux is mostly about "
                    f"{np.median(slow):.2g} m/s, under {100 * LOWEST_FLUX:g} % of it, where the rate no "
                    "longer follows the flow. State the rate for a flux near that, or give lowest_flux"
                )


def _samples(values: Values, weights: NDArray) -> NDArray:
    """Evenly spaced quantiles."""
    values = np.broadcast_to(values, weights.shape)
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return values[order[np.searchsorted(reached, (np.arange(_SAMPLES) + 0.5) / _SAMPLES * reached[-1])]]
