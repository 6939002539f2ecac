"""Implicit steps on a mesh, by Alexander's two-stage L-stable SDIRK.

Each stage solves the monotone fluxes and the exchange together, so neither a tiny cell nor a fast one
limits the step. The limited correction is deferred to the right-hand side.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.grains.cells import CellModel, ImplicitStep, solve_locally
from porex_fipy.stepping.control import Amounts, Setting, Step, Stepper
from porex_fipy.transport.fluxes import Fluxes
from porex_fipy.transport.linear import StageSolver
from porex_fipy.transport.network import Network
from porex_fipy.transport.probes import Probes
from porex_fipy.transport.stage import Stage
from porex_fipy.transport.wetting import Wetness, Wetting

_DIAGONAL = 1 - np.sqrt(0.5)
_WEIGHTS = (1 - _DIAGONAL, _DIAGONAL)
# The local error is 0.04 dt³ y‴, and the slopes at the start and the two stages give y‴.
_ERROR_WEIGHTS = 0.081 * np.array([1 / _DIAGONAL, -1 / _DIAGONAL - 1 / (1 - _DIAGONAL), 1 / (1 - _DIAGONAL)])
_MOST_CORRECTIONS = 4


class _Trend(NamedTuple):
    """How the amounts and the filling changed at a step's end, and the last correction with its flow."""

    amounts: Any = 0.0
    filling: Any = 0.0
    correction: NDArray | None = None
    flow: float = np.nan


