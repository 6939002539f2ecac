"""The transport system of one Runge–Kutta stage, which is solved with the cells in flow order."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.step import LiquidSolver
from porex_fipy.solvers.mesh.fluxes import Fluxes
from porex_fipy.solvers.mesh.linear import StageSolver, System
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.typing import Values


class Stage:
    """The monotone system of a stage. It keeps its matrices for as long as the capacity is the same."""

    def __init__(self, network: Network, fluxes: list[Fluxes], linear: StageSolver, dt: float) -> None:
        self._network, self._fluxes, self._linear, self._dt = network, fluxes, linear, dt
        self._capacity: NDArray | None = None

    def given(self, sources: Values, guess: NDArray, reduction: float) -> LiquidSolver:
        """The solver for these `sources`. Arrays are (solute, cell), with the cells in the mesh's order."""
        order, volumes = self._network.flow_order, self._network.volumes
        latest = guess.take(order, axis=1)

        def solve(capacity: NDArray, rhs: NDArray) -> NDArray:
            nonlocal latest
            if capacity is not self._capacity:
                self._assemble(capacity)
            rhs = (rhs * volumes + self._dt * sources).take(order, axis=1)
            latest = self._linear.solve(self._system, rhs, latest, reduction)
            return latest.take(self._network.places[: len(order)], axis=1)

        return solve

    def _assemble(self, capacity: NDArray) -> None:
        order, own, coupling = self._network.flow_order, capacity * self._network.volumes, None
        if capacity.ndim == 3:
            coupling = (own * (1 - np.eye(len(own)))[..., None]).take(order, axis=2)
            own = np.einsum("iin->in", own)
        pairs = list(zip(self._fluxes, own, strict=True))
        kept = np.array([row + self._dt * fluxes.escaping for fluxes, row in pairs]).take(order, axis=1)
        self._system = System([fluxes.matrix(self._dt, row) for fluxes, row in pairs], coupling, kept)
        self._capacity = capacity
