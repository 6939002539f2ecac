"""The solute's boundary links: its inlet and its outlet."""

import numpy as np
from numpy.typing import NDArray

from porex_taichi.geometry.stencil import OPPOSITE, VELOCITIES, WEIGHTS
from porex_taichi.lattice.kernels import solute_rules as rules
from porex_taichi.lattice.kernels.nodes import CutLinks
from porex_taichi.lattice.kernels.stepper import Links


def end_links(cut: CutLinks, u: NDArray, inlet_condition: str) -> Links:
    """Anti-bounce-back fixes the inlet's concentration. Bounce-back stops diffusion, so with the advected
    mass added it gives a flux inlet, and with it taken away an outlet of zero gradient."""
    weight, outward = WEIGHTS[cut.directions], VELOCITIES[cut.directions]
    along = (outward * u).sum(axis=1)
    at_inlet, advected = outward[:, 0] < 0, -6 * weight * along
    values = np.zeros((len(weight), rules.LINK_WIDTH))
    values[:, rules.SIGN] = 1
    values[:, rules.PER_OWN] = advected * ~at_inlet
    if inlet_condition == "flux":
        values[:, rules.PER_INLET] = advected * at_inlet
    else:
        values[at_inlet, rules.SIGN] = -1
        values[:, rules.PER_INLET] = 2 * weight * (1 + 4.5 * along**2 - 1.5 * (u * u).sum(axis=1)) * at_inlet
    return Links(cut.nodes, OPPOSITE[cut.directions, None], values)
