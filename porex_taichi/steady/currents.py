"""The flow as face fluxes that balance, on a network that is periodic along the flow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.checkpoints.checkpointer import Checkpointer
from porex_fipy.typing import Json
from porex_taichi.steady.krylov import reduce_residual, solved_once
from porex_taichi.steady.methods import System
from porex_taichi.steady.multigrid import Multigrid
from porex_taichi.steady.network import FACES, Network, faces_of
from porex_taichi.steady.slabs import Slabs

if TYPE_CHECKING:
    from porex_taichi.steady.stokes import StokesFlow

_IMBALANCE = 1e-7  # of the fluxes


class Loop:
    """The sample, followed by its mirror image unless it is periodic. Plane p copies plane `originals[p]`."""

    def __init__(self, sample: Slabs) -> None:
        self.slabs, self.originals = sample, np.arange(len(sample.counts))
        if not sample.periodic:
            self.originals = np.concatenate([self.originals, self.originals[::-1]])
            self.slabs = Slabs(sample.comm, sample.counts[self.originals], periodic=True)
        self.mirrored = slice(max(sample.total - self.slabs.first, 0), None)
        self._exchange = sample.exchange(lambda rank: self.originals[self.slabs.planes_of(rank)])

    def copy(self, values: NDArray) -> NDArray:
        """For each node of the loop, the value at its original."""
        return self._exchange(values)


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
    return reduce_residual(
        system, _IMBALANCE * slabs.norm(outflow) / (slabs.norm(source) or 1), 500, checkpointer
    )
