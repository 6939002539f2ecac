"""An image whose size is known and whose voxels have not been read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.runtime.memory import require_free
from porex_taichi.images.options import Crop

_WORKING_BYTES = 14  # per voxel, to find the pores that connect


@dataclass(frozen=True)
class StoredImage:
    """`read` takes a slice for each axis. If `whole`, it must unpack everything to give a part.

    `lossy` names a compression that can have changed the voxels.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Crop], NDArray]
    whole: bool = False
    lossy: str = ""

    @classmethod
    def of(cls, array: NDArray) -> Self:
        return cls(array.shape, array.dtype, lambda crop: np.asarray(array[crop]))

    def load(self, crop: Crop | None) -> NDArray:
        if len(self.shape) not in (2, 3) or not all(self.shape):
            raise InputError(
                f"an image has 2 or 3 axes, none empty, but this has the shape {self.shape}. "
                "Save one channel and one time"
            )
        if self.dtype.kind not in "biuf":
            raise InputError(
                f"the voxels are of the type {self.dtype}. Save labels or grey values as numbers"
            )
        crop = self._checked(crop or (slice(None),) * len(self.shape))
        kept = [len(range(size)[span]) for size, span in zip(self.shape, crop, strict=True)]
        unpacked = math.prod(self.shape) * self.dtype.itemsize * self.whole
        remedy = "Save it as .npy, raw or slices, of which a crop is read alone"
        require_image_fits(unpacked, self.shape, remedy)
        require_image_fits(unpacked + math.prod(kept) * (self.dtype.itemsize + _WORKING_BYTES), tuple(kept))
        return self.read(crop)

    def _checked(self, crop: Crop) -> Crop:
        if len(crop) != len(self.shape):
            raise InputError(
                f"the crop has {len(crop)} ranges, but the image is {sides(self.shape)}. Give one per axis"
            )
        for axis, (size, span) in enumerate(zip(self.shape, crop, strict=True)):
            if not range(size)[span] or max(abs(span.start or 0), abs(span.stop or 0)) > size:
                raise InputError(
                    f"the crop of axis {axis} is empty or leaves the image, which is {sides(self.shape)}. "
                    f"Keep it within 0:{size}"
                )
        return crop


def require_image_fits(
    needed: float,
    shape: tuple[int, ...],
    remedy: str = "Take a part of it with crop",
    comm: Communicator = SERIAL,
) -> None:
    require_free(needed, f"an image of {sides(shape)} voxels", remedy, comm)


def sides(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))
