"""How the shells of grains with pores are laid out for a run."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.chemistry import Group
from porex_fipy.physics.cells import CellModel, PlacedPool
from porex_fipy.physics.diffusion import DIMENSIONS
from porex_fipy.physics.pool import PoolModel
from porex_fipy.solvers.stepping.exposure import Exposure

_ON_A_MESH = 6  # at the default tolerance, and a straight isotherm
_STEEPEST = 6.0  # how many times more shells a rectangular isotherm needs


def with_fitting_shells(group: Group, exposure: Exposure, allowed: float) -> CellModel:
    """With about as many as keep their error within `allowed`. A column refines them with its cells."""
    pools = [_fitted(pool, group, exposure) if pool.model.has_shells else pool for pool in group.model.pools]
    return replace(group.model, pools=pools).with_shells(_ON_A_MESH * (2.5e-4 / allowed) ** 0.4)


def _fitted(pool: PlacedPool, group: Group, exposure: Exposure) -> PlacedPool:
    """With its steepness, and the thinnest layer of its grains that shows in a curve.

    While solute is in a thinner one, the film sets the pace, or the liquid is in equilibrium with the grains.
    """
    model, highest = pool.model, exposure.highest(group)[pool.liquid_rows]
    first, last = (
        group.model.initial.max(1, keepdims=True) + 0 * exposure.inlets(group),
        exposure.inlets(group),
    )
    first, last = first[pool.liquid_rows], last[pool.liquid_rows]
    bends = _bends(model, *((first, last) if (first != last).any() else (0 * highest, highest)))
    contact = min(exposure.depths) / exposure.turnover if exposure.turnover and not exposure.dry else 0.0
    usual = model.law.typical_partition() + 0 * highest
    partitions = np.where(highest > 0, model.law.loading(highest) / (highest + 1e-300), usual).max(1)
    mixing = max(map(exposure.inverse_peclet, group.solutes)) if exposure.turnover else 0.0
    depth, steepness = 1.0, 0.0
    for row, grain in enumerate(model.diffusion):
        speed = grain.linear(model.porosity, partitions[row]).diffusivity / grain.radius**2
        intake = DIMENSIONS[grain.shape] * np.max(model.fraction[row]) * partitions[row] * speed
        behind_film = intake / (np.max(model.rate[row]) + 1e-300)  # the inverse of Biot's number
        settled = min(intake * contact, np.sqrt(speed * exposure.duration) / 3)
        settled /= 1 + 30 * mixing  # dispersion carries solute past grains that are nearly in equilibrium
        depth = min(depth, 3 * max(np.sqrt(speed * exposure.briefest), settled, behind_film))
        steepness = max(steepness, bends[row] / np.sqrt(1 + 10 * behind_film))
    return replace(
        pool, model=replace(model, depth=float(depth), crowding=math.hypot(1, _STEEPEST * steepness))
    )


def _bends(model: PoolModel, first: NDArray, last: NDArray) -> NDArray:
    """For each solute, how far what drives its diffusion is from rising in step with C_s: from 0 to 1."""
    liquid = first + np.array([0, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 0.99, 1])[:, None, None] * (last - first)
    held = np.array([model.law.loading(own).mean(1, keepdims=True) for own in liquid])
    by_surface, by_pores = np.array([grain.rates(model.porosity) for grain in model.diffusion]).T[..., None]
    potential = by_surface * (held - model.porosity * liquid) + by_pores * liquid
    held, potential = ((x - x[0]) / (np.ptp(x, axis=0) + 1e-300) for x in (held, potential))
    return np.minimum(np.abs(held - potential).max(0)[:, 0], 1.0)
