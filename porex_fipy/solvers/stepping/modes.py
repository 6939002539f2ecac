"""How many modes the grains need in a run, and the error that they leave in its curves.

The bed is taken as a uniform linear column, whose curves follow from their Laplace transforms: once with the
grains' exact response, and once with the modes.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.chemistry import Group
from porex_fipy.case.spatial import typical
from porex_fipy.physics.cells import CellModel, PlacedPool
from porex_fipy.physics.diffusion import ALL_DECADES, USUAL_DECADES
from porex_fipy.physics.laplace import fourier_series
from porex_fipy.solvers.stepping.exposure import Exposure
from porex_fipy.solvers.stepping.scales import FAINTEST_PEAK
from porex_fipy.solvers.stepping.shells import with_fitting_shells

_DENSITIES = (2, 3, 4, 6)  # modes for each decade of rates
_ANY_PARTITION = np.geomspace(1e-4, 1e8, 5)
# How much of the inlet gets through says little if the isotherm was only linearised.
_FAINTEST_LINEARISED = 0.05


def with_enough_modes(group: Group, exposure: Exposure, allowed: float) -> Group:
    """The group with the fewest modes that keep the grains' error within `allowed`."""
    group = replace(group, model=with_fitting_shells(group, exposure, allowed))
    if not any(pool.model.diffusion and not pool.model.has_shells for pool in group.model.pools):
        return group
    if exposure.dry and exposure.turnover:
        # What the feed leaks ahead of the front depends on the grains within a layer D*/u behind it.
        layers = [exposure.inverse_peclet(solute) for solute in group.solutes if solute.inlet.values.any()]
        exposure = replace(exposure, depths=(*exposure.depths, *(x for x in layers if 1e-8 < x < 1)))
    estimates = [_Estimate(group, solute, exposure) for solute in range(group.model.solutes)]
    # The fastest rate rises by two decades at a time, until the modes follow all that reaches a curve.
    slowest, fastest = 1e-4 / exposure.duration, np.geomspace(1e-9, 1e3, 7) / exposure.briefest
    spans = [tuple(_decades(pool, slowest, rate) for pool in group.model.pools) for rate in fastest]
    for per_decade, decades in product(_DENSITIES, dict.fromkeys(spans)):
        model = group.model.with_modes(decades, per_decade)
        errors = np.array([estimate.error_of(model) for estimate in estimates])
        if errors.max() <= allowed:
            break
    usual = per_decade == _DENSITIES[0] and set(decades) == {USUAL_DECADES}
    name = f" with {per_decade} modes a decade over " + ", ".join(f"{d.start}-{d.stop}" for d in decades)
    return replace(group, model=model, grain_errors=errors, modes="" if usual else name)


def _decades(pool: PlacedPool, slowest: float, fastest: float) -> range:
    """Those that span two rates in the pool's grains, and never fewer than usual."""
    grains = () if pool.model.has_shells else pool.model.diffusion
    most, usual = ALL_DECADES.stop, len(USUAL_DECADES)
    first = int(np.clip(min((grain.decade_of(slowest) for grain in grains), default=0), 0, most - usual))
    last = np.ceil(max((grain.decade_of(fastest) for grain in grains), default=0))
    return range(first, int(np.clip(last, first + usual, most)))


