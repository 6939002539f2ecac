"""Steps that move the liquid by exactly one cell, and so keep a sharp front sharp.

At a Courant number of one the upwind operator is a shift, which has no numerical dispersion. The
liquid exchanges with the grains between shifts, and disperses on either side of each (Strang splitting).

A layer holds a whole number of cells, which may be a little larger than those of another. The liquid then
lags by less than a cell in crossing it, and a front widens by about as much.
"""

from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.medium import PRESENT
from porex_fipy.case.schedule import carried_amount
from porex_fipy.physics.packed import FRACTION, LAW, Packing
from porex_fipy.solvers.column.layout import Layout
from porex_fipy.solvers.column.phases import Phase
from porex_fipy.solvers.column.problem import Column, Resolution
from porex_fipy.solvers.column.splitting import ROUND_OFF, Bed, Shifts, advance
from porex_fipy.solvers.stepping.recorder import ENTERED, LEFT, Recorder

_CELLS_FOR_A_STEP = 8  # the wetting, or a short run, takes at least one step for so many
_MOST_WORK = 4e6  # values stepped between two returns to Python, for progress, signals and checkpoints
_MOST_ROWS = 32  # beyond which a cell's own step is cheaper than its matrix
_PARTS = 8  # of a step in which the flow changes much


class Outdated(Exception):
    """A checkpoint is from the middle of steps that this porex takes otherwise."""


