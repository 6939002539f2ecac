"""Terms that are the divergence of a flux through faces, and the constraints that a script puts there."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import fipy
import numpy as np
from fipy import CellVariable
from fipy.boundaryConditions.boundaryCondition import BoundaryCondition
from fipy.boundaryConditions.constraint import Constraint
from fipy.terms.abstractDiffusionTerm import _AbstractDiffusionTerm
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.terms.base import LinearTerm, Operator, Setting, own_part, renumbered
from porex_fipy.terms.equations import ASSEMBLY
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition, Patch
from porex_fipy.terms.pickling import packed, unpacked
from porex_fipy.terms.typing import Coefficient, Mesh, Sparse, State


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


class FluxTerm(LinearTerm):
    """The divergence of a flux of solute through faces.

    As with FiPy's convection, a flux on the side of the diffusion is a flow the other way.
    """

    _constrained: CellVariable | None = None  # the variable of the last solve

    def face_operator(self, mesh: Mesh, direction: float = 1.0) -> Operator:
        """The amount per time that crosses each face, outwards on the boundary.

        The flow runs along `direction` × the flux, which decides what is upwind.
        """
        raise NotImplementedError

    def constrained_operator(self, var: CellVariable, constraints: Constraints, direction: float) -> Operator:
        """What the variable's constraints add to `face_operator`."""
        raise NotImplementedError

    def cell_operator(self, var: CellVariable, dt: float | None, setting: Setting | None) -> Operator:
        setting = setting or Setting()
        with Partition.of(var.mesh).failing_together():
            crossing = self.face_operator(var.mesh, setting.direction)
        return self._with_constraints(crossing, var, setting)

    def _with_constraints(self, crossing: Operator, var: CellVariable, setting: Setting) -> Operator:
        """The divergence of `crossing` and of the flux through constrained faces."""
        self._constrained = var
        with Partition.of(var.mesh).failing_together():
            constraints = Constraints.of(var, setting.conditions)
            if constraints is not None:
                crossing = crossing.plus(self.constrained_operator(var, constraints, setting.direction))
        divergence = Faces.of(var.mesh).divergence
        return Operator(divergence @ crossing.matrix, divergence @ crossing.constant)

    def __getstate__(self) -> State:
        # A copy of a variable has no constraints, but a copy of FiPy's terms keeps those of the last solve.
        kinds = () if self._constrained is None else face_constraints(self._constrained)
        constraints = [[(each.value, each.where) for each in kind] for kind in kinds]
        return super().__getstate__() | {"constraints": packed(constraints)}

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        kinds, var = unpacked(self.__dict__.pop("constraints")), self._constrained
        if var is not None and any(kinds) and not any(face_constraints(var)):
            for target, constraints in zip((var, var.faceGrad), kinds, strict=True):
                for value, where in constraints:
                    target.constrain(value, where)


class WideFluxTerm(FluxTerm):
    """A flux between cells that may depend on cells further away than FiPy's ghosts."""

    def is_wide(self, partition: Partition) -> bool:
        """Whether its stencil reaches beyond the ghosts. All ranks must give the same answer."""
        raise NotImplementedError

    def on_patch(self, partition: Partition, patch: Patch, direction: float) -> Sparse:
        """The matrix of `face_operator`, for the faces of the patch."""
        raise NotImplementedError

    def _fixed_fluxes(self, var: CellVariable, setting: Setting) -> NDArray:
        terms = ASSEMBLY.get().beside(self, var)
        higher_order = any(isinstance(term, _AbstractDiffusionTerm) and term.order > 2 for term in terms)
        theirs = fipy.NthOrderBoundaryCondition if higher_order else ()
        return fixed_fluxes(var.mesh, [each for each in setting.conditions if not isinstance(each, theirs)])

    def _own_rows(self, var: CellVariable, dt: float | None, setting: Setting) -> Operator:
        partition, faces = Partition.of(var.mesh), Faces.of(var.mesh)
        if not (partition.is_split and self.is_wide(partition)):
            return super()._own_rows(var, dt, setting)
        patch = Patch.of(partition)
        matrix = patch.faces.divergence @ self.on_patch(partition, patch, setting.direction)
        owns = np.isin(patch.cell_numbers, partition.cells[partition.owns])
        boundary = own_part(self._with_constraints(Operator.zero(faces), var, setting), var.mesh)
        inside = renumbered(matrix, patch.cell_numbers, owns, var.mesh)
        return Operator(inside + boundary.matrix, boundary.constant)


def one_coefficient(name: str, given: Coefficient | None, coeff: Coefficient | None) -> Coefficient:
    """The first argument of a term, which may also have FiPy's name `coeff`."""
    if (given is None) == (coeff is None):
        raise InputError(f"give the term its {name} once: as the first argument, as {name}= or as coeff=")
    return coeff if given is None else given
