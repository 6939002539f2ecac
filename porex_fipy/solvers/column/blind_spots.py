"""Errors at a front that two grids can share, so that comparing them does not show them."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.solvers.column.change import FINEST_PECLET
from porex_fipy.solvers.column.layout import Layout
from porex_fipy.solvers.column.phases import Kind, Phase
from porex_fipy.solvers.column.problem import Column
from porex_fipy.solvers.stepping.scales import FAINTEST, FAINTEST_PEAK
from porex_fipy.solvers.stepping.solution import Solution

_RIPPLE = 8  # cells


def unseen_error(column: Column, phases: list[Phase], solution: Solution) -> NDArray:
    """For each solute, the least error to assume, over its peak."""
    is_dry = column.duration <= column.wet_at * (1 + 1e-9) and (
        column.closed_front or not column.spreading.any()
    )
    error = _toe_near_a_clean_outlet(solution) * (not is_dry)
    error = np.maximum(error, _lost_toe(column, solution))
    if column.highest_flow and column.inverse_peclet.min() * FINEST_PECLET >= 1:
        error = np.maximum(error, unresolved_jumps(column, phases, solution))
    return np.maximum(error, _resting_front_offset(column, phases, solution.cells))


def _toe_near_a_clean_outlet(solution: Solution) -> NDArray:
    """Ripples at the toe of a front are clipped to zero, which can pass for a clean outlet."""
    highest = solution.highest_liquid + 1e-300
    clean = solution.outlet_shares < FAINTEST_PEAK
    near = solution.frames[:, : len(highest), -_RIPPLE:].max((0, 2)) / highest
    return clean * np.maximum(near - FAINTEST_PEAK, 0) / FAINTEST


def _lost_toe(column: Column, solution: Solution) -> NDArray | float:
    """An unfavourable isotherm lets a faint toe through, which a front within one cell does not feed.

    The outlet cannot be clean if more has been fed than the bed holds at the C that counts as clean.
    """
    model, clean = column.model, solution.outlet_shares < FAINTEST_PEAK
    if model.is_linear or model.decays or model.solutes > 1 or not clean.any():
        return 0.0
    faint, inlet = 3 * FAINTEST_PEAK * solution.highest_liquid[:, None], column.table.lines[0, 1, 0]
    if not inlet > faint.item() > 0:
        return 0.0
    held = (
        model.storage
        + sum(pool.model.fraction * pool.model.law.loading(faint) for pool in model.pools) / faint
    )
    return float(column.flow.integral(column.duration) > 2 * (held * column.volumes).sum())


def unresolved_jumps(column: Column, phases: list[Phase], solution: Solution) -> NDArray:
    """A dispersed front narrower than a cell stays a jump on any such grid, and is off by half of that."""
    is_sharp = any(phase.kind is Kind.SHARP for phase in phases)
    if not (is_sharp and 0 < column.inverse_peclet.min() < 0.5 / solution.cells**2):
        return np.zeros(len(solution.curves))
    jumps = [np.abs(outlet.first[1:] - outlet.last[:-1]).max(initial=0.0) for outlet, *_ in solution.curves]
    return np.array(jumps) / (2 * solution.error_scales)


def _resting_front_offset(column: Column, phases: list[Phase], cells: int) -> float:
    """In a pause the front rests on a face. If the coarser grid has that face too, this is how far it lies
    from the true front, as a share of the wet depth."""
    if not (column.dry and column.group.model.pools) or phases[0].kind is Kind.FILLING:
        return 0.0
    starts, ends = np.array([[phase.start, phase.end] for phase in phases]).T
    depths = column.flow.integral(starts[column.flow.at((starts + ends) / 2) == 0]) / column.pore_volume
    depths = depths[(depths > 0) & (depths < 1)]

    def rounded(count: int) -> NDArray:
        layout = Layout(column, phases, count)
        places = np.interp(depths * column.pore_volume, column.pores_before, layout.firsts)
        return layout.pores_before(np.floor(places + 0.5)) / column.pore_volume

    if not len(depths):
        return 0.0
    fine, coarse = rounded(cells), rounded(cells // 2)
    return float((np.abs(fine / depths - 1) * np.isclose(fine, coarse, 1e-12, 0)).max())