class CharacteristicStepper:
    """Crosses a sharp phase, on the pass's finest cells."""

    def __init__(
        self,
        column: Column,
        layout: Layout,
        resolution: Resolution,
        packing: Packing,
        recorder: Recorder,
        phase: Phase,
    ) -> None:
        self._column, self._packing, self._recorder = column, packing, recorder
        self._cells, self._time_step, model = resolution.cells, resolution.time_step, column.group.model
        retards = phase.retardation != column.over_pores(column.retardation)[0]
        held = (column.wet_retardation if retards else column.retardation)[0] * layout.pores
        self._phase, self._layout, self._shift_volume = phase, layout, held.min() * layout.cell_volume
        matrices, length = 2 * (model.is_linear and model.rows <= _MOST_ROWS), max(self._cells, model.rows)
        values = packing.packed.values.take(layout.firsts[:-1], axis=-1, mode="clip")
        joins = np.repeat(column.in_equilibrium, [len(pool.solutes) for pool in model.pools]) * retards
        self._bed = Bed(
            firsts=layout.firsts,
            paces=np.where(held < held.min() * (1 + 1e-13), 1.0, held.min() / held),
            partitions=np.where(joins[:, None] * (values[FRACTION] > PRESENT), values[LAW], 0.0),
            arrivals=layout.arrival_times(),
            upper=column.upper_bounds[:, 0].copy(),
            conductance=2.0 * column.fixed_inlet,
            cell_volume=layout.cell_volume,
            saturates=column.dry and column.saturates,
            is_linear=model.is_linear,
            decays=model.decays,
            propagators=np.zeros((matrices, len(held), model.rows, model.rows)),
            their_step=np.full(1, np.nan),
            states=np.empty((4, model.rows, length)),
            lines=np.empty((5, length + 1)),
        )

    def advance(self) -> None:
        column, recorder, flow, (_, start, end, _) = (
            self._column,
            self._recorder,
            self._column.flow,
            self._phase,
        )
        edges, times = self._steps(start, end)
        volumes = np.diff(edges)
        shift_times = np.clip(flow.time_of(edges[:-1] + volumes / 2), times[:-1], times[1:])
        amounts = [carried_amount(flow, solute.inlet, times) for solute in column.group.solutes]
        inlets = np.minimum(np.array(amounts).T / volumes[:, None], column.upper_bounds[: len(amounts), 0])
        courant = volumes / self._shift_volume
        courant[np.abs(courant - 1) < ROUND_OFF] = 1.0
        at_rest, by_flow = self._layout.conductances / (2 * self._shift_volume)
        mixing = np.multiply.outer(np.diff(times), at_rest) + np.multiply.outer(volumes, by_flow)
        before, after = self._layout.probe_faces
        faces = np.concatenate([[self._cells], before, before + 1])
        carried, spread = np.zeros((2, len(volumes), len(amounts), len(faces)))
        variables = recorder.checkpointer.variables
        with variables(
            "shifts", step=0, carried=carried, spread=spread, entered=np.zeros(len(amounts))
        ) as loop:
            if loop.carried.shape != carried.shape:
                raise Outdated
            carried, spread, entered = loop.carried, loop.spread, loop.entered
            clock = np.concatenate([[start], shift_times, [end]])
            flows = np.ones(len(clock) - 1)
            if reference := column.group.model.reference_flow:
                flows = np.diff(flow.integral(clock)) / (reference * np.diff(clock) + 1e-300)
            self._shift(
                Shifts(clock, flows, courant, inlets.copy(), mixing, faces, carried, spread, entered), loop
            )
        recorder.tallies[ENTERED] += (entered + courant @ inlets) * self._shift_volume
        recorder.tallies[LEFT] += courant @ carried[..., 0] * self._shift_volume
        probes = [carried[..., :1]]
        for at_faces in (carried + spread / courant[:, None, None], carried):
            probes.append(
                at_faces[..., 1 : 1 + len(before)] * (1 - after) + at_faces[..., 1 + len(before) :] * after
            )
        recorder.add_means(times[1:], volumes, np.concatenate(probes, axis=2).transpose(0, 2, 1))

    def _shift(self, shifts: Shifts, loop: SimpleNamespace) -> None:
        recorder, steps = self._recorder, len(shifts.times) - 1
        cost = (
            0.02 + 0.002 * len(recorder.state) if len(self._bed.propagators) else 0.3
        )  # of a value's implicit step
        most = max(int(_MOST_WORK / recorder.state.size), 1)
        while loop.step < steps:
            recorder.offer(recorder.state)
            self._bed.their_step[0], last = np.nan, min(loop.step + most, steps)  # as after a checkpoint
            self._packing.packed.flow[0] = shifts.flows[loop.step]
            recorded = recorder.state, recorder.tallies, recorder.request.frame_times, recorder.all_frames
            recorder.taken = advance(
                self._packing.packed, self._bed, shifts, loop.step, last, *recorded, recorder.taken
            )
            self._packing.check()
            recorder.work += (last - loop.step) * recorder.state.size * cost
            loop.step = last
            recorder.report(shifts.times[last])

    def _steps(self, start: float, end: float) -> tuple[NDArray, NDArray]:
        """The volume injected and the time at the start of each step, and at the end of the last.

        A step's reading is a parabola in volume, so one in which the flow changes much is split.
        """
        flow, edges = self._column.flow, self._step_edges(start, end)
        times = np.concatenate([[start], flow.time_of(edges[1:-1]), [end]])
        if len(flow.times) == 1:
            return edges, times
        early, late = times[:-1], times[1:]
        flows = flow.at(np.array([early + 1e-6 * (late - early), late - 1e-6 * (late - early)]))
        uneven = np.ptp(flows, axis=0) > 0.1 * flows.max(0)
        parts = (early[uneven] + np.arange(1, _PARTS)[:, None] / _PARTS * (late - early)[uneven]).ravel()
        knots = flow.times[(flow.times > start) & (flow.times < end)]
        extra = np.concatenate([parts, knots[uneven[np.searchsorted(times, knots) - 1]]])
        volumes = flow.integral(extra)
        place = np.clip(np.searchsorted(edges, volumes), 1, len(edges) - 1)
        is_new = np.minimum(volumes - edges[place - 1], edges[place] - volumes) > 1e-4 * self._shift_volume
        volumes, unique = np.unique(volumes[is_new], return_index=True)
        return np.sort(np.append(edges, volumes)), np.sort(np.append(times, extra[is_new][unique]))

    def _step_edges(self, start: float, end: float) -> NDArray:
        """The volume injected at the start of each step, and at the end of the last."""
        column, size = self._column, self._shift_volume
        first, last = column.flow.integral(start), column.flow.integral(end)
        if self._time_step is not None:
            size /= max(np.ceil(size / (self._time_step * column.highest_flow) - ROUND_OFF), 1)
        # Whole steps keep time with the wetting front while there is one, and else with the last jump.
        origin = 0.0 if start < self._bed.arrivals[-1] else first
        # A retarded solute may cross less than a cell while the bed wets, or in the whole run. Those steps
        # must still shrink with the cells, or every grid would make the same error.
        whole = column.flow.integral(column.duration)
        is_wetting = start < column.wet_at * (1 - 1e-9)
        brief = min(column.pore_volume, whole) if is_wetting else whole
        part = size / max(np.ceil(size * self._cells / (_CELLS_FOR_A_STEP * brief) - ROUND_OFF), 1)
        if (
            is_wetting
            and column.retardation.max() > 1
            and any(pool.initial.any() for pool in column.group.model.pools)
        ):
            # Loaded cells that wet within one step would share the passing liquid unevenly.
            part = min(part, column.pore_volume / self._cells)

        def multiples(of: float, after: float, before: float) -> NDArray:
            counts = np.floor((after - origin) / of + 1e-4) + 1, np.ceil((before - origin) / of - 1e-4)
            return origin + np.arange(*counts) * of

        edges = multiples(size, first, last)
        if part < size and first < brief:
            edges = edges[edges > brief]
            edges = np.append(multiples(part, first, edges[0] if len(edges) else last), edges)
        return np.concatenate([[first], edges, [last]])
