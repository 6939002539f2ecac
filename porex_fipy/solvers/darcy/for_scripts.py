"""Darcy flow for a user's own FiPy script, whose mesh may be split over ranks."""

from typing import NamedTuple

import fipy
import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.meshes.from_fipy import adopt_part
from porex_fipy.solvers.darcy.balance import inflow
from porex_fipy.solvers.darcy.pressure import unit_pressure_drop
from porex_fipy.terms.conduction import Conduction
from porex_fipy.terms.faces import Faces, unlisted, values_of
from porex_fipy.terms.partition import Partition, on_root, whole_coefficient
from porex_fipy.terms.typing import Coefficient, Mesh


class DarcyFlow(NamedTuple):
    """`flows` is the volume per time through each face, which porex's terms take as `flux`."""

    flows: fipy.FaceVariable
    pressure: fipy.CellVariable
    rate: float


def solve_darcy(
    mesh: Mesh,
    permeability: Coefficient,
    inlet: Coefficient,
    outlet: Coefficient,
    *,
    pressure_drop: float | None = None,
    rate: float | None = None,
    viscosity: float = 1e-3,
) -> DarcyFlow:
    """Solve ∇·u = 0, u = −(k/μ) ∇p, on a FiPy `mesh`, for a `pressure_drop` or a `rate`, in SI.

    `permeability` k is a scalar or a tensor, constant or per cell, and `viscosity` is μ. `inlet` and `outlet`
    are masks over faces. Flows are in the mesh's measure: per metre in 2D, per radian on a cylindrical grid.
    """
    if (pressure_drop is None) == (rate is None) or not values_of(viscosity) > 0:
        raise InputError("give either pressure_drop or rate, and a viscosity above zero")
    permeability = unlisted(permeability)
    if isinstance(permeability, fipy.FaceVariable):
        raise InputError("permeability must be constant or have a value per cell, not per face")
    partition = Partition.of(mesh)
    with partition.failing_together():
        values = values_of(partition.local(permeability))
        if not np.isfinite(values).all() or (values.ndim < 2 and (values < 0).any()):
            raise InputError("permeability must be finite, and zero or more")
        faces = adopt_part(mesh).faces
        Conduction(faces, values)  # checks its shape
        ends = faces.boundary(inlet), faces.boundary(outlet)
    if partition.is_split:
        given = whole_coefficient(partition, values), *map(partition.whole_faces, ends)
        flows, pressure, entering = on_root(partition, faces, lambda whole: _solve(whole, *given))
        flows, pressure = partition.local_flows(flows), pressure[partition.cells]
    else:
        flows, pressure, entering = _solve(faces, values, *ends)
    viscosity = float(values_of(viscosity))
    per_drop = entering / viscosity
    drop = float(values_of(rate) / per_drop if pressure_drop is None else values_of(pressure_drop))
    field = fipy.CellVariable(mesh=mesh, name="pressure", value=pressure * drop)
    for value, end in zip((drop, 0.0), ends, strict=True):  # or its faceGrad would be zero there
        field.constrain(value, fipy.FaceVariable(mesh=mesh, value=end))
    flow = fipy.FaceVariable(mesh=mesh, name="flow", value=flows * (drop / viscosity))
    return DarcyFlow(flow, field, per_drop * drop)


def _solve(
    faces: Faces, permeability: NDArray, inlet: NDArray, outlet: NDArray
) -> tuple[NDArray, NDArray, float]:
    flows, pressure = unit_pressure_drop(faces, permeability, inlet, outlet)
    return flows, pressure, inflow(faces, flows)
