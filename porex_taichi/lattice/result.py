"""What a pore-scale run has produced so far."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from porex_taichi.case.case import Case
from porex_taichi.case.scales import Scales
from porex_taichi.geometry.domain import Geometry
from porex_taichi.geometry.split import Share, blocks, plane_counts, plane_sums
from porex_taichi.lattice.solute_state import SoluteState
from porex_taichi.lattice.steady_flow import SteadyFlow


@dataclass
class Result:
    """Times, lengths and speeds are in the case's units, except within `flow`; concentrations are SI.

    `solutes` holds the fields at `time[-1]`. `is_frame` tells observers that `run.frames` picks that time.
    Under `mpiexec`, the command's fields are each rank's planes, and its curves and figures are the whole's.
    """

    case: Case
    geometry: Geometry
    device: dict[str, Any]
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
        totals = np.concatenate([plane_sums(block) for block in blocks(weights)])
        return weights[fluid] / np.repeat(np.where(totals != 0, totals, 1), plane_counts(fluid))

    def _record(self, time: float, solutes: dict[str, SoluteState], is_frame: bool) -> None:
        self.time.append(time)
        self.solutes, self.is_frame = solutes, is_frame
        centres = (np.arange(self.geometry.shape[0]) + 0.5) * self.scales.length
        for name, state in solutes.items():
            profile = self._share.profile(state._liquid * self._weights)
            row = np.interp([*self.case.run.sections, self.length], centres, profile)
            self._curves.setdefault(name, []).append(row)
