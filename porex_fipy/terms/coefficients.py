"""Coefficients that follow what the cells hold, and the speed of the liquid in them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from fipy import CellVariable, Variable
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.physics.pool import MOST_FLOW_EXPONENT, flow_factor
from porex_fipy.physics.resistance import relative_resistivity
from porex_fipy.terms.base import cell_coefficient
from porex_fipy.terms.exchange import SolidVariable
from porex_fipy.terms.faces import values_of
from porex_fipy.terms.pickling import packed, unpacked
from porex_fipy.terms.typing import Coefficient, Mesh, State


class _Derived(CellVariable):
    """A function of its `operands`, which FiPy works out again when one has changed."""

    def __init__(self, mesh: Mesh, name: str, operands: Iterable[Any]) -> None:
        super().__init__(mesh=mesh, name=name)
        self._operands = list(operands)
        for operand in self._operands:
            if isinstance(operand, Variable):
                self._requires(operand)
        self._markStale()

    def _calcValue(self) -> NDArray:
        return self._from(*map(values_of, self._operands)) + np.zeros(self.mesh.numberOfCells)

    def _from(self, *values: NDArray) -> NDArray:
        raise NotImplementedError

    def __getstate__(self) -> State:
        return {"mesh": self.mesh, "name": self.name, "operands": packed(self._operands)}

    def __setstate__(self, state: State) -> None:
        _Derived.__init__(self, state["mesh"], state["name"], unpacked(state["operands"]))


def _mesh_of(key: str, weights: object, kind: type, example: str) -> Mesh:
    if not (isinstance(weights, Mapping) and weights and all(isinstance(own, kind) for own in weights)):
        raise InputError(f"{key} must give one or more {kind.__name__}s a number each, as {example}")
    return next(iter(weights)).mesh


class Viscosity(_Derived):
    """μ = μ₀ exp(Σ b C), from the `solvent`'s μ₀. `thickening` maps each liquid's variable to its b."""

    def __init__(
        self, solvent: Coefficient, thickening: Mapping[CellVariable, Coefficient], name: str = "viscosity"
    ) -> None:
        mesh = _mesh_of("thickening", thickening, CellVariable, "{coffee: 6.2e-3}")
        exponent = sum(own * cell_coefficient(mesh, "thickening", b) for own, b in thickening.items())
        super().__init__(mesh, name, [cell_coefficient(mesh, "solvent", solvent), exponent])

    def _from(self, *values: NDArray) -> NDArray:
        solvent, exponent = values
        return solvent * relative_resistivity(exponent)


class Permeability(_Derived):
    """k = k₀ exp(−Σ γ θ C_s), from the `clean` bed's k₀. `blocking` maps each SolidVariable to its γ."""

    def __init__(
        self, clean: Coefficient, blocking: Mapping[SolidVariable, Coefficient], name: str = "permeability"
    ) -> None:
        mesh = _mesh_of("blocking", blocking, SolidVariable, "{grains: 4e-3}")
        exponent = sum(
            own * own._given["volume_fraction"] * cell_coefficient(mesh, "blocking", gamma)
            for own, gamma in blocking.items()
        )
        super().__init__(mesh, name, [cell_coefficient(mesh, "clean", clean), exponent])

    def _from(self, *values: NDArray) -> NDArray:
        clean, exponent = values
        return clean / relative_resistivity(exponent)


class FlowFactor(_Derived):
    """(q / q_ref)ⁿ, by which to multiply a rate. `speed` is q on the cells, such as a BedFlow's.

    q counts as at least `lowest_flux`, which is 1 % of `reference_flux` if left out.
    """

    def __init__(
        self,
        speed: CellVariable,
        flow_exponent: float,
        reference_flux: float,
        lowest_flux: float | None = None,
        name: str = "flow factor",
    ) -> None:
        if not isinstance(speed, CellVariable) or speed.rank != 0:
            raise InputError("speed must be a scalar CellVariable, such as flow.speed or flux.mag")
        if not 0 <= values_of(flow_exponent) <= MOST_FLOW_EXPONENT:
            raise InputError(
                f"flow_exponent must lie between 0 and {MOST_FLOW_EXPONENT:g}, but is {flow_exponent}"
            )
        fluxes = [reference_flux] if lowest_flux is None else [reference_flux, lowest_flux]
        if not all(0 < values_of(flux) < np.inf for flux in fluxes):
            raise InputError("reference_flux and lowest_flux must be more than zero. Give them in m/s")
        super().__init__(speed.mesh, name, [speed, flow_exponent, *fluxes])

    def _from(self, *values: NDArray) -> NDArray:
        speed, exponent, reference, *lowest = values
        return flow_factor(np.abs(speed), float(reference), float(exponent), *map(float, lowest))
