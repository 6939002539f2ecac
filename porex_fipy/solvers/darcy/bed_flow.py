"""A Darcy flow for a user's own FiPy loop, which is solved again as the bed changes."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from fipy import CellVariable, FaceVariable, Variable
from numpy.typing import NDArray
from scipy.optimize import brentq

from porex_fipy.case.bed import Compaction, compacting_of
from porex_fipy.case.flow import Pump
from porex_fipy.errors import InputError
from porex_fipy.physics.resistance import Compacting, flow_through
from porex_fipy.solvers.darcy.for_scripts import solve_darcy
from porex_fipy.terms.base import cell_coefficient
from porex_fipy.terms.dispersion import dispersion_tensor
from porex_fipy.terms.faces import Faces, unlisted, values_of
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.typing import Coefficient, Mesh
from porex_fipy.terms.wetting import WettingFront

_DRY = 1e-4  # the share of its resistance that a dry cell keeps, so that the air has a way out
_MOST_PATTERNS, _SETTLED = 5, 0.01  # in a step of the wetting, and the change in resistance that ends them


class _Pattern(NamedTuple):
    """The `flows` of a unit rate and the `pressure` of a unit drop, and Ψ over the rate."""

    flows: FaceVariable
    pressure: NDArray
    resistance: float


class _Drive(NamedTuple):
    """A `rate`, or else a source with P = `pressure` − `droop` Q."""

    compacting: Compacting
    rate: float | None
    pressure: float = 0.0
    droop: float = 0.0

    def through(self, resistance: float) -> float:
        if self.rate is not None:
            return self.rate
        return self.pressure and flow_through(self.compacting, resistance, self.pressure, self.droop)

    def drop(self, rate: float, resistance: float) -> float:
        if self.rate is None:
            return self.pressure - self.droop * rate
        if rate > (highest := self.compacting.most_effective / (resistance + 1e-300)) * (1 + 1e-9):
            raise InputError(
                f"rate: the bed cannot pass {rate:.4g}. It compacts, and passes at most {highest:.4g} at any "
                "pressure. Lower the rate, or give pressure_drop or pump"
            )
        return float(self.compacting.pressure_for(rate * resistance))


class BedFlow:
    """The flow from the faces `inlet` to the faces `outlet`, as FiPy variables that each `solve` renews.

    `flows` is the volume per time through each face, which porex's terms take as `flux`. `speed` and
    `pressure` are on the cells. `rate`, `pressure_drop` and `effective_pressure`, Ψ, are numbers. All are
    zero until the first solve. `compaction` is as in a case, such as {"law": "local", "pressure": 12e5}.
    """

    def __init__(
        self,
        mesh: Mesh,
        inlet: Coefficient,
        outlet: Coefficient,
        *,
        compaction: Mapping[str, object] | None = None,
    ) -> None:
        self._mesh = mesh
        self._ends = Faces.of(mesh).boundary(inlet), Faces.of(mesh).boundary(outlet)
        given = None if compaction is None else Compaction(**_table("compaction", compaction))
        self._compacting = compacting_of(given)
        self.flows = FaceVariable(mesh=mesh, name="flow", value=0.0)
        self.speed = CellVariable(mesh=mesh, name="Darcy speed", value=0.0)
        self.pressure = CellVariable(mesh=mesh, name="pressure", value=0.0)
        self.rate, self.pressure_drop, self.effective_pressure = Variable(0.0), Variable(0.0), Variable(0.0)
        for value, end in zip((self.pressure_drop, 0.0), self._ends, strict=True):
            self.pressure.constrain(value, FaceVariable(mesh=mesh, value=end))
        self._tensors: list[tuple[FaceVariable, Callable[[], FaceVariable]]] = []

    def dispersion_tensor(
        self,
        porosity: Coefficient,
        dispersion: float = 0.0,
        dispersivity: float = 0.0,
        transverse_dispersivity: float = 0.0,
    ) -> FaceVariable:
        """φ D*, as the function of this name gives it, but following the flow."""
        given = porosity, dispersion, dispersivity, transverse_dispersivity
        present = partial(dispersion_tensor, self._mesh, self.flows, *given)
        self._tensors.append((present(), present))
        return self._tensors[-1][0]

    def solve(
        self,
        permeability: Coefficient,
        viscosity: Coefficient = 1e-3,
        *,
        pressure_drop: float | None = None,
        rate: float | None = None,
        pump: Mapping[str, object] | None = None,
        front: WettingFront | None = None,
        dt: float | None = None,
    ) -> None:
        """Find the flow for the present k and μ, from a `pressure_drop`, a `rate` or a `pump`, as in a case.

        With a `front`, only the wetted part resists, and the flow is the mean over the next step `dt`.
        Rates are in the mesh's measure: per metre in 2D, and per radian on a cylindrical grid.
        """
        drive, mobility = self._drive(pressure_drop, rate, pump), self._mobility(permeability, viscosity)
        if front is None:
            pattern = self._pattern(mobility)
        elif isinstance(front, WettingFront) and dt is not None and 0 < float(dt) < np.inf:
            pattern = self._while_wetting(mobility, drive, front, float(dt))
        else:
            raise InputError(
                "front must be a WettingFront, and needs the next step's length. Give dt above 0"
            )
        rate = drive.through(pattern.resistance)
        drop = drive.drop(rate, pattern.resistance)
        self.rate.value, self.pressure_drop.value = rate, drop
        self.effective_pressure.value = rate * pattern.resistance
        self.flows.value, self.pressure.value = rate * values_of(pattern.flows), drop * pattern.pressure
        self.speed.value = self._speeds(self.flows)
        for tensor, present in self._tensors:
            tensor.value = present().value

    def _drive(self, pressure: float | None, rate: float | None, pump: Mapping[str, object] | None) -> _Drive:
        if sum(given is not None for given in (pressure, rate, pump)) != 1:
            raise InputError("give one of pressure_drop, rate and pump")
        if pump is not None:
            curve = Pump(**_table("pump", pump))
            return _Drive(self._compacting, None, float(curve.pressure), curve.droop)
        key, given = ("rate", rate) if pressure is None else ("pressure_drop", pressure)
        if isinstance(given, str) or np.ndim(value := values_of(given)) or not 0 <= value < np.inf:
            raise InputError(f"{key} must be one number in SI, zero or more, but is {given}")
        return _Drive(self._compacting, *((float(value),) if pressure is None else (None, float(value))))

    def _mobility(self, permeability: Coefficient, viscosity: Coefficient) -> NDArray:
        """k / μ, with the cells on the last axis."""
        partition, faces = Partition.of(self._mesh), Faces.of(self._mesh)
        with partition.failing_together():
            viscosity = values_of(cell_coefficient(self._mesh, "viscosity", viscosity))
            if not (np.isfinite(viscosity) & (viscosity > 0)).all():
                raise InputError("viscosity must be finite, and more than zero")
            values = values_of(partition.local(unlisted(permeability)))
            constant = [(), (faces.dim,), (faces.dim, faces.dim)]
            if values.shape not in [(*shape, faces.cell_count) for shape in constant]:
                if values.shape not in constant:
                    raise InputError("permeability must be a scalar or a tensor, constant or for each cell")
                values = values[..., None]
        return values / (viscosity + np.zeros(faces.cell_count))

    def _pattern(self, mobility: NDArray) -> _Pattern:
        flows, pressure, rate = solve_darcy(self._mesh, mobility, *self._ends, pressure_drop=1, viscosity=1)
        return _Pattern(flows / rate, values_of(pressure), 1 / rate)

    def _speeds(self, flows: FaceVariable) -> NDArray:
        return np.linalg.norm(Faces.of(self._mesh).cell_fluxes(values_of(flows)), axis=0)

    def _while_wetting(self, mobility: NDArray, drive: _Drive, front: WettingFront, dt: float) -> _Pattern:
        """A dry bed does not resist at all, so the rate must be one that suits the step's own wetting."""
        shares, comm = values_of(front.filled), Partition.of(self._mesh).comm
        for count in range(_MOST_PATTERNS):
            shares = np.maximum(shares, _DRY)
            pattern = self._pattern(mobility / shares)
            mean_after, is_over = front._ahead(pattern.flows)
            if is_over:
                break
            weights = self._weights(pattern, mobility, shares)
            resistance = partial(self._resistance, weights, mean_after, dt)
            rate = _rate_of(drive, resistance, first=drive.through(pattern.resistance))
            pattern, mean = pattern._replace(resistance=resistance(rate)), mean_after(rate * dt)
            if not rate or comm.sum(weights @ np.abs(mean - shares)) <= _SETTLED * pattern.resistance:
                break
            shares = (shares + mean) / 2 if count else mean  # a lane that wets too far then gets too little
        return pattern

    def _weights(self, pattern: _Pattern, mobility: NDArray, shares: NDArray) -> NDArray:
        """What each of this rank's cells adds to the resistance once it is wet: its dissipation."""
        partition, faces = Partition.of(self._mesh), Faces.of(self._mesh)
        size = (
            mobility if mobility.ndim == 1 else mobility.sum(0) if mobility.ndim == 2 else np.trace(mobility)
        )
        power = self._speeds(pattern.flows) ** 2 * faces.volumes / np.where(size > 0, size, np.inf)
        power *= partition.owns
        return power * (pattern.resistance / partition.comm.sum(power @ shares))

    def _resistance(
        self, weights: NDArray, mean_after: Callable[[float], NDArray], dt: float, rate: float
    ) -> float:
        return float(Partition.of(self._mesh).comm.sum(weights @ mean_after(rate * dt)))


def _rate_of(drive: _Drive, resistance: Callable[[float], float], first: float) -> float:
    """The rate that the drive gives against the `resistance` that this rate brings about."""
    if not first or drive.rate is not None:
        return first
    # The resistance rises with the rate, so the answer to any guess lies on the root's other side.
    low, high = np.sort(np.log([first, drive.through(resistance(first))]))

    def excess(logarithm: float) -> float:
        return logarithm - np.log(drive.through(resistance(np.exp(logarithm))))

    return float(np.exp(brentq(excess, low - 0.01, high + 0.01, xtol=1e-9)))


def _table(key: str, given: object) -> dict:
    if not isinstance(given, Mapping | Compaction | Pump):
        raise InputError(f"{key} must be a dictionary with the keys that it has in a case, not {given!r}")
    return dict(given)
