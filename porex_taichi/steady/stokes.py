"""Creeping flow under a unit pressure gradient, and the permeability."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_taichi.steady.krylov import (
    Convergence,
    Map,
    Minres,
    SolverControl,
    System,
    reduce_residual,
    settle,
)
from porex_taichi.steady.multigrid import Multigrid
from porex_taichi.steady.network import (
    FACES,
    WALL,
    Network,
    WallPosition,
    faces_of,
    inverse_wall_distance,
    wall_conductance,
)
from porex_taichi.steady.stokes_kernel import LINK_WEIGHTS, LINKS, PRESSURE, LatticeEquations

_LEAK = 1 / 12  # the lattice's leak, as a conductance between nodes
_SPEED_CYCLES = 2
_PRESSURE_CYCLES = 8


@dataclass(frozen=True)
class StokesFlow:
    """`pressure` departs from the uniform fall. `leak` is what a lattice run adds to the permeability."""

    velocity: NDArray
    pressure: NDArray
    conductance: NDArray
    leak: float
    convergence: Convergence

    @property
    def permeability(self) -> float:
        return self.convergence.value

    @property
    def throat_width(self) -> float:
        """The gap between plates in which the leak would have the same share of the flow."""
        return float(np.sqrt(max(self.permeability, 0) / self.leak))


def solve_flow(
    network: Network, walls: WallPosition | None, control: SolverControl, volume: int
) -> StokesFlow:
    """The permeability is the viscous dissipation, which leaves the leak out and is exact between plates."""
    preconditioner, dot = StokesPreconditioner(network, walls), network.slabs.dot
    control.checkpointer.offer(progressed=False)
    lattice = LatticeEquations(network)
    source, bare_leak = lattice.drive()
    friction = _curved_friction(network, lattice.table, walls) if walls else None
    control.checkpointer.offer(progressed=False)

    def equations(unknowns: NDArray) -> NDArray:
        result = lattice(unknowns)
        if friction is not None:
            result += (friction @ unknowns.ravel()).reshape(result.shape)
        return result

    def leak(unknowns: NDArray) -> float:
        still = np.zeros_like(unknowns)
        still[PRESSURE] = pressure = unknowns[PRESSURE]
        work = dot(pressure, 2 * source[PRESSURE] - lattice(still)[PRESSURE])
        return (bare_leak + work) / volume

    def permeability(unknowns: NDArray) -> float:
        # With the residual's work added, the flux errs only by the square of the solution's error. Without
        # the leak, it needs the equations of the velocity alone.
        velocity, pressure = unknowns[:PRESSURE], unknowns[PRESSURE].copy()
        unknowns[PRESSURE] = 0
        result = equations(unknowns)
        unknowns[PRESSURE] = pressure
        flux = 2 * dot(velocity, source[:PRESSURE]) - dot(velocity, result[:PRESSURE])
        return (flux - 2 * dot(pressure, result[PRESSURE])) / volume

    system = System(network.slabs, equations, source, preconditioner)
    guess, conductance = preconditioner.initial_guess, preconditioner.conductance
    fields, convergence = settle(Minres, system, permeability, control, guess, check_every=4)
    return StokesFlow(fields[:PRESSURE], fields[PRESSURE], conductance, leak(fields), convergence)


def _curved_friction(network: Network, table: NDArray, walls: WallPosition) -> sparse.csr_array:
    """What moves each wall from half way along its link to where it is (Gibou et al. 2002)."""
    count = network.count
    friction = sparse.csr_array((4 * count, 4 * count), dtype=np.float32)
    for index, (link, weight) in enumerate(zip(LINKS, LINK_WEIGHTS, strict=True)):
        nodes = np.flatnonzero(table[:, index] == WALL)
        if len(nodes):
            extra = np.zeros(count)
            extra[nodes] = 6 * weight * (inverse_wall_distance(network, nodes, link, walls) - 2)
            direction = sparse.csr_array(np.outer([*link, 0], [*link, 0]))
            friction += sparse.kron(direction, sparse.diags_array(extra), "csr").astype(np.float32)
    return friction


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
            is_open = network.neighbours[face] != WALL
            source -= FACES[face, 0] * network.between(face, self.conductance) * is_open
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
