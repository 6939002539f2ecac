"""A case's units: the one converter to lattice units, and the units in which results are shown."""

import math
from dataclasses import dataclass

from porex_fipy.errors import InputError
from porex_fipy.files.results.display import LATTICE, DisplayUnit, shown
from porex_fipy.files.units import unit_of
from porex_taichi.case.case import Case

_VISCOSITY = 0.1  # the paper's τ⁺ = 0.8
_FASTEST = 0.1  # nodes a step, where porex chooses the step
_MOST_DIFFUSIVE = 1 / 6  # τ = 1
_DEFAULT_ROWS = 500
_MOST_ROWS = 1_000_000
_MOST_STEPS = 10**10


@dataclass(frozen=True)
class Scales:
    """The size of a node and of a step, in the case's units.

    The flow is steady, so it has a step of its own: liquids spread momentum a thousand times faster than
    solutes, and no one step would suit both.
    """

    length: float
    time: float

    def unit(self, length: int = 0, time: int = 0) -> float:
        """The case's value of one lattice unit of dimension length^`length` time^`time`."""
        return self.length**length * self.time**time

    @property
    def speed(self) -> float:
        return self.unit(1, -1)

    @property
    def diffusivity(self) -> float:
        return self.unit(2, -1)


def node_size(case: Case) -> float:
    return case.domain.voxel_size or 1.0


def viscosity(case: Case) -> float:
    return case.flow.kinematic_viscosity or _VISCOSITY


def flow_scales(case: Case, expected_peak: float) -> Scales:
    """Keeps the Reynolds number, with τ⁺ = 0.8 unless that would make the flow too fast."""
    if case.in_lattice_units:
        return Scales(1.0, 1.0)
    length = node_size(case)
    step = _VISCOSITY * length**2 / viscosity(case)
    if expected_peak and case.flow.inertia:
        step = min(step, _FASTEST * length / expected_peak)
    return Scales(length, step)


def solute_scales(case: Case, peak_speed: float, exchange_rate: float) -> Scales:
    """The longest step that resolves advection, diffusion and exchange, and divides the output interval."""
    if case.in_lattice_units:
        return Scales(1.0, 1.0)
    length = node_size(case)
    if case.run.time_step:
        return Scales(length, case.run.time_step)
    diffusivity = max(solute.diffusivity for solute in case.solutes.values())
    per_time = max(peak_speed / length / _FASTEST, diffusivity / length**2 / _MOST_DIFFUSIVE, exchange_rate)
    interval = min(filter(None, (case.run.output_every, case.run.duration)))
    return Scales(length, interval / math.ceil(interval * per_time))


def output_steps(case: Case, scales: Scales) -> list[int]:
    """The steps at which results are recorded, from 0 to the last."""
    steps = (case.run.duration or 0) / scales.time
    if not 0.5 < steps <= _MOST_STEPS:
        raise InputError(
            f"the duration is {steps:.3g} steps of {scales.time:.3g}, and must be 1 to {_MOST_STEPS:.0e}. "
            "Check its unit, or change the voxel size"
        )
    last = round(steps)
    interval = case.run.output_every / scales.time if case.run.output_every else last / _DEFAULT_ROWS
    every = max(1, round(interval))
    if last / every > _MOST_ROWS:
        raise InputError(f"output_every would give {last / every:.3g} rows. Record less often")
    return [*range(0, last, every), last]


def _shown(case: Case, unit: str) -> DisplayUnit:
    return shown(LATTICE if case.in_lattice_units else unit)


def time_unit(case: Case) -> DisplayUnit:
    return _shown(case, unit_of(case.run.duration) or "s")


def length_unit(case: Case) -> DisplayUnit:
    return _shown(case, next(filter(None, map(unit_of, [*case.run.sections, case.domain.voxel_size])), "m"))


def volume_unit(case: Case) -> DisplayUnit:
    return _shown(case, "mL")


def speed_unit(case: Case) -> DisplayUnit:
    return _shown(case, unit_of(case.flow.darcy_flux) or "m/s")


def solute_unit(case: Case, name: str) -> DisplayUnit:
    return shown(case.solute_unit(name))
