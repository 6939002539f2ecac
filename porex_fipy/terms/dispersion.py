"""Solute spread between cells by dispersion."""

import numpy as np
from fipy import CellVariable, FaceVariable
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.terms.base import Operator
from porex_fipy.terms.conduction import Conduction
from porex_fipy.terms.equations import acts_on
from porex_fipy.terms.faces import Faces, dot, unlisted, values_of
from porex_fipy.terms.flux import Constraints, WideFluxTerm, one_coefficient
from porex_fipy.terms.gradients import surface_gradients
from porex_fipy.terms.partition import Partition, Patch
from porex_fipy.terms.typing import Coefficient, Mesh, Sparse
from porex_fipy.typing import Values


class DispersionTerm(WideFluxTerm):
    """∇·(φ D* ∇C) across interior and constrained faces, exact for a linear C on cells of any shape.

    `coefficient` (or `coeff`) is φ D*: a scalar or a tensor, constant or on cells or faces, and 1 if left
    out. Cells conduct in series.
    """

    _given = ("coefficient",)
    _unit_coeff = -1.0  # solute flows down the gradient

    def __init__(
        self,
        coefficient: Coefficient | None = None,
        var: CellVariable | None = None,
        *,
        coeff: Coefficient | None = None,
    ) -> None:
        super().__init__(var)
        unstated = coefficient is None and coeff is None
        self.coefficient = 1.0 if unstated else one_coefficient("coefficient", coefficient, coeff)

    def face_operator(self, mesh: Mesh, direction: float = 1.0) -> Operator:
        return Operator(_crossing(conduction_of(mesh, self.coefficient)), np.zeros(mesh.numberOfFaces))

    def constrained_operator(self, var: CellVariable, constraints: Constraints, direction: float) -> Operator:
        conduction = conduction_of(var.mesh, self.coefficient)
        held = through_held_faces(Faces.of(var.mesh), conduction, constraints.held, constraints.values)
        sloped = dot(conduction.boundary_conormals(), constraints.gradients)
        return Operator(held.matrix, held.constant - sloped)

    def is_wide(self, partition: Partition) -> bool:
        with partition.failing_together():
            plain = conduction_of(partition.mesh, self.coefficient).is_plain()
        return partition.comm.any(not plain)

    def on_patch(self, partition: Partition, patch: Patch, direction: float) -> Sparse:
        coefficient = patch.coefficient(partition, _local(partition.mesh, self.coefficient))
        return _crossing(Conduction(patch.faces, coefficient))

    @property
    def _diffusionVars(self) -> list[CellVariable]:
        return self._vars

    def _getDiffusionGeomCoeff(self, var: CellVariable) -> FaceVariable | None:
        return _Conductances(self, var.mesh) if acts_on(self, var) else None


class _Conductances(FaceVariable):
    """What FiPy's terms take Péclet numbers and the diagonal's sign from. Few solves ask for its value."""

    def __init__(self, term: DispersionTerm, mesh: Mesh) -> None:
        super().__init__(mesh=mesh, elementshape=(1,))
        self._term = term
        self._markStale()

    def _calcValue(self) -> NDArray:
        with Partition.of(self.mesh).failing_together():
            conduction = conduction_of(self.mesh, self._term.coefficient)
        return -self._term.coeff * _conductances(conduction)[None]


def conduction_of(mesh: Mesh, coefficient: Coefficient) -> Conduction:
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


def _local(mesh: Mesh, coefficient: Coefficient) -> Coefficient:
    coefficient = unlisted(coefficient)
    if isinstance(coefficient, CellVariable) and getattr(coefficient, "faceConstraints", None):
        coefficient = coefficient.harmonicFaceValue  # only its face values show the constraints
    if getattr(coefficient, "rank", 0) == 1 and np.shape(coefficient) == (mesh.dim, mesh.dim):
        return np.eye(mesh.dim)[..., None] * values_of(coefficient)  # or so few cells pass for a tensor
    return Partition.of(mesh).local(coefficient)


def _conductances(conduction: Conduction) -> NDArray:
    return np.sum([sign * part.conductances for sign, part in conduction.signed_parts()], axis=0)


def _crossing(conduction: Conduction) -> Sparse:
    matrices = [
        sign * matrix
        for sign, part in conduction.signed_parts()
        for matrix in (part.two_point(), part.cross())
        if matrix is not None
    ]
    return sum(matrices[1:], matrices[0])


def mechanical_dispersion(faces: Faces, flows: NDArray, longitudinal: Values, transverse: Values) -> NDArray:
    """α_T |q| I + (α_L − α_T) q qᵀ / |q| on the faces, or a scalar where that is isotropic.

    It is proportional to the flows, and zero on the faces of a cell without flow.
    """
    fluxes = _face_fluxes(faces, flows)
    speeds = np.sqrt(dot(fluxes, fluxes))
    if np.all(longitudinal == transverse) or faces.dim == 1:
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
    mesh: Mesh,
    flux: Coefficient,
    porosity: Coefficient,
    dispersion: float = 0.0,
    dispersivity: float = 0.0,
    transverse_dispersivity: float = 0.0,
) -> FaceVariable:
    """φ D* = (φ D + α_T |q|) I + (α_L − α_T) q qᵀ / |q|, as a FaceVariable for DispersionTerm.

    `flux` is q, as DarcyConvectionTerm takes it, at its present value. `porosity` is φ, one number or one
    per cell of `mesh`. `dispersion` is D, `dispersivity` α_L and `transverse_dispersivity` α_T.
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
    return FaceVariable(mesh=mesh, name="dispersion", rank=2, value=tensor)
