"""The tangent of a pool's law, whichever that is."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import call_back, inner
from porex_fipy.physics.isotherms import formula_tangent, freundlich_tangent, langmuir_tangent
from porex_fipy.physics.laws import FREUNDLICH, IDEAL_MIXTURE, LANGMUIR, LINEAR, RATE_LAW, ZERO_ORDER
from porex_fipy.physics.packed import (
    KIND,
    LAST,
    LAW,
    LIQUID_SLOPE,
    OFFSET,
    RATIO,
    REACHED,
    SOLUBILITY,
    START,
    SURVIVING,
    TOTAL,
    Packed,
    Pores,
)
from porex_fipy.physics.rivals import exchange_tangents, langmuir_tangents, mixture_tangents

_NEARLY_NONE = 1e-6


@inner
def stride(coefficients: NDArray) -> np.uint64:
    """What a cell's index is multiplied by: zero where all cells share one value."""
    return np.uint64(coefficients.shape[-1] > 1)


@inner
def take_tangents(p: Packed, cells: range, first: int, liquid: NDArray, porosity: float) -> None:
    """Into OFFSET and `slopes[0]` of the pool with that `first` site, on the lines of TOTAL and RATIO.

    OFFSET brings guesses of C_s, and `liquid` those of the first site's C. Grains with no pores have zero
    `porosity`.
    """
    last, kind, work = p.sites[first, LAST], p.sites[first, KIND], p.work
    if kind == RATE_LAW:
        for i in cells:
            work[LIQUID_SLOPE, first, i] = max(liquid[i], 0.0)
            work[OFFSET, first, i] = max(work[OFFSET, first, i], 0.0)
        p.call[1], p.call[2] = cells.start, cells.stop
        call_back(p.call[0], first)
        return
    if kind == ZERO_ORDER:
        _zero_order_tangent(p, cells, first, liquid)
        return
    if last == first + 1:
        _isotherm_tangent(p, cells, first, liquid)
        return
    _rival_tangents(p.pores, p, cells, first, porosity)


@inner
def _rival_tangents(compiled: Pores | None, p: Packed, cells: range, first: int, porosity: float) -> None:
    if compiled is None:
        return
    last, kind, work, by = p.sites[first, LAST], p.sites[first, KIND], p.work, stride(p.values)
    a, b, c = p.values[LAW, first:last], p.values[LAW + 1, first:last], p.values[LAW + 2, first:last]
    total, ratio, offset = work[TOTAL, first:last], work[RATIO, first:last], work[OFFSET, first:last]
    slope, spare = p.slopes[0, first:last], p.slopes[1, first:last]
    if kind == LANGMUIR:
        langmuir_tangents(cells, a, b, by, total, ratio, offset, slope, spare)
    elif kind == IDEAL_MIXTURE:
        mixture_tangents(cells, a, b, c, by, total, ratio, offset, slope)
    else:
        # An exchanger with pores is full. One without keeps its charge, and makes up for what decays.
        charge = spare[0, 0]
        for i in cells:
            charge[i] = porosity > 0
        for site in range(first, first if porosity else last):
            for i in cells:
                weight = work[REACHED, site, i] + 1 / work[SURVIVING, site, i] - 1
                charge[i] += weight * work[START, site, i] / b[site - first, i * by]
        weights = work[REACHED, first:last]
        exchange_tangents(
            cells, a, b, c, by, total, ratio, weights, charge, porosity or np.inf, offset, slope
        )


@inner
def _isotherm_tangent(p: Packed, cells: range, site: int, liquid: NDArray) -> None:
    work, values, by, kind = p.work, p.values, stride(p.values), p.sites[site, KIND]
    for i in cells:
        a, b, c = values[LAW, site, i * by], values[LAW + 1, site, i * by], values[LAW + 2, site, i * by]
        total, ratio = work[TOTAL, site, i], work[RATIO, site, i]
        if kind == LINEAR:
            offset, slope = 0.0, 1 / a
        elif kind == LANGMUIR:
            offset, slope = langmuir_tangent(a, b, total, ratio)
        elif kind == FREUNDLICH:
            offset, slope = freundlich_tangent(a, b, c, total, ratio, liquid[i], work[OFFSET, site, i])
        else:
            offset, slope = formula_tangent(kind, a, b, c, total, ratio, liquid[i])
        solubility = values[SOLUBILITY, site, i * by]
        if offset + slope * (total - ratio * solubility) > solubility:
            offset, slope = solubility, 0.0
        work[OFFSET, site, i], p.slopes[0, site, 0, i] = offset, slope


@inner
def _zero_order_tangent(p: Packed, cells: range, site: int, liquid: NDArray) -> None:
    """A loss turns to first order where nearly nothing is left."""
    work, drive = p.work, p.values[LAW, site, 0]
    for i in cells:
        runs_out = drive < 0 and liquid[i] < -_NEARLY_NONE * drive
        work[LIQUID_SLOPE, site, i], work[OFFSET, site, i] = runs_out / _NEARLY_NONE, drive * (not runs_out)
        p.slopes[0, site, 0, i] = 0.0


@inner
def invert(matrices: NDArray, first: int, size: int, cells: range) -> None:
    """Invert (first + row, column, cell) in place, by Gauss–Jordan. Their pivots are all positive."""
    for pivot in range(size):
        top = first + pivot
        for i in cells:
            matrices[top, pivot, i] = 1 / matrices[top, pivot, i]
        for column in range(size):
            if column == pivot:
                continue
            for i in cells:
                matrices[top, column, i] *= matrices[top, pivot, i]
            for row in range(first, first + size):
                if row != top:
                    for i in cells:
                        matrices[row, column, i] -= matrices[row, pivot, i] * matrices[top, column, i]
        for row in range(first, first + size):
            if row != top:
                for i in cells:
                    matrices[row, pivot, i] *= -matrices[top, pivot, i]
