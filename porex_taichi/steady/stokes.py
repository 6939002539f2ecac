"""Creeping flow under a unit pressure gradient, and the permeability."""

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.typing import Json
from porex_taichi.steady.krylov import Convergence, SolverControl, settle
from porex_taichi.steady.methods import Minres, System
from porex_taichi.steady.network import WALL, Network
from porex_taichi.steady.preconditioner import StokesPreconditioner
from porex_taichi.steady.stokes_kernel import LINK_WEIGHTS, LINKS, PRESSURE, LatticeEquations
from porex_taichi.steady.walls import WallPosition, inverse_wall_distance


@dataclass(frozen=True)
class StokesFlow:
    """`pressure` departs from the uniform fall. `leak` is what a lattice run adds to the permeability."""

    velocity: NDArray
    pressure: NDArray
    conductance: NDArray
    leak: float
    convergence: Convergence

    @classmethod
    def restored(cls, entry: Json) -> Self:
        restored: Json = {"convergence": Convergence.restored(entry["convergence"])}
        return cls(**entry | restored)

    def entry(self) -> Json:
        return vars(self) | {"convergence": asdict(self.convergence)}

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
    fields, convergence = settle(
        Minres, system, permeability, control, preconditioner.initial_guess, check_every=4
    )
    return StokesFlow(
        fields[:PRESSURE], fields[PRESSURE], preconditioner.conductance, leak(fields), convergence
    )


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
