"""The flow as face fluxes that balance, on a network that is periodic along the flow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import linalg

from porex_taichi.closure.multigrid import Multigrid
from porex_taichi.closure.network import FACES, Network, axis_of, faces_of

if TYPE_CHECKING:
    from porex_taichi.closure.stokes import Creep

_IMBALANCE = 1e-7  # of the fluxes


def looped(network: Network) -> tuple[Network, NDArray]:
    """The network, followed by its mirror image unless it is periodic; and the original of each node."""
    if network.periodic[0]:
        return network, np.arange(network.count)
    numbers = network.numbers()
    numbers = np.concatenate([numbers, numbers[::-1]])
    return Network(numbers >= 0, (True, *network.periodic[1:])), numbers[numbers >= 0]


def face_outflows(loop: Network, originals: NDArray, flow: Creep) -> NDArray:
    """What leaves each node by each face, for a mean speed of 1 along axis 0."""
    velocity, conductance = flow.velocity[:, originals].astype(float), flow.conductance[originals]
    velocity[1:, len(flow.pressure) :] *= -1
    outflow = np.empty((len(FACES), loop.count))
    for face, step in enumerate(FACES):
        speed = step[axis_of(face)] * velocity[axis_of(face)]
        outflow[face] = (speed + loop.beyond(face, speed)) / 2 * loop.is_open(face)

    held = loop.anchors(np.zeros(loop.count)) * conductance
    darcy = loop.matrix(lambda face: loop.between(face, conductance), held)
    inverse = linalg.LinearOperator(darcy.shape, Multigrid(darcy, loop), dtype=float)
    allowed = _IMBALANCE * np.linalg.norm(outflow)
    pressure, _ = linalg.cg(darcy, -outflow.sum(axis=0), M=inverse, rtol=0, atol=allowed, maxiter=500)
    for face in range(len(FACES)):
        outflow[face] += loop.between(face, conductance) * (pressure - loop.beyond(face, pressure))
    outflow /= outflow[faces_of(0)[1]].mean()
    return outflow
