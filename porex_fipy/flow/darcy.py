"""Darcy flow, ∇·(k ∇p) = 0, between an inlet and an outlet that are each at one pressure."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import fipy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from porex_fipy.errors import InputError
from porex_fipy.flow import linear
from porex_fipy.flow.balance import balanced, graph_of, inflow
from porex_fipy.meshes.from_fipy import adopt
from porex_fipy.terms.conduction import Conduction
from porex_fipy.terms.faces import Faces, values_of

_TOLERANCE = 1e-8  # the cells' imbalances, summed, as a share of the flow
_SMALL = {1: np.inf, 2: 20_000, 3: 2000}  # cells up to which factorising is the faster way
_FACTORISABLE = {1: np.inf, 2: 1_000_000, 3: 100_000}


class DarcyFlow(NamedTuple):
    """`flows` is the volume per time through each face, which porex's terms take as `flux`."""

    flows: Any
    pressure: Any
    rate: float


def solve_darcy(
    mesh: Any,
    permeability: Any,
    inlet: Any,
    outlet: Any,
    *,
    pressure_drop: float | None = None,
    rate: float | None = None,
    viscosity: float = 1e-3,
) -> DarcyFlow:
    """The steady flow through a FiPy mesh, driven by a `pressure_drop` or at a `rate`, in SI.

    `permeability` is a scalar or a tensor, constant or per cell; `inlet` and `outlet` are masks over
    faces. Flows are in the mesh's own measure: per metre in 2D, per radian on a cylindrical grid.
    """
    if (pressure_drop is None) == (rate is None) or not viscosity > 0:
        raise InputError("give either pressure_drop or rate, and a viscosity above zero")
    values = values_of(permeability)
    if not np.isfinite(values).all() or (values.ndim < 2 and (values < 0).any()):
        raise InputError("permeability must be finite, and zero or more")
    faces = adopt(mesh).faces
    flows, pressure = unit_pressure_drop(faces, permeability, faces.boundary(inlet), faces.boundary(outlet))
    per_drop = inflow(faces, flows) / viscosity
    drop = (rate or 0.0) / per_drop if pressure_drop is None else pressure_drop
    return DarcyFlow(
        fipy.FaceVariable(mesh=mesh, name="flow", value=flows * (drop / viscosity)),
        fipy.CellVariable(mesh=mesh, name="pressure", value=pressure * drop),
        per_drop * drop,
    )


def unit_pressure_drop(
    faces: Faces, permeability: Any, inlet: NDArray, outlet: NDArray
) -> tuple[NDArray, NDArray]:
    """Face flows and cell pressures, with 1 Pa at the inlet, none at the outlet and unit viscosity.

    A cell that is joined to the inlet alone has its pressure; any other cell without flow has zero.
    """
    if (inlet & outlet).any():
        raise InputError(f"the inlet and the outlet share {(inlet & outlet).sum()} faces. Choose them apart")
    conduction = Conduction(faces, permeability)
    conductances = conduction.conductances * (faces.interior | inlet | outlet)
    fed, drained = _joined(faces, conductances, inlet, outlet)
    live = fed & drained
    conductances *= live[faces.first]
    cross = conduction.cross(np.where(inlet, 0, np.where(outlet, 1, -1)))
    del conduction

    two_point = faces.pick(faces.first, conductances) - faces.pick(
        faces.second, conductances * faces.interior
    )
    divergence, start = faces.divergence, -conductances * inlet
    if cross is not None:
        cross = sparse.diags_array(live[faces.first].astype(float)) @ cross
        start += cross[:, [faces.cell_count]].toarray()[:, 0]
        cross = cross[:, : faces.cell_count]
    if not live.all():
        divergence, two_point = divergence[live], two_point[:, live]
        cross = None if cross is None else cross[:, live]
    flows, solved = _solve(faces, divergence, two_point, cross, start)
    pressure = fed.astype(float)
    pressure[live] = solved
    del two_point, cross
    return balanced(faces, flows, conductances), pressure


def _joined(faces: Faces, conductances: NDArray, inlet: NDArray, outlet: NDArray) -> tuple[NDArray, NDArray]:
    """The cells that liquid can reach from the inlet, and from the outlet."""
    links = faces.interior & (conductances > 0)
    graph = graph_of(faces, faces.first[links], faces.second[links])
    labels = csgraph.connected_components(graph, directed=False)[1][:-1]
    fed, drained = (np.isin(labels, labels[faces.first[end & (conductances > 0)]]) for end in (inlet, outlet))
    if not (fed & drained).any():
        if not (fed.any() and drained.any()):
            cause = f"the {'outlet' if fed.any() else 'inlet'} touches no permeable cell"
        else:
            cause = f"the inlet reaches {fed.sum():,} of {faces.cell_count:,} cells, and none at the outlet"
        raise InputError(
            f"no path leads from the inlet to the outlet: {cause}. Check both, look for a layer of zero "
            "porosity or permeability, and see that the parts of the mesh share their faces"
        )
    return fed, drained


def _solvers(faces: Faces, divergence: Any, two_point: Any, cross: Any) -> Iterator[linear.Solver]:
    matrix = divergence @ two_point
    whole = None if cross is None else matrix + divergence @ cross
    if matrix.shape[0] > _SMALL[faces.dim]:
        yield linear.multigrid(matrix, whole)
    if matrix.shape[0] <= _FACTORISABLE[faces.dim]:
        yield linear.direct(matrix if whole is None else whole)


def _solve(
    faces: Faces, divergence: Any, two_point: Any, cross: Any, start: NDArray
) -> tuple[NDArray, NDArray]:
    """Corrects the flows, not the pressure, whose digits run out in a very permeable zone."""
    for solver in _solvers(faces, divergence, two_point, cross):
        flows, pressure, previous = start.copy(), np.zeros(divergence.shape[0]), np.inf
        for _ in range(12):
            excess = divergence @ flows
            total, allowed = np.abs(excess).sum(), _TOLERANCE * inflow(faces, flows)
            if total <= allowed:
                return flows, pressure
            if not total < previous / 2:
                break
            # The first flows, into a bed at zero pressure, far exceed the final ones.
            change = solver(-excess, 1e-11 if previous == np.inf else max(0.1 * allowed / total, 1e-11))
            pressure, previous = pressure + change, total
            flows += two_point @ change if cross is None else two_point @ change + cross @ change
    raise InputError(
        "the pressure does not converge. Improve the most skewed cells, or lower the permeability's "
        "anisotropy or its contrast; give zero for an impermeable region"
    )
