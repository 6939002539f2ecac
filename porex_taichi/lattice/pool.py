"""Solute held by the grains."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_taichi.geometry.domain import Geometry

HIGHEST_RATE = 2.0  # per step; a faster exchange overshoots its equilibrium


@dataclass(frozen=True)
class Pool:
    """Gives the liquid k_c (C_s / K − C) per area and step, with k_c the `transfer_coefficient`.

    K is the `partition`. The pool is an even layer on the grains. Its share of the domain is
    `volume_fraction`, by default the solid in the interface nodes. Unless it `depletes`, C_s stays at
    `initial`; unless the liquid `saturates`, the term −C is dropped. With `point_spacing`, the pool is not on
    the grains but on fluid nodes that far apart, each with an area and a volume of 1.
    """

    transfer_coefficient: float
    initial: float = 0.0
    partition: float = 1.0
    volume_fraction: float | None = None
    depletes: bool = True
    saturates: bool = True
    point_spacing: int | None = None

    def __post_init__(self) -> None:
        if not (self.transfer_coefficient >= 0 and self.initial >= 0 and self.partition > 0):
            raise InputError(
                "a pool's transfer_coefficient and initial must be 0 or more, and partition above 0"
            )
        if self.volume_fraction is not None and not 0 < self.volume_fraction <= 1:
            raise InputError(f"volume_fraction must lie between 0 and 1, but is {self.volume_fraction}")
        if self.point_spacing is not None and self.point_spacing < 1:
            raise InputError(f"point_spacing must be at least one node, but is {self.point_spacing}")

    def area(self, geometry: Geometry) -> NDArray:
        """The surface through which each fluid node exchanges."""
        split = geometry.split
        if self.point_spacing is None:
            area = geometry.area
        else:
            area = np.zeros(geometry.fluid.shape, np.float32)
            middle = (self.point_spacing - 1) // 2
            x, y, z = (np.arange(min(middle, size - 1), size, self.point_spacing) for size in geometry.shape)
            area[np.ix_(x[(x >= split.first) & (x < split.last)] - split.first, y, z)] = 1
            area *= geometry.fluid
        if not split.comm.any(area.any()):
            raise InputError(
                "the pool has no surface in this geometry. Add grains, or give it a point_spacing"
            )
        return area

    def thickness(self, geometry: Geometry) -> float:
        """The pool's volume per area."""
        area = geometry.split.total(self.area(geometry))
        if self.volume_fraction is not None:
            return self.volume_fraction * geometry.voxels / area
        return geometry.shell_volume / area if self.point_spacing is None else 1.0

    def fastest_rate(self, geometry: Geometry) -> float:
        """The rate at which the most exposed node and its share of the pool approach equilibrium."""
        liquid = self.saturates * float(geometry.split.comm.max(self.area(geometry).max()))
        grains = self.depletes / self.partition / self.thickness(geometry)
        return self.transfer_coefficient * (liquid + grains)
