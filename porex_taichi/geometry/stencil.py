"""The D3Q19 velocity set: the rest direction, nine directions, and their nine opposites."""

import numpy as np

PAIRS = 9
DIRECTIONS = 1 + 2 * PAIRS

_AXES = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
_FORWARD = [*_AXES, (1, 1, 0), (1, -1, 0), (1, 0, 1), (1, 0, -1), (0, 1, 1), (0, 1, -1)]

VELOCITIES = np.concatenate([[(0, 0, 0)], _FORWARD, np.negative(_FORWARD)])
WEIGHTS = np.array([1 / 3, 1 / 18, 1 / 36])[np.abs(VELOCITIES).sum(axis=1)]
OPPOSITE = np.r_[0, 1 + PAIRS : DIRECTIONS, 1 : 1 + PAIRS]
SOUND_SPEED = 3**-0.5


def relaxation_time(diffusivity: float) -> float:
    """The relaxation time that gives a viscosity or diffusivity, in lattice units."""
    return 0.5 + 3 * diffusivity


def partner_time(tau: float, magic: float | None) -> float:
    """TRT's other relaxation time, from magic = (τ⁺ − ½)(τ⁻ − ½). No magic number means BGK."""
    return tau if magic is None else 0.5 + magic / (tau - 0.5)
