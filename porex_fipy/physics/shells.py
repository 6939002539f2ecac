"""The shells into which a grain is cut where its diffusion is not linear.

They are a spectrally matched grid (Druskin and Knizhnerman, 1999): finite volumes that answer a linear
isotherm exactly as polynomials of their number do. With a steep isotherm they are of second order.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.diffusion import DIMENSIONS

THINNEST = 1e-8
_MOST = 200


def shells(shape: str, count: float, depth: float) -> tuple[NDArray, NDArray]:
    """Each shell's share of a grain of unit radius, from the surface inwards, and its link to the next.

    For a `depth` below one they are drawn towards the surface and more are added, so that this depth is
    resolved as well as the radius otherwise is.
    """
    stretch = np.round(-np.log(np.clip(depth, THINNEST, 1)))  # so that runs of a fit share their shells
    number = int(np.clip(round(count * (1 + stretch / 4)), 2, _MOST))
    return _matched(DIMENSIONS[shape], number, float(stretch) + 1e-9)


@lru_cache(maxsize=64)
def _matched(dimensions: int, number: int, stretch: float) -> tuple[NDArray, NDArray]:
    """Galerkin's method on polynomials in x, which is r² drawn out towards the surface."""
    from numpy.polynomial import legendre
    from scipy.linalg import solve_triangular
    from scipy.special import roots_jacobi

    power = dimensions / 2 - 1
    x, weights = roots_jacobi(number + 40, 0, power)
    squares = np.expm1(-stretch * (x + 1) / 2) / np.expm1(-stretch)
    widening = -stretch / 2 * np.exp(-stretch * (x + 1) / 2) / np.expm1(-stretch)  # dr²/dx
    weights *= (squares / (x + 1)) ** power * widening
    roots = np.sqrt(weights / weights.sum())[:, None]
    triangle = np.linalg.qr(roots * legendre.legvander(x, number - 1), mode="r")
    slopes = legendre.legvander(x, number - 2) @ legendre.legder(np.eye(number))
    slopes *= roots * (2 * np.sqrt(squares) / widening)[:, None]
    at_surface = solve_triangular(triangle, np.ones(number), trans="T")
    return _ladder(solve_triangular(triangle, slopes.T, trans="T").T, at_surface)


def _ladder(gradient: NDArray, at_surface: NDArray) -> tuple[NDArray, NDArray]:
    """By Golub and Kahan's bidiagonalisation, whose entries are √(link / share) on either side of a link."""
    shares, links = [1 / (at_surface @ at_surface)], []
    points, faces = [at_surface * np.sqrt(shares[0])], [np.zeros(len(gradient))]

    def extend(basis: list[NDArray], vector: NDArray) -> float:
        for _ in range(2):
            vector = vector - (np.array(basis) @ vector) @ np.array(basis)
        basis.append(vector / np.linalg.norm(vector))
        return float(vector @ vector)

    for _ in at_surface[1:]:
        links.append(shares[-1] * extend(faces, gradient @ points[-1]))
        shares.append(links[-1] / extend(points, faces[-1] @ gradient))
    return np.array(shares) / sum(shares), np.array([*links, 0.0])
