"""Exchange and decay in cells that are cut off from each other, for steppers that split off transport."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.cells import CellModel
from porex_fipy.physics.step import ImplicitStep, solve_locally
from porex_fipy.typing import Values

_DIAGONAL = 1 - np.sqrt(0.5)
_SQUARINGS = 16


def relax(
    model: CellModel, state: NDArray, dt: float, wetted: Values, upper: NDArray, tolerance: NDArray
) -> NDArray:
    """One second-order L-stable step (Alexander's SDIRK), or backward Euler where that leaves the bounds."""
    cells = state.shape[1]
    euler = ImplicitStep(model, _DIAGONAL * dt, wetted, cells)
    change = euler.solve(state, solve_locally, state, tolerance) - state
    base = state + change * (1 / _DIAGONAL - 1)
    new = euler.solve(base, solve_locally, base + change, tolerance)
    outside = ((new < 0) | (new > upper * (1 + 1e-12))).any(0)
    if outside.any():
        bounded = ImplicitStep(model, dt, wetted, cells).solve(state, solve_locally, state, tolerance)
        new[:, outside] = bounded[:, outside]
    return _rebalanced(model, state, np.clip(new, 0, upper, out=new))


def _rebalanced(model: CellModel, old: NDArray, new: NDArray) -> NDArray:
    """Scale away what round-off in a stiff step, or clipping, did to each cell's total."""
    if model.decays:
        return new
    before, after = model.total(old), model.total(new)
    factor = np.divide(before, after, out=np.ones(after.shape), where=after > 0)
    new[: model.solutes] *= factor
    for pool in model.pools:
        pool.modes(new)[:] *= factor[pool.liquid_rows][:, None]
    return new


def propagator(model: CellModel, dt: float, wetted: float) -> NDArray:
    """The matrix that advances a uniform linear cell: a tiny backward Euler step, squared many times.

    Unlike a general matrix exponential it stays non-negative and conservative at any rate.
    """
    identity = np.eye(model.rows)
    euler = ImplicitStep(model, dt / 2**_SQUARINGS, wetted, model.rows)
    matrix = euler.solve(identity, solve_locally, identity, None)
    holding = model.total(identity).sum(0)
    for _ in range(_SQUARINGS):
        matrix = matrix @ matrix
        if not model.decays:
            matrix *= holding / (holding @ matrix)
    return matrix
