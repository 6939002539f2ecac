"""What a pore-scale run produces: the steady flow, each solute's state, and the curves so far."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import AccuracyWarning
from porex_fipy.typing import Json
from porex_taichi.case.case import Case
from porex_taichi.case.scales import Scales
from porex_taichi.geometry.domain import Geometry, spread
from porex_taichi.geometry.split import Share, blocks, plane_counts, plane_sums


@dataclass(frozen=True)
class SteadyFlow:
    """A flow's `velocity`, (x, y, z, axis), and `pressure`, (x, y, z), in lattice units.

    `change` is the velocity's relative change at the last check, after that many `steps`.
    """

    velocity: NDArray
    pressure: NDArray
    relaxation_times: tuple[float, float]
    steps: int
    change: float
    converged: bool
    darcy_flux: float
    peak_speed: float

    @classmethod
    def of(
        cls,
        geometry: Geometry,
        fields: tuple[NDArray, NDArray],
        relaxation_times: tuple[float, float],
        steps: int,
        change: float,
        converged: bool,
    ) -> Self:
        """Warns unless it has `converged`."""
        if not converged:
            warnings.warn(
                f"the flow still changed by {change:.2g} after {steps} steps. Allow more steps or use "
                "the precision f64; if it never settles it is unsteady, so lower the velocity",
                AccuracyWarning,
                stacklevel=3,
            )
        figures = geometry.mean(fields[0][..., 0]), peak_speed(geometry, fields[0])
        return cls(*fields, relaxation_times, steps, change, converged, *figures)


def peak_speed(geometry: Geometry, velocity: NDArray) -> float:
    peaks = [np.linalg.norm(block, axis=-1).max() for block in blocks(velocity)]
    return float(geometry.split.joined(np.array(peaks)).max())


@dataclass(frozen=True)
class Ledger:
    """Masses in lattice units. `entered` is net of what diffused back out through the inlet, and `supplied`
    is what a pool that does not deplete was given to stay full."""

    initial: float
    entered: float
    supplied: float
    left: float
    liquid: float
    grains: float

    @property
    def error(self) -> float:
        """What is unaccounted for, relative to the largest entry."""
        missing = self.initial + self.entered + self.supplied - self.left - self.liquid - self.grains
        return abs(missing) / max(*map(abs, vars(self).values()), 1e-300)


@dataclass(frozen=True)
class SoluteState:
    """A solute's fields at one time. The ledger counts concentration × nodes.

    Values are kept for the fluid voxels or the pool's sites alone, and spread over the box when asked for.
    """

    _fluid: NDArray[np.bool_]
    _liquid: NDArray
    _sites: NDArray[np.bool_]
    _held: NDArray
    _site_volume: NDArray
    ledger: Ledger
    relaxation_times: tuple[float, float]

    @cached_property
    def concentration(self) -> NDArray:
        return spread(self._liquid, self._fluid)

    @cached_property
    def pool_concentration(self) -> NDArray:
        return spread(self._held, self._sites)

    @cached_property
    def pool_volume(self) -> NDArray:
        return spread(self._site_volume, self._sites)


@dataclass
class Result:
    """Times, lengths and speeds are in the case's units, except within `flow`; concentrations are SI.

    `solutes` holds the fields at `time[-1]`. `is_frame` tells observers that `run.frames` picks that time.
    Under `mpiexec`, the command's fields are each rank's planes, and its curves and figures are the whole's.
    """

    case: Case
    geometry: Geometry
    device: Json
    flow: SteadyFlow
    flow_scales: Scales
    scales: Scales
    time: list[float] = field(default_factory=list)
    solutes: dict[str, SoluteState] = field(default_factory=dict)
    is_frame: bool = True
    _curves: dict[str, list[NDArray]] = field(default_factory=dict)

    @cached_property
    def velocity(self) -> NDArray:
        return self.flow.velocity * self.flow_scales.speed

    @property
    def length(self) -> float:
        return self.geometry.shape[0] * self.scales.length

    @cached_property
    def darcy_flux(self) -> float:
        return self.case.flow.darcy_flux or self.flow.darcy_flux * self.flow_scales.speed

    @property
    def flow_rate(self) -> float:
        return self.darcy_flux * self.geometry.fluid[0].size * self.scales.length**2

    @property
    def interstitial_speed(self) -> float:
        return self.darcy_flux / self.geometry.porosity

    @property
    def first_drip(self) -> float:
        return self.length / self.interstitial_speed if self.case.flow.start == "dry" else 0.0

    @property
    def front(self) -> float:
        """How far the liquid has invaded."""
        return self.length * (min(self.time[-1] / self.first_drip, 1) if self.first_drip else 1)

    @property
    def volume(self) -> NDArray:
        """The liquid collected by each time."""
        return self.flow_rate * np.maximum(np.array(self.time) - self.first_drip, 0)

    @property
    def outlet(self) -> dict[str, NDArray]:
        """Each solute's flux-weighted concentration at the outlet."""
        return {name: np.array(rows)[:, -1] for name, rows in self._curves.items()}

    @property
    def sections(self) -> dict[str, NDArray]:
        """The same at `run.sections`, with a row per time and a column per section."""
        return {name: np.array(rows)[:, :-1] for name, rows in self._curves.items()}

    @property
    def mass_balance_error(self) -> float:
        return max((state.ledger.error for state in self.solutes.values()), default=0.0)

    @cached_property
    def _share(self) -> Share:
        return self.geometry.split.share(self.geometry.fluid)

    @cached_property
    def _weights(self) -> NDArray:
        """Each fluid voxel's share of its plane's flux, or of its liquid where nothing flows."""
        fluid = self.geometry.fluid
        weights = self.flow.velocity[..., 0] if self.darcy_flux else fluid
        totals = plane_sums(weights)
        return weights[fluid] / np.repeat(np.where(totals != 0, totals, 1), plane_counts(fluid))

    def _record(self, time: float, solutes: dict[str, SoluteState], is_frame: bool) -> None:
        self.time.append(time)
        self.solutes, self.is_frame = solutes, is_frame
        centres = (np.arange(self.geometry.shape[0]) + 0.5) * self.scales.length
        for name, state in solutes.items():
            profile = self._share.profile(state._liquid * self._weights)
            row = np.interp([*self.case.run.sections, self.length], centres, profile)
            self._curves.setdefault(name, []).append(row)
