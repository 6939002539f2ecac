"""The boundary conditions that a script has put on a variable, as arrays over the faces."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import fipy
import numpy as np
from fipy import CellVariable
from fipy.boundaryConditions.boundaryCondition import BoundaryCondition
from fipy.boundaryConditions.constraint import Constraint
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.typing import Mesh


class Constraints(NamedTuple):
    """C is `values` (face) on the faces `held`, and ∇C is `gradients` (axis, face) on those `sloped`.

    Both are zero elsewhere.
    """

    held: NDArray
    values: NDArray
    sloped: NDArray
    gradients: NDArray

    @staticmethod
    def of(var: CellVariable, conditions: Iterable[BoundaryCondition] = ()) -> Constraints | None:
        """As they are now, or None if there are none. `conditions` are a solve's `boundaryConditions`."""
        fixed = [condition for condition in conditions if isinstance(condition, fipy.FixedValue)]
        on_values, on_gradients = face_constraints(var)
        if not (fixed or on_values or on_gradients):
            return None
        faces = Faces.of(var.mesh)
        # FiPy's own `constraintMask` does not follow a `release`.
        held, sloped = _mask(faces, on_values), _mask(faces, on_gradients)
        values = np.where(held, values_of(var.faceValue) if on_values else 0.0, 0.0)
        gradients = np.where(sloped, values_of(var.faceGrad) if on_gradients else np.zeros((faces.dim, 1)), 0)
        for condition in fixed:
            where, value = np.asarray(condition.faces.value, dtype=bool), values_of(condition.value)
            values[where] = value[where] if value.shape == where.shape else value
            held |= where & faces.exposed
        return Constraints(held, values * held, sloped, gradients)


def face_constraints(var: CellVariable) -> tuple[list[Constraint], list[Constraint]]:
    """FiPy's `Constraint` objects on the face values of `var`, and on its face gradients."""
    return list(var.faceValue.constraints), list(var.faceGrad.constraints)


def fixed_fluxes(mesh: Mesh, conditions: Iterable[BoundaryCondition]) -> NDArray:
    """What FiPy's `FixedFlux` conditions add to the right-hand side. The first term to ask gets it."""
    total = np.zeros(mesh.numberOfCells)
    for condition in conditions:
        if isinstance(condition, fipy.FixedFlux):
            total += condition._buildMatrix(None, mesh.numberOfCells, None, None)[1]
        elif not isinstance(condition, fipy.FixedValue):
            raise InputError(
                f"porex's terms cannot honour a {type(condition).__name__}. "
                "Use FixedValue, FixedFlux, or constrain the variable"
            )
    return total


def _mask(faces: Faces, constraints: list[Constraint]) -> NDArray:
    mask = np.zeros(faces.count, dtype=bool)
    for constraint in constraints:
        mask |= True if constraint.where is None else np.asarray(constraint.where, dtype=bool)
    if (mask & faces.interior).any():
        raise InputError(
            "the variable is constrained on faces between two cells, which porex's terms cannot honour. "
            "Add `& mesh.exteriorFaces` to the mask, or hold cells with a large ImplicitSourceTerm"
        )
    return mask & faces.exposed