class MeshStepper(Stepper):
    order = 3
    cup_probe = -1

    def __init__(
        self, setting: Setting, network: Network, fluxes: list[Fluxes], wetting: Wetting, probes: Probes
    ) -> None:
        super().__init__(setting, network.volumes)
        self._network, self._fluxes, self._wetting, self._probes = network, fluxes, wetting, probes
        self._linear = StageSolver()
        self._trend = _Trend()
        self._filled = wetting.filled(0.0)
        self.model = self._model
        self._first_pass = setting.time_scale
        self._expected = _first_level(self._model, network.cells, setting.time_scale)

    def _attempt(self, state: NDArray, start: float, end: float, controlled: bool) -> Step:
        solutes, schedule, dt, middle = (
            self._model.solutes,
            self._forcing.flow,
            end - start,
            (start + end) / 2,
        )
        flow, injected = float(schedule.at(middle)), schedule.integral(np.array([start, end]))
        times = np.array([start + _DIAGONAL * dt, end])
        inlets = np.array([inlet.at(times, middle) for inlet in self._forcing.inlets]).T
        scale = self._liquid_scale(state, inlets[1] * (flow > 0))
        if start < self._first_pass:
            scale = np.maximum(scale, self._expected)
        wetnesses = self._wetting.stages(injected[0], injected[1], _DIAGONAL)
        trend: _Trend = self._trend
        correction = trend.correction if flow and abs(trend.flow / flow - 1) < 0.2 else None

        # While cells fill it is the amounts, not the concentrations, that the stages combine.
        amounts, filled = _times_liquid(state, solutes, self._filled), self._filled
        stages, slopes, fillings = [], [trend.amounts], [trend.filling]
        entered, left, decayed = np.zeros((3, solutes))
        new, converged = state, True
        for index, (wetness, inlet, weight) in enumerate(zip(wetnesses, inlets, _WEIGHTS, strict=True)):
            if index:
                amounts, filled = (
                    amounts + _WEIGHTS[0] * dt * slopes[-1],
                    filled + _WEIGHTS[0] * dt * fillings[-1],
                )
            if index == 0 or wetness is not wetnesses[0]:
                model = self._with_filling(wetness.filled)
                euler = ImplicitStep(model, _DIAGONAL * dt, wetness.contact, state.shape[1])
                solver = Stage(self._network, self._fluxes, self._linear, _DIAGONAL * dt)
                for fluxes in self._fluxes:
                    fluxes.set_conditions(flow, wetness, self._wetting.closed)
            base = _times_liquid(amounts, solutes, 1 / wetness.filled)
            new, correction = self._solve_stage(euler, solver, base, new, inlet, correction, scale)
            converged &= euler.converged
            stages.append(new)
            slopes.append((_times_liquid(new, solutes, wetness.filled) - amounts) / (_DIAGONAL * dt))
            fillings.append((wetness.filled - filled) / (_DIAGONAL * dt))
            for solute, fluxes in enumerate(self._fluxes):
                entered[solute] += weight * dt * fluxes.inflow(new[solute], inlet[solute])
                left[solute] += weight * dt * (fluxes.draining @ new[solute, self._network.outlet_cells])
            if model.decays:
                decayed += weight * dt * (model.decay_rate(new) @ self._network.volumes)

        readings, wet_shares, passed = self._read(state, stages, wetnesses, injected, flow)
        error = 0.0
        if controlled:
            estimate = dt * sum(weight * slope for weight, slope in zip(_ERROR_WEIGHTS, slopes, strict=True))
            # A cell's filling has kinks, but the stages follow those exactly.
            estimate[:solutes] -= (
                new[:solutes] * dt * sum(w * f for w, f in zip(_ERROR_WEIGHTS, fillings, strict=True))
            )
            estimate = _times_liquid(estimate, solutes, 1 / wetness.filled)
            estimate = euler.damp(estimate, solver.given(0.0, np.zeros((solutes, state.shape[1])), 0.2))
            weights = (
                self._network.pore_volumes * np.minimum(wetness.filled, 1) / self._network.pore_volumes.sum()
            )
            scale = np.maximum(scale, np.abs(new[:solutes]).max(1, keepdims=True))
            error = self._error(estimate, new, readings * wet_shares, scale, weights) if converged else np.inf
        mean = _WEIGHTS[0] * stages[0] + _WEIGHTS[1] * new
        trend = _Trend(slopes[-1], fillings[-1], correction, flow)
        flows = Amounts(passed, entered, left, decayed)
        return Step(
            start, end, new, mean, readings, flows, error, (trend, wetness.filled), model, wetness.contact
        )

    def _accept(self, before: NDArray, step: Step) -> NDArray:
        state = super()._accept(before, step)
        (self._trend, self._filled), self.model = step.trend, step.model
        return state

    def _with_filling(self, filled: Any) -> CellModel:
        return replace(self._model, storage=self._model.storage * filled) if np.ndim(filled) else self._model

    def _solve_stage(
        self,
        euler: ImplicitStep,
        system: Stage,
        base: NDArray,
        guess: NDArray,
        inlet: NDArray,
        correction: NDArray | None,
        scale: NDArray,
    ) -> tuple[NDArray, NDArray]:
        """Start with the last correction, since extrapolating it would be unstable in long steps."""
        solutes = len(inlet)
        supply = np.array([fluxes.supply(value) for fluxes, value in zip(self._fluxes, inlet, strict=True)])
        weights = self._network.pore_volumes / self._network.pore_volumes.sum()
        sources = supply if correction is None else supply + correction
        new = euler.solve(base, system.given(sources, guess[:solutes], 0.03), guess, None)
        for _ in range(_MOST_CORRECTIONS):
            guess, liquids = new, zip(self._fluxes, new, inlet, strict=False)
            correction = np.array([fluxes.correction(liquid, value) for fluxes, liquid, value in liquids])
            solver = system.given(supply + correction, guess[:solutes], 0.01)
            new = euler.solve(base, solver, guess, 0.1 * self._tolerance * scale)
            reach = np.maximum(scale, np.abs(new[:solutes]).max(1, keepdims=True))
            if (((new[:solutes] - guess[:solutes]) / reach) ** 2 @ weights).max() <= (
                2 * self._tolerance
            ) ** 2:
                break
        assert correction is not None
        return new, correction

    def _read(
        self,
        state: NDArray,
        stages: list[NDArray],
        wetnesses: tuple[Wetness, ...],
        injected: NDArray,
        flow: float,
    ) -> tuple[NDArray, NDArray, float]:
        """The first, mean and last readings, each probe's wet share at the start, and the cup's volume."""
        solutes, wetting, everywhere = self._model.solutes, self._wetting, np.ones(self._network.cells)
        before = wetting.exit <= injected[0] * (1 + 1e-9)
        after = before | (wetting.exit < injected[1] * (1 - 1e-9))
        during = [w.passing * everywhere if wetting.closed else after for w in wetnesses]

        def read(wet: list[NDArray]) -> tuple[NDArray, NDArray]:
            pairs = zip([state, *stages, stages[-1]], wet, strict=True)
            parts = [self._probes.read(values[:solutes], mask, flow, self._fluxes) for values, mask in pairs]
            sums, shares = (
                np.array([first, _WEIGHTS[0] * early + _WEIGHTS[1] * late, last])
                for first, early, late, last in zip(*parts, strict=True)
            )
            readings = np.divide(sums, shares, out=np.zeros(sums.shape), where=shares > 0)
            return np.where(shares > 0, readings, readings[1]), shares

        readings, shares = read([before if wetting.closed else after, *during, after])
        cup, dripping = readings[:, :1], shares[1, 0, 0]
        if not wetting.closed and not before.all():
            # An open front lets solute out of dry faces too. Sections read it, as does a dry outlet.
            whole, _ = read([everywhere] * 4)
            cup, dripping = whole[:, :1].copy(), 1.0
            if shares[1, 0, 0] > 0:
                whole[:, 0] = readings[:, 0]
            readings, shares[0, 1:] = whole, 1.0
        wet_shares = np.abs(np.concatenate([shares[0], shares[0, :1]]))
        return np.concatenate([readings, cup], axis=1), wet_shares, dripping * (injected[1] - injected[0])


def _first_level(model: CellModel, cells: int, transit: float) -> NDArray:
    """About the C that loaded grains give the first liquid. Errors in the faint start count against it."""
    initial = model.initial_state(cells)
    steeped = ImplicitStep(model, transit, 1.0, cells).solve(initial, solve_locally, initial, None)
    return steeped[: model.solutes].mean(1, keepdims=True)


def _times_liquid(state: NDArray, solutes: int, factor: Any) -> NDArray:
    if np.ndim(factor) == 0:
        return state
    scaled = state.copy()
    scaled[:solutes] *= factor
    return scaled
