"""A pass's finest cells. Each layer has a whole number of equal ones, so interfaces are faces."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.cells import CellModel, PlacedPool
from porex_fipy.solvers.column.phases import Kind, Phase
from porex_fipy.solvers.column.problem import Column

FEWEST_IN_A_LAYER = 8  # on average, on the coarsest grid
_UNBOUNDED = 30  # pore volumes that a rate law is taken to hold


class Layout:
    """`counts` are the layers' cells, `firsts` their first ones and the end, and `layer` is each cell's.

    Kernels count amounts per `cell_volume`, the mean one. `sizes` are the layers' own over that.
    """

    def __init__(self, column: Column, phases: list[Phase], cells: int) -> None:
        self._column, self.cells = column, cells
        if len(column.volumes) == 1:
            self.counts = np.array([cells])
        elif any(phase.kind is Kind.SHARP for phase in phases):
            self.counts = _apportion(column.passage_shares[0], cells)
        else:
            self.counts = _nested(_needs(column), cells)
        self.firsts = np.append(0, np.cumsum(self.counts))
        self.layer = np.repeat(np.arange(len(self.counts)), self.counts)
        self.cell_volume = column.volume / cells
        self.widths = column.strata.thicknesses / self.counts
        self.sizes = column.volumes / self.counts / self.cell_volume

    @cached_property
    def model(self) -> CellModel:
        """On the cells, and per `cell_volume`."""
        column, strata = self._column, self._column.strata
        if len(strata.layer) == 1:
            return column.model
        given, faces = column.group.model, faces_of(strata.edges, self.counts)
        model = column.model.on_cells(self.layer)
        sizes = self.sizes[self.layer] if len(self.sizes) > 1 else 1.0

        def laid_out(pool: PlacedPool, whole: PlacedPool) -> PlacedPool:
            own = replace(pool.model, rate=pool.model.rate * sizes, fraction=pool.model.fraction * sizes)
            return replace(pool, model=own, initial=strata.means(whole.initial, faces))

        pools = list(map(laid_out, model.pools, given.pools))
        initial = strata.means(given.initial, faces)
        return replace(model, storage=model.storage * sizes, pools=pools, initial=initial)

    @property
    def pores(self) -> NDArray:
        """Of a cell in each layer, over `cell_volume`."""
        return self._column.porosity * self.sizes

    @property
    def conductances(self) -> NDArray:
        """Between two cells of a layer, in m³/s at rest and for each unit of flow, as (2, solute, layer)."""
        return self._column.spreading * self._column.areas / self.widths

    def arrival_times(self, share: float = 0.5) -> NDArray:
        """When the front has crossed that share of each cell. A cell that exchanges from its centre on does
        so for as long as its parts do on average, and releases no solute ahead of the front."""
        column = self._column
        if not column.dry:
            return np.zeros(self.cells)
        return column.flow.time_of(self.pores_before(np.arange(self.cells) + share) * (1 - 1e-13))

    def pores_before(self, places: NDArray) -> NDArray:
        """The pore volume up to those places, which count cells."""
        return np.interp(places, self.firsts, self._column.pores_before)

    @cached_property
    def probe_faces(self) -> tuple[NDArray, NDArray]:
        """For each section, the face before it and the weight of the face after it."""
        place = np.interp(self._column.sections, self._column.strata.edges, self.firsts)
        before = np.minimum(place.astype(int), self.cells - 1)
        return before, place - before


def faces_of(edges: NDArray, counts: NDArray) -> NDArray:
    """The depths of the faces, with that many equal cells between each two `edges`."""
    firsts = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(firsts[-1] + 1), firsts, edges)


def _needs(column: Column) -> NDArray:
    """Each layer's share of the cells: as it holds liquid, as it holds solute, and a few in any case."""
    pores = column.porosity * column.volumes
    held = np.where(np.isinf(column.holding), _UNBOUNDED * pores, column.holding * column.volumes)
    shares = pores / pores.sum() + (held / held.sum(1, keepdims=True)).mean(0) + 0.6 / len(pores)
    return shares / shares.sum()


def _nested(shares: NDArray, cells: int) -> NDArray:
    """So that each layer's cells double from one pass to the next."""
    if cells % 2 == 0 and cells // 2 >= max(32, FEWEST_IN_A_LAYER * len(shares)):
        return 2 * _nested(shares, cells // 2)
    return _apportion(shares, cells)


def _apportion(shares: NDArray, cells: int) -> NDArray:
    """At least one each, and else by Jefferson's method, which makes the smallest cell as large as can be."""
    counts = np.maximum((shares * cells).astype(int), 1)
    while counts.sum() < cells:
        counts[np.argmax(shares / (counts + 1))] += 1
    while counts.sum() > cells:
        counts[np.argmin(np.where(counts > 1, shares / counts, np.inf))] -= 1
    return counts
