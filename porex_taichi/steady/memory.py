"""Whether a pore space fits on the ranks that are to solve it."""

import math
import warnings

import numpy as np

from porex_fipy.errors import InputError
from porex_taichi.images.stored import require_image_fits
from porex_taichi.steady.network import MOST_NODES
from porex_taichi.steady.space import PoreSpace

# At the peak, for each node and ghost of a rank, and for each voxel of its slab.
DIFFUSION_BYTES, FLOW_BYTES, DISPERSION_BYTES = 260, 440, 560
VOXEL_BYTES = 2
_TAICHI_BYTES = 1e8  # it is loaded later, by each rank


def require_fit(space: PoreSpace, flow: bool, dispersion: bool) -> None:
    """Refuse a solve that would not fit. `dispersion` counts only with flow: at rest it is diffusion."""
    comm, slabs = space.comm, space.loop.slabs if dispersion else space.slabs
    each = DISPERSION_BYTES if dispersion else FLOW_BYTES if flow else DIFFUSION_BYTES
    needed = each * slabs.width + VOXEL_BYTES * len(slabs.planes) * math.prod(space.shape[1:])
    needed += _TAICHI_BYTES * flow
    remedy = "Take a part of it with crop, or use mpiexec with more machines"
    require_image_fits(needed, space.shape, remedy, comm)
    if (most := comm.max(slabs.width)) > MOST_NODES:
        raise InputError(
            f"a rank would hold {most:.3g} pore voxels, and can number {MOST_NODES:.3g}. "
            "Take a part of the image with crop, or use mpiexec with more ranks"
        )
    if space.nodes and (idle := np.count_nonzero(np.diff(space.slabs.cuts) == 0)):
        message = f"this sample is too small or thin for {comm.size} ranks, and keeps {comm.size - idle} busy"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
