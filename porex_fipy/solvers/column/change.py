"""How far the curves of two passes differ.

A front that no grid resolves gives only a brief difference. A difference lasts if it is as large again
a moment earlier or later. The tolerance covers all that last, and a tenth of any in the height of the peak.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.solvers.column.layout import faces_of
from porex_fipy.solvers.column.phases import Kind, Phase
from porex_fipy.solvers.column.problem import FEWEST_FOR_A_FRONT, Column
from porex_fipy.solvers.stepping.profile import over_depth
from porex_fipy.solvers.stepping.recorder import Request
from porex_fipy.solvers.stepping.scales import error_scale
from porex_fipy.solvers.stepping.solution import Solution

_MOMENT = 0.014
_SHOCK_PECLET = 50  # below it, not even a front that sharpens itself is narrow
FINEST_PECLET = 2e5  # likewise for a linear isotherm
_MARGIN = 1.2
_OUTSET = 1e-3  # of the run


class Change(NamedTuple):
    """For each solute, the largest difference at any probe and time, relative to that probe's peak."""

    lasting: NDArray
    any: NDArray
    settled: float = 0.0
    """From when on all differences are allowed."""
    later: NDArray | float = 0.0
    """The largest of those."""


def curve_change(
    column: Column, phases: list[Phase], request: Request, coarse: Solution, fine: Solution, allowed: NDArray
) -> Change:
    times = fine.curves[0][0].sample_times()
    times = times[times <= coarse.curves[0][0].times[-1]]
    changes, differences = np.zeros(len(fine.curves)), np.zeros((len(fine.curves), len(times)))
    moment = _moments(column, phases, times, fine.cells)
    # At a section where the bed starts with a jump, dispersion starts with an infinite flux.
    # And grains without a film start with an infinite uptake, which their outermost shell takes at once.
    shelled = column.model.has_shells
    outset = (column.starts_uneven or shelled) * min(
        _OUTSET * column.duration, _MOMENT * column.shortest_transit
    )
    depths = np.append(1.0, np.tile(column.sections / column.strata.edges[-1], 2))
    for solute, highest in enumerate(fine.highest_liquid):
        pairs = zip(fine.curves[solute][:-1], coarse.curves[solute], strict=False)
        for probe, (curve, other) in enumerate(pairs):
            counted = np.maximum(times, outset) if probe or shelled else times
            values, others = curve.at(counted), other.at(counted)
            peak = error_scale(np.abs(values).max(), highest)
            difference = lasting = np.abs(values - others) / peak
            if moment.any():
                again = np.maximum(
                    *(
                        np.interp(times + side * depths[probe], times, difference)
                        for side in (-moment, moment)
                    )
                )
                lasting = np.append(
                    np.minimum(difference, again), abs(values.max() - others.max()) / (10 * peak)
                )
            changes[solute] = max(changes[solute], lasting.max())
            np.maximum(differences[solute], difference, out=differences[solute])
    for frame in request.cored:  # a profile's difference counts as one at its time
        at = np.abs(times - request.frame_times[frame]).argmin()
        lasting, largest = _profile_change(column, coarse, fine, frame)
        changes, differences[:, at] = np.maximum(changes, lasting), np.maximum(differences[:, at], largest)
    settled = _MARGIN * times[(differences > allowed[:, None]).any(0)].max(initial=0.0)
    return Change(changes, differences.max(1), settled, differences[:, times >= settled].max(1, initial=0.0))


def _least_spreading(column: Column) -> float:
    """1 / Pe for the narrowest front. One that starts within the bed, or meets a section, skips layers."""
    if len(column.sections) or column.starts_uneven:
        return float(column.inverse_peclets(column.highest_flow).min())
    return float(column.inverse_peclet.min())


def _profile_change(column: Column, coarse: Solution, fine: Solution, frame: int) -> tuple[NDArray, NDArray]:
    """For each solute, the lasting and the largest difference in any field, relative to that field's peak."""
    model, layers = fine.group.model, column.strata.edges / column.strata.edges[-1]
    depths = faces_of(layers, 2 * np.array(fine.counts))
    owners = [*range(model.solutes), *(solute for pool in model.pools for solute in pool.solutes)]

    def profiles(own: Solution) -> list[NDArray]:
        edges, borders = faces_of(layers, np.array(own.counts)), np.cumsum(own.counts)[:-1]
        return [over_depth(edges, row, np.diff(edges), borders).at(depths) for row in own.frames[frame]]

    changes = np.zeros((2, model.solutes))
    for row, (solute, values, others) in enumerate(
        zip(owners, profiles(fine), profiles(coarse), strict=True)
    ):
        difference = np.abs(values - others) / error_scale(values.max(), fine.frames[:, row].max())
        again = np.maximum(*(np.interp(depths + side, depths, difference) for side in (-_MOMENT, _MOMENT)))
        own = np.minimum(difference, again).max(), difference.max()
        changes[:, solute] = np.maximum(changes[:, solute], own)
    return changes[0], changes[1]


def _moments(column: Column, phases: list[Phase], times: NDArray, cells: int) -> NDArray:
    """A small share of how long a front that passes at each time can have taken to cross the bed.

    It is zero where no front can be too narrow: with enough dispersion, or few cells and implicit steps.
    """
    is_instant = any(np.isinf(rate).any() for rate, _ in column.linearised)
    peclet = 1 / (_least_spreading(column) + 1e-300) if column.highest_flow else 0.0
    anywhere = (
        peclet > FINEST_PECLET if column.group.model.is_linear else is_instant or peclet > _SHOCK_PECLET
    )
    if not (anywhere or (column.dry and (column.closed_front or is_instant))):
        return np.zeros(1)
    which = np.searchsorted([phase.start for phase in phases], times, side="right") - 1
    is_sharp = np.array([phase.kind is Kind.SHARP for phase in phases])[which]
    least = np.where(is_sharp, np.array([phase.retardation for phase in phases])[which], 1.0)
    passed = column.flow.integral(times) / column.pore_volume
    at_wetting = column.dry & (passed < 1.02)
    entered = np.maximum(passed - np.where(is_sharp, least, column.retained.max()), 0) * column.pore_volume
    crossing = np.maximum(
        times - column.flow.time_of(entered),
        np.where(column.dry & (passed < 1.1), 1, least) * min(column.shortest_transit, column.duration),
    )
    # Steps along characteristics smear a front little, so it has the width that dispersion gives it.
    own = _MOMENT / 2 + 8 * np.sqrt(2 / peclet) if peclet > FINEST_PECLET else _MOMENT / 2
    shares = np.where(
        is_sharp & (phases[0].kind is not Kind.FILLING), own, _MOMENT * (cells >= FEWEST_FOR_A_FRONT)
    )
    return shares * crossing * (anywhere or at_wetting)


def remaining(earlier: NDArray, change: NDArray) -> NDArray:
    """The sum of the changes still to come, with a margin. It takes three grids to show how they fall."""
    if not earlier.any():
        return change
    fall = earlier / np.maximum(change, 1e-300) - 1
    return change / np.clip(np.maximum(0.9 * fall, np.minimum(fall, 1)), 0.4, 4.0)  # 0.4 is the order ½
