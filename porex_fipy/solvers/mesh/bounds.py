"""Keeping a state within its physical bounds without gaining or losing solute."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.medium import PRESENT
from porex_fipy.physics.cells import CellModel
from porex_fipy.runtime.communicator import Communicator
from porex_fipy.typing import Values


def confine(
    comm: Communicator,
    model: CellModel,
    state: NDArray,
    upper: NDArray,
    volumes: Values,
    wetted: Values,
    extra: NDArray,
) -> NDArray:
    """Clip `state` to [0, upper] in place, and share what was cut, and `extra`, among cells that have room.

    No method above first order is bounded for every step, and error control keeps the cut within
    the step's own error. Returns each solute's amount that found no room in the bed.
    """
    homeless = extra.copy()
    outside = comm.sum((state.min(1) < 0) | (state.max(1) > upper[:, 0])) > 0
    if not (outside.any() or extra.any()):
        return homeless
    # In a long step `extra` can dwarf what the liquid holds, so the pools take their part of it.
    totals = comm.sum((np.abs(model.total(state)) * volumes).sum(1)) + 1e-300 if extra.any() else 1.0
    for pool in model.pools:
        if not (outside[pool.rows].any() or extra[pool.solutes].any()):
            continue
        modes, tops = pool.modes(state), pool.modes(upper)[:, 0, 0]
        for index, solute in enumerate(pool.solutes):
            holding = pool.model.mode_shares[:, None] * pool.model.fraction[index] * volumes
            part = extra[solute] and (extra / totals)[solute] * comm.sum((modes[index] * holding).sum())
            movable = (wetted > 0) & (pool.model.fraction[index] > PRESENT)
            homeless[solute] += (
                _clip_and_share(comm, modes[index], tops[index], holding, movable, part) - part
            )
    for solute in range(model.solutes):
        if outside[solute] or homeless[solute]:
            holding = model.storage[solute] * volumes
            homeless[solute] = _clip_and_share(
                comm, state[solute], upper[solute, 0], holding, True, homeless[solute]
            )
    return homeless


def _clip_and_share(
    comm: Communicator, values: NDArray, top: float, holding: Values, movable: bool | NDArray, extra: float
) -> float:
    clipped = np.clip(values, 0, top)
    excess = extra + float(comm.sum(((values - clipped) * holding).sum()))
    values[...] = clipped
    top = min(top, 2 * comm.max(clipped.max()))
    if top == 0:
        return excess
    # The first weights single out fronts, where the cut came from, and leave plateaus alone.
    for fronts_only in (True, False):
        room = top - values if excess > 0 else values
        room = movable * (values * (1 - values / top) if fronts_only else room)
        available = float(comm.sum((room * holding).sum()))
        if available > 0:
            taken = min(abs(excess), available) * np.sign(excess)
            np.clip(values + room * (taken / available), 0, top, out=values)
            excess -= taken
        if excess == 0:
            break
    return excess
