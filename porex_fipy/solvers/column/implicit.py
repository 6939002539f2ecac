"""The column's implicit stepper: its arrays, and the stretches of steps that it hands to the kernel."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.packed import Packing
from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.solvers.column.control import (
    CELLS,
    DT,
    FRAMES,
    FREE_ATTEMPTS,
    SLIVER,
    STEPS,
    TIME,
    WORK,
    Log,
    Plan,
    Stretch,
    advance,
)
from porex_fipy.solvers.column.grid import Grid
from porex_fipy.solvers.column.layout import Layout
from porex_fipy.solvers.column.phases import Kind, Phase
from porex_fipy.solvers.column.problem import FEWEST_FOR_A_FRONT, Column, Resolution
from porex_fipy.solvers.column.sdirk import Work
from porex_fipy.solvers.column.transport import Transport
from porex_fipy.solvers.stepping.recorder import Recorder
from porex_fipy.solvers.stepping.stall import StallWatch

_MOST_STEPS = 200  # between two returns to Python, for progress, signals and checkpoints
_MOST_WORK = 1e6  # likewise, in values stepped
_FEWEST_CELLS = 64
_SHOCK = 0.07  # the second difference of C, over its scale, at which convection is of first order
_MOST_RETAINED = 30  # pore volumes, beyond which the liquid merely follows the grains


class ImplicitStepper:
    """Crosses the phases of one pass that are not sharp. Its state is on the cells that it has in use."""

    def __init__(
        self, column: Column, layout: Layout, resolution: Resolution, packing: Packing, recorder: Recorder
    ) -> None:
        self._column, self._resolution, self._packing, self._recorder = column, resolution, packing, recorder
        self._layout, cells, packed = layout, resolution.cells, packing.packed
        self._grid = Grid.uniform(cells, layout.probe_faces[0], layout.firsts[1:-1])
        self._transport, self._work = Transport.of(column, layout), Work.of(packed, cells)
        self._values, self._liquid = (
            own.take(layout.firsts[:-1], axis=-1, mode="clip") for own in (packed.values, packed.liquid)
        )
        self._state, self._time_scale = (
            np.empty(recorder.state.shape),
            min(column.shortest_transit, column.duration),
        )
        self._follows_grains = bool(column.retained.min() > _MOST_RETAINED * column.retardation.max())
        self._clock = np.zeros(WORK + 1)
        self._clock[DT] = 1e-3 * self._time_scale

    def snapshot(self) -> State:
        cells = int(self._clock[CELLS])
        in_use = {
            "widths": self._grid.widths[:cells],
            "state": self._state[:, :cells],
            "dry": self._work.dry[0],
        }
        return {"dt": self._clock[DT], "cells": cells} | (in_use if cells else {})

    def restore(self, saved: SavedState) -> None:
        self._clock[DT] = saved["dt"]
        if cells := saved.values.get("cells"):
            self._clock[CELLS], self._work.dry[0] = cells, saved["dry"]
            self._grid.widths[:cells], self._state[:, :cells] = saved["widths"], saved["state"]

    @property
    def has_cells(self) -> bool:
        return bool(self._clock[CELLS])

    def let_go(self) -> None:
        """Another stepper goes on from the recorder's state. What that leaves may need short steps."""
        self._clock[CELLS], packed, layer = 0, self._packing.packed, self._layout.layer
        for by_layer, by_cell in ((self._values, packed.values), (self._liquid, packed.liquid)):
            by_cell[:] = by_layer[..., layer[: by_cell.shape[-1]]]
        self._shorten_step()

    def _shorten_step(self) -> None:
        """A long one could leap over the transient that follows."""
        self._clock[DT] = min(
            self._clock[DT], 0.03 * np.sqrt(self._resolution.step_tolerance) * self._time_scale
        )

    def advance(self, phase: Phase) -> None:
        """From the recorder's time to the end of the phase."""
        if not self.has_cells:
            self._take_over(phase.kind is Kind.FILLING)
        for end, tolerance in self._resolution.stretches(phase.end):
            if self._recorder.is_short_of(end):
                self._cross(phase.kind, end, tolerance)
        if phase.kind is Kind.FILLING:  # the outlet opens
            self._shorten_step()
        if (
            phase.kind is Kind.WETTING
        ):  # each step ends as a cell starts to exchange, which its ends would show
            self._recorder.keep_only_means(phase.start, self._column.flow)

    def _cross(self, kind: Kind, end: float, tolerance: float) -> None:
        column, recorder, clock, resolution = self._column, self._recorder, self._clock, self._resolution
        growing, cells = kind is Kind.FILLING, resolution.cells
        plan = self._plan(growing, tolerance)
        stretch = Stretch(
            end=float(end),
            tolerance=float(tolerance),
            time_scale=float(self._time_scale),
            time_step=float(resolution.time_step or 0),
            cell_volume=self._layout.cell_volume,
            widest=float(cells // _FEWEST_CELLS if self._merges() else 1),
            roughness=float(resolution.roughness * tolerance),
            curvature=float(np.clip(30 * column.inverse_peclet.max(), 0.03, 0.5))
            if column.highest_flow
            else 0.5,
            is_linear=column.group.model.is_linear,
            reference_flow=float(column.group.model.reference_flow),
            shock=_SHOCK * self._has_shocks(),
            decays=column.group.model.decays,
            growing=growing,
            controlled=not (resolution.time_step or kind is Kind.WETTING),
            clips=True,
            clips_liquid=not self._follows_grains,
            leaps=column.group.model.has_kinks,
            most_work=_MOST_WORK,
        )
        watch = StallWatch(column.group.model, tolerance, end)
        arrays = self._packing.packed, self._transport, self._grid, self._work, self._state, column.table
        while recorder.is_short_of(end):
            recorder.offer(recorder.state)
            clock[TIME], clock[FRAMES] = recorder.time, recorder.taken
            times, readings = np.empty(_MOST_STEPS), np.empty((_MOST_STEPS, 3, *column.reading_shape))
            log = Log(clock, times, readings, recorder.tallies, recorder.all_frames, recorder.state)
            advance(
                *arrays, plan, stretch._replace(clips=False, shock=0.0) if watch.is_stalling else stretch, log
            )
            self._packing.check()
            recorder.taken, steps = int(clock[FRAMES]), int(clock[STEPS])
            recorder.work += clock[WORK]
            recorder.add_steps(times[:steps].copy(), readings[:steps].copy())
            if stretch.controlled:
                watch.attempted(recorder.state, recorder.time, int(clock[FREE_ATTEMPTS]))

    def _merges(self) -> bool:
        """Under strong dispersion, the flux through a section would jump with every change of the cells."""
        column, resolution = self._column, self._resolution
        is_sensitive = len(column.sections) and (
            not column.highest_flow or column.inverse_peclets(column.highest_flow).max() > 0.05
        )
        return bool(resolution.roughness) and resolution.cells >= FEWEST_FOR_A_FRONT and not is_sensitive

    def _has_shocks(self) -> bool:
        """A liquid that follows the grains through a film would jump with every change of the upwinding."""
        column, cells = self._column, self._resolution.cells
        if cells < FEWEST_FOR_A_FRONT or column.group.model.is_linear:
            return False
        pools = zip(column.group.model.pools, column.linearised, strict=True)
        fastest = max(
            (rate.min(0).max() for pool, (rate, _) in pools if not pool.model.diffusion), default=0.0
        )
        return not self._follows_grains or bool(
            fastest * column.shortest_transit > 100 * column.pore_volume / column.volume * cells
        )

    def _take_over(self, growing: bool) -> None:
        self._state[:], self._grid.widths[:], self._clock[CELLS] = (
            self._recorder.state,
            1.0,
            self._resolution.cells,
        )
        if growing:
            self._work.dry[:], self._grid.widths[0], self._clock[CELLS] = self._state[:, 0], SLIVER, 1

    def _plan(self, growing: bool, tolerance: float) -> Plan:
        column, layout, request = self._column, self._layout, self._recorder.request
        arrivals: NDArray = np.empty(0)
        if growing:
            arrivals = layout.arrival_times(1.0)
        elif column.dry and column.group.model.pools and self._recorder.time < column.wet_at * (1 - 1e-9):
            # What leaks ahead of saturated cells was found to converge at second order only with this share.
            arrivals = layout.arrival_times(0.25 if column.saturates else 0.5)
        levels = (
            np.full(len(column.group.names), np.inf) if request.stop_levels is None else request.stop_levels
        )
        slack = tolerance * column.mixing_volumes
        return Plan(
            arrivals,
            column.jump_times,
            slack,
            column.upper_bounds[:, 0].copy(),
            column.chords,
            levels,
            request.frame_times,
            self._values,
            self._liquid,
            layout.pores,
        )
