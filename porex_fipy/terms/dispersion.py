"""Solute spread between cells by dispersion."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from porex_fipy.terms.base import FluxTerm, Operator
from porex_fipy.terms.faces import Faces


def conductances(faces: Faces, coefficient: Any) -> NDArray:
    """The flux through each face per unit difference in C across it."""
    return faces.on_faces(coefficient) * faces.areas / faces.distances


class DispersionTerm(FluxTerm):
    """∇·(φ D* ∇C) across interior faces, where `coefficient` is φ D*."""

    def __init__(self, coefficient: Any, var: Any = None) -> None:
        super().__init__(var)
        self.coefficient = coefficient
        self.coeff = -1.0  # solute flows down the gradient

    def face_operator(self, mesh: Any) -> Operator:
        faces = Faces.of(mesh)
        conductance = conductances(faces, self.coefficient) * faces.interior
        matrix = faces.pick(faces.first, conductance) - faces.pick(faces.second, conductance)
        return Operator(matrix, np.zeros(faces.count))
