"""How far the curves of two passes differ.

A front that no grid resolves gives only a brief difference. A difference lasts if it is as large again
a moment earlier or later. The tolerance covers all that last, and a tenth of any in the height of the peak.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.solvers.column.phases import Kind, Phase
from porex_fipy.solvers.column.problem import Column
from porex_fipy.solvers.stepping.control import error_scale
from porex_fipy.solvers.stepping.solution import Solution

_MOMENT = 0.009
_FEWEST_FOR_A_FRONT = 256  # cells. On fewer, a brief difference may be one that a finer grid resolves


class Change(NamedTuple):
    """For each solute, the largest difference at any probe and time, relative to that probe's peak."""

    lasting: NDArray
    any: NDArray


def curve_change(column: Column, phases: list[Phase], coarse: Solution, fine: Solution) -> Change:
    times = fine.curves[0][0].sample_times()
    times = times[times <= coarse.curves[0][0].times[-1]]
    changes, briefly = np.zeros((2, len(fine.curves)))
    for solute, highest in enumerate(fine.highest_liquid):
        moment = None
        for curve, other in zip(fine.curves[solute][:-1], coarse.curves[solute], strict=False):
            values, others = curve.at(times), other.at(times)
            peak = error_scale(np.abs(values).max(), highest)
            difference = lasting = np.abs(values - others) / peak
            if fine.cells >= _FEWEST_FOR_A_FRONT:
                moment = _moments(column, phases, times, solute) if moment is None else moment
                again = np.maximum(
                    *(np.interp(times + side, times, difference) for side in (-moment, moment))
                )
                lasting = np.append(
                    np.minimum(difference, again), abs(values.max() - others.max()) / (10 * peak)
                )
            changes[solute] = max(changes[solute], lasting.max())
            briefly[solute] = max(briefly[solute], difference.max())
    return Change(changes, briefly)


def _moments(column: Column, phases: list[Phase], times: NDArray, solute: int) -> NDArray:
    """A small share of how long a front that passes at each time can have been in the bed."""
    is_sharp = np.array([phase.kind is Kind.SHARP for phase in phases])
    is_sharp = is_sharp[np.searchsorted([phase.start for phase in phases], times, side="right") - 1]
    held = np.where(is_sharp, column.retardation[solute], column.retained.max()) * column.pore_volume
    entered = column.flow.time_of(np.maximum(column.flow.integral(times) - held, 0))
    return _MOMENT * (times - entered)
