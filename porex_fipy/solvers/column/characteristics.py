"""Steps that move the liquid by exactly one cell, and so keep a sharp front sharp.

At a Courant number of one the upwind operator is a shift, which has no numerical dispersion. The
liquid exchanges with the grains between shifts, and disperses on either side of each (Strang splitting).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgtsv

from porex_fipy.case.schedule import carried_amount
from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.solvers.column.operators import ABOVE, column_operators
from porex_fipy.solvers.column.problem import Column
from porex_fipy.solvers.stepping.curve import limited_slope
from porex_fipy.solvers.stepping.local import propagator, relax
from porex_fipy.solvers.stepping.recorder import Recorder

_ROUND_OFF = 1e-7  # of a cell
_CELLS_FOR_A_STEP = 8  # the wetting, or a short run, takes at least one step for so many
_BETWEEN_LOOKS = 64  # steps


class CharacteristicStepper:
    def __init__(self, column: Column, cells: int, recorder: Recorder, time_step: float | None) -> None:
        self._column, self._cells, self._recorder, self._time_step = column, cells, recorder, time_step
        self._model = column.group.model
        self._operators = column_operators(cells)
        self._inlet_conductance = self._operators.inlet_conductance * column.fixed_inlet
        self._cell_volume = column.area * column.length / cells
        self._shift_volume = column.retardation[0] * column.pore_volume / cells
        self._arrival = column.arrival_times(cells)
        self._all_wet = self._arrival[-1]
        self._matrices: tuple[float, NDArray, NDArray | None] | None = None

    def snapshot(self) -> State:
        return {"dt": self._matrices and self._matrices[0]}

    def restore(self, saved: SavedState) -> None:
        if saved["dt"] is not None:
            self._propagators(saved["dt"])

    def advance(self, state: NDArray, start: float, end: float) -> NDArray:
        column, recorder, flow = self._column, self._recorder, self._column.flow
        edges = self._step_edges(start, end)
        volumes = np.diff(edges)
        times = np.concatenate([[start], flow.time_of(edges[1:-1]), [end]])
        shift_times = np.clip(flow.time_of(edges[:-1] + volumes / 2), times[:-1], times[1:])
        amounts = [carried_amount(flow, solute.inlet, times) for solute in column.group.solutes]
        inlets = np.minimum(np.array(amounts).T / volumes[:, None], column.upper_bounds[: len(amounts), 0])
        courant = volumes / self._shift_volume
        courant[np.abs(courant - 1) < _ROUND_OFF] = 1.0
        mixing = column.dispersion(volumes / np.diff(times)) * np.diff(times)[:, None]
        mixing *= column.area * self._cells / (2 * column.length * self._shift_volume)
        slack = _ROUND_OFF * np.diff(times)
        reach = np.full((len(volumes), 2), self._cells)
        if column.closed_front:
            reach = np.searchsorted(self._arrival, np.stack([shift_times - slack, shift_times + slack], 1))

        before, after = column.probe_faces(self._cells)
        faces = np.concatenate([[self._cells], before, before + 1])
        carried, spread = np.zeros((2, len(volumes), self._model.solutes, len(faces)))
        entered = np.zeros(self._model.solutes)
        variables = recorder.checkpointer.variables
        with variables("shifts", step=0, carried=carried, spread=spread, entered=entered) as loop:
            carried, spread, entered, disperses = loop.carried, loop.spread, loop.entered, mixing.any()
            clock = shift_times[loop.step - 1] if loop.step else start
            for step in range(loop.step, len(shift_times)):
                if step % _BETWEEN_LOOKS == 0:
                    loop.step = step
                    recorder.offer(state)
                state, clock = self._exchange(state, clock, shift_times[step]), shift_times[step]
                liquid = state[: self._model.solutes]
                if disperses:
                    crossing = self._disperse(liquid, mixing[step], inlets[step], reach[step, 0])
                carried[step] = self._shift(liquid, inlets[step], courant[step])[:, faces]
                if disperses:
                    crossing += self._disperse(liquid, mixing[step], inlets[step], reach[step, 1])
                    spread[step] = crossing[:, faces]
                    entered += crossing[:, 0]
                if step % _BETWEEN_LOOKS == 0:
                    recorder.highest_liquid = np.maximum(
                        recorder.highest_liquid, liquid.max(1, keepdims=True)
                    )
                    recorder.report(clock)
        state = self._exchange(state, clock, end)
        if recorder.next_frame == end:
            recorder.add_frame(state)

        recorder.entered += (entered + courant @ inlets) * self._shift_volume
        recorder.left += courant @ carried[..., 0] * self._shift_volume
        probes = [carried[..., :1]]
        for at_faces in (carried + spread / courant[:, None, None], carried):
            probes.append(
                at_faces[..., 1 : 1 + len(before)] * (1 - after) + at_faces[..., 1 + len(before) :] * after
            )
        recorder.add_means(times[1:], volumes, np.concatenate(probes, axis=2).transpose(0, 2, 1))
        return state

    def _step_edges(self, start: float, end: float) -> NDArray:
        """The volume injected at the start of each step, and at the end of the last."""
        column, size = self._column, self._shift_volume
        first, last = column.flow.integral(start), column.flow.integral(end)
        if self._time_step is not None:
            size /= max(np.ceil(size / (self._time_step * column.highest_flow) - _ROUND_OFF), 1)
        # Whole steps keep time with the wetting front while there is one, and else with the last jump.
        origin = 0.0 if start < self._all_wet else first
        # A retarded solute may cross less than a cell while the bed wets, or in the whole run. Those steps
        # must still shrink with the cells, or every grid would make the same error.
        whole = column.flow.integral(column.duration)
        brief = min(column.pore_volume, whole) if column.dry else whole
        part = size / max(np.ceil(size * self._cells / (_CELLS_FOR_A_STEP * brief) - _ROUND_OFF), 1)
        if column.dry and column.retardation[0] > 1 and any(pool.initial.any() for pool in self._model.pools):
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

    def _shift(self, liquid: NDArray, inlet: NDArray, courant: float) -> NDArray:
        """Move the liquid by `courant` cells, and return the concentration carried through each face."""
        carried = np.concatenate([inlet[:, None], liquid], axis=1)
        if courant == 1:
            liquid[:] = carried[:, :-1]
            return carried
        upper = self._column.upper_bounds[: len(liquid)]
        beyond = np.clip(2 * liquid[:, -1:] - liquid[:, -2:-1], 0, upper)
        change = np.diff(np.concatenate([carried, beyond], axis=1))
        carried[:, 1:] += (1 - courant) / 2 * limited_slope(change[:, :-1], change[:, 1:])
        np.maximum(liquid - courant * np.diff(carried), 0, out=liquid)
        return carried

    def _disperse(self, liquid: NDArray, numbers: NDArray, inlet: NDArray, reach: int) -> NDArray:
        """Spread C over the first `reach` cells, and return what crossed each face, per cell's storage."""
        crossing = np.zeros((len(liquid), self._cells + 1))
        for solute in range(len(liquid) if reach else 0):
            values, number, moved = liquid[solute, :reach], numbers[solute], crossing[solute, : reach + 1]
            held = number * self._inlet_conductance[solute]
            # An explicit step is bounded up to a diffusion number of a third.
            driving = (
                values if number <= 1 / 3 else self._implicit_spread(values, number, held, inlet[solute])
            )
            np.subtract(driving[:-1], driving[1:], out=moved[1:-1])
            moved *= number
            moved[0] = held * (inlet[solute] - driving[0])
            if driving is values:
                values += moved[:-1]
                values -= moved[1:]
            else:
                # The solve's round-off grows with the diffusion number, and would add up over the steps.
                total, solved = values.sum() + moved[0], driving.sum()
                values[:] = driving * (total / solved if 0.5 * solved < total < 2 * solved else 1.0)
        return crossing

    def _implicit_spread(self, values: NDArray, number: float, held: float, inlet: float) -> NDArray:
        above, diagonal, below = (
            number * self._operators.dispersion_bands[ABOVE - 1 : ABOVE + 2, : len(values)]
        )
        diagonal += 1
        diagonal[0] += held
        if len(values) < self._cells:
            diagonal[-1] += below[-1]  # the face at the front is closed
        rhs = values.copy()
        rhs[0] += held * inlet
        return rhs / diagonal if len(values) == 1 else dgtsv(below[:-1], diagonal, above[1:], rhs)[3]

    def _exchange(self, state: NDArray, start: float, end: float) -> NDArray:
        recorder = self._recorder
        while recorder.next_frame < end:
            recorder.add_frame(self._relaxed(state, start, recorder.next_frame))
        new = self._relaxed(state, start, end)
        if self._model.decays:
            recorder.decayed += self._model.total(state - new).sum(1) * self._cell_volume
        return new

    def _relaxed(self, state: NDArray, start: float, end: float) -> NDArray:
        model, dt = self._model, end - start
        if dt <= 0 or not (model.pools or model.decays):
            return state
        wet = wetting = self._cells
        if start < self._all_wet:
            wet, wetting = np.searchsorted(self._arrival, [start + _ROUND_OFF * dt, end - _ROUND_OFF * dt])
        if model.is_linear:
            when_wet, when_dry = self._propagators(dt)
            new = when_wet @ state
            if wet < self._cells:
                new[:, wet:] = state[:, wet:] if when_dry is None else when_dry @ state[:, wet:]
            cells = slice(wet, wetting)
        else:
            new, cells = state.copy(), slice(0, self._cells if model.decays else wetting)
        if cells.stop > cells.start:
            wetted = np.clip((end - self._arrival[cells]) / dt, 0, 1) * (
                np.arange(cells.start, cells.stop) < wetting
            )
            tolerance = 1e-7 * np.maximum(
                self._recorder.highest_liquid, state[: model.solutes].max(1, keepdims=True)
            )
            new[:, cells] = relax(model, state[:, cells], dt, wetted, self._column.upper_bounds, tolerance)
        return new

    def _propagators(self, dt: float) -> tuple[NDArray, NDArray | None]:
        if self._matrices is None or abs(dt / self._matrices[0] - 1) > 1e-8:
            when_dry = propagator(self._model, dt, 0.0) if self._model.decays else None
            self._matrices = dt, propagator(self._model, dt, 1.0), when_dry
        return self._matrices[1:]
