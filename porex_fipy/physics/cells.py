"""The liquid and all pools of a group of solutes, in every cell.

A state is one array with a column per cell: a row of C for each solute, then the pools' rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.laws import BedMaximum, SolubilityLimit, ZeroOrder, whole_bed
from porex_fipy.physics.pool import PoolModel
from porex_fipy.typing import Values


@dataclass(frozen=True)
class PlacedPool:
    """A pool, the indices of the `solutes` that it holds, and its `rows` of the state."""

    name: str
    model: PoolModel
    solutes: list[int]
    rows: slice
    initial: NDArray  # (solute, cell or 1)

    def modes(self, state: NDArray) -> NDArray:
        return state[self.rows].reshape(len(self.solutes), -1, state.shape[-1])

    def mean(self, state: NDArray) -> NDArray:
        return self.model.mean(self.modes(state))

    @property
    def is_source(self) -> bool:
        """Whether it only stands for a zero-order production or loss, and keeps count of that."""
        return isinstance(self.model.law, ZeroOrder)

    @cached_property
    def liquid_rows(self) -> slice | list[int]:
        first = self.solutes[0]
        return slice(first, first + 1) if len(self.solutes) == 1 else self.solutes


def in_rows(pools: Sequence[PlacedPool], row: int) -> list[PlacedPool]:
    """The pools with their `rows` one after another, from that one on."""
    placed = []
    for pool in pools:
        placed.append(replace(pool, rows=slice(row, row + len(pool.solutes) * len(pool.model.mode_shares))))
        row = placed[-1].rows.stop
    return placed


@dataclass(frozen=True)
class CellModel:
    """The equations of a cell without transport.

    The liquid's `storage` φ R, its `decay` and its `initial` C are (solute, cell or 1).
    Rates that follow the flow are stated for `reference_flow`, which is zero if there are none.
    """

    storage: NDArray
    decay: NDArray
    pools: Sequence[PlacedPool]
    initial: NDArray = field(default_factory=lambda: np.zeros((1, 1)))
    reference_flow: float = 0.0
    bed_maximum: BedMaximum = whole_bed

    def with_modes(self, decades: Sequence[range], per_decade: int = 2) -> CellModel:
        """A copy in which each pool's modes span its one of `decades`."""
        pairs = zip(self.pools, decades, strict=True)
        return self._with_models([pool.model.with_modes(own, per_decade) for pool, own in pairs])

    def with_shells(self, count: float) -> CellModel:
        """A copy with about that many shells in grains with pores."""
        return self._with_models([pool.model.with_shells(count) for pool in self.pools])

    def _with_models(self, models: Sequence[PoolModel]) -> CellModel:
        pools = [replace(pool, model=model) for pool, model in zip(self.pools, models, strict=True)]
        return replace(self, pools=in_rows(pools, self.solutes))

    def apart(self) -> tuple[CellModel, CellModel]:
        """With its true pools alone, and with its sources alone, which come last. Their rows stay."""
        count = sum(not pool.is_source for pool in self.pools)
        return replace(self, pools=self.pools[:count]), replace(self, pools=self.pools[count:])

    def lasting(self, duration: float) -> CellModel:
        """A copy whose sources start with enough to produce for that long."""

        def stocked(pool: PlacedPool) -> PlacedPool:
            own = pool.model
            if not (isinstance(own.law, ZeroOrder) and own.law.drive > 0):
                return pool
            stock = 2 * duration * own.law.drive * np.max(own.rate / own.fraction)
            return replace(pool, initial=np.full((1, 1), stock))

        return replace(self, pools=list(map(stocked, self.pools)))

    def on_cells(self, cells: NDArray) -> CellModel:
        """The model of some of the cells. What is the same in all is kept once."""

        def chosen(x: Any) -> Any:
            if not np.ndim(x):
                return x
            return x[..., :1].copy() if (x == x[..., :1]).all() else x.take(cells, axis=-1)

        return self._changed(chosen)

    def filled_to(self, share: Values) -> CellModel:
        """The model of cells that hold only that share of their liquid."""
        return replace(self, storage=self.storage * share)

    def as_part(self, bed_maximum: BedMaximum) -> CellModel:
        """The model of some of a bed's cells, which iterates for as long as any of the others does."""
        return self._changed(lambda x: bed_maximum if x is whole_bed else x)

    def _changed(self, change: Callable[[Any], Any]) -> CellModel:
        def changed(pool: PlacedPool) -> PlacedPool:
            old = pool.model
            names = "rate", "fraction", "flow_share", "flow_floor"
            parts = {name: change(getattr(old, name)) for name in names}
            return replace(
                pool, model=replace(old, law=old.law.changed(change), **parts), initial=change(pool.initial)
            )

        parts = {name: change(getattr(self, name)) for name in ("storage", "initial", "bed_maximum")}
        return replace(self, pools=list(map(changed, self.pools)), **parts)

    @cached_property
    def solutes(self) -> int:
        return len(self.storage)

    @cached_property
    def rows(self) -> int:
        return self.pools[-1].rows.stop if self.pools else self.solutes

    @cached_property
    def fields(self) -> int:
        """Each solute's C, and its mean C_s in each pool."""
        return self.solutes + sum(len(pool.solutes) for pool in self.pools)

    @cached_property
    def is_linear(self) -> bool:
        return all(pool.model.law.is_linear for pool in self.pools)

    @cached_property
    def has_kinks(self) -> bool:
        """Whether an exchange may run at full speed until nothing is left."""
        return any(isinstance(pool.model.law, SolubilityLimit | ZeroOrder) for pool in self.pools)

    @cached_property
    def has_shells(self) -> bool:
        return any(pool.model.has_shells for pool in self.pools)

    @cached_property
    def decays(self) -> bool:
        return bool(self.decay.any() or any(np.any(pool.model.decay) for pool in self.pools))

    def initial_state(self, cells: int) -> NDArray:
        state = np.zeros((self.rows, cells))
        state[: self.solutes] = self.initial
        for pool in self.pools:
            pool.modes(state)[:] = pool.initial[:, None]
        return state

    def fields_of(self, state: NDArray) -> NDArray:
        return np.concatenate([state[: self.solutes], *(pool.mean(state) for pool in self.pools)])

    def in_grains(self, state: NDArray) -> NDArray:
        """Each solute's amount in the pools, per bed volume."""
        amount = np.zeros((self.solutes, state.shape[-1]))
        for pool in self.pools:
            amount[pool.liquid_rows] += pool.model.fraction * pool.mean(state)
        return amount

    def total(self, state: NDArray) -> NDArray:
        return self.storage * state[: self.solutes] + self.in_grains(state)

    def decay_rate(self, state: NDArray) -> NDArray:
        """Each solute's loss per bed volume and time."""
        loss = self.decay * self.storage * state[: self.solutes]
        for pool in self.pools:
            loss[pool.liquid_rows] += pool.model.decay * pool.model.fraction * pool.mean(state)
        return loss

    def upper_bounds(self, highest_inlet: NDArray) -> NDArray:
        """The value that each row of the exact solution cannot exceed, as a column."""
        liquid = np.maximum(highest_inlet.reshape(-1, 1), self.initial.max(1, keepdims=True))
        for pool in self.pools:
            balanced = np.atleast_2d(pool.model.law.liquid_in_equilibrium(pool.initial))
            liquid[pool.liquid_rows] = np.maximum(liquid[pool.liquid_rows], balanced.max(1, keepdims=True))
        bounds = np.empty((self.rows, 1))
        bounds[: self.solutes] = liquid
        for pool in self.pools:
            held = np.maximum(pool.model.law.solid_in_equilibrium(liquid[pool.liquid_rows]), pool.initial)
            pool.modes(bounds)[:] = held.max(1)[:, None, None]
        return bounds
