"""Diffusion, dispersion and film transfer, by finite volumes on the pore voxels. The diffusivity is 1."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import linalg

from porex_taichi.closure.krylov import Convergence, Effort, Map, settle
from porex_taichi.closure.multigrid import Multigrid
from porex_taichi.closure.network import END, FACES, Network, faces_of

_FACTORISED = {2: 300_000, 3: 8000}  # nodes up to which a direct solver is the faster for advection
_ADVECTIVE_BOOST = 1.3
_BLOCKED = 1e-6  # of the molecular diffusivity


def spreading(network: Network, axis: int, effort: Effort, outflow: NDArray | None = None) -> Convergence:
    """The effective diffusivity along `axis`, per volume of the network, at rest or with flow.

    Brenner's field B makes x + B − U t a solution, and the result is the mean of |∇(x + B)|². Where the
    box is not periodic along `axis`, B is zero on both sides, as it is between mirror images.
    """
    behind, ahead = faces_of(axis)
    ends = network.ends(axis)
    source = (network.neighbours[ahead] >= 0).astype(float) - (network.neighbours[behind] >= 0)
    source += (network.neighbours[ahead] == END).astype(float) - (network.neighbours[behind] == END)
    if outflow is not None:
        speed = (outflow[ahead] - outflow[behind]) / 2
        source -= speed - (path_means(network, speed)[network.paths] if network.periodic[axis] else 0)

    def mean_square_gradient(field: NDArray) -> float:
        total = 0.0
        for face in range(len(FACES) // 2, len(FACES)):
            rise = network.beyond(face, field) - field
            if face == ahead:
                rise += network.is_open(face)
            total += rise @ rise
        for face in (behind, ahead):
            total += 2 * np.square(FACES[face, axis] / 2 - field[network.neighbours[face] == END]).sum()
        return total / network.count

    return _solve(network, network.anchors(2 * ends), source, mean_square_gradient, effort, outflow, _BLOCKED)


def film_rate(network: Network, to_walls: NDArray, effort: Effort, outflow: NDArray | None) -> Convergence:
    """The rate at which the liquid's mean concentration follows that of the walls, under a uniform source."""
    source = np.ones(network.count)
    return _solve(network, to_walls, source, lambda field: 1 / field.mean(), effort, outflow)


def path_means(network: Network, values: NDArray) -> NDArray:
    return np.bincount(network.paths, values) / np.bincount(network.paths)


def _solve(
    network: Network, held: NDArray, source: NDArray, figure: Callable[[NDArray], float], effort: Effort,
    outflow: NDArray | None = None, negligible: float = 1e-300,
) -> Convergence:  # fmt: skip
    """u·∇c − ∇²c + held c = source. Advection is by central differences, which add no diffusion."""
    inverse: Map
    method, start = linalg.cg if outflow is None else linalg.bicgstab, None
    matrix = network.matrix(lambda face: 1.0 if outflow is None else 1 - outflow[face] / 2, held)
    if outflow is None:
        inverse = Multigrid(matrix, network)
    elif network.count <= _FACTORISED[2 if network.fluid.shape[2] == 1 else 3]:
        inverse = linalg.splu(matrix.tocsc()).solve
        start = inverse(source)
    else:
        # Multigrid needs couplings of one sign, so it gets the least added diffusion that gives them.
        upwind = network.matrix(
            lambda face: np.maximum(1, abs(outflow[face]) / 2) - outflow[face] / 2, held, np.float32
        )
        inverse = Multigrid(upwind, network, _ADVECTIVE_BOOST)
    return settle(method, matrix.dot, source, inverse, figure, effort, start, negligible=negligible)[1]
