"""Solute carried between cells by the flow."""

import numpy as np
from fipy import CellVariable
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import InputError
from porex_fipy.terms.base import Operator
from porex_fipy.terms.faces import Faces, dot
from porex_fipy.terms.flux import Constraints, WideFluxTerm, one_coefficient
from porex_fipy.terms.gradients import convection_gradients
from porex_fipy.terms.partition import Partition, Patch
from porex_fipy.terms.typing import Coefficient, Mesh, Sparse


class DarcyConvectionTerm(WideFluxTerm):
    """∇·(q C) across interior and constrained faces, for a Darcy flux q that may start, stop or reverse.

    FiPy's convection terms can keep the upwind direction of their first solve.
    `flux` (or `coeff`) is q: a vector, a vector variable on cells or faces, or a scalar FaceVariable of the
    volume per time through each face. `order` 1 is upwind and bounded. 3 is upwind-biased (third order on a
    uniform grid) and smears far less, but overshoots at a front that the cells do not resolve.
    """

    _given = ("flux",)

    def __init__(
        self,
        flux: Coefficient | None = None,
        order: int = 1,
        var: CellVariable | None = None,
        *,
        coeff: Coefficient | None = None,
    ) -> None:
        if isinstance(order, CellVariable):
            raise InputError("the second argument is the order. Give the variable as var=")
        if order not in (1, 3):
            raise InputError(f"order must be 1 or 3, but is {order}")
        super().__init__(var)
        self.flux, self.order = one_coefficient("flux", flux, coeff), order

    def face_operator(self, mesh: Mesh, direction: float = 1.0) -> Operator:
        faces = Faces.of(mesh)
        matrix = self._crossing(faces, direction * faces.flows(self.flux))
        return Operator(direction * matrix, np.zeros(faces.count))

    def constrained_operator(self, var: CellVariable, constraints: Constraints, direction: float) -> Operator:
        faces, (held, values, sloped, gradients) = Faces.of(var.mesh), constraints
        flows = faces.flows(self.flux) * (held | sloped)
        enters = direction * flows < 0
        beyond = np.where(sloped, dot(gradients, faces.normals()) * faces.distances, values)
        return Operator(faces.pick(faces.first, flows * (sloped | ~enters)), flows * enters * beyond)

    def is_wide(self, partition: Partition) -> bool:
        return self.order == 3

    def on_patch(self, partition: Partition, patch: Patch, direction: float) -> Sparse:
        flows = direction * partition.whole_flows(self.flux)[patch.face_numbers]
        return direction * self._crossing(patch.faces, flows)

    def _crossing(self, faces: Faces, flows: NDArray) -> Sparse:
        flows = flows * faces.interior
        matrix = faces.pick(np.where(flows >= 0, faces.first, faces.second), flows)
        if self.order == 3:
            matrix = matrix + sparse.diags_array(flows) @ face_increments(faces, flows, faces.interior)
        return matrix


def face_increments(faces: Faces, flows: NDArray, usable: NDArray) -> Sparse:
    """What third order adds to the upwind cell's C on each face, from differences across `usable` ones."""
    forward, crossed = flows >= 0, usable & (flows != 0)
    upwind = np.where(forward, faces.first, faces.second)
    downwind = np.where(forward, faces.second, faces.first)
    near, far = faces.offsets()
    gradients = _steadied(faces, convection_gradients(faces, near, far, usable), usable)
    reach = np.where(forward, near, far) * crossed
    span = np.where(forward, 1.0, -1.0) * (near - far)
    del near, far
    # A third of the slope is the difference across the face, and the rest the cell's gradient.
    across = dot(reach, span) / np.where(faces.interior, dot(span, span), 1.0) / 3
    reach -= across * span
    reach[np.abs(reach) < 1e-10 * faces.distances] = 0
    del span
    matrix = faces.pick(downwind, across) - faces.pick(upwind, across)
    for along, gradient in zip(reach, gradients, strict=True):
        picked = faces.pick(upwind, along)
        picked.eliminate_zeros()
        matrix += picked @ gradient
    return matrix


def _steadied(faces: Faces, gradients: list[Sparse], usable: NDArray) -> list[Sparse]:
    """Average the gradient of a cell with few faces with its neighbours'.

    On tetrahedra, convection by the nearest neighbours' gradient alone is unstable.
    """
    few = faces.around(np.ones(faces.count)) <= faces.dim + 1
    if faces.dim < 3 or not few.any():
        return gradients
    cells = np.concatenate([faces.first[usable], faces.second[usable]])
    others = np.concatenate([faces.second[usable], faces.first[usable]])
    cells, others = cells[few[cells]], others[few[cells]]
    patches = sparse.csr_array((np.ones(len(cells)), (cells, others)), shape=(faces.cell_count,) * 2)
    patches += sparse.eye_array(faces.cell_count)
    mean = sparse.diags_array(1 / patches.sum(1)) @ patches
    return [mean @ gradient for gradient in gradients]