class _Estimate:
    """For one solute. Its arrays end in the axes (partition, time, term of the series)."""

    def __init__(self, group: Group, index: int, exposure: Exposure) -> None:
        self._index, self._exposure, self._solute = index, exposure, group.solutes[index]
        model, inlet = group.model, self._solute.inlet
        highest = exposure.highest(group)
        self._partitions = [_partitions(pool, index, highest) for pool in self._own_pools(model)]
        self._fed = inlet.highest(exposure.duration) > 0
        self._loaded = any(pool.initial.any() for pool in model.pools if index in pool.solutes)
        self._loaded |= bool(model.initial.any())  # a dirty liquid mirrors loaded grains
        pulse = np.diff(inlet.times[inlet.times < exposure.duration]).min(initial=np.inf)
        faintest = FAINTEST_PEAK if model.is_linear else _FAINTEST_LINEARISED
        self._pulses = list({np.inf, pulse}) if self._fed and exposure.turnover else []
        releases = self._loaded * (1 + exposure.dry)
        self._faintest = np.array([faintest] * len(self._pulses) + [1e-300] * releases)[:, None, None]
        decades = np.log10(exposure.duration / exposure.briefest)
        self._times = np.geomspace(exposure.briefest, exposure.duration, int(np.clip(6 * decades, 8, 100)))
        self._exact = fourier_series(lambda s: self._curves(model, s, exact=True), self._times)

    def error_of(self, model: CellModel) -> float:
        """The largest error that the model's modes put into a curve, over its peak."""
        curves = fourier_series(lambda s: self._curves(model, s, exact=False), self._times)
        peaks = np.maximum(self._exact.max(-1, keepdims=True), self._faintest)
        return float((np.abs(curves - self._exact) / peaks).max(initial=0.0))

    def _own_pools(self, model: CellModel) -> list[PlacedPool]:
        return [pool for pool in model.pools if self._index in pool.solutes and not pool.is_source]

    def _uptake(self, model: CellModel, s: NDArray, exact: bool) -> NDArray:
        """What clean pools take from a unit of C, per bed volume."""
        uptake = np.zeros((1, *s.shape), dtype=complex)
        for pool, partitions in zip(self._own_pools(model), self._partitions, strict=True):
            own, row = pool.model, pool.solutes.index(self._index)
            rate = np.mean(own.rate[row]) if own.law.has_isotherm else np.inf
            if rate == 0:
                continue
            shifted = s + np.mean(own.decay[row])
            inside = np.mean(own.fraction[row]) * partitions[:, None, None] * shifted
            if own.has_shells:
                inside *= own.response(shifted)[row]
            elif own.mode_rates is not None and exact:
                inside *= own.diffusion[row].response(shifted)
            elif own.mode_rates is not None:
                inside *= _response(shifted, own.mode_shares, own.mode_rates[row])
            uptake = uptake + inside / (1 + inside * (1 / rate))
        return uptake

    def _curves(self, model: CellModel, s: NDArray, exact: bool) -> NDArray:
        """At each depth: a step and a pulse at the inlet, and the release into a wet and a dry bed."""
        exposure, solute, uptake = self._exposure, self._solute, self._uptake(model, s, exact)
        storage = exposure.porosity * typical(solute.retardation)

        def decline(loss: NDArray) -> NDArray:
            loss = loss / exposure.turnover
            return 2 * loss / (1 + np.sqrt(1 + 4 * exposure.inverse_peclet(solute) * loss))

        def released(loss: NDArray, depth: float) -> NDArray:
            renewed = -np.expm1(-depth * decline(loss)) if exposure.turnover else 1.0
            return uptake / (loss + 1e-300) / s * renewed

        # Counted from the liquid's arrival, its storage drops out. That only delays and smooths a step.
        moving, curves = uptake + storage * solute.decay, []
        for depth in exposure.depths:
            passed = np.exp(-depth * decline(moving)) if self._pulses else 0
            losses = [moving + storage * s, *[moving] * exposure.dry] if self._loaded else []
            curves += [passed / (s + 1 / pulse) for pulse in self._pulses]
            curves += [released(loss, depth) for loss in losses]
        return np.reshape(curves, (len(exposure.depths), len(self._faintest), *uptake.shape))


def _response(s: NDArray, shares: NDArray, rates: NDArray) -> NDArray:
    """Σ share / (1 + s / rate), without complex divisions."""
    real = s.real[..., None] + rates
    inverse = 1 / (real * real + s.imag[..., None] ** 2)
    return (real * inverse) @ (shares * rates) - 1j * s.imag * (inverse @ (shares * rates))


def _partitions(pool: PlacedPool, solute: int, highest: NDArray) -> NDArray:
    """Values of C_s / C that span the slopes of the pool's isotherm, up to the `highest` C."""
    law = pool.model.law
    if law.is_linear:
        return np.array([np.mean(law.typical_partition())])
    row, levels = pool.solutes.index(solute), np.array([0, 1e-2, 0.9, 1])
    if not (law.has_isotherm and highest[solute] > 0):
        return _ANY_PARTITION
    loadings = np.array([np.mean(law.loading(level * highest[pool.liquid_rows])[row]) for level in levels])
    if not np.isfinite(loadings).all():
        return _ANY_PARTITION
    slopes = np.diff(loadings) / (np.diff(levels) * highest[solute])
    # Saturated grains have no slope left, and a span from zero would leap over all that matter.
    slopes = np.maximum(np.where(slopes > 0, slopes, 1e-8 * slopes.max()), 1e-300)
    return np.geomspace(slopes.min(), slopes.max(), len(_ANY_PARTITION))
