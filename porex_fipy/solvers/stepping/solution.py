"""One finished pass for one group of solutes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.chemistry import Group
from porex_fipy.case.layers import cell_means
from porex_fipy.solvers.stepping.curve import Curve, limited_slope
from porex_fipy.solvers.stepping.recorder import DECAYED, ENTERED, HIGHEST, LEFT, MOST_ENTERED, Recorder
from porex_fipy.solvers.stepping.scales import error_scale
from porex_fipy.typing import Values


@dataclass(frozen=True)
class Ledger:
    """Where a solute's amount came from and went, in SI. `liquid` includes what retardation holds.

    `initial` counts the liquid and the grains. `entered` is net of what dispersed back out through a fixed
    inlet. `produced` is by a zero-order term, and negative for a loss.
    """

    initial: float
    entered: float
    left: float
    decayed: float
    liquid: float
    grains: float
    error: float
    """What is unaccounted for, relative to the most that an entry has been."""
    produced: float = 0.0


class Marched(NamedTuple):
    """The end of a pass. The arrays cover the whole bed, and `storage` is the liquid's as it was left."""

    recorder: Recorder
    frames: NDArray
    state: NDArray
    storage: NDArray


@dataclass(frozen=True)
class Solution:
    """Each list has an entry per solute of the group.

    A solute's curves are the outlet, each section's flux, each section's resident C, each observation
    point, and last the cup: all the solute that leaves, over the volume that carries it.
    """

    group: Group
    curves: list[list[Curve]]
    ledgers: list[Ledger]
    frames: NDArray  # (frame, row, cell): C of each solute, then each pool's C_s
    highest_liquid: NDArray
    steps: int
    work: float
    evenness: list[float]
    sharp_front: bool = False
    """Whether a front passes that is too narrow for the grid, and that the estimated error leaves out."""
    layer_cells: tuple[int, ...] = ()
    """How many of the cells each of a column's layers has."""

    @staticmethod
    def of(
        group: Group,
        marched: Marched,
        curves: list[list[Curve]],
        volumes: Values,
    ) -> Solution:
        model, (recorder, frames, final, storage) = group.model, marched
        initial = model.initial_state(final.shape[1])
        model, sources = model.apart()
        produced = (sources.in_grains(initial - final) * volumes).sum(1)
        loaded, held = (model.in_grains(state) * volumes for state in (initial, final))
        liquid = (storage * final[: model.solutes] * volumes).sum(1)
        dissolved = (model.storage * initial[: model.solutes] * volumes).sum(1)
        entries = np.array(
            [loaded.sum(1) + dissolved, *recorder.tallies[[ENTERED, LEFT, DECAYED]], liquid, held.sum(1)]
        ).T
        missing = np.abs(entries @ [1, 1, -1, -1, -1, -1] + produced)
        errors = missing / np.maximum(
            np.maximum(np.abs(entries).max(1), recorder.tallies[MOST_ENTERED]), 1e-300
        )
        ledgers = [Ledger(*row) for row in np.column_stack([entries, errors, produced]).tolist()]
        grains = np.zeros(held.shape)
        for pool in model.pools:
            grains[pool.liquid_rows] += pool.model.fraction * (pool.model.rate > 0) * volumes
        evenness = [_evenness(*amounts) for amounts in zip(loaded, held, grains, strict=True)]
        fed = np.array([solute.inlet.highest(recorder.time) for solute in group.solutes])
        highest = np.maximum(
            recorder.tallies[HIGHEST], fed * recorder.tallies[[ENTERED, MOST_ENTERED]].any(0)
        )
        return Solution(group, curves, ledgers, frames, highest, recorder.steps, recorder.work, evenness)

    @property
    def cells(self) -> int:
        return self.frames.shape[-1]

    @property
    def counts(self) -> tuple[int, ...]:
        """The cells of each layer, or of the whole mesh."""
        return self.layer_cells or (self.cells,)

    @cached_property
    def peaks(self) -> NDArray:
        """Of each curve but the cup, as (solute, probe)."""
        return np.array([[curve.peak() for curve in own[:-1]] for own in self.curves])

    @property
    def outlet_shares(self) -> NDArray:
        """Each solute's peak at the outlet, over its highest C in the bed."""
        return self.peaks[:, 0] / (self.highest_liquid + 1e-300)

    @property
    def error_scales(self) -> NDArray:
        """What the error of each solute's outlet is relative to."""
        return np.array(list(map(error_scale, self.peaks[:, 0], self.highest_liquid)))

    def fields(self, counts: Sequence[int]) -> dict[str, NDArray]:
        """`NAME` is C, and `NAME.POOL` is C_s averaged over the pool's size classes, on those `counts`."""
        fields = named_fields(self.group, self.frames)
        return {key: resampled(field, self.counts, counts) for key, field in fields.items()}


def named_fields(group: Group, frames: NDArray) -> dict[str, NDArray]:
    """From the group's fields as (..., row, cell)."""
    names, model = group.names, group.model.apart()[0]
    classes: dict[str, list[tuple[int, float]]] = {}
    rows = count(model.solutes)
    for pool in model.pools:
        for solute, fraction in zip(pool.solutes, pool.model.fraction, strict=True):
            classes.setdefault(f"{names[solute]}.{pool.name}", []).append((next(rows), fraction.max()))
    fields = {name: frames[..., index, :] for index, name in enumerate(names)}
    for key, parts in classes.items():
        fields[key] = frames[..., parts[0][0], :]
        if len(parts) > 1:
            whole = sum(fraction for _, fraction in parts)
            fields[key] = np.sum(
                [frames[..., row, :] * (fraction / whole) for row, fraction in parts], axis=0
            )
    return fields


def resampled(values: NDArray, given: Sequence[int], counts: Sequence[int]) -> NDArray:
    """From the `given` cells of each layer, along the last axis, to the means on `counts` of them."""
    if tuple(counts) == tuple(given):
        return values
    layers = np.split(values.reshape(-1, sum(given)), np.cumsum(given)[:-1], axis=1)
    return np.hstack(list(map(_on_cells, layers, counts))).reshape(*values.shape[:-1], -1)


def _on_cells(field: NDArray, cells: int) -> NDArray:
    """The means of (row, cell) on that many cells."""
    given = field.shape[1]
    if given % cells == 0:
        return field.reshape(len(field), cells, -1).mean(2)
    steps = np.pad(np.diff(field), [(0, 0), (1, 1)])
    half = limited_slope(steps[:, :-1], steps[:, 1:]) / 2
    return cell_means(np.linspace(0, 1, given + 1), field - half, field + half, np.linspace(0, 1, cells + 1))


def _evenness(loaded: NDArray, held: NDArray, grain_volumes: NDArray) -> float:
    """mean² / mean square of the local yield, or of the local uptake: 1/2 if only half the bed took part."""
    weights = loaded if loaded.sum() > held.sum() else grain_volumes
    counted = weights > 0
    change, weights = np.abs(held - loaded)[counted], weights[counted]
    if not change.any():
        return np.nan
    change = change / change.sum()
    return float(1 / ((change**2 / weights).sum() * weights.sum()))
