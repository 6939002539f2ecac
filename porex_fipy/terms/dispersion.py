"""Solute spread between cells by dispersion."""

from typing import Any

import fipy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import InputError
from porex_fipy.terms.base import Operator
from porex_fipy.terms.conduction import Conduction
from porex_fipy.terms.constraints import Constraints
from porex_fipy.terms.equations import acts_on
from porex_fipy.terms.faces import Faces, dot, unlisted, values_of
from porex_fipy.terms.flux import WideFluxTerm, one_coefficient
from porex_fipy.terms.gradients import surface_gradients
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.whole import Patch


class DispersionTerm(WideFluxTerm):
    """∇·(φ D* ∇C) across interior and constrained faces, exact for a linear C on cells of any shape.

    `coefficient` is φ D*: a scalar or a tensor, constant or on cells or faces. Cells conduct in series.
    As in FiPy, it is 1 if left out.
    """

    _given = ("coefficient",)
    _unit_coeff = -1.0  # solute flows down the gradient

    def __init__(self, coefficient: Any = None, var: Any = None, *, coeff: Any = None) -> None:
        super().__init__(var)
        unstated = coefficient is None and coeff is None
        self.coefficient = 1.0 if unstated else one_coefficient("coefficient", coefficient, coeff)

    def face_operator(self, mesh: Any, direction: float = 1.0) -> Operator:
        return Operator(_crossing(conduction_of(mesh, self.coefficient)), np.zeros(mesh.numberOfFaces))

    def constrained_operator(self, var: Any, constraints: Constraints, direction: float) -> Operator:
        conduction = conduction_of(var.mesh, self.coefficient)
        held = through_held_faces(Faces.of(var.mesh), conduction, constraints.held, constraints.values)
        sloped = dot(conduction.boundary_conormals(), constraints.gradients)
        return Operator(held.matrix, held.constant - sloped)

    def is_wide(self, partition: Partition) -> bool:
        with partition.failing_together():
            plain = conduction_of(partition.mesh, self.coefficient).is_plain()
        return partition.comm.any(not plain)

    def on_patch(self, partition: Partition, patch: Patch, direction: float) -> sparse.csr_array:
        coefficient = patch.coefficient(partition, _local(partition.mesh, self.coefficient))
        return _crossing(Conduction(patch.faces, coefficient))

    @property
    def _diffusionVars(self) -> list[Any]:
        return self._vars

    def _getDiffusionGeomCoeff(self, var: Any) -> Any:
        return _Conductances(self, var.mesh) if acts_on(self, var) else None


class _Conductances(fipy.FaceVariable):
    """What FiPy's terms take Péclet numbers and the diagonal's sign from. Few solves ask for its value."""

    def __init__(self, term: DispersionTerm, mesh: Any) -> None:
        super().__init__(mesh=mesh, elementshape=(1,))
        self._term = term
        self._markStale()

    def _calcValue(self) -> NDArray:
        with Partition.of(self.mesh).failing_together():
            conduction = conduction_of(self.mesh, self._term.coefficient)
        return -self._term.coeff * _conductances(conduction)[None]


def conduction_of(mesh: Any, coefficient: Any) -> Conduction:
    """For a coefficient in any form that FiPy's DiffusionTerm takes."""
    return Conduction(Faces.of(mesh), _local(mesh, coefficient))


def through_held_faces(faces: Faces, conduction: Conduction, held: NDArray, values: NDArray) -> Operator:
    """What disperses out through the boundary faces `held`, where C has the given `values`."""
    conductances = _conductances(conduction) * held
    constant = -conductances * values
    if not conduction.is_plain() and held.any() and np.ptp(values[held]) > 0:
        skews = conduction.boundary_conormals() - conductances * faces.spans()
        constant -= dot(skews, surface_gradients(faces, held, values))
    return Operator(faces.pick(faces.first, conductances), constant)


