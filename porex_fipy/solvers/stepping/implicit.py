"""Implicit steps of transport and exchange together, whose length follows the solution.

The method is Hairer and Wanner's L-stable SDIRK of order 4 (Solving Ordinary Differential Equations II,
table IV.6.5). Each of its stages is the backward Euler step that the FiPy terms take.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.step import ImplicitStep, LiquidSolver
from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.solvers.stepping.control import Amounts, Setting, Step, Stepper
from porex_fipy.typing import Values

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
_NEWTON = 0.01  # of the step's tolerance: later stages take up to 31 times an earlier one's error
_NEGLIGIBLE = 1e-3  # of the step's tolerance


class Transport(Protocol):
    """Advection and dispersion on some mesh. `flow` is in m³/s and `inlet` has a value per solute."""

    volumes: float

    def begin_step(self, liquid: NDArray) -> None:
        """Fix for one step whatever depends on C."""

    def solver(self, dt: float, flow: float, inlet: NDArray) -> LiquidSolver: ...

    def settle(
        self, liquids: NDArray, durations: NDArray, flows: NDArray, inlets: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Sum the stages' fluxes into each cell's gain per bed volume, and the amounts in and out."""

    def read(self, liquids: NDArray, flow: float, inlets: NDArray) -> NDArray:
        """The probes' readings for each of several states."""


class ImplicitStepper(Stepper):
    """`wetted` is the switch H, which its owner sets before each step."""

    order = 4

    def __init__(self, setting: Setting, transport: Transport) -> None:
        super().__init__(setting, transport.volumes)
        self._transport = transport
        self.wetted: Values = 1.0

    def snapshot(self) -> State:
        return {**super().snapshot(), "trend": self._trend}

    def restore(self, saved: SavedState) -> None:
        super().restore(saved)
        self._trend = saved["trend"]

    def _attempt(self, state: NDArray, start: float, end: float, controlled: bool) -> Step:
        model, transport, solutes, dt = self._model, self._transport, self._model.solutes, end - start
        wetted = self.wetted
        times, middle = start + _NODES * dt, start + dt / 2
        flows = self._forcing.flow.at(times, middle)
        inlets = np.array([inlet.at(times, middle) for inlet in self._forcing.inlets]).T
        scale = self._liquid_scale(state, inlets[0] * (flows[0] > 0))

        transport.begin_step(state[:solutes])
        euler = ImplicitStep(model, _DIAGONAL * dt, wetted, state.shape[1])
        stages = np.empty((len(_WEIGHTS), *state.shape))
        changes = np.zeros((len(_WEIGHTS), state.size))
        for stage, weights in enumerate(_FROM_STAGES):
            base = state + (weights @ changes).reshape(state.shape)
            guess = base
            if not model.is_linear:
                guess = base + (_PREDICTORS[stage] @ changes).reshape(state.shape)
                guess += _RECALL[stage] * dt * self._trend
            solver = transport.solver(_DIAGONAL * dt, flows[stage], inlets[stage])
            stages[stage] = euler.solve(base, solver, guess, _NEWTON * self._tolerance * scale)
            changes[stage] = (stages[stage] - base).ravel()

        # C follows from the fluxes, so that mass balances to round-off however stiff the solves were.
        liquids, new = stages[:, :solutes], stages[-1].copy()
        mean = (_WEIGHTS @ stages.reshape(len(stages), -1)).reshape(state.shape)
        gain, moved = self._settle(liquids, mean, _WEIGHTS * dt, flows[:-1], inlets[:-1])
        unfed = transport.solver(_DIAGONAL * dt, flows[-2], 0 * inlets[0])
        shortfall = self._shortfall(state, new, gain)
        if (np.abs(shortfall[:solutes]) > _NEGLIGIBLE * self._tolerance * scale).any():
            # In a long step the fluxes' round-off dwarfs what the liquid holds, so it takes the step too.
            change = euler.damp(shortfall, unfed)
            more = self._settle(
                change[None, :solutes], change, _WEIGHTS[-1:] * dt, flows[-2:-1], 0 * inlets[:1]
            )
            new, gain, moved = new + change, gain + more[0], moved + more[1]
            shortfall = self._shortfall(state, new, gain)
        new += shortfall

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
            estimate = euler.damp(estimate, unfed)
            scale = np.maximum(scale, np.abs(new[:solutes]).max(1, keepdims=True))
            error = self._error(estimate, new, readings, scale) if euler.converged else np.inf
        amounts = Amounts(flow * dt, *moved)
        return Step(start, end, new, mean, readings, amounts, error, trend, model, wetted)

    def _settle(
        self, liquids: NDArray, mean: NDArray, durations: NDArray, flows: NDArray, inlets: NDArray
    ) -> tuple[NDArray, NDArray]:
        """Each cell's gain per bed volume, and the amounts that entered, left and decayed."""
        gain, entered, left = self._transport.settle(liquids, durations, flows, inlets)
        if not self._model.decays:
            return gain, np.array([entered, left, 0 * left])
        loss = durations.sum() * self._model.decay_rate(mean)
        return gain - loss, np.array([entered, left, (loss * self._volumes).sum(1)])

    def _shortfall(self, old: NDArray, new: NDArray, gain: NDArray) -> NDArray:
        """The change of state, in the liquid alone, that would make each cell's balance close."""
        model, change = self._model, np.zeros(old.shape)
        imbalance, unseen = gain - model.total(new - old), _ROUND_OFF * model.in_grains(old)
        change[: model.solutes] = (
            imbalance - np.maximum(np.minimum(imbalance, unseen), -unseen)
        ) / model.storage
        return change
