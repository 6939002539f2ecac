"""Where smooth walls cut the links."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from porex_taichi.steady.network import FACES, WALL, Network

WallPosition = Callable[[NDArray, NDArray], NDArray]
"""`Geometry.wall_position`. In its place, None means that walls are the faces of the voxels."""

_NEAREST = 0.05  # a wall through a node's centre would give an infinite coefficient


def inverse_wall_distance(network: Network, nodes: NDArray, link: NDArray, walls: WallPosition) -> NDArray:
    """One over the share of `link` that lies between each of `nodes` and its wall."""
    voxels = np.column_stack([network.position(axis)[nodes] for axis in range(3)])
    return 1 / np.maximum(walls(voxels, np.broadcast_to(link, voxels.shape)), _NEAREST)


def wall_conductance(network: Network, walls: WallPosition | None) -> NDArray:
    """The diffusive conductance from each node to the walls beside it."""
    total = np.zeros(network.count, np.float32)
    for face, link in enumerate(FACES):
        nodes = np.flatnonzero(network.neighbours[face] == WALL)
        total[nodes] += inverse_wall_distance(network, nodes, link, walls) if walls and len(nodes) else 2
    return total
