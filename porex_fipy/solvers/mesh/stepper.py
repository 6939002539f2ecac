"""Implicit steps on a mesh, by Alexander's two-stage L-stable SDIRK.

Each stage solves the monotone fluxes and the exchange together, so neither a tiny cell nor a fast one
limits the step. The limited correction is deferred to the right-hand side.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import warn
from porex_fipy.physics.cells import CellModel
from porex_fipy.physics.step import ImplicitStep, solve_locally
from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.runtime.communicator import Communicator
from porex_fipy.solvers.mesh.fluxes import Fluxes
from porex_fipy.solvers.mesh.linear import StageSolver
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.solvers.mesh.probes import Probes
from porex_fipy.solvers.mesh.readings import Reader, Readings
from porex_fipy.solvers.mesh.stage import Stage
from porex_fipy.solvers.mesh.wetting import Wetness, Wetting
from porex_fipy.solvers.stepping.control import Amounts, Setting, Step, Stepper
from porex_fipy.typing import Values

_DIAGONAL = 1 - np.sqrt(0.5)
_WEIGHTS = (1 - _DIAGONAL, _DIAGONAL)
# The local error is 0.04 dt³ y‴, and the slopes at the start and the two stages give y‴.
_ERROR_WEIGHTS = 0.081 * np.array([1 / _DIAGONAL, -1 / _DIAGONAL - 1 / (1 - _DIAGONAL), 1 / (1 - _DIAGONAL)])
_MOST_CORRECTIONS = 4
_RELAXATION = 0.7
_TOO_COARSE = 20  # tolerances of a step, which are a quarter of the run's
_RUNGS = 8  # lengths of a step between one and its double


class _Trend(NamedTuple):
    """How the amounts and the filling changed at a step's end, and the last correction with its flow."""

    amounts: Values = 0.0
    filling: Values = 0.0
    correction: NDArray | None = None
    flow: float = np.nan


class _Solved(NamedTuple):
    """A stage's state, how its amounts and filling change, and what it was solved with."""

    state: NDArray
    trend: _Trend
    wetness: Wetness
    model: CellModel
    euler: ImplicitStep
    system: Stage


