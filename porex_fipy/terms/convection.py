"""Solute carried between cells by the flow."""

from typing import Any

import numpy as np
from scipy import sparse

from porex_fipy.errors import InputError
from porex_fipy.terms.base import FluxTerm, Operator
from porex_fipy.terms.faces import Faces


class DarcyConvectionTerm(FluxTerm):
    """∇·(q C) across interior faces, for a Darcy flux q that may start from rest, stop or reverse.

    FiPy's convection terms can keep the upwind direction of their first solve. `order=1` is upwind
    and bounded. `order=3` is upwind-biased (third order on a uniform grid) and smears far less, but
    overshoots at a front that the cells do not resolve.
    """

    def __init__(self, flux: Any, order: int = 1, var: Any = None) -> None:
        if order not in (1, 3):
            raise InputError(f"order must be 1 or 3, but is {order}")
        super().__init__(var)
        self.flux, self.order = flux, order

    def face_operator(self, mesh: Any) -> Operator:
        faces = Faces.of(mesh)
        flows = faces.flows(self.flux) * faces.interior
        forward = flows >= 0
        upwind = np.where(forward, faces.first, faces.second)
        nothing = np.zeros(faces.count)
        if self.order == 1:
            return Operator(faces.pick(upwind, flows), nothing)

        near, far = faces.offsets()
        reach = np.where(forward, near, far)
        span = np.where(forward, near - far, far - near)
        # A third of the slope is the difference across the face, and the rest the cell's gradient.
        across = (reach * span).sum(0) / np.where(faces.interior, (span**2).sum(0), 1.0) / 3
        downwind = np.where(forward, faces.second, faces.first)
        matrix = faces.pick(upwind, flows * (1 - across)) + faces.pick(downwind, flows * across)
        for axis, gradient in enumerate(faces.gradients(near, far, faces.interior)):
            matrix += faces.pick(upwind, flows * (reach[axis] - across * span[axis])) @ gradient
        return Operator(sparse.csr_array(matrix), nothing)
