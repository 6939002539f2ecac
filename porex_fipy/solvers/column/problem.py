"""A uniform column with one group of solutes, in SI."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.chemistry import Group
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.spatial import uniform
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
    eased: tuple[tuple[float, float], ...] = ()
    """From each of these times on, steps keep the tolerance with which an earlier pass was right there."""

    def stretches(self, end: float) -> list[tuple[float, float]]:
        """When each tolerance ends, up to `end`, and its value."""
        ends = [min(time, end) for time, _ in self.eased] + [end]
        return list(zip(ends, [self.step_tolerance, *(own for _, own in self.eased)], strict=True))


@dataclass(frozen=True)
class Column:
    length: float
    area: float
    porosity: float
    flow: Schedule
    dry: bool
    closed_front: bool
    group: Group
    duration: float
    sections: NDArray

    @property
    def pore_volume(self) -> float:
        return self.porosity * self.area * self.length

    @cached_property
    def retardation(self) -> NDArray:
        return np.array([solute.retardation for solute in self.group.solutes], dtype=float)

    @cached_property
    def fixed_inlet(self) -> NDArray:
        return np.array([solute.inlet_condition == "fixed" for solute in self.group.solutes])

    @cached_property
    def spreading(self) -> NDArray:
        """φ D* at rest and for each unit of flow, as (solute, 2)."""
        solutes = self.group.solutes
        return np.array(
            [[self.porosity * uniform(s.dispersion), uniform(s.dispersivity) / self.area] for s in solutes]
        )

    def dispersion(self, flow: float | NDArray) -> NDArray:
        """φ D* at a flow rate, with a last axis over the solutes."""
        return self.spreading[:, 0] + np.multiply.outer(flow, self.spreading[:, 1])

    @cached_property
    def highest_flow(self) -> float:
        return self.flow.highest(self.duration)

    @cached_property
    def inverse_peclet(self) -> NDArray:
        """Of each solute, at the highest flow."""
        return self.dispersion(self.highest_flow) * self.area / (self.highest_flow * self.length)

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
    def chords(self) -> NDArray:
        """For each site, C_s / C at the highest C, or at least what would hold as much as the liquid."""
        model, bounds = self.group.model, self.upper_bounds[: len(self.group.names)]
        highest = np.where(np.isfinite(bounds), bounds, self.highest_given[:, None]) + 1e-300
        chords = [np.zeros(0)]
        for pool in model.pools:
            liquid = highest[pool.liquid_rows]
            held = pool.model.law.solid_in_equilibrium(liquid)
            even = model.storage[pool.liquid_rows] / pool.model.fraction
            chords.append(np.maximum(np.where(held < np.inf, held, 0) / liquid, even)[:, 0])
        return np.concatenate(chords)

    @cached_property
    def in_equilibrium(self) -> list[bool]:
        """For each pool, whether it merely retards its solute, once the bed is wet."""
        pools = (pool.model for pool in self.group.model.pools)
        return [own.law.is_linear and not own.diffusion and bool(np.isinf(own.rate).all()) for own in pools]

    @cached_property
    def wet_retardation(self) -> NDArray:
        """Each solute's, with the pools that are `in_equilibrium`."""
        retardation = self.retardation.copy()
        for pool in compress(self.group.model.pools, self.in_equilibrium):
            held = pool.model.fraction * pool.model.law.typical_partition()
            retardation[pool.liquid_rows] += held[:, 0] / self.porosity
        return retardation

    @cached_property
    def linearised(self) -> list[tuple[NDArray, NDArray]]:
        """Each pool's rate and partition, (solute, 1). A rate law's are from its slopes at the start."""
        found = []
        for pool in self.group.model.pools:
            rate, partition = pool.model.rate, pool.model.law.typical_partition()
            if isinstance(pool.model.law, RateLaw):
                liquid = self.highest_given[pool.liquid_rows]
                _, by_solid, by_liquid = pool.model.law.tangent(liquid, pool.initial[:, 0])
                rate, partition = rate * by_liquid, np.clip(by_liquid / (by_solid + 1e-300), 1e-30, 1e30)
            found.append((rate, partition))
        return found

    @cached_property
    def retained(self) -> NDArray:
        """The pore volumes of each solute that the bed holds in equilibrium; infinite under a rate law."""
        model, site = self.group.model, 0
        held = model.storage[:, 0].copy()
        for pool in model.pools:
            chords, site = self.chords[site : site + len(pool.solutes)], site + len(pool.solutes)
            held[pool.liquid_rows] += (
                pool.model.fraction[:, 0] * chords if pool.model.law.has_isotherm else np.inf
            )
        return held / self.porosity

    @cached_property
    def mixing_volumes(self) -> NDArray:
        """Over how much liquid the bed spreads a brief change of the flow, and of each solute's inlet."""
        if not self.highest_flow:
            return np.zeros(1 + len(self.group.names))
        widths, model = np.clip(2.5 * np.sqrt(2 * self.inverse_peclet), 0.1, 1), self.group.model
        if model.is_linear and model.pools and not any(pool.model.diffusion for pool in model.pools):
            units = sum(pool.model.rate.max() for pool in model.pools) * self.shortest_transit / self.porosity
            widths = widths * min(np.exp(min(units, 50)), max(self.retained[0] / 10, 1))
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

    def arrival_times(self, cells: int, share: float = 0.5) -> NDArray:
        """When the front has crossed that share of each cell. A cell that exchanges from its centre on does
        so for as long as its parts do on average, and releases no solute ahead of the front."""
        if not self.dry:
            return np.zeros(cells)
        return self.flow.time_of((np.arange(cells) + share) / cells * self.pore_volume * (1 - 1e-13))

    def probe_faces(self, cells: int) -> tuple[NDArray, NDArray]:
        """For each section, the face before it and the weight of the face after it."""
        place = np.minimum(self.sections / self.length, 1) * cells
        before = np.minimum(place.astype(int), cells - 1)
        return before, place - before
