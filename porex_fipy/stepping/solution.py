"""One finished pass for one group of solutes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.chemistry import Group
from porex_fipy.stepping.curve import Curve
from porex_fipy.stepping.track import Track


@dataclass(frozen=True)
class Ledger:
    """Where a solute's amount came from and went, in SI. `liquid` includes what retardation holds.

    `entered` is net of what dispersed back out through a fixed inlet.
    """

    initial: float
    entered: float
    left: float
    decayed: float
    liquid: float
    grains: float

    @property
    def error(self) -> float:
        """What is unaccounted for, relative to the largest entry."""
        entries = [self.initial, self.entered, -self.left, -self.decayed, -self.liquid, -self.grains]
        return abs(sum(entries)) / (max(map(abs, entries)) or 1.0)


@dataclass(frozen=True)
class Solution:
    """Each list has an entry per solute of the group."""

    group: Group
    curves: list[list[Curve]]
    ledgers: list[Ledger]
    frames: NDArray  # (frame, row, cell): C of each solute, then each pool's C_s
    highest_liquid: NDArray
    steps: int

    @staticmethod
    def of(
        group: Group, track: Track, curves: list[list[Curve]], initial: NDArray, final: NDArray, volumes: Any
    ) -> Solution:
        model = group.model
        before, liquid, grains = (
            (amount * volumes).sum(1)
            for amount in (
                model.total(initial),
                model.storage * final[: model.solutes],
                model.in_grains(final),
            )
        )
        entries = np.array([before, track.entered, track.left, track.decayed, liquid, grains]).T
        ledgers = [Ledger(*row) for row in entries.tolist()]
        return Solution(
            group, curves, ledgers, np.array(track.frames), track.highest_liquid[:, 0], track.steps
        )

    @property
    def cells(self) -> int:
        return self.frames.shape[-1]

    def fields(self) -> dict[str, NDArray]:
        """`NAME` is C, and `NAME.POOL` is C_s averaged over the pool's size classes."""
        names, model = self.group.names, self.group.model
        amounts: dict[str, Any] = {}
        fractions: dict[str, Any] = {}
        row = model.solutes
        for pool in model.pools:
            for solute, fraction in zip(pool.solutes, pool.model.fraction, strict=True):
                key = f"{names[solute]}.{pool.name}"
                amounts[key] = amounts.get(key, 0.0) + fraction * self.frames[:, row]
                fractions[key] = fractions.get(key, 0.0) + fraction
                row += 1
        liquids = {name: self.frames[:, index] for index, name in enumerate(names)}
        return liquids | {key: amount / fractions[key] for key, amount in amounts.items()}
