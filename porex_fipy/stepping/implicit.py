"""Implicit steps of transport and exchange together, whose length follows the solution.

The method is Hairer and Wanner's L-stable SDIRK of order 4 (Solving Ordinary Differential Equations II,
table IV.6.5). Each of its stages is the backward Euler step that the FiPy terms take.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.schedule import Schedule
from porex_fipy.grains.cells import CellModel, ImplicitStep, LiquidSolver
from porex_fipy.stepping.bounds import confine
from porex_fipy.stepping.track import Track

_DIAGONAL = 1 / 4
_TABLEAU = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
_WEIGHTS = _TABLEAU[-1]
_ERROR_WEIGHTS = (_WEIGHTS - [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0]) / _DIAGONAL
# Each stage's change is guessed from earlier ones, and from the last step's final trend.
_PREDICTORS = np.array([[0] * 5, [3, 0, 0, 0, 0], [0.4, 0.6, 0, 0, 0], [0.1, -0.1, 1, 0, 0], -_ERROR_WEIGHTS])
_PREDICTORS[-1, -1] = 0
_RECALL = _DIAGONAL * np.array([1, -2, 0, 0, 0])
_FROM_STAGES = _TABLEAU / _DIAGONAL
_NODES = np.append(_TABLEAU.sum(1), 0.0)  # of the stages, and last the step's start
_ROUND_OFF = 1e-13  # of the grains' content, which may dwarf the liquid's

FAINTEST = 1e-3
"""Errors are relative to the present concentration, down to this share of the highest so far."""


class Transport(Protocol):
    """Advection and dispersion on some mesh. `flow` is in m³/s and `inlet` has a value per solute."""

    volumes: Any

    def solver(self, dt: float, flow: float, inlet: NDArray) -> LiquidSolver: ...

    def settle(
        self, liquids: NDArray, durations: NDArray, flows: NDArray, inlets: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Sum the stages' fluxes into each cell's gain per bed volume, and the amounts in and out."""

    def read(self, liquids: NDArray, flow: float, inlets: NDArray) -> NDArray:
        """The probes' readings for each of several states."""


@dataclass(frozen=True)
class Forcing:
    flow: Schedule
    inlets: list[Schedule]


class _Step(NamedTuple):
    start: float
    end: float
    state: NDArray
    mean: NDArray
    readings: NDArray  # first, mean, last
    passed: float  # volume
    entered: NDArray
    left: NDArray
    decayed: Any
    error: float
    trend: Any


