"""A column with one group of solutes, in SI."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.chemistry import Group
from porex_fipy.case.layers import Strata
from porex_fipy.case.medium import PRESENT
from porex_fipy.case.schedule import Schedule
from porex_fipy.physics.cells import CellModel
from porex_fipy.physics.laws import RateLaw, SolubilityLimit
from porex_fipy.solvers.stepping.forcing import Table

FEWEST_FOR_A_FRONT = 256
"""On fewer cells, a front that is as narrow as they are may be one that a finer grid resolves."""


@dataclass(frozen=True)
class Resolution:
    """That of one pass. Cells merge where their third difference is within `roughness` step tolerances.

    With a `time_step`, no step is longer and none is adapted to `step_tolerance`.
    """

    cells: int
    step_tolerance: float
    time_step: float | None = None
    roughness: float = 0.0
    shells: float = 0.0
    eased: tuple[tuple[float, float], ...] = ()
    """From each of these times on, steps keep the tolerance with which an earlier pass was right there."""

    def stretches(self, end: float) -> list[tuple[float, float]]:
        """When each tolerance ends, up to `end`, and its value."""
        ends = [min(time, end) for time, _ in self.eased] + [end]
        return list(zip(ends, [self.step_tolerance, *(own for _, own in self.eased)], strict=True))


@dataclass(frozen=True)
class Column:
    """The `group` is on the entries of the `strata`. `areas` and `porosity` are those of the layers."""

    strata: Strata
    areas: NDArray
    porosity: NDArray
    flow: Schedule
    dry: bool
    closed_front: bool
    group: Group
    duration: float
    sections: NDArray

    def with_shells(self, count: float) -> "Column":
        model = self.group.model
        if not model.has_shells:
            return self
        return replace(self, group=replace(self.group, model=model.with_shells(count)))

    @cached_property
    def model(self) -> CellModel:
        """On the layers. How the bed starts is in the group's own."""
        model = self.group.model
        return model if len(self.strata.layer) == 1 else model.on_cells(self.strata.firsts)

    @cached_property
    def volumes(self) -> NDArray:
        return self.areas * self.strata.thicknesses

    @cached_property
    def volume(self) -> float:
        return float(self.volumes.sum())

    @cached_property
    def pores_before(self) -> NDArray:
        """The pore volume up to each layer, and up to the outlet."""
        return np.append(0.0, np.cumsum(self.porosity * self.volumes))

    @cached_property
    def pore_volume(self) -> float:
        return float(self.pores_before[-1])

    def over_pores(self, values: NDArray) -> NDArray:
        """The mean over the last axis, which is that of the layers."""
        return values @ (self.porosity * self.volumes / self.pore_volume)

    def _by_layer(self, key: str) -> NDArray:
        values = np.empty((len(self.group.solutes), len(self.strata.layer)))
        for row, solute in zip(values, self.group.solutes, strict=True):
            row[:] = getattr(solute, key)
        return values[:, self.strata.firsts]

    @cached_property
    def retardation(self) -> NDArray:
        """As (solute, layer)."""
        return self._by_layer("retardation")

    @cached_property
    def fixed_inlet(self) -> NDArray:
        return np.array([solute.inlet_condition == "fixed" for solute in self.group.solutes])

    @cached_property
    def spreading(self) -> NDArray:
        """φ D* at rest and for each unit of flow, as (2, solute, layer)."""
        return np.array(
            [self.porosity * self._by_layer("dispersion"), self._by_layer("dispersivity") / self.areas]
        )

    def dispersion(self, flow: float | NDArray) -> NDArray:
        """φ D* at a flow rate, with last axes over the solutes and the layers."""
        return self.spreading[0] + np.multiply.outer(flow, self.spreading[1])

    @cached_property
    def passage_shares(self) -> NDArray:
        """How much of its passage through the wet bed a solute spends in each layer, as (solute, layer)."""
        held = self.wet_retardation * self.porosity * self.volumes
        return held / held.sum(1, keepdims=True)

    def inverse_peclets(self, flow: float | NDArray) -> NDArray:
        """As `dispersion`: 1 / Pe of a bed that would spread a front as fast as the layer does."""
        carried = np.multiply.outer(flow, self.strata.thicknesses[None] / self.areas)
        return self.dispersion(flow) / carried * self.passage_shares

    def inverse_peclet_at(self, flow: float | NDArray) -> NDArray:
        """Of a uniform bed that spreads a front as much, with a last axis over the solutes."""
        return (self.inverse_peclets(flow) * self.passage_shares).sum(-1)

    @cached_property
    def highest_flow(self) -> float:
        return self.flow.highest(self.duration)

    @cached_property
    def inverse_peclet(self) -> NDArray:
        """Of each solute, at the highest flow."""
        return self.inverse_peclet_at(self.highest_flow)

    @cached_property
    def shortest_transit(self) -> float:
        return self.pore_volume / self.highest_flow if self.highest_flow else np.inf

    @cached_property
    def upper_bounds(self) -> NDArray:
        inlets = np.array([solute.inlet.highest(self.duration) for solute in self.group.solutes])
        return self.group.model.upper_bounds(inlets)

    @cached_property
    def highest_given(self) -> NDArray:
        """Each solute's highest C, in the feed or in the liquid at the start."""
        return np.maximum(self.table.highest[1:], self.group.model.initial.max(1))

    @cached_property
    def starts_uneven(self) -> bool:
        """Whether the solute that the bed starts with may make a front within it."""
        model = self.group.model
        starts = [model.initial, *(pool.initial for pool in model.pools)]
        return len(self.strata.layer) > 1 and any(own.any() for own in starts)

    @cached_property
    def table(self) -> Table:
        return Table.of(self.flow, [solute.inlet for solute in self.group.solutes], self.duration)

    @property
    def reading_shape(self) -> tuple[int, int]:
        """The probes are the outlet, each section's flux-weighted C, and each one's resident C."""
        return 1 + 2 * len(self.sections), len(self.group.names)

    @cached_property
    def wet_at(self) -> float:
        """Where the flow pauses just as the bed is full, round-off must not put this after the pause."""
        return float(self.flow.time_of(self.pore_volume * (1 - 1e-13))) if self.dry else 0.0

    @cached_property
    def jump_times(self) -> NDArray:
        """The start, each sudden change of flow or inlet, and the end of each pause."""
        schedules = [self.flow, *(solute.inlet for solute in self.group.solutes)]
        times, (flows, slopes) = self.table.times[:-1], self.table.lines[:, 0].T
        restarts = times[(flows == 0) & (slopes > 0)]
        jumps = [own.jumps(self.shortest_transit / 10) for own in schedules if len(own.times) > 1]
        times = np.unique(np.concatenate([[0.0], restarts, *jumps]))
        return times[times < self.duration]

    @cached_property
    def _layer_chords(self) -> list[NDArray]:
        """For each pool, as (solute, layer or 1), and zero where it is absent."""
        model, bounds = self.model, self.upper_bounds[: len(self.group.names)]
        highest = np.where(np.isfinite(bounds), bounds, self.highest_given[:, None]) + 1e-300
        chords = []
        for pool in model.pools:
            liquid, fraction = highest[pool.liquid_rows], pool.model.fraction
            held = pool.model.law.solid_in_equilibrium(liquid)
            even = model.storage[pool.liquid_rows] / fraction
            chords.append(np.maximum(np.where(held < np.inf, held, 0) / liquid, even) * (fraction > PRESENT))
        return chords

    @cached_property
    def chords(self) -> NDArray:
        """For each site, C_s / C at the highest C, or at least what would hold as much as the liquid."""
        return np.concatenate([np.zeros(0), *(own.max(1) for own in self._layer_chords)])

    @cached_property
    def in_equilibrium(self) -> list[bool]:
        """For each pool, whether it merely retards its solute, once the bed is wet."""
        return [
            own.law.is_linear
            and not own.diffusion
            and bool((np.isinf(own.rate) | (own.fraction < PRESENT)).all())
            for own in (pool.model for pool in self.model.pools)
        ]

    @cached_property
    def wet_retardation(self) -> NDArray:
        """With the pools that are `in_equilibrium`, as (solute, layer)."""
        retardation = self.retardation.copy()
        for pool in compress(self.model.pools, self.in_equilibrium):
            held = pool.model.fraction * pool.model.law.typical_partition()
            retardation[pool.liquid_rows] += held / self.porosity
        return retardation

    @cached_property
    def linearised(self) -> list[tuple[NDArray, NDArray]]:
        """Each pool's rate and partition, (solute, layer or 1). A rate law's are its slopes at the start."""
        found = []
        for pool, whole in zip(self.model.pools, self.group.model.pools, strict=True):
            rate, partition = pool.model.rate, pool.model.law.typical_partition()
            if isinstance(pool.model.law, RateLaw):
                liquid = self.highest_given[pool.liquid_rows]
                _, by_solid, by_liquid = pool.model.law.tangent(liquid, whole.initial.max(1))
                rate, partition = rate * by_liquid, np.clip(by_liquid / (by_solid + 1e-300), 1e-30, 1e30)
            found.append((rate, partition))
        return found

    @cached_property
    def holding(self) -> NDArray:
        """What a unit of C puts into a volume of bed, as (solute, layer); infinite under a rate law."""
        held = self.retardation * self.porosity
        for pool, chords in zip(self.model.pools, self._layer_chords, strict=True):
            own = pool.model
            held[pool.liquid_rows] += (
                own.fraction * chords if own.law.has_isotherm else np.where(chords, np.inf, 0)
            )
        return held

    @cached_property
    def retained(self) -> NDArray:
        """The pore volumes of each solute that the bed holds in equilibrium."""
        return self.over_pores(self.holding / self.porosity)

    @cached_property
    def transfer_units(self) -> float:
        """Of all pools, at the highest flow."""
        return (
            sum(float((rate.max(0) * self.volumes).sum()) for rate, _ in self.linearised) / self.highest_flow
        )

    @cached_property
    def mixing_volumes(self) -> NDArray:
        """Over how much liquid the bed spreads a brief change of the flow, and of each solute's inlet."""
        if not self.highest_flow:
            return np.zeros(1 + len(self.group.names))
        widths, model = np.clip(2.5 * np.sqrt(2 * self.inverse_peclet), 0.1, 1), self.group.model
        if model.is_linear and model.pools and not any(pool.model.diffusion for pool in model.pools):
            widths = widths * min(np.exp(min(self.transfer_units, 50)), max(self.retained[0] / 10, 1))
        # Through a fixed inlet, dispersion brings in more than the flow does.
        return self.pore_volume * np.append(1.0, widths / (1 + self.fixed_inlet * self.inverse_peclet))

    @cached_property
    def saturates(self) -> bool:
        """Whether a pool brings the liquid to its solubility as soon as it is wetted."""
        pools = zip(self.group.model.pools, self.linearised, strict=True)
        return any(
            isinstance(law := pool.model.law, SolubilityLimit)
            and np.isinf(rate).all()
            and np.all(law.liquid_in_equilibrium(pool.initial) >= law.solubility)
            for pool, (rate, _) in pools
        )