class MeshStepper(Stepper):
    order = 3
    cup_probe = -1

    def __init__(
        self, setting: Setting, network: Network, fluxes: list[Fluxes], wetting: Wetting, probes: Probes
    ) -> None:
        super().__init__(setting, network.volumes)
        self._network, self._fluxes, self._wetting = network, fluxes, wetting
        self._reader = Reader(probes, fluxes, wetting, _WEIGHTS, network.halo)
        self._converged = True
        self._failed_at: float | None = None
        self._coarse_at: float | None = None
        self._stretch = 0.0, 0.0
        self._linear = StageSolver(network.smoother)
        self._trend = _Trend()
        self._filled = wetting.filled(0.0)
        self._first_pass = setting.time_scale
        self._expected = _first_level(self._comm, self._model, network.cells, setting.time_scale)

    @property
    def storage(self) -> NDArray:
        """The liquid's, as far as the cells have filled."""
        return self._model.storage * self._filled

    def outcome(self) -> State:
        """What a finished pass saves: how far the cells have filled, and when steps went wrong."""
        filled = self._network.halo.to_save(self._filled)
        return {"filled": filled, "failed_at": self._failed_at, "coarse_at": self._coarse_at}

    def snapshot(self) -> State:
        trend = {name: self._network.halo.to_save(value) for name, value in self._trend._asdict().items()}
        return {**super().snapshot(), **self.outcome(), **trend, **self._linear.snapshot()}

    def restore(self, saved: SavedState) -> None:
        halo = self._network.halo
        self._filled = halo.restored(saved, "filled")
        if saved["failed_at"] is not None:
            self._warn_of_failure(saved["failed_at"])
        if saved.values.get("coarse_at") is not None:
            self._warn_of_coarse_step(saved["coarse_at"])
        if "dt" in saved.values:
            super().restore(saved)
            self._trend = _Trend(*(halo.restored(saved, name) for name in _Trend._fields))
            self._linear.restore(saved)

    def advance(self, state: NDArray, start: float, end: float, time_step: float | None) -> NDArray:
        self._stretch = start, end
        return super().advance(state, start, end, time_step)

    def _rounded(self, dt: float) -> float:
        """To a ladder of lengths. Otherwise the control amplifies round-off, up to ten million times, and
        the result would depend on the order in which ranks add up."""
        return float(2.0 ** (np.round(_RUNGS * np.log2(dt)) / _RUNGS))

    def _attempt(self, state: NDArray, start: float, end: float, controlled: bool) -> Step:
        solutes, schedule = self._model.solutes, self._forcing.flow
        dt, middle = end - start, (start + end) / 2
        flow, injected = float(schedule.at(middle)), schedule.integral(np.array([start, end]))
        times = np.array([start + _DIAGONAL * dt, end])
        inlets = np.array([inlet.at(times, middle) for inlet in self._forcing.inlets]).T
        scale = self._liquid_scale(state, inlets[1] * (flow > 0))
        if start < self._first_pass:
            scale = np.maximum(scale, self._expected)
        wetnesses = self._wetting.stages(injected[0], injected[1], _DIAGONAL)

        self._linear.converged = True
        early, late, moved = self._stages(state, dt, flow, inlets, wetnesses, scale)
        self._converged = self._linear.converged and early.euler.converged and late.euler.converged
        liquids = [values[:solutes] for values in (state, early.state, late.state)]
        readings = self._reader.read(liquids, wetnesses, injected, flow)
        error = self._step_error(dt, early.trend, late, readings, scale) if self._converged else np.inf
        # The first of several steps starts from a jump, which no length of step makes smooth.
        counts = not controlled and (start > self._stretch[0] or end == self._stretch[1])
        if counts and self._converged and error > _TOO_COARSE and self._coarse_at is None:
            self._warn_of_coarse_step(start)
        return Step(
            start,
            end,
            late.state,
            _WEIGHTS[0] * early.state + _WEIGHTS[1] * late.state,
            readings.values,
            Amounts(readings.cup_volume, *moved),
            error,
            (late.trend, late.wetness.filled),
            late.model,
            late.wetness.contact,
        )

    def _stages(
        self,
        state: NDArray,
        dt: float,
        flow: float,
        inlets: NDArray,
        wetnesses: tuple[Wetness, Wetness],
        scale: NDArray,
    ) -> tuple[_Solved, _Solved, NDArray]:
        """Both stages, and the amounts that entered, left and decayed."""
        solutes, span = self._model.solutes, _DIAGONAL * dt
        correction = self._trend.correction if flow and abs(self._trend.flow / flow - 1) < 0.2 else None
        # While cells fill it is the amounts, not the concentrations, that the stages combine.
        amounts, filled = _times_liquid(state, solutes, self._filled), self._filled
        stages: list[_Solved] = []
        moved = np.zeros((3, solutes))
        for wetness, inlet, weight in zip(wetnesses, inlets, _WEIGHTS, strict=True):
            if stages:
                amounts = amounts + _WEIGHTS[0] * dt * stages[0].trend.amounts
                filled = filled + _WEIGHTS[0] * dt * stages[0].trend.filling
            if not stages or wetness is not stages[0].wetness:
                model = self._with_filling(wetness.filled)
                euler = ImplicitStep(model, span, wetness.contact, state.shape[1])
                system = Stage(self._network, self._fluxes, self._linear, span)
                for fluxes in self._fluxes:
                    fluxes.set_conditions(flow, wetness, self._wetting.closed)
            base = _times_liquid(amounts, solutes, 1 / wetness.filled)
            state, correction = self._solve_stage(euler, system, base, state, inlet, correction, scale)
            gained = _times_liquid(state, solutes, wetness.filled) - amounts
            trend = _Trend(gained / span, (wetness.filled - filled) / span, correction, flow)
            stages.append(_Solved(state, trend, wetness, model, euler, system))
            moved += weight * dt * self._ledger_rates(model, state, inlet)
        return stages[0], stages[1], self._comm.sum(moved)

    def _ledger_rates(self, model: CellModel, state: NDArray, inlet: NDArray) -> NDArray:
        """How fast each solute enters, leaves and decays."""
        rates = np.zeros((3, model.solutes))
        for solute, fluxes in enumerate(self._fluxes):
            rates[0, solute] = fluxes.inflow(state[solute], inlet[solute])
            rates[1, solute] = fluxes.draining @ state[solute, self._network.outlet_cells]
        if model.decays:
            rates[2] = model.decay_rate(state) @ self._network.volumes
        return rates

    def _step_error(
        self, dt: float, early: _Trend, late: _Solved, readings: Readings, scale: NDArray
    ) -> float:
        solutes, filled = self._model.solutes, late.wetness.filled
        liquid = late.state[:solutes]
        weighted = list(zip(dt * _ERROR_WEIGHTS, [self._trend, early, late.trend], strict=True))
        estimate = np.asarray(sum(weight * trend.amounts for weight, trend in weighted))
        # A cell's filling has kinks, but the stages follow those exactly.
        estimate[:solutes] -= liquid * sum(weight * trend.filling for weight, trend in weighted)
        estimate = _times_liquid(estimate, solutes, 1 / filled)
        estimate = late.euler.damp(estimate, late.system.given(0.0, np.zeros(liquid.shape), 0.2))
        scale = np.maximum(scale, self._highest(np.abs(liquid)))
        weights = self._network.pore_shares * np.minimum(filled, 1)
        return self._error(estimate, late.state, readings.values * readings.wet_shares, scale, weights)

    def _accept(self, before: NDArray, step: Step, clip: bool = True) -> NDArray:
        if not self._converged and self._failed_at is None:
            self._warn_of_failure(step.start)
        state = super()._accept(before, step, clip)
        self._trend, self._filled = step.trend
        return state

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

    def _with_filling(self, filled: Values) -> CellModel:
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
        sources = supply if correction is None else supply + correction
        new = euler.solve(base, system.given(sources, guess[:solutes], 0.03), guess, None)
        for _ in range(_MOST_CORRECTIONS):
            guess, liquids = new, zip(self._fluxes, new, inlet, strict=False)
            fresh = np.array([fluxes.correction(liquid, value) for fluxes, liquid, value in liquids])
            if correction is not None and any(fluxes.overshoots for fluxes in self._fluxes):
                fresh += (1 - _RELAXATION) * (correction - fresh)
            correction = fresh
            solver = system.given(supply + correction, guess[:solutes], 0.01)
            new = euler.solve(base, solver, guess, 0.1 * self._tolerance * scale)
            reach = np.maximum(scale, self._highest(np.abs(new[:solutes])))
            squared_change = ((new[:solutes] - guess[:solutes]) / reach) ** 2 @ self._network.pore_shares
            if self._comm.sum(squared_change).max() <= (2 * self._tolerance) ** 2:
                break
        assert correction is not None
        return new, correction


def _first_level(comm: Communicator, model: CellModel, cells: int, transit: float) -> NDArray:
    """About the C that loaded grains give the first liquid. Errors in the faint start count against it."""
    initial = model.initial_state(cells)
    steeped = ImplicitStep(model, transit, 1.0, cells).solve(initial, solve_locally, initial, None)
    return comm.sum(steeped[: model.solutes].sum(1, keepdims=True)) / comm.sum(cells)


def _times_liquid(state: NDArray, solutes: int, factor: Values) -> NDArray:
    if np.ndim(factor) == 0:
        return state
    scaled = state.copy()
    scaled[:solutes] *= factor
    return scaled
