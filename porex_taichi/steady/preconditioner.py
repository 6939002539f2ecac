"""The block-diagonal preconditioner of Stokes flow, and its initial guess."""

import numpy as np
from numpy.typing import NDArray

from porex_taichi.steady.krylov import reduce_residual
from porex_taichi.steady.methods import Map, System
from porex_taichi.steady.multigrid import Multigrid
from porex_taichi.steady.network import FACES, WALL, Network, faces_of
from porex_taichi.steady.stokes_kernel import PRESSURE
from porex_taichi.steady.walls import WallPosition, wall_conductance

_LEAK = 1 / 12  # the lattice's leak, as a conductance between nodes
_SPEED_CYCLES = 2
_PRESSURE_CYCLES = 8


class StokesPreconditioner:
    """Multigrid on the Laplacian for the velocity, and on Darcy flow for the pressure's Schur complement.

    Darcy flow's `conductance` is the speed that a unit force would give if the liquid could pile up freely.
    """

    def __init__(self, network: Network, walls: WallPosition | None) -> None:
        self._network = network
        self._viscous, self.conductance = _viscous_part(network, walls)
        held = network.anchors(2 * network.ends(0)) * self.conductance
        self._darcy = network.matrix(lambda face: network.between(face, self.conductance), held, np.float32)
        self._darcy_cycle = Multigrid(self._darcy, network)

    def initial_guess(self) -> NDArray:
        """Rest, with the pressure of Darcy flow."""
        network, unknowns = self._network, np.zeros((4, self._network.count), np.float32)
        source = np.zeros(network.count, np.float32)
        for face in faces_of(0):
            source -= (
                FACES[face, 0] * network.between(face, self.conductance) * (network.neighbours[face] != WALL)
            )
        darcy = System(network.slabs, network.product(self._darcy), source, self._darcy_cycle)
        unknowns[PRESSURE] = reduce_residual(darcy, 1e-3, _PRESSURE_CYCLES)
        return unknowns

    def __call__(self, residual: NDArray) -> NDArray:
        """Symmetric and positive definite. Arrays are (4, node): the velocity, and then the pressure."""
        change, flat = np.empty_like(residual), self._network.shape[2] == 1
        for axis in range(3):
            change[axis] = residual[axis] if flat and axis == 2 else self._viscous(residual[axis])
        np.add(residual[PRESSURE], self._darcy_cycle(residual[PRESSURE]), out=change[PRESSURE])
        return change


def _viscous_part(network: Network, walls: WallPosition | None) -> tuple[Map, NDArray]:
    friction = network.matrix(lambda face: 1.0, network.anchors(wall_conductance(network, walls)), np.float32)
    cycle, speed = Multigrid(friction, network), np.zeros(network.count, np.float32)
    for _ in range(_SPEED_CYCLES):
        speed += cycle(1 - network.product(friction)(speed))
    return cycle.additive(), np.maximum(speed, 0) + np.float32(_LEAK)
