"""Beds of discs (2D) or spheres (3D)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from porex_fipy.errors import InputError
from porex_taichi.geometry.domain import Geometry, checked_shape, periodic_axes

_SMALLEST_RADIUS = 1.0
_LARGEST_RADIUS = 1e4
_PACKING_ROUNDS = 3000
_ALLOWED_OVERLAP = 0.005  # of the distance at which two grains touch


class GrainDistance:
    """The signed distance from the grains. `threads` limits those of a large call; -1 is every core."""

    def __init__(self, shape: tuple[int, ...], centres: ArrayLike, radii: ArrayLike, **sides: bool) -> None:
        centres = np.atleast_2d(np.asarray(centres, float))
        if centres.shape[1] != len(shape) or np.size(radii) not in (1, len(centres)):
            raise InputError(f"each grain needs {len(shape)} coordinates and a radius")
        self._radius = np.broadcast_to(_checked_radii(radii), len(centres))
        box = _periodic_box(shape, **sides)
        # With this extra coordinate, the nearest centre is that of a grain that holds the point, if any does.
        self._lift = np.sqrt(self._radius.max() ** 2 - self._radius**2)
        self._tree = KDTree(np.column_stack([_wrapped(centres, box), self._lift]), boxsize=[*box, 0])
        self.threads = -1

    def __call__(self, points: NDArray) -> NDArray:
        workers = self.threads if len(points) > 1e4 else 1
        lifted, grain = self._tree.query(np.pad(points, [(0, 0), (0, 1)]), workers=workers)
        return np.sqrt(np.maximum(lifted**2 - self._lift[grain] ** 2, 0)) - self._radius[grain]


def grains_at(
    shape: Sequence[int],
    centres: ArrayLike,
    radii: ArrayLike,
    *,
    periodic_x: bool = False,
    side_walls: bool = False,
) -> Geometry:
    """Grains with `radii` at `centres`, (grain, axis), in a box of `shape`. Lengths count nodes.

    They may overlap, and they wrap around periodic sides. `periodic_x` and `side_walls` are as in Geometry.
    """
    shape, sides = checked_shape(shape), {"periodic_x": periodic_x, "side_walls": side_walls}
    return Geometry.from_distance(GrainDistance(shape, centres, radii, **sides), shape, **sides)


def grain_lattice(
    shape: Sequence[int],
    count: Sequence[int],
    radius: float,
    *,
    margin: float = 0.0,
    periodic_x: bool = False,
    side_walls: bool = False,
) -> Geometry:
    """`count` grains of one `radius` along each axis, each centred in its cell.

    `margin` stays clear at both ends of x. The rest is as in `grains_at`.
    """
    centres = lattice_centres(checked_shape(shape), count, margin)
    return grains_at(shape, centres, radius, periodic_x=periodic_x, side_walls=side_walls)


def lattice_centres(shape: tuple[int, ...], count: Sequence[int], margin: float) -> NDArray:
    if len(count) < len(shape) or any(number != 1 for number in count[len(shape) :]) or min(count) < 1:
        raise InputError(f"count needs {len(shape)} numbers of grains, one per axis, but is {list(count)}")
    low, high = _bed_bounds(shape, margin)
    if any(number > size for number, size in zip(count, shape, strict=False)):
        raise InputError(f"{list(count)} grains do not fit on {list(shape)} nodes. Use fewer")
    axes = [a + (np.arange(n) + 0.5) * (b - a) / n for a, b, n in zip(low, high, count, strict=False)]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(shape))


def random_pack(
    shape: Sequence[int],
    porosity: float,
    radii: ArrayLike,
    *,
    seed: int = 0,
    margin: float = 0.0,
    periodic_x: bool = False,
    side_walls: bool = False,
) -> Geometry:
    """Grains that do not overlap, placed at random from `seed`, with `porosity` between the margins.

    Each of `radii` gets a like volume. The rest is as in `grain_lattice`.
    """
    sides = {"periodic_x": periodic_x, "side_walls": side_walls}
    return grains_at(shape, *packed(checked_shape(shape), porosity, radii, seed, margin, **sides), **sides)


def packed(
    shape: tuple[int, ...], porosity: float, radii: ArrayLike, seed: int, margin: float, **sides: bool
) -> tuple[NDArray, NDArray]:
    """The centres and radii of a random pack."""
    if not 0 < porosity < 1:
        raise InputError(f"porosity must lie between 0 and 1, but is {porosity}")
    low, high = _bed_bounds(shape, margin)
    sizes = np.sort(np.atleast_1d(_checked_radii(radii)))[::-1]
    if 2 * sizes[0] > (high - low).min():
        raise InputError(f"a grain of radius {sizes[0]:g} nodes is wider than the bed. Use smaller grains")
    radius = _fill((1 - porosity) * np.prod(high - low), sizes, len(shape))
    box = _periodic_box(shape, sides["periodic_x"] and margin == 0, sides["side_walls"])
    inset = np.where(box > 0, 0, radius[:, None])
    centres = np.random.default_rng(seed).uniform(low + inset, high - inset)
    if not _push_apart(centres, radius, box, low + inset, high - inset):
        raise InputError(
            f"grains of these sizes jam before the porosity falls to {porosity:g}. Raise it, or mix in "
            "smaller grains: equal spheres reach about 0.4 and discs 0.2, less in a narrow bed"
        )
    return centres, radius


def _fill(volume: float, sizes: NDArray, dimensions: int) -> NDArray:
    """Radii that add up to `volume`; the smaller sizes make up for the rounding of the larger."""
    counts = []
    for index, size in enumerate(sizes):
        each = np.pi * size**2 if dimensions == 2 else 4 / 3 * np.pi * size**3
        counts.append(max(0, round(volume / (len(sizes) - index) / each)))
        volume -= counts[-1] * each
    if not any(counts):
        raise InputError("not even one grain fits at this porosity. Lower it, or use smaller grains")
    return np.repeat(sizes, counts)


def _push_apart(centres: NDArray, radius: NDArray, box: NDArray, low: NDArray, high: NDArray) -> bool:
    """Move overlapping grains apart, in place, by gradient descent with momentum."""
    motion = np.zeros_like(centres)
    for _ in range(_PACKING_ROUNDS):
        one, other = KDTree(centres, boxsize=box).query_pairs(2 * radius.max(), output_type="ndarray").T
        offset = _wrapped(centres[one] - centres[other] + box / 2, box) - box / 2
        apart, touching = np.linalg.norm(offset, axis=1), radius[one] + radius[other]
        overlap = np.maximum(touching - apart, 0)
        if (overlap <= _ALLOWED_OVERLAP * touching).all():
            return True
        push = offset * (0.25 * overlap / np.maximum(apart, 1e-12))[:, None]
        motion *= 0.8
        np.add.at(motion, one, push)
        np.add.at(motion, other, -push)
        centres[:] = np.where(box > 0, _wrapped(centres + motion, box), np.clip(centres + motion, low, high))
    return False


def _checked_radii(radii: ArrayLike) -> NDArray:
    radii = np.asarray(radii, float)
    if (radii > _LARGEST_RADIUS).any():
        raise InputError(f"a grain's radius is {radii.max():.3g} nodes. Check its unit; a bare number is SI")
    if radii.size == 0 or not (radii >= _SMALLEST_RADIUS).all():
        raise InputError(
            f"a grain's radius must be at least one node, but is {radii.min(initial=np.inf):.3g} nodes. "
            "Use larger grains or smaller voxels"
        )
    return radii


def _bed_bounds(shape: tuple[int, ...], margin: float) -> tuple[NDArray, NDArray]:
    if not 0 <= 2 * margin < shape[0]:
        raise InputError(f"margins of {margin:g} nodes leave no bed in a domain {shape[0]} nodes long")
    low = np.r_[margin, np.zeros(len(shape) - 1)]
    return low, np.array(shape) - low


def _periodic_box(shape: tuple[int, ...], periodic_x: bool, side_walls: bool) -> NDArray:
    """The period of each axis, or 0 where it has none."""
    return np.array(shape, float) * periodic_axes(shape, periodic_x, side_walls)[: len(shape)]


def _wrapped(points: NDArray, box: NDArray) -> NDArray:
    period = np.where(box > 0, box, 1)
    # Twice, because a tiny negative number wraps to the period itself.
    return np.where(box > 0, points % period % period, points)