class ImplicitStepper:
    """`tolerance` is the error allowed in one step, and `shortest` a step too short to matter."""

    def __init__(
        self,
        model: CellModel,
        transport: Transport,
        forcing: Forcing,
        track: Track,
        upper: NDArray,
        tolerance: float,
        shortest: float,
    ) -> None:
        self._model, self._transport, self._forcing, self._track = model, transport, forcing, track
        self._upper, self._tolerance, self._shortest = upper, tolerance, shortest
        self._dt = 1e6 * shortest
        self._trend: Any = 0.0

    def step(self, state: NDArray, start: float, end: float, wetted: Any) -> tuple[NDArray, NDArray]:
        """Take one step of a given length. Returns the state, and the first, mean and last readings."""
        step = self._attempt(state, start, end, wetted, controlled=False)
        return self._accept(state, step, wetted), step.readings

    def adaptive_step(
        self, state: NDArray, start: float, latest: float, wetted: Any
    ) -> tuple[NDArray, float]:
        """Take and record the longest step that meets the tolerance. Returns the state and the time."""
        shortest = max(self._shortest, 1e-13 * start)
        while True:
            wanted = max(self._dt, shortest)
            end = latest if start + wanted * 1.05 >= latest else start + wanted
            step = self._attempt(state, start, end, wetted, controlled=True)
            growth = min(max(0.85 * max(step.error, 1e-9) ** -0.25, 0.1), 5.0)
            self._dt = (end - start) * growth
            if step.error <= 1 or wanted <= shortest:
                if step.error > 1:
                    self._shortest = 2 * shortest  # or a tolerance below round-off would stall the run
                if end == latest and growth >= 1:
                    self._dt = max(self._dt, wanted)  # a step cut short says little about the next
                state = self._accept(state, step, wetted)
                self._track.add_step(end, *step.readings)
                return state, end

    def _attempt(self, state: NDArray, start: float, end: float, wetted: Any, controlled: bool) -> _Step:
        model, transport, solutes, dt = self._model, self._transport, self._model.solutes, end - start
        times, middle = start + _NODES * dt, start + dt / 2
        flows = self._forcing.flow.at(times, middle)
        inlets = np.array([inlet.at(times, middle) for inlet in self._forcing.inlets]).T
        scale = self._liquid_scale(state, inlets[0] * (flows[0] > 0))

        euler = ImplicitStep(model, _DIAGONAL * dt, wetted, state.shape[1])
        stages = np.empty((len(_WEIGHTS), *state.shape))
        changes = np.zeros((len(_WEIGHTS), state.size))
        for stage, weights in enumerate(_FROM_STAGES):
            base = state + (weights @ changes).reshape(state.shape)
            guess = base
            if not model.is_linear:
                guess = (
                    base
                    + (_PREDICTORS[stage] @ changes).reshape(state.shape)
                    + _RECALL[stage] * dt * self._trend
                )
            # From so good a guess one iteration serves, and the error estimate shows when it does not.
            hasty = controlled and stage < len(_WEIGHTS) - 1
            solver = transport.solver(_DIAGONAL * dt, flows[stage], inlets[stage])
            stages[stage] = euler.solve(base, solver, guess, None if hasty else 0.1 * self._tolerance * scale)
            changes[stage] = (stages[stage] - base).ravel()

        # C follows from the fluxes, so that mass balances to round-off however stiff the solves were.
        liquids, new = stages[:, :solutes], stages[-1].copy()
        mean = (_WEIGHTS @ stages.reshape(len(stages), -1)).reshape(state.shape)
        gain, entered, left = transport.settle(liquids, _WEIGHTS * dt, flows[:-1], inlets[:-1])
        decayed: Any = 0.0
        if model.decays:
            loss = dt * model.decay_rate(mean)
            gain, decayed = gain - loss, (loss * transport.volumes).sum(1)
        imbalance, unseen = gain - model.total(new - state), _ROUND_OFF * model.in_grains(state)
        new[:solutes] += (imbalance - np.maximum(np.minimum(imbalance, unseen), -unseen)) / model.storage

        passed = _WEIGHTS * flows[:-1]
        flow = passed.sum()
        weights = passed / flow if flow > 0 else _WEIGHTS
        carried = (weights @ liquids.reshape(len(stages), -1)).reshape(solutes, -1)
        moments = np.array([state[:solutes], carried, liquids[-1]])
        readings = transport.read(moments, flow, np.array([inlets[-1], weights @ inlets[:-1], inlets[-2]]))

        error = 0.0
        trend = 0.0 if model.is_linear else changes[-1].reshape(state.shape) / (_DIAGONAL * dt)
        if controlled:
            estimate = (_ERROR_WEIGHTS @ changes).reshape(state.shape)
            estimate = euler.damp(estimate, transport.solver(_DIAGONAL * dt, flows[-2], 0 * inlets[0]))
            scale = np.maximum(scale, np.abs(new[:solutes]).max(1, keepdims=True))
            error = self._error(estimate, new, readings, scale) if euler.converged else np.inf
        return _Step(start, end, new, mean, readings, flow * dt, entered, left, decayed, error, trend)

    def _liquid_scale(self, state: NDArray, inlet: NDArray) -> NDArray:
        present = np.maximum(state[: self._model.solutes].max(1), inlet)[:, None]
        return np.maximum(present, FAINTEST * self._track.highest_liquid) + 1e-300

    def _error(self, estimate: NDArray, new: NDArray, readings: NDArray, scale: NDArray) -> float:
        """The step's error as a multiple of the tolerance."""
        model = self._model
        relative = [estimate[: model.solutes] / scale]
        for pool in model.pools:
            liquid, rows = scale[pool.liquid_rows], pool.liquid_rows
            held = pool.model.law.solid_in_equilibrium(liquid)
            held = np.maximum(
                np.where(held < np.inf, held, 0), liquid * model.storage[rows] / pool.model.fraction
            )
            relative.append(pool.mean(estimate) / np.maximum(held, pool.mean(new).max(1, keepdims=True)))
        norm = np.sqrt((np.concatenate(relative) ** 2).mean(1).max())
        # An implicit step can be right at its end and still leap over a transient that a probe should show.
        first, mean, last = readings
        bulge = (np.abs(mean - (first + last) / 2) / np.maximum(scale.T, np.abs(mean))).max()
        error = max(norm, 0.1 * bulge**1.5) / self._tolerance
        return float(error) if np.isfinite(error) else np.inf

    def _accept(self, before: NDArray, step: _Step, wetted: Any) -> NDArray:
        track, state, self._trend = self._track, step.state, step.trend
        # What left above the bounds goes back into the bed, and what is missing below them comes out of it.
        outflow = step.readings[1, 0].copy()
        step.readings[:, 0] = np.minimum(np.maximum(step.readings[:, 0], 0), self._upper[: len(outflow), 0])
        returned = (outflow - step.readings[1, 0]) * step.passed
        homeless = confine(self._model, state, self._upper, self._transport.volumes, wetted, returned)
        track.entered += step.entered
        track.left += step.left - returned + homeless
        track.decayed += step.decayed
        highest = state[: self._model.solutes].max(1, keepdims=True)
        track.highest_liquid = np.maximum(track.highest_liquid, highest)
        while track.next_frame < step.end:
            share = (track.next_frame - step.start) / (step.end - step.start)
            bulge = 6 * step.mean - 3 * (before + state)
            track.add_frame(np.clip(before + share * (state - before + bulge * (1 - share)), 0, self._upper))
        if track.next_frame == step.end:
            track.add_frame(state)
        return state
