"""Interface nodes, normals and surface area, from the solid fraction."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from porex_taichi.geometry.split import plane_sums
from porex_taichi.geometry.stencil import VELOCITIES, WEIGHTS

Periodic = tuple[bool, ...]

REACH = 3  # nodes that the smoothing and the gradient look along together
WETTED_REACH = REACH + 2  # and the handing out of the surface


def interface_nodes(solid: NDArray, periodic: Periodic) -> NDArray[np.bool_]:
    return (solid > 0) & ((solid < 1) | _beside(solid == 0, periodic))


def normals(solid: NDArray, periodic: Periodic) -> list[NDArray]:
    # Smoothing first keeps the steps of a voxel image from tilting them.
    gradient = _gradient(_smooth(solid, periodic, 0.8), periodic)
    length = np.sqrt(sum(component**2 for component in gradient))
    length[length < 1e-6] = np.inf
    return [-component / length for component in gradient]


def wetted_area(solid: NDArray, fluid: NDArray[np.bool_], periodic: Periodic) -> NDArray:
    """The surface, handed to the nearest fluid nodes at a wall."""
    area = _area(solid, periodic)
    at_wall = fluid & _beside(~fluid, periodic)
    receivers = _smooth(at_wall, periodic, 0.6)
    share = np.divide(area, receivers, out=np.zeros_like(receivers), where=receivers > 0)
    return _smooth(share, periodic, 0.6) * at_wall


def plane_areas(solid: NDArray, periodic: Periodic) -> NDArray:
    """The surface in each plane of a solid fraction, less its halo of `REACH` planes at each end."""
    return plane_sums(_area(solid, periodic)[REACH:-REACH])


def _area(solid: NDArray, periodic: Periodic) -> NDArray:
    """The fall of the solid fraction along the normal. Across any surface it adds up to 1."""
    pairs = zip(_gradient(solid, periodic), normals(solid, periodic), strict=True)
    return np.abs(sum(slope * normal for slope, normal in pairs))


def _modes(periodic: Periodic) -> list[str]:
    return ["wrap" if wraps else "reflect" for wraps in periodic]


def _smooth(values: NDArray, periodic: Periodic, width: float) -> NDArray:
    return ndimage.gaussian_filter(values.astype(np.float32), width, mode=_modes(periodic), radius=2)


def _shifted(values: NDArray, periodic: Periodic) -> list[NDArray]:
    """Views of the value at the end of each of the 19 links."""
    for axis, wraps in enumerate(periodic):
        width = [(int(other == axis),) * 2 for other in range(3)]
        values = np.pad(values, width, "wrap" if wraps else "edge")
    nx, ny, nz = np.subtract(values.shape, 2)
    return [values[x : x + nx, y : y + ny, z : z + nz] for x, y, z in VELOCITIES + 1]


def _beside(mask: NDArray[np.bool_], periodic: Periodic) -> NDArray[np.bool_]:
    found = np.zeros_like(mask)
    for neighbour in _shifted(mask, periodic)[1:]:
        found |= neighbour
    return found


def _gradient(values: NDArray, periodic: Periodic) -> list[NDArray]:
    """3 Σ w c m(x + c), the lattice's isotropic gradient."""
    gradient = [np.zeros(values.shape, np.float32) for _ in range(3)]
    for link, weight, neighbour in zip(VELOCITIES, WEIGHTS, _shifted(values, periodic), strict=True):
        for axis in np.flatnonzero(link):
            gradient[axis] += np.float32(3 * weight * link[axis]) * neighbour
    return gradient
