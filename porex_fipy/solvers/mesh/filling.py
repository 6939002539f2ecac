"""The front of a dry bed whose pattern of flow changes, so that no cell's age is known beforehand.

A cell keeps what it receives until it is full, and then passes it on. The air leaves along the same paths.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import kernel
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.solvers.mesh.wetting import EMPTY, WET, Wetness
from porex_fipy.terms.invasion import wetted_share
from porex_fipy.typing import Values

_MOST_SWEEPS = 1000  # around an eddy
_MISSED = 1e-6  # of the pore volume: how closely the corners of the drip give what is collected


class Poured(NamedTuple):
    """The cells once some volume has been injected."""

    level: NDArray
    """What each has received, over its pore volume. Above one it has overflowed."""
    rise: NDArray
    """Of the level, per volume injected."""
    passed: NDArray
    """The volume whose injection into a wet bed would send as much out of the cell."""
    passing: NDArray
    """The share of liquid in what leaves the cell."""

    @property
    def filled(self) -> NDArray:
        return np.minimum(self.level, 1.0)


class Filling:
    """The Front in one pattern, whose cells are so `filled` once `start` is injected."""

    def __init__(self, network: Network, filled: NDArray, start: float, closed: bool) -> None:
        self._network, self._filled, self.start, self.closed = network, filled, start, closed
        self.nearby = np.full(network.cells, -np.inf), np.full(network.cells, np.inf)
        self._full_after = np.inf  # a volume since the start, from which on the cells stay as they are

    def poured(self, injected: float) -> Poured:
        network, poured = self._network, Poured(*np.zeros((4, self._network.cells)))
        given = network.flows, network.supply, network.throughflow, network.pore_volumes, self._filled
        _pour(*network.stencil, *given, max(injected - self.start, 0.0), *poured)
        return poured

    def filled(self, injected: float) -> Values:
        return self._holding(self.poured(injected).filled)

    def _holding(self, filled: NDArray) -> Values:
        return np.maximum(filled, EMPTY) if self.closed else 1.0

    def _is_full(self, injected: float) -> bool:
        """Once all is full that the flow reaches, steps cost no more than in a wet bed."""
        if injected - self.start < self._full_after:
            filled = self.poured(injected).filled
            if (filled[self._network.throughflow > 0] < 1).any():
                return False
            self._full_after, self._passing = injected - self.start, np.floor(filled)
            self._final = WET if filled.min() == 1 else Wetness(filled, 1.0, self._holding(filled))
        return True

    def leaving(self, start: float, end: float) -> tuple[NDArray, NDArray]:
        if self._is_full(start):
            return self._passing, self._passing
        early = start * (1 + 1e-9)
        return self.poured(early).passing, self.poured(max(early, end * (1 - 1e-9))).passing

    def stages(self, start: float, end: float, first_share: float) -> tuple[Wetness, Wetness]:
        if self._is_full(start):
            return self._final, self._final
        middle, before = start + first_share * (end - start), self.poured(start)
        part, whole = (self._averaged(before, start, until) for until in (middle, end))
        contact, passing = (
            early + np.maximum(late - early, 0) / first_share
            for early, late in zip(part[:2], whole[:2], strict=True)
        )
        return part, Wetness(contact, passing, whole.filled, start, end)

    def _averaged(self, before: Poured, start: float, end: float) -> Wetness:
        after = self.poured(end)
        contact = before.filled if self.closed else (before.level >= 0.5) * 1.0
        least = contact.copy()
        rising = np.flatnonzero((after.level > before.level) & (contact < 1) & (after.rise > 0))
        levels = (0.0, 1.0) if self.closed else (0.5, 0.5)
        entry, leave = (end - (after.level[rising] - level) / after.rise[rising] for level in levels)
        contact[rising] = wetted_share(entry, leave, start, end)
        # Where all of a cell's supply is liquid throughout, the difference of volumes only adds round-off.
        mean = (after.passed - before.passed) / (end - start) if end > start else before.passing
        passing = np.minimum(np.maximum(mean, before.passing), after.passing) if self.closed else 1.0
        return Wetness(np.maximum(contact, least), passing, self._holding(after.filled), start, end)

    def drip(self, end: float) -> list[tuple[float, float]]:
        """The volumes injected, up to `end`, from which on each share of the flow drips.

        What is collected is convex, so two tangents meet at a corner or leave room for more between them.
        """
        network = self._network
        missed = _MISSED * network.pore_volumes.sum()

        def tangent(injected: float) -> tuple[float, float, float]:
            poured = self.poured(injected)
            cells = network.outlet_cells
            return injected, network.outflows @ poured.passed[cells], network.outflows @ poured.passing[cells]

        left, pending = tangent(self.start), [tangent(end)]
        corners = [(self.start, left[2])]
        while pending:
            (early, first, slope), (late, last, steeper) = left, pending[-1]
            if steeper > slope * (1 + 1e-12):
                meeting = late - (last - first - slope * (late - early)) / (steeper - slope)
                between = tangent(min(max(meeting, early), late))
                gap = between[1] - first - slope * (between[0] - early)
                # The first drip is found exactly.
                if gap > missed * (slope > 0) and slope < between[2] < steeper:
                    pending.append(between)
                    continue
                corners.append((between[0], steeper))
            left = pending.pop()
        return corners


@kernel
def _pour(
    starts: NDArray,
    neighbours: NDArray,
    sides: NDArray,
    flows: NDArray,
    supply: NDArray,
    throughflow: NDArray,
    pore_volumes: NDArray,
    filled: NDArray,
    injected: float,
    level: NDArray,
    rise: NDArray,
    passed: NDArray,
    passing: NDArray,
) -> None:
    for _ in range(_MOST_SWEEPS):
        has_eddy = has_changed = False
        for cell in range(len(filled)):
            fed, rate = supply[cell] * injected, supply[cell]
            for entry in range(starts[cell], starts[cell + 1]):
                if not sides[entry] & 1:
                    break
                other, flow = neighbours[entry], flows[sides[entry] >> 1]
                fed += flow * passed[other]
                rate += flow * passing[other]
                has_eddy |= other > cell and flow > 0
            level[cell], rise[cell] = filled[cell] + fed / pore_volumes[cell], rate / pore_volumes[cell]
            if level[cell] >= 1 and throughflow[cell] > 0:
                share = rate / throughflow[cell]
                spilled = max(fed - (1 - filled[cell]) * pore_volumes[cell], 0.0) / throughflow[cell]
                has_changed |= spilled > passed[cell] * (1 + 1e-13) or share > passing[cell] * (1 + 1e-13)
                passed[cell], passing[cell] = spilled, share
        if not (has_eddy and has_changed):
            return
