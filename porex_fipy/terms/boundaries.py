"""The inlets and the outlet. Each goes on the side of the equation that has the convection term."""

import numpy as np
from fipy import CellVariable
from fipy.terms.abstractConvectionTerm import _AbstractConvectionTerm
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.terms.base import Operator, Setting
from porex_fipy.terms.convection import DarcyConvectionTerm
from porex_fipy.terms.dispersion import conduction_of, through_held_faces
from porex_fipy.terms.equations import ASSEMBLY
from porex_fipy.terms.faces import Faces, dot, values_of
from porex_fipy.terms.flux import Constraints, FluxTerm
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.typing import Coefficient, Mesh


class BoundaryTerm(FluxTerm):
    """Liquid that leaves through `faces` takes its cell's C, and liquid that enters has `concentration`.

    The term states the whole flux there. A constraint on the same faces must not contradict it.
    `flux` is the Darcy flux q, as the convection term has it, and both go on one side of the equation.
    `faces` is a mask such as `mesh.facesLeft`, and `concentration` a number, a value per face or a variable.
    """

    _given: tuple[str, ...] = ("flux", "faces", "concentration")
    _side_marker = -1e-45

    def __init__(
        self,
        flux: Coefficient,
        faces: Coefficient,
        concentration: Coefficient = 0.0,
        var: CellVariable | None = None,
    ) -> None:
        super().__init__(var)
        self.flux, self.faces, self.concentration = flux, faces, concentration
        self._last = {"direction": 1.0}  # shared with its multiples, which are what an equation holds

    def face_operator(self, mesh: Mesh, direction: float = 1.0) -> Operator:
        faces = Faces.of(mesh)
        return self._through(faces, self._chosen(faces), direction).times(direction)

    def constrained_operator(self, var: CellVariable, constraints: Constraints, direction: float) -> Operator:
        """Takes back what would count twice, since the other terms open constrained faces too."""
        faces = Faces.of(var.mesh)
        chosen = self._chosen(faces)
        held, sloped = constraints.held & chosen, constraints.sloped & chosen
        slopes = np.abs(dot(constraints.gradients, faces.normals()))
        steep = (slopes > 1e-12 * np.abs(constraints.gradients).sum(0))[sloped].any()
        if steep or (held & (sloped | ~self._agrees(faces, constraints.values))).any():
            raise InputError(
                f"the variable is constrained to {'a gradient other than zero' if steep else 'a value'} on "
                f"faces of the {type(self).__name__}, which states another condition there. "
                "Keep either the constraint or the term on those faces"
            )
        convected = self._convected(var) / (self.coeff or 1.0)
        on_held = self._carried(faces, direction * convected * held).plus(self._dispersed(faces, held))
        on_sloped = Operator(faces.pick(faces.first, convected * sloped), np.zeros(faces.count))
        return on_held.times(direction).plus(on_sloped).times(-1.0)

    def cell_operator(self, var: CellVariable, dt: float | None, setting: Setting | None) -> Operator:
        direction = self._last["direction"] = setting.direction if setting else 1.0
        if direction < 0:
            faces = Faces.of(var.mesh)
            with Partition.of(var.mesh).failing_together():
                own = self.coeff * faces.flows(self.flux) * self._chosen(faces)
                if own @ self._convected(var) < 0:
                    raise InputError(
                        f"the {type(self).__name__} opposes the convection term. "
                        "Put both on the same side of the equation, with the same flux"
                    )
        return super().cell_operator(var, dt, setting)

    def outflow(self, concentration: CellVariable) -> float:
        """The amount per time that leaves the bed here, for a mass ledger. Negative where it enters.

        On a split mesh all ranks call it, and each gets the amount for the whole boundary.
        """
        faces, partition = Faces.of(concentration.mesh), Partition.of(concentration.mesh)
        with partition.failing_together():
            crossing = self._through(faces, self._chosen(faces), self._last["direction"])
        leaving = crossing.matrix @ values_of(concentration) + crossing.constant
        return float(partition.comm.sum(leaving[partition.owns[faces.first]].sum()))

    def _chosen(self, faces: Faces) -> NDArray:
        return faces.boundary(self.faces) & faces.exposed

    def _through(self, faces: Faces, chosen: NDArray, direction: float) -> Operator:
        """What leaves through the `chosen` faces, in a flow along `direction` × the flux."""
        flows = direction * faces.flows(self.flux) * chosen
        return self._carried(faces, flows).plus(self._dispersed(faces, chosen))

    def _carried(self, faces: Faces, flows: NDArray) -> Operator:
        entering = np.minimum(flows, 0) * faces.on_faces(self.concentration)
        return Operator(faces.pick(faces.first, np.maximum(flows, 0)), entering)

    def _dispersed(self, faces: Faces, chosen: NDArray) -> Operator:
        return Operator.zero(faces)

    def _agrees(self, faces: Faces, values: NDArray) -> NDArray:
        """The faces on which holding C at `values` says the same as this term."""
        return np.zeros(faces.count, dtype=bool)

    def _convected(self, var: CellVariable) -> NDArray:
        """The flow through each face in the equation's convection terms, with their signs."""
        faces = Faces.of(var.mesh)
        flows = np.zeros(faces.count)
        for term in ASSEMBLY.get().beside(self, var):
            if isinstance(term, DarcyConvectionTerm):
                flows += term.coeff * faces.flows(term.flux)
            elif isinstance(term, _AbstractConvectionTerm):
                flows += values_of(term._getGeomCoeff(var))
        return flows


class OutletTerm(BoundaryTerm):
    """An open outlet, n·∇C = 0, where solute leaves at n·q C. FiPy's boundaries are closed without it.

    `flux` is q and `faces` a mask, as for any BoundaryTerm. Liquid that flows back in is clean.
    """

    def __init__(self, flux: Coefficient, faces: Coefficient, var: CellVariable | None = None) -> None:
        super().__init__(flux, faces, var=var)


class FluxInletTerm(BoundaryTerm):
    """Danckwerts' inlet, n·(q C − φ D* ∇C) = n·q C_in: exactly the solute of the feed enters.

    `flux` is q, `faces` a mask and `concentration` C_in, as for any BoundaryTerm. Outflow passes freely.
    """


class FixedInletTerm(BoundaryTerm):
    """A Dirichlet inlet, C = C_in. Solute crosses it with the flow, and also by dispersion.

    `flux` is q, `faces` a mask and `concentration` C_in, as for any BoundaryTerm. `dispersion` is φ D*.
    """

    _given = (*BoundaryTerm._given, "dispersion")

    def __init__(
        self,
        flux: Coefficient,
        faces: Coefficient,
        concentration: Coefficient,
        dispersion: Coefficient,
        var: CellVariable | None = None,
    ) -> None:
        super().__init__(flux, faces, concentration, var)
        self.dispersion = dispersion

    def _dispersed(self, faces: Faces, chosen: NDArray) -> Operator:
        conduction, values = conduction_of(faces.mesh, self.dispersion), faces.on_faces(self.concentration)
        return through_held_faces(faces, conduction, chosen, values)

    def _agrees(self, faces: Faces, values: NDArray) -> NDArray:
        return np.isclose(values, faces.on_faces(self.concentration), rtol=1e-12, atol=0)