def _local(mesh: Any, coefficient: Any) -> Any:
    coefficient = unlisted(coefficient)
    if getattr(coefficient, "faceConstraints", None):  # which only its face values show
        coefficient = coefficient.harmonicFaceValue
    if getattr(coefficient, "rank", 0) == 1 and coefficient.shape == (mesh.dim, mesh.dim):
        return np.eye(mesh.dim)[..., None] * values_of(coefficient)  # or so few cells pass for a tensor
    return Partition.of(mesh).local(coefficient)


def _conductances(conduction: Conduction) -> NDArray:
    return np.sum([sign * part.conductances for sign, part in conduction.signed_parts()], axis=0)


def _crossing(conduction: Conduction) -> sparse.csr_array:
    matrices = [
        sign * matrix
        for sign, part in conduction.signed_parts()
        for matrix in (part.two_point(), part.cross())
        if matrix is not None
    ]
    return sum(matrices[1:], matrices[0])


def mechanical_dispersion(faces: Faces, flows: NDArray, longitudinal: float, transverse: float) -> NDArray:
    """α_T |q| I + (α_L − α_T) q qᵀ / |q| on the faces, or a scalar where that is isotropic.

    It is proportional to the flows, and zero on the faces of a cell without flow.
    """
    fluxes = _face_fluxes(faces, flows)
    speeds = np.sqrt(dot(fluxes, fluxes))
    if longitudinal == transverse or faces.dim == 1:
        return longitudinal * speeds
    tensor = fluxes[:, None] * (fluxes * ((longitudinal - transverse) / np.where(speeds > 0, speeds, 1.0)))
    for axis in range(faces.dim):
        tensor[axis, axis] += transverse * speeds
    return tensor


def _face_fluxes(faces: Faces, flows: NDArray) -> NDArray:
    """The Darcy flux on faces: their own flow across them, and the cells' along them."""
    in_cells, normals = faces.cell_fluxes(flows), faces.normals()
    speeds = np.sqrt(dot(in_cells, in_cells))
    near, far = speeds[faces.first], speeds[faces.second]
    # Weighted so that the speed is the harmonic mean: a fast cell does not stir a stagnant neighbour.
    share = np.divide(far, near + far, out=np.zeros(faces.count), where=far > 0)
    fluxes = share * in_cells.take(faces.first, axis=1)
    fluxes += (1 - share) * in_cells.take(faces.second, axis=1)
    across = np.divide(flows, faces.areas, out=np.zeros(faces.count), where=faces.areas > 0)
    fluxes += (across - dot(fluxes, normals)) * normals
    return fluxes


def dispersion_tensor(
    mesh: Any,
    flux: Any,
    porosity: Any,
    dispersion: float = 0.0,
    dispersivity: float = 0.0,
    transverse_dispersivity: float = 0.0,
) -> Any:
    """φ D* = (φ D + α_T |q|) I + (α_L − α_T) q qᵀ / |q|, as a FaceVariable for DispersionTerm.

    It is taken for the present value of `flux`. `porosity` is one number, or has a value per cell.
    """
    if min(dispersion, dispersivity, transverse_dispersivity) < 0:
        raise InputError("dispersion and the dispersivities must be zero or more")
    faces, partition = Faces.of(mesh), Partition.of(mesh)
    flows = partition.local_flows(partition.whole_flows(flux)) if partition.is_split else faces.flows(flux)
    identity = np.eye(faces.dim)[..., None]
    mechanical = mechanical_dispersion(faces, flows, dispersivity, transverse_dispersivity)
    with partition.failing_together():
        in_series = Conduction(faces, partition.local(porosity)).conductances
    uniform = Conduction(faces, 1.0).conductances
    molecular = dispersion * in_series / np.where(uniform > 0, uniform, 1.0)
    tensor = molecular * identity + (mechanical * identity if mechanical.ndim == 1 else mechanical)
    return fipy.FaceVariable(mesh=mesh, name="dispersion", rank=2, value=tensor)
