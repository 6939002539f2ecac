"""One plane of z through a field, which is all that a picture needs from the ranks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_taichi.lattice.result import Result

SPEED = "speed"


class Slice(NamedTuple):
    """A field and the fluid mask on one plane, each (x, y)."""

    values: NDArray
    fluid: NDArray
    highest: float  # in the whole field


def first_view(result: Result) -> tuple[str, int]:
    """The field and the plane that a picture shows unless the user chooses."""
    return next(iter(result.case.solutes), SPEED), result.geometry.shape[2] // 2


def take_slice(result: Result, name: str, plane: int) -> Slice:
    """`name` is a solute or "speed". Every rank calls this."""
    split, speed = result.geometry.split, result.flow_scales.speed
    if name == SPEED:
        values = np.linalg.norm(result.flow.velocity[:, :, plane] * speed, axis=-1)
        highest = result.flow.peak_speed * speed
    else:
        concentration = result.solutes[name].concentration
        values, highest = concentration[:, :, plane], split.comm.max(concentration.max())
    return Slice(split.joined(values), split.joined(result.geometry.fluid[:, :, plane]), highest)
