"""Diffusion, dispersion and film transfer, by finite volumes on the pore voxels. The diffusivity is 1."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.checkpoints.checkpointer import Checkpointer
from porex_fipy.typing import Json
from porex_taichi.steady.krylov import (
    BiCGStab,
    ConjugateGradients,
    Convergence,
    Map,
    SolverControl,
    System,
    reduce_residual,
    settle,
    solved_once,
)
from porex_taichi.steady.multigrid import Multigrid, factorised
from porex_taichi.steady.network import END, FACES, Network, faces_of
from porex_taichi.steady.slabs import PlaneExchange, Slabs

if TYPE_CHECKING:
    from porex_taichi.steady.stokes import StokesFlow

_FACTORISED = {2: 300_000, 3: 8000}  # nodes up to which a direct solver is the faster for advection
_ADVECTIVE_BOOST = 1.3
_BLOCKED = 1e-6  # of the molecular diffusivity
_IMBALANCE = 1e-7  # of the fluxes


def spreading(
    network: Network, axis: int, control: SolverControl, outflow: NDArray | None = None
) -> Convergence:
    """The effective diffusivity along `axis`, per volume of the network, at rest or with flow.

    Brenner's field B makes x + B − U t a solution, and the result is the mean of |∇(x + B)|². Where the
    box is not periodic along `axis`, B is zero on both sides, as it is between mirror images.
    """
    behind, ahead = faces_of(axis)
    slabs, ends = network.slabs, network.ends(axis)
    source = (network.neighbours[ahead] >= 0).astype(float) - (network.neighbours[behind] >= 0)
    source += (network.neighbours[ahead] == END).astype(float) - (network.neighbours[behind] == END)
    if outflow is not None:
        speed = (outflow[ahead] - outflow[behind]) / 2
        source -= speed - (network.path_means(speed) if network.periodic[axis] else 0)

    def mean_square_gradient(field: NDArray) -> float:
        total = 0.0
        for face in range(len(FACES) // 2, len(FACES)):
            rise = network.beyond(face, field) - field
            if face == ahead:
                rise += network.is_open(face)
            total += slabs.dot(rise, rise)
        for face in (behind, ahead):
            rise = (FACES[face, axis] / 2 - field) * (network.neighbours[face] == END)
            total += 2 * slabs.dot(rise, rise)
        return total / slabs.total

    held = network.anchors(2 * ends)
    return _solve(network, held, source, mean_square_gradient, control, outflow, _BLOCKED)


def film_rate(
    network: Network, to_walls: NDArray, control: SolverControl, outflow: NDArray | None
) -> Convergence:
    """The rate at which the liquid's mean concentration follows that of the walls, under a uniform source."""
    source = np.ones(network.count)
    return _solve(network, to_walls, source, lambda field: 1 / network.slabs.mean(field), control, outflow)


def _solve(
    network: Network, held: NDArray, source: NDArray, figure: Callable[[NDArray], float],
    control: SolverControl, outflow: NDArray | None = None, negligible: float = 1e-300,
) -> Convergence:  # fmt: skip
    """u·∇c − ∇²c + held c = source. Advection is by central differences, which add no diffusion."""
    inverse: Map
    method, start = ConjugateGradients if outflow is None else BiCGStab, None
    matrix = network.matrix(lambda face: 1.0 if outflow is None else 1 - outflow[face] / 2, held)
    if outflow is None:
        inverse = Multigrid(matrix, network)
    elif network.slabs.total <= _FACTORISED[2 if network.shape[2] == 1 else 3]:
        inverse = factorised(matrix, network.slabs)
        start = partial(inverse, source)
    else:
        # Multigrid needs couplings of one sign, so it gets the least added diffusion that gives them.
        upwind = network.matrix(
            lambda face: np.maximum(1, abs(outflow[face]) / 2) - outflow[face] / 2, held, np.float32
        )
        inverse = Multigrid(upwind, network, _ADVECTIVE_BOOST)
    control.checkpointer.offer(progressed=False)
    system = System(network.slabs, network.product(matrix), source, inverse)
    return settle(method, system, figure, control, start, negligible=negligible)[1]


class Loop:
    """The sample, followed by its mirror image unless it is periodic. Plane p copies plane `originals[p]`."""

    def __init__(self, sample: Slabs) -> None:
        self.slabs, self.originals = sample, np.arange(len(sample.counts))
        if not sample.periodic:
            self.originals = np.concatenate([self.originals, self.originals[::-1]])
            self.slabs = Slabs(sample.comm, sample.counts[self.originals], periodic=True)
        self.mirrored = slice(max(sample.total - self.slabs.first, 0), None)
        self.copy = PlaneExchange(sample, lambda rank: self.originals[self.slabs.planes_of(rank)])
        """Gives each node of the loop the value at its original."""


def face_outflows(loop: Loop, network: Network, flow: StokesFlow, checkpointer: Checkpointer) -> NDArray:
    """What leaves each node of the loop's `network` by each face, for a mean speed of 1 along axis 0."""
    conductance, outflow = loop.copy(flow.conductance), np.empty((len(FACES), network.count))
    for axis in range(3):
        velocity = loop.copy(flow.velocity[axis]).astype(float)
        velocity[loop.mirrored] *= -1 if axis else 1
        for face in faces_of(axis):
            speed = FACES[face, axis] * velocity
            outflow[face] = (speed + network.beyond(face, speed)) / 2 * network.is_open(face)

    def balance() -> Json:
        return {"pressure": _balancing_pressure(network, conductance, outflow, checkpointer)}

    pressure = solved_once(checkpointer, "currents", network.slabs, balance)["pressure"]
    for face in range(len(FACES)):
        outflow[face] += network.between(face, conductance) * (pressure - network.beyond(face, pressure))
    outflow /= network.slabs.mean(outflow[faces_of(0)[1]])
    return outflow


def _balancing_pressure(
    network: Network, conductance: NDArray, outflow: NDArray, checkpointer: Checkpointer
) -> NDArray:
    slabs, source = network.slabs, -outflow.sum(0)
    held = network.anchors(np.zeros(network.count)) * conductance
    darcy = network.matrix(lambda face: network.between(face, conductance), held)
    system = System(slabs, network.product(darcy), source, Multigrid(darcy, network))
    reduction = _IMBALANCE * slabs.norm(outflow) / (slabs.norm(source) or 1)
    return reduce_residual(system, reduction, 500, checkpointer)
