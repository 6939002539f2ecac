"""The pattern of the flow through a bed whose cells resist more, or less, than they do clean and wet."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.medium import SOLID
from porex_fipy.errors import under_key
from porex_fipy.solvers.darcy.balance import inflow
from porex_fipy.solvers.darcy.bed import MeshBed
from porex_fipy.solvers.darcy.pressure import unit_pressure_drop
from porex_fipy.terms.faces import dot


class Pattern(NamedTuple):
    """`unit_flows` and `pressure` are as a MeshBed's, and `resistance` is the whole drop of that pressure."""

    unit_flows: NDArray
    pressure: NDArray
    resistance: float


class FlowField(NamedTuple):
    """A moment of a run. `flux` is the liquid's Darcy flux at 1 m³/s, as (axis, cell).

    `pressure` is a share of the pressure drop. `resistivity` is μ / k over that of water in the clean bed.
    """

    flux: NDArray
    pressure: NDArray
    resistivity: NDArray


def _permeability(bed: MeshBed) -> NDArray:
    return (bed.porosity > SOLID) * 1.0 if bed.permeability is None else bed.permeability


def pattern_of(bed: MeshBed, resistivity: NDArray) -> Pattern:
    faces = bed.mesh.faces
    with under_key("flow"):
        flows, pressure = unit_pressure_drop(faces, _permeability(bed) / resistivity, bed.inlet, bed.outlet)
    rate = inflow(faces, flows) * bed.mesh.extrusion
    return Pattern(flows / rate, pressure / rate, 1 / rate)


def resistance_weights(bed: MeshBed, pattern: Pattern, resistivity: NDArray) -> NDArray:
    """What each cell adds to the bed's resistance per unit of its `resistivity`: the power it dissipates.

    The true pattern dissipates least, so these weights hold to second order while the pattern changes.
    """
    flux, permeability = bed.mesh.faces.cell_fluxes(pattern.unit_flows), _permeability(bed)
    if permeability.ndim == 3:
        gradient = np.einsum("nij,jn->in", np.linalg.pinv(permeability.T, hermitian=True), flux)
    else:
        gradient = flux / np.where(permeability > 0, permeability, np.inf)
    weights = dot(flux, gradient) * bed.mesh.volumes
    return weights * (pattern.resistance / (weights @ resistivity))
