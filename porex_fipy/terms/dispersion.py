"""Solute spread between cells by dispersion."""

from typing import Any

import fipy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import InputError
from porex_fipy.terms.base import Operator, WideFluxTerm
from porex_fipy.terms.conduction import Conduction
from porex_fipy.terms.faces import Faces, dot
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.whole import Patch


class DispersionTerm(WideFluxTerm):
    """∇·(φ D* ∇C) across interior faces, exact for a linear C on cells of any shape.

    `coefficient` is φ D*: a scalar or a tensor, constant or on cells or faces.
    """

    def __init__(self, coefficient: Any, var: Any = None) -> None:
        super().__init__(var)
        self.coefficient = coefficient
        self.coeff = -1.0  # solute flows down the gradient

    def face_operator(self, mesh: Any) -> Operator:
        faces = Faces.of(mesh)
        return Operator(_crossing(faces, Partition.of(mesh).local(self.coefficient)), np.zeros(faces.count))

    def is_wide(self, partition: Partition) -> bool:
        with partition.failing_together():
            plain = Conduction(Faces.of(partition.mesh), partition.local(self.coefficient)).is_plain()
        return partition.team.any(not plain)

    def on_patch(self, partition: Partition, patch: Patch) -> sparse.csr_array:
        return _crossing(patch.faces, patch.coefficient(partition, partition.local(self.coefficient)))


def _crossing(faces: Faces, coefficient: Any) -> sparse.csr_array:
    conduction = Conduction(faces, coefficient)
    matrix, cross = conduction.two_point(), conduction.cross()
    return matrix if cross is None else matrix + cross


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
