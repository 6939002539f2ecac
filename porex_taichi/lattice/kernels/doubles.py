"""Whether the device computes in f64. Not every Vulkan device does."""

from typing import no_type_check

import numpy as np

from porex_taichi.lattice.kernels.taichi_import import Flat, ti


@ti.kernel
@no_type_check
def _add_one(values: Flat):
    for index in values:
        values[index] = values[index] + 1


def doubles_work() -> bool:
    values = np.array([2.0**-40])
    try:
        _add_one(values)
    except RuntimeError:
        return False
    return bool(values[0] == 1 + 2.0**-40)
