"""Errors of a wetting front that two grids can share, so that comparing them does not show them."""

import numpy as np

from porex_fipy.column.phases import Phase
from porex_fipy.column.problem import Column

_SLIGHT_MIXING = 1e-3  # D* dt / L²


def resting_front_offset(column: Column, phases: list[Phase], cells: int) -> float:
    """In a pause the front rests on a face. If the coarser grid has that face too, this is how far it lies
    from the true front, as a share of the wet depth."""
    if not (column.dry and column.group.model.pools):
        return 0.0
    starts, ends = np.array([[phase.start, phase.end] for phase in phases]).T
    depths = column.flow.integral(starts[column.flow.at((starts + ends) / 2) == 0]) / column.pore_volume
    depths = depths[(depths > 0) & (depths < 1)]
    fine, coarse = (np.floor(depths * count + 0.5) / count for count in (cells, cells // 2))
    return float((np.abs(fine / depths - 1) * (fine == coarse)).max(initial=0.0))


def converges_slowly(column: Column, cells: int) -> bool:
    """Behind a closed front, dispersion and exchange take turns. That has no order until a turn is short."""
    if not (column.closed_front and column.group.model.pools and column.highest_flow):
        return False
    mixings = (
        column.dispersion(column.highest_flow).max() * column.area / (column.highest_flow * column.length)
    )
    return bool(mixings / cells > _SLIGHT_MIXING)
