"""Signs that a figure is less sure than its convergence suggests. Lengths are in voxels."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from porex_taichi.steady.krylov import Convergence
from porex_taichi.steady.space import PoreSpace

_NARROWEST = 4.0  # voxels across a throat
_FEWEST_PORES = 10.0  # hydraulic diameters across a sample
_POROSITY_SCATTER = 0.05
_HALVES_RATIO = 2.0
_HIGHEST_VOXEL_PECLET = 20.0
_SPEED_SPREAD = 0.05
_SEAM_RATIO = 2.0
_FEWEST_DISPERSIVITIES = 5.0  # along a bed
_LARGER = "Use a larger sample, or compare several"


def unconverged(records: dict[str, Convergence]) -> Iterator[str]:
    for name, record in records.items():
        if not record.converged:
            yield (
                f"the {name.replace('_', ' ')} had not settled after {record.iterations} iterations. "
                "Allow more, or a wider tolerance"
            )


def coarse(space: PoreSpace, surface: float) -> Iterator[str]:
    if not surface:
        return
    width = space.flow.throat_width if space.flow else 2 * space.whole_porosity / surface
    if width < _NARROWEST:
        yield (
            f"the {'throats' if space.flow else 'pores'} are about {width:.1f} voxels wide, and under "
            f"{_NARROWEST:g} the figures may be off by 10 % or more. Use smaller voxels"
        )


def small(space: PoreSpace, surface: float) -> Iterator[str]:
    """A periodic sample is the medium itself, and so always stands for it."""
    if space.periodic[0] or not surface:
        return
    signs = []
    across = min(size for size in space.shape if size > 1)
    if (pores := across * surface / (4 * space.whole_porosity)) < _FEWEST_PORES:
        signs.append(f"it is only {pores:.1f} pore diameters across")
    halves = [[slice(size // 2), slice(size // 2, None)] if size > 1 else [slice(1)] for size in space.shape]
    parts = np.array(space.comm.from_root(lambda: [space.fluid[part].mean() for part in product(*halves)]))
    if parts.std(ddof=1) / np.sqrt(len(parts)) > _POROSITY_SCATTER * parts.mean():
        signs.append(f"the porosity of its corners runs from {parts.min():.2f} to {parts.max():.2f}")
    if (ratio := _halves_ratio(space)) > _HALVES_RATIO:
        signs.append(f"one half resists the flow {ratio:.1f} times as much as the other")
    if signs:
        yield f"the sample may be too small to be representative: {'; '.join(signs)}. {_LARGER}"


def seams(pores: NDArray[np.bool_]) -> Iterator[str]:
    """Opposite sides of an image that repeats differ no more than other neighbouring slices do."""
    unlike = []
    for axis in range(pores.ndim):
        slices = np.moveaxis(pores, axis, 0)
        steps = [np.count_nonzero(slices[index] != slices[index - 1]) for index in range(len(slices))]
        if steps[0] > _SEAM_RATIO * max(steps[1:], default=0) > 0:
            unlike.append(str(axis))
    if unlike:
        yield (
            f"the image does not repeat along axis {' or '.join(unlike)}: its opposite sides differ, and "
            "joining them closes pores. Drop periodic"
        )


def too_fast(space: PoreSpace, peclet: float, surface: float) -> Iterator[str]:
    if space.flow is None or not peclet:
        return
    if peclet > _HIGHEST_VOXEL_PECLET:
        yield (
            f"a voxel's Péclet number is {peclet:.3g}, and above {_HIGHEST_VOXEL_PECLET:g} the film is "
            "thinner than a voxel. Use smaller voxels or a lower velocity"
        )
    # Diffusion evens out a gap in gap² / π² D.
    gap = 2 * space.porosity / surface if surface else 0
    if not space.periodic[0] and peclet * (gap / np.pi) ** 2 > space.shape[0]:
        yield (
            "the liquid crosses the sample before it diffuses across a pore, so a real bed would disperse "
            "less along the flow and more across it. Use a longer sample"
        )
    if (spread := space.speed_spread()) > _SPEED_SPREAD:
        yield (
            f"separate channels cross the sample at speeds that differ by {100 * spread:.0f} %. The "
            f"dispersion is the mean within them, and leaves out the spreading between them. {_LARGER}"
        )


def short_bed(dispersion: float, peclet: float, length: float) -> Iterator[str]:
    """`dispersion` is D* / D. What the flow adds to it builds up over several dispersivities."""
    if peclet and peclet * length < _FEWEST_DISPERSIVITIES * (dispersion - 1):
        yield (
            f"the bed is only {peclet * length / (dispersion - 1):.1f} dispersivities long, too short for "
            "dispersion to reach its long-time value. Use porex-lbm run, or a longer bed"
        )


def _halves_ratio(space: PoreSpace) -> float:
    length = space.shape[0]
    if space.flow is None or length < 4:
        return 1.0
    in_middle = space.network.position(0) == length // 2
    weights = (np.abs(space.flow.velocity[0], dtype=float) + 1e-30) * in_middle
    rise = space.slabs.sum(weights * space.flow.pressure) / space.slabs.sum(weights)
    upstream = length // 2 + 0.5
    ratio = max(1 - rise / upstream, 1e-3) / max(1 + rise / (length - upstream), 1e-3)
    return float(max(ratio, 1 / ratio))
