"""Creeping flow under a unit pressure gradient, and the permeability."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_taichi.closure.guide import Guide
from porex_taichi.closure.krylov import Convergence, Effort, settle
from porex_taichi.closure.minres import dot, minres
from porex_taichi.closure.network import WALL, Network
from porex_taichi.closure.stokes_kernel import LINK_WEIGHTS, LINKS, PRESSURE, LatticeEquations
from porex_taichi.closure.walls import WallPosition, nearness


@dataclass(frozen=True)
class Creep:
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


def solve_flow(network: Network, walls: WallPosition | None, effort: Effort, volume: int) -> Creep:
    """The permeability is the viscous dissipation, which leaves the leak out and is exact between plates."""
    guide = Guide(network, walls)
    lattice = LatticeEquations(network)
    source, bare_leak = lattice.drive()
    friction = _curved_friction(network, lattice.table, walls) if walls else None
    pressures = slice(PRESSURE * network.count, None)

    def equations(unknowns: NDArray) -> NDArray:
        result = lattice(unknowns)
        if friction is not None:
            result += friction @ unknowns
        return result

    def leak(unknowns: NDArray) -> float:
        still = np.zeros_like(unknowns)
        still[pressures] = pressure = unknowns[pressures]
        work = dot(pressure, 2 * source[pressures] - lattice(still)[pressures])
        return (bare_leak + work) / volume

    def permeability(unknowns: NDArray) -> float:
        # With the residual's work added, the flux errs only by the square of the solution's error.
        flux = bare_leak + 2 * dot(unknowns, source) - dot(unknowns, equations(unknowns))
        return flux / volume - leak(unknowns)

    unknowns, convergence = settle(
        minres, equations, source, guide.correction, permeability, effort, guide.start(), check_every=4
    )
    fields = unknowns.reshape(4, -1)
    return Creep(fields[:PRESSURE], fields[PRESSURE], guide.conductance, leak(unknowns), convergence)


def _curved_friction(network: Network, table: NDArray, walls: WallPosition) -> sparse.csr_array:
    """What moves each wall from half way along its link to where it is (Gibou et al. 2002)."""
    count = network.count
    friction = sparse.csr_array((4 * count, 4 * count), dtype=np.float32)
    for index, (link, weight) in enumerate(zip(LINKS, LINK_WEIGHTS, strict=True)):
        nodes = np.flatnonzero(table[:, index] == WALL)
        if len(nodes):
            extra = np.zeros(count)
            extra[nodes] = 6 * weight * (nearness(network, nodes, link, walls) - 2)
            direction = sparse.csr_array(np.outer([*link, 0], [*link, 0]))
            friction += sparse.kron(direction, sparse.diags_array(extra), "csr").astype(np.float32)
    return friction
