"""The inlets and the outlet. Each goes on the side of the equation that has the convection term."""

from typing import Any

import numpy as np

from porex_fipy.terms.base import FluxTerm, Operator
from porex_fipy.terms.conduction import Conduction
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition


class BoundaryTerm(FluxTerm):
    """Liquid that leaves through `faces` takes its cell's C, and liquid that enters has `concentration`."""

    def __init__(self, flux: Any, faces: Any, concentration: Any = 0.0, var: Any = None) -> None:
        super().__init__(var)
        self.flux, self.faces, self.concentration = flux, faces, concentration

    def _conductances(self, faces: Faces) -> Any:
        return 0.0

    def face_operator(self, mesh: Any) -> Operator:
        faces = Faces.of(mesh)
        chosen = faces.boundary(self.faces)
        flows, conductance = faces.flows(self.flux) * chosen, self._conductances(faces) * chosen
        return Operator(
            faces.pick(faces.first, np.maximum(flows, 0) + conductance),
            (np.minimum(flows, 0) - conductance) * faces.on_faces(self.concentration),
        )

    def outflow(self, concentration: Any) -> float:
        """The amount per time that leaves the bed here, for a mass ledger. Negative where it enters.

        On a split mesh all ranks call it, and each gets the amount for the whole boundary.
        """
        mesh, partition = concentration.mesh, Partition.of(concentration.mesh)
        with partition.failing_together():
            crossing = self.face_operator(mesh)
        leaving = crossing.matrix @ values_of(concentration) + crossing.constant
        return float(partition.team.sum(leaving[partition.owns[Faces.of(mesh).first]].sum()))


class OutletTerm(BoundaryTerm):
    """An open outlet: zero gradient, with solute carried out. FiPy's boundaries are closed without it."""

    def __init__(self, flux: Any, faces: Any, var: Any = None) -> None:
        super().__init__(flux, faces, var=var)


class FluxInletTerm(BoundaryTerm):
    """Danckwerts' inlet: exactly q × `concentration` enters."""


class FixedInletTerm(BoundaryTerm):
    """The paper's inlet, C = `concentration`. Solute also crosses it by dispersion, φ D*."""

    def __init__(self, flux: Any, faces: Any, concentration: Any, dispersion: Any, var: Any = None) -> None:
        super().__init__(flux, faces, concentration, var)
        self.dispersion = dispersion

    def _conductances(self, faces: Faces) -> Any:
        return Conduction(faces, Partition.of(faces.mesh).local(self.dispersion)).conductances
