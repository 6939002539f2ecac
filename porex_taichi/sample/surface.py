"""The specific surface of a sample. Each rank measures some of its planes."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.parallel.team import ALONE, Team
from porex_taichi.geometry.split import plane_sums
from porex_taichi.geometry.surface import _REACH, _SLAB_VOXELS, _area
from porex_taichi.images.stored import require_room

_BYTES_PER_VOXEL = 48  # of the planes that are being measured


def specific_surface(solid: NDArray, periodic: tuple[bool, ...], team: Team = ALONE) -> float:
    """Per voxel. Only the leader has `solid`."""

    def rimmed(rank: int) -> NDArray:
        planes = np.pad(np.arange(len(solid)), _REACH, "wrap" if periodic[0] else "symmetric")
        start, stop = (len(solid) * share // team.size for share in (rank, rank + 1))
        return solid[planes[start : stop + 2 * _REACH]]

    own, areas = team.deal(rimmed), []
    thickness = max(_SLAB_VOXELS // own[0].size, 4 * _REACH)  # a few planes at a time spare memory
    require_room(
        _BYTES_PER_VOXEL * own[: thickness + 2 * _REACH].size, team.broadcast(solid.shape), team=team
    )
    for start in range(0, len(own) - 2 * _REACH, thickness):
        area = _area(own[start : start + thickness + 2 * _REACH], periodic)
        areas += plane_sums(area[_REACH:-_REACH]).tolist()
    return float(np.concatenate(team.all_gather(areas)).mean()) / own[0].size
