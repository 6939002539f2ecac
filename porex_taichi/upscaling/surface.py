"""The specific surface of a sample. Each rank measures some of its planes."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_taichi.geometry.domain import BYTES_PER_VOXEL
from porex_taichi.geometry.surface import REACH, plane_areas
from porex_taichi.images.stored import require_image_fits

_VOXELS_AT_ONCE = 2**21


def specific_surface(solid: NDArray, periodic: tuple[bool, ...], comm: Communicator = SERIAL) -> float:
    """The grains' area over the sample's volume, in voxels. Only the root has `solid`, (x, y, z)."""

    def with_halo(rank: int) -> NDArray:
        planes = np.pad(np.arange(len(solid)), REACH, "wrap" if periodic[0] else "symmetric")
        start, stop = (len(solid) * share // comm.size for share in (rank, rank + 1))
        return solid[planes[start : stop + 2 * REACH]]

    own, areas = comm.scatter(with_halo), []
    thickness = max(_VOXELS_AT_ONCE // own[0].size, 4 * REACH)  # a few planes at a time spare memory
    require_image_fits(
        BYTES_PER_VOXEL * own[: thickness + 2 * REACH].size, comm.broadcast(solid.shape), comm=comm
    )
    for start in range(0, len(own) - 2 * REACH, thickness):
        areas += plane_areas(own[start : start + thickness + 2 * REACH], periodic).tolist()
    return float(np.concatenate(comm.all_gather(areas)).mean()) / own[0].size
