"""A serial run keeps its cells in flow order, and shows them to the outside in the mesh's."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.cells import CellModel, PlacedPool
from porex_fipy.physics.laws import RateLaw
from porex_fipy.runtime.halo import Halo
from porex_fipy.typing import Values


class Renumbering(Halo):
    """`cells` gives the mesh's number of each."""

    def __init__(self, cells: NDArray) -> None:
        self._cells = self._places = np.arange(len(cells), dtype=cells.dtype)
        self.renumber(cells)

    def renumber(self, cells: NDArray) -> NDArray:
        """Change to another order. Returns the place that each cell had before."""
        before = self._places[cells]
        self._cells, self._places = cells, np.empty_like(cells)
        self._places[cells] = np.arange(len(cells))
        return before

    def collect(self, values: NDArray) -> NDArray:
        return values.take(self._places, axis=-1)

    def hand_over(self, values: NDArray) -> NDArray:
        for row in np.ndindex(values.shape[:-1]):
            values[row] = self.collect(values[row])
        return values

    def spread(self, whole: Any) -> NDArray:
        return whole.take(self._cells, axis=-1)

    def with_laws_in_mesh_order(self, model: CellModel) -> CellModel:
        """A user's rate law may hold an array over the cells."""

        def changed(pool: PlacedPool) -> PlacedPool:
            if not isinstance(law := pool.model.law, RateLaw):
                return pool
            law = replace(law, function=partial(self._evaluate, law.function))
            return replace(pool, model=replace(pool.model, law=law))

        return replace(model, pools=list(map(changed, model.pools)))

    def _evaluate(
        self, law: Callable[[NDArray, NDArray], Values], liquid: NDArray, solid: NDArray
    ) -> NDArray:
        return self.spread(law(self.collect(liquid), self.collect(solid)))
