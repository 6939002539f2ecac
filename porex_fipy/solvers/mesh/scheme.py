"""One implicit step on a mesh, and its error.

Each stage solves the monotone fluxes and the exchange together, so neither a tiny cell nor a fast one
limits the step. The limited correction is deferred to the right-hand side.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import kernel
from porex_fipy.physics.cells import CellModel
from porex_fipy.physics.step import ImplicitStep
from porex_fipy.solvers.mesh.algebra import mean_square
from porex_fipy.solvers.mesh.correction import Correction
from porex_fipy.solvers.mesh.dispersion import Dispersion
from porex_fipy.solvers.mesh.feed import Feed
from porex_fipy.solvers.mesh.fluxes import Fluxes
from porex_fipy.solvers.mesh.linear import KEPT_REDUCTION, StageSolver
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.solvers.mesh.probes import Probes
from porex_fipy.solvers.mesh.readings import Reader, Readings
from porex_fipy.solvers.mesh.sdirk import DIAGONAL, WEIGHTS, local_error, stage_base
from porex_fipy.solvers.mesh.stage import Stage
from porex_fipy.solvers.mesh.wetting import Front, Wetness
from porex_fipy.threads import in_blocks
from porex_fipy.typing import Values

_MOST_CORRECTIONS = 4
_RELAXATION = 0.7


class Trend(NamedTuple):
    """How the amounts and the filling changed at a step's end, and the last correction with its flow."""

    amounts: NDArray
    filling: NDArray
    correction: NDArray | None = None
    flow: float = np.nan


@dataclass(frozen=True)
class Step:
    """A step that was tried. Its `error` is a multiple of the tolerance."""

    start: float
    end: float
    early: NDArray  # the state at the first stage
    state: NDArray
    trend: Trend
    wetness: Wetness
    readings: Readings
    moved: NDArray  # (entered, left or decayed; solute)
    converged: bool
    error: float

    @property
    def mean(self) -> NDArray:
        return WEIGHTS[0] * self.early + WEIGHTS[1] * self.state


