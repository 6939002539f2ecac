"""The column's operators, taken once from the FiPy terms and kept for later runs."""

from dataclasses import dataclass, replace
from functools import lru_cache

import fipy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.terms.boundaries import FixedInletTerm, OutletTerm
from porex_fipy.terms.convection import DarcyConvectionTerm
from porex_fipy.terms.dispersion import DispersionTerm
from porex_fipy.terms.faces import Faces
from porex_fipy.terms.typing import Sparse

BELOW, ABOVE = 2, 1  # diagonals


@dataclass(frozen=True)
class ColumnOperators:
    """For cells of unit length, unit flux and unit dispersion. Face 0 is the inlet and points outwards."""

    convection: Sparse  # (face, cell), with the outlet
    dispersion: Sparse  # (face, cell), without the inlet
    divergence: Sparse  # (cell, face)
    inlet_conductance: float
    convection_bands: NDArray  # (diagonal, cell) of divergence @ convection, in LAPACK's layout
    dispersion_bands: NDArray

    def sealed_beyond(self, cells: int) -> "ColumnOperators":
        """With dispersion only among the first `cells`."""
        dispersion = sparse.diags_array((np.arange(self.dispersion.shape[0]) < cells) * 1.0) @ self.dispersion
        return replace(
            self,
            dispersion=dispersion,
            dispersion_bands=_bands(self.divergence @ dispersion),
            inlet_conductance=self.inlet_conductance if cells else 0.0,
        )


@lru_cache(maxsize=12)
def column_operators(cells: int) -> ColumnOperators:
    mesh = fipy.Grid1D(nx=cells, dx=1.0, communicator=fipy.tools.serialComm)
    inlet, outlet = np.arange(cells + 1) == 0, np.arange(cells + 1) == cells
    convection = DarcyConvectionTerm(1.0, order=3).face_operator(mesh).matrix
    convection = convection + OutletTerm(1.0, outlet).face_operator(mesh).matrix
    dispersion = DispersionTerm(1.0).face_operator(mesh).matrix
    conductance = -FixedInletTerm(0.0, inlet, 1.0, dispersion=1.0).face_operator(mesh).constant[0]
    divergence = Faces.of(mesh).divergence
    bands = (_bands(divergence @ operator) for operator in (convection, dispersion))
    return ColumnOperators(convection, dispersion, divergence, conductance, *bands)


def _bands(matrix: Sparse) -> NDArray:
    entries = matrix.tocoo()
    bands = np.zeros((BELOW + ABOVE + 1, matrix.shape[1]))
    bands[ABOVE + entries.row - entries.col, entries.col] = entries.data
    return bands
