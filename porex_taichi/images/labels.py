"""Which voxels are pore. That is never guessed."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError, warn
from porex_taichi.images.stored import sides

MOST_LABELS = 12
_MOST_COUNTED = 2**24  # voxels
_NEEDED = {
    "pore": "the label of the pores, such as 0, or a range of grey values, such as 0:89",
    "axis": "the axis along which the liquid flows, counted from 0 in the shape below",
    "voxel_size": 'the side of a voxel, such as "5 um"',
}


def require_given(image: NDArray, as_options: bool = False, **given: object) -> None:
    missing = [name for name, value in given.items() if value is None]
    if missing:
        names = [f"--{name.replace('_', '-')}" if as_options else name for name in missing]
        lines = [
            f"{typed} is missing. Give {_NEEDED[name]}." for name, typed in zip(missing, names, strict=True)
        ]
        raise InputError("\n".join([*lines, describe(image)]))


def pores_of(image: NDArray, pore: tuple[float, float]) -> NDArray[np.bool_]:
    pores = (image >= pore[0]) & (image <= pore[1])
    if not pores.any():
        wanted = f"is {pore[0]:.15g}" if pore[0] == pore[1] else f"lies in {pore[0]:.15g}:{pore[1]:.15g}"
        raise InputError(f"no voxel {wanted}. Give pore one of the values below.\n{describe(image)}")
    if image.dtype.kind == "f" and np.isnan(image).any():
        warn("the image has NaN voxels, which count as solid")
    return pores


def warn_of_blurred_labels(image: NDArray, pore: tuple[float, float] | None, compression: str) -> None:
    """JPEG scatters each label over the values near it. Its successors may be lossless, so they are tried."""
    if pore is not None and pore[1] - pore[0] > MOST_LABELS:  # a threshold is little moved
        return
    if compression in ("JPEG", "OJPEG") or (
        pore is not None and len(np.unique(_sample(image))) > MOST_LABELS
    ):
        warn(
            f"the image is compressed as {compression}, which can change its values, so that one label "
            "misses some of the pores. Give pore a range, such as 0:127, or export the image without loss"
        )


def axis_order(shape: tuple[int, ...], axis: int) -> list[int]:
    """The axes of a 3D view of the image, with `axis` first and one that is a single voxel thick last."""
    if axis >= len(shape):
        raise InputError(f"there is no axis {axis} in an image of {sides(shape)}. Use 0 or 1")
    shape = (*shape, 1)[:3]
    return [axis, *sorted({0, 1, 2} - {axis}, key=lambda other: (shape[other] == 1, other))]


def oriented(image: NDArray, axis: int) -> NDArray:
    return np.ascontiguousarray(np.atleast_3d(image).transpose(axis_order(image.shape, axis)))


def _typed(label: np.generic) -> str:
    """With every digit that it takes to select this label."""
    return str(label.item() * 1 if label.dtype.kind == "b" else label).removesuffix(".0")


def _sample(image: NDArray) -> NDArray:
    return image[:: -(-image.size // _MOST_COUNTED)].ravel()


def describe(image: NDArray) -> str:
    """The labels and their fractions, or a histogram of the grey values."""
    values = _sample(image)
    labels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    kind, names = "labels", [_typed(label) for label in labels[: MOST_LABELS + 1]]
    if len(labels) > MOST_LABELS:
        span = float(labels[-1]) - float(labels[0])
        scaled = (labels.astype(float) - labels[0]) / span * MOST_LABELS
        bins = np.minimum(scaled, MOST_LABELS - 1).astype(int)
        starts = np.unique(bins, return_index=True)[1]
        ends = np.r_[starts[1:], len(labels)] - 1
        kind, counts = "grey values", np.add.reduceat(counts, starts)
        names = [f"{_typed(labels[a])}:{_typed(labels[b])}" for a, b in zip(starts, ends, strict=True)]
    width = max([14, *map(len, names)]) + 2
    rows = [
        f"{name:>{width}}  {100 * count / values.size:5.1f} %"
        for name, count in zip(names, counts, strict=True)
    ]
    title = f"The image is {sides(image.shape)} voxels of {image.dtype}, with these {kind}:"
    return "\n".join([title, *rows])