class Scheme:
    """`tolerance` is the error allowed in one step."""

    def __init__(
        self,
        model: CellModel,
        network: Network,
        dispersions: list[Dispersion],
        wetting: Front,
        probes: Probes,
        tolerance: float,
    ) -> None:
        self.model, self.network, self.wetting, self.tolerance = model, network, wetting, tolerance
        self.linear, self._comm = StageSolver(network.smoother), network.halo.comm
        self._fluxes = [Fluxes(network, dispersion, wetting) for dispersion in dispersions]
        self._corrections = [Correction(network, fluxes) for fluxes in self._fluxes]
        self._reader = Reader(probes, self._fluxes, wetting, WEIGHTS, network.halo)
        self._euler = ImplicitStep(model, 1.0, 1.0, network.cells)
        self._zeros = np.zeros((model.solutes, network.cells))

    def highest(self, rows: NDArray) -> NDArray:
        """Over the whole bed, as a column."""
        return self._comm.max(rows.max(1, keepdims=True))

    def attempt(self, state: NDArray, filled: Values, trend: Trend, feed: Feed, scale: NDArray) -> Step:
        """`scale` is a column with the least C that each solute's errors are relative to."""
        network, solutes, dt, flow = self.network, self.model.solutes, feed.end - feed.start, feed.flow
        wetnesses = self.wetting.stages(feed.injected[0], feed.injected[1], DIAGONAL)
        correction = trend.correction if flow and abs(trend.flow / flow - 1) < 0.2 else None
        states, fills, moved = [state], [network.on_cells(filled)], np.zeros((3, solutes))
        euler = self._euler
        self.linear.converged = euler.converged = True
        for wetness, inlet, weight in zip(wetnesses, feed.inlets, WEIGHTS, strict=True):
            if len(states) == 1 or wetness is not wetnesses[0]:
                euler.restart(DIAGONAL * dt, network.on_cells(wetness.contact), wetness.filled, flow)
                system = Stage(network, self._fluxes, self.linear, DIAGONAL * dt)
                for fluxes in self._fluxes:
                    fluxes.set_conditions(flow, wetness)
            fills.append(network.on_cells(wetness.filled))
            base = stage_base(states, fills, solutes)
            new, correction, reach = self._solve_stage(system, base, states[-1], inlet, correction, scale)
            states.append(new)
            moved += weight * dt * self._ledger_rates(new, wetness.filled, inlet)
        converged = self.linear.converged and euler.converged

        readings = self._reader.read([own[:solutes] for own in states], wetnesses, feed.injected, flow)
        estimate, *slopes = local_error(states, fills, solutes, dt, trend.amounts, trend.filling)
        error = np.inf
        if converged:
            estimate = euler.damp(estimate, system.given(0 * inlet, self._zeros, self._zeros, 0.2))
            error = self._error(estimate, new, fills[-1], readings, reach)
        trend = Trend(slopes[0], slopes[1], correction, flow)
        moved = self._comm.sum(moved)
        return Step(feed.start, feed.end, states[1], new, trend, wetness, readings, moved, converged, error)

    def _solve_stage(
        self,
        system: Stage,
        base: NDArray,
        guess: NDArray,
        inlet: NDArray,
        correction: NDArray | None,
        scale: NDArray,
    ) -> tuple[NDArray, NDArray | None, NDArray]:
        """The state, its correction, and the `scale` raised to its C.

        It starts with the last correction, since extrapolating that would be unstable in long steps.
        """
        euler, solutes, reach = self._euler, len(inlet), scale

        def corrected(solve: Callable[[NDArray, NDArray, float, NDArray | None], NDArray]) -> NDArray:
            nonlocal correction, reach
            new = solve(self._zeros if correction is None else correction, guess, 0.03, None)
            for _ in range(_MOST_CORRECTIONS):
                old, correction = new, self._correction(new, inlet, correction)
                new = solve(correction, old, KEPT_REDUCTION, 0.1 * self.tolerance * scale)
                reach = np.maximum(scale, self._largest(new[:solutes]))
                rows = zip(new, old, reach[:, 0], strict=False)
                changes = np.array([mean_square(*row, self.network.pore_shares) for row in rows])
                if self._comm.sum(changes).max() <= (2 * self.tolerance) ** 2:
                    break
            return new

        def with_pools(gains: NDArray, near: NDArray, reduction: float, tolerance: NDArray | None) -> NDArray:
            return euler.solve(base, system.given(inlet, gains, near[:solutes], reduction), near, tolerance)

        def liquid_alone(capacity: NDArray, rhs: NDArray) -> NDArray:
            solve = partial(system.solve, capacity, rhs, inlet)
            return corrected(lambda gains, near, reduction, _: solve(gains, near[:solutes], reduction))

        # Linear pools need to be eliminated only once.
        state = (
            euler.solve(base, liquid_alone, guess, None) if self.model.is_linear else corrected(with_pools)
        )
        return state, correction, reach

    def _correction(self, state: NDArray, inlet: NDArray, last: NDArray | None) -> NDArray:
        gains = np.empty(self._zeros.shape)
        for solute, own in enumerate(self._corrections):
            own.gains(state[solute], inlet[solute], out=gains[solute])
        if last is not None and any(own.overshoots for own in self._corrections):
            gains += (1 - _RELAXATION) * (last - gains)
        return gains

    def _largest(self, rows: NDArray) -> NDArray:
        return self._comm.max(np.maximum(rows.max(1), -rows.min(1)))[:, None]

    def _ledger_rates(self, state: NDArray, filled: Values, inlet: NDArray) -> NDArray:
        """How fast each solute enters, leaves and decays."""
        model, rates = self.model, np.zeros((3, len(inlet)))
        for solute, fluxes in enumerate(self._fluxes):
            rates[:2, solute] = fluxes.entering(state[solute], inlet[solute]), fluxes.leaving(state[solute])
        if model.decays:
            rates[2] = np.einsum("in,n->i", model.filled_to(filled).decay_rate(state), self.network.volumes)
        return rates

    def _error(
        self, estimate: NDArray, new: NDArray, filled: NDArray, readings: Readings, scale: NDArray
    ) -> float:
        model, parts = self.model, [(estimate[: self.model.solutes], scale)]
        for pool in model.pools:
            liquid, rows = scale[pool.liquid_rows], pool.liquid_rows
            held = pool.model.law.solid_in_equilibrium(liquid)
            held = np.maximum(np.where(held < np.inf, held, 0), self.highest(pool.mean(new)))
            held = np.maximum(held, liquid * model.storage[rows] / pool.model.fraction)
            parts.append((pool.mean(estimate), held))
        squares = [
            sum(in_blocks(_error_square, len(filled), *row, self.network.pore_shares, filled))
            for errors, scales in parts
            for row in zip(errors, scales, strict=True)
        ]
        norm = np.sqrt(self._comm.sum(np.array(squares)).max())
        # An implicit step can be right at its end and still leap over a transient that a probe should show.
        first, mean, last = readings.values * readings.wet_shares
        bulge = (np.abs(mean - (first + last) / 2) / np.maximum(scale.T, np.abs(mean))).max()
        error = max(norm, 0.1 * bulge**1.5) / self.tolerance
        return float(error) if np.isfinite(error) else np.inf


@kernel
def _error_square(
    first: int, last: int, errors: NDArray, scales: NDArray, pore_shares: NDArray, filled: NDArray
) -> float:
    total, by = 0.0, np.uint32(len(scales) > 1)
    for cell in range(first, last):
        relative = errors[cell] / scales[cell * by]
        total += relative * relative * pore_shares[cell] * min(filled[cell], 1.0)
    return total
