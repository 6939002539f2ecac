"""Choosing the steps on a mesh, and recording those that are accepted."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import warn
from porex_fipy.physics.laws import SolubilityLimit
from porex_fipy.physics.step import ImplicitStep, solve_locally
from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.solvers.mesh.bounds import confine
from porex_fipy.solvers.mesh.feed import Forcing
from porex_fipy.solvers.mesh.scheme import Scheme, Step, Trend
from porex_fipy.solvers.stepping.curve import parabola
from porex_fipy.solvers.stepping.recorder import DECAYED, ENTERED, HIGHEST, LEFT, Recorder
from porex_fipy.solvers.stepping.scales import FAINTEST
from porex_fipy.solvers.stepping.stall import StallWatch
from porex_fipy.typing import Values

_ORDER = 3  # the power of the step in the error estimate
_TOO_COARSE = 20  # tolerances of a step, which are a quarter of the run's
_ROUND_OFF = 1e-6  # of the solute in the bed. A step that loses more has a fault, for the ledger to show
_RUNGS = 8  # lengths of a step between one and its double


class MeshStepper:
    """`upper` bounds each row of the state, and `time_scale` is the shortest time of interest."""

    def __init__(
        self, scheme: Scheme, forcing: Forcing, recorder: Recorder, upper: NDArray, time_scale: float
    ) -> None:
        self._scheme, self._forcing, self._recorder, self._upper = scheme, forcing, recorder, upper
        self._model, self._halo = scheme.model, scheme.network.halo
        self._dt, self._time_scale = 1e-3 * time_scale, time_scale
        self._failed_at: float | None = None
        self._coarse_at: float | None = None
        self._trend = Trend(np.zeros(recorder.state.shape), np.zeros(scheme.network.cells))
        self._filled = scheme.wetting.filled(0.0)
        self._saturates = any(isinstance(pool.model.law, SolubilityLimit) for pool in self._model.pools)
        self._expected = self._first_level()

    def _first_level(self) -> NDArray:
        """About the C that loaded grains give the first liquid. Errors in the faint start count by it."""
        model, cells, comm = self._model, self._scheme.network.cells, self._halo.comm
        initial = model.initial_state(cells)
        steeped = ImplicitStep(model, self._time_scale, 1.0, cells).solve(
            initial, solve_locally, initial, None
        )
        return comm.sum(steeped[: model.solutes].sum(1, keepdims=True)) / comm.sum(cells)

    def change_scheme(self, scheme: Scheme, order: NDArray) -> None:
        """Go on with another pattern of flow, whose cells were in that `order`."""
        self._scheme, self._model = scheme, scheme.model
        self._trend = Trend(self._trend.amounts.take(order, axis=1), self._trend.filling[order])
        self._filled = self._filled[order] if isinstance(self._filled, np.ndarray) else self._filled

    def change_forcing(self, forcing: Forcing) -> None:
        self._forcing, self._upper = forcing, self._model.upper_bounds(forcing.table.highest[1:])

    @property
    def storage(self) -> NDArray:
        """The liquid's, as far as the cells have filled."""
        return self._model.storage * self._filled

    def outcome(self) -> State:
        """What a finished pass saves: how far the cells have filled, and when steps went wrong."""
        filled = self._halo.to_save(self._filled)
        return {"filled": filled, "failed_at": self._failed_at, "coarse_at": self._coarse_at}

    def snapshot(self) -> State:
        trend = {name: self._halo.to_save(value) for name, value in self._trend._asdict().items()}
        return {"dt": self._dt, **self.outcome(), **trend, **self._scheme.linear.snapshot()}

    def restore(self, saved: SavedState) -> None:
        self._filled = self._halo.restored(saved, "filled")
        if saved["failed_at"] is not None:
            self._warn_of_failure(saved["failed_at"])
        if saved.values.get("coarse_at") is not None:
            self._warn_of_coarse_step(saved["coarse_at"])
        if "dt" in saved.values:
            self._dt = saved["dt"]
            amounts, filling, correction, flow = (self._halo.restored(saved, name) for name in Trend._fields)
            # Older checkpoints have one zero for all cells.
            self._trend.amounts[:], self._trend.filling[:] = amounts, filling
            self._trend = self._trend._replace(correction=correction, flow=flow)
            self._scheme.linear.restore(saved)

    def advance(self, state: NDArray, start: float, end: float, time_step: float | None) -> NDArray:
        """Cross a stretch without a sudden change, in steps of `time_step` or of its own choice.

        It skips what the recorder has covered already.
        """
        recorder, watch = self._recorder, StallWatch(self._model, self._scheme.tolerance, end)
        parts = max(np.ceil((end - start) / time_step - 1e-9), 1) if time_step else 1
        for early, late in pairwise(np.interp(np.arange(parts + 1), [0, parts], [start, end])):
            while recorder.is_short_of(late):
                recorder.offer(state)
                now = max(recorder.time, early)
                if time_step is None:
                    state = self._adaptive_step(state, now, late, watch)
                else:
                    # The first of several steps starts from a jump, which no length of step makes smooth.
                    state = self._given_step(state, now, late, is_judged=now > start or late == end)
        return state

    def _given_step(self, state: NDArray, start: float, latest: float, is_judged: bool) -> NDArray:
        step = self._attempt(state, start, latest)
        if is_judged and step.converged and step.error > _TOO_COARSE and self._coarse_at is None:
            self._warn_of_coarse_step(start)
        return self._accept(state, step, clip=True)

    def _adaptive_step(self, state: NDArray, start: float, latest: float, watch: StallWatch) -> NDArray:
        shortest = max(1e-9 * self._time_scale, 1e-13 * start)  # taken whatever its error, as across a jump
        rejections = 0
        while True:
            wanted = max(self._dt, shortest)
            free_end = latest if start + wanted * 1.05 >= latest else start + wanted
            step = self._attempt(state, start, free_end)
            if (end := step.end) == free_end:  # steps that a table keeps short have not stalled
                watch.attempted(state, start)
            growth = min(max(0.85 * max(step.error, 1e-9) ** (-1 / _ORDER), 0.1), 5.0)
            rejections += step.error > 1
            if step.error > 1 and rejections > 2:
                growth = 0.1  # the error does not fall with the step, as across a jump
            self._dt = _rounded((end - start) * growth)
            if step.error <= 1 or wanted <= shortest:
                if (end == latest or end < free_end) and growth >= 1:
                    self._dt = max(self._dt, wanted)  # a step cut short says little about the next
                # Clipping can start the same transient in every step, so a stalling stretch is clipped last.
                return self._accept(state, step, clip=end == latest or not watch.is_stalling)
            del step  # before the next one takes as much memory

    def _attempt(self, state: NDArray, start: float, latest: float) -> Step:
        feed, liquid = self._forcing.feed(start, latest), state[: self._model.solutes]
        scale = np.maximum(self._scheme.highest(liquid), feed.inlets[1:].T * (feed.flow > 0))
        scale = np.maximum(scale, FAINTEST * self._recorder.tallies[HIGHEST, :, None]) + 1e-300
        if start < self._time_scale:
            scale = np.maximum(scale, self._expected)
        return self._scheme.attempt(state, self._filled, self._trend, feed, scale)

    def _accept(self, before: NDArray, step: Step, clip: bool) -> NDArray:
        recorder, tallies = self._recorder, self._recorder.tallies
        state, start, end = step.state, step.start, step.end
        if not step.converged and self._failed_at is None:
            self._warn_of_failure(start)
        lost = self._lost_to_round_off(before, step) if self._saturates else 0.0
        self._trend, self._filled = step.trend, step.wetness.filled
        mean = step.mean if recorder.next_frame < end else state  # before the state is clipped
        tallies[[ENTERED, LEFT, DECAYED]] += step.moved
        if clip:
            tallies[LEFT] += self._clip(step, lost)
        highest = self._scheme.highest(state[: self._model.solutes])
        tallies[HIGHEST] = np.maximum(tallies[HIGHEST], highest[:, 0])
        while recorder.next_frame < end:
            share = (recorder.next_frame - start) / (end - start)
            recorder.add_frame(np.clip(parabola(before, mean, state, share), 0, self._upper))
        if recorder.next_frame == end:
            recorder.add_frame(np.clip(state, 0, self._upper))
        recorder.add_step(end, *step.readings.values)
        return state

    def _lost_to_round_off(self, before: NDArray, step: Step) -> NDArray:
        """A pool that holds the liquid at its solubility magnifies the round-off of C up to 1e8 times."""
        model, volumes = self._model, self._scheme.network.volumes
        states = (self._filled, before), (step.wetness.filled, step.state)
        totals = [(model.filled_to(filled).total(state) * volumes).sum(1) for filled, state in states]
        old, new = self._halo.comm.sum(np.array(totals))
        lost = old - new + [1, -1, -1] @ step.moved
        return lost * (np.abs(lost) < _ROUND_OFF * old)

    def _clip(self, step: Step, lost: Values) -> NDArray:
        """Bring the state and the cup within bounds. Returns what that adds to the amount that left."""
        # What left above the bounds goes back into the bed, and what is missing below them comes out of it.
        cup, volumes = step.readings.values[:, -1], self._scheme.network.volumes
        returned = cup[1].copy()
        np.minimum(np.maximum(cup, 0), self._upper[: len(returned), 0], out=cup)
        returned = (returned - cup[1]) * step.readings.cup_volume
        model, wetted = self._model.filled_to(self._filled), step.wetness.contact
        return (
            confine(self._halo.comm, model, step.state, self._upper, volumes, wetted, returned + lost)
            - returned
        )

    def _warn_of_failure(self, time: float) -> None:
        self._failed_at = time
        warn(
            f"the equations of the step at {time:g} s did not converge, so the results may be "
            "wrong from then on. Shorten or leave out run.time_step, and improve the worst cells"
        )

    def _warn_of_coarse_step(self, time: float) -> None:
        self._coarse_at = time
        warn(
            f"run.time_step is too long for what happens at {time:g} s, so the results may be off by many "
            "times the tolerance. Shorten it, or leave it to porex"
        )


def _rounded(dt: float) -> float:
    """To a ladder of lengths. Otherwise the control amplifies round-off, up to ten million times, and
    the result would depend on the order in which ranks add up."""
    return float(2.0 ** (np.round(_RUNGS * np.log2(dt)) / _RUNGS))
