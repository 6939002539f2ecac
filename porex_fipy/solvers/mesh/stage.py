"""The transport system of one Runge–Kutta stage."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import kernel
from porex_fipy.physics.step import LiquidSolver
from porex_fipy.solvers.mesh.fluxes import Fluxes
from porex_fipy.solvers.mesh.linear import StageSolver, System
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.threads import in_blocks


class Stage:
    """The monotone system under the present conditions of `fluxes`, for a backward Euler step of `dt`.

    Its rows are rates, so that the entries between cells do not depend on `dt`.
    """

    def __init__(self, network: Network, fluxes: list[Fluxes], linear: StageSolver, dt: float) -> None:
        self._network, self._fluxes, self._linear, self._dt = network, fluxes, linear, dt
        self._capacity: NDArray | None = None

    def solve(
        self,
        capacity: NDArray,
        rhs: NDArray,
        inlet: NDArray,
        gains: NDArray,
        guess: NDArray,
        reduction: float,
    ) -> NDArray:
        """As a LiquidSolver, for each solute's C at the `inlet` and the cells' `gains` by the correction.

        Arrays are (solute, cell).
        """
        if capacity is not self._capacity:
            self._complete(capacity)
        network, rates, liquid = self._network, np.empty(rhs.shape), np.empty(rhs.shape)
        for solute, fluxes in enumerate(self._fluxes):
            own = rhs[solute], gains[solute], guess[solute], rates[solute], liquid[solute]
            in_blocks(_begin, network.cells, network.volumes, self._dt, *own)
            fluxes.supply(rates[solute], inlet[solute])
        self._linear.solve(self._system, rates, guess, liquid, reduction)
        return liquid

    def given(self, inlet: NDArray, gains: NDArray, guess: NDArray, reduction: float) -> LiquidSolver:
        """The same for Newton's method, in which each result is the next guess."""

        def solve(capacity: NDArray, rhs: NDArray) -> NDArray:
            nonlocal guess
            guess = self.solve(capacity, rhs, inlet, gains, guess, reduction)
            return guess

        return solve

    def _complete(self, capacity: NDArray) -> None:
        network, own, coupling = self._network, capacity, None
        if capacity.ndim == 3:
            coupling = capacity * ((1 - np.eye(len(own)))[..., None] * (network.volumes / self._dt))
            own = np.einsum("iin->in", capacity)
        kept, lags = np.empty(own.shape), []
        for fluxes, capacities, sums in zip(self._fluxes, own, kept, strict=True):
            parts = capacities, network.volumes, self._dt, fluxes.outflow, fluxes.lagging
            lags += in_blocks(_set_diagonal, network.cells, *parts, fluxes.matrix.diagonal, sums)
            fluxes.add_openings(sums)
        # The 2-norm is at most the geometric mean of the largest sum of a row and that of a column.
        lag = network.halo.comm.max(max(lags)) * np.sqrt(network.most_links) if coupling is None else np.inf
        self._system = System([fluxes.matrix for fluxes in self._fluxes], coupling, kept, lag)
        self._capacity = capacity


@kernel
def _set_diagonal(
    first: int,
    last: int,
    capacity: NDArray,
    volumes: NDArray,
    dt: float,
    outflow: NDArray,
    lagging: NDArray,
    diagonal: NDArray,
    kept: NDArray,
) -> float:
    """Returns the largest share of its diagonal that lags in a row."""
    lag = 0.0
    for cell in range(first, last):
        kept[cell] = capacity[cell] * volumes[cell] * (1 / dt)
        diagonal[cell] = kept[cell] + outflow[cell]
        if lagging[cell] > lag * abs(diagonal[cell]):
            lag = lagging[cell] / abs(diagonal[cell])
    return lag


@kernel
def _begin(
    first: int,
    last: int,
    volumes: NDArray,
    dt: float,
    rhs: NDArray,
    gains: NDArray,
    guess: NDArray,
    rates: NDArray,
    liquid: NDArray,
) -> None:
    for cell in range(first, last):
        rates[cell] = rhs[cell] * volumes[cell] * (1 / dt) + gains[cell]
        liquid[cell] = guess[cell]
