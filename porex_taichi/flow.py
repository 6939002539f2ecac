"""Incompressible flow through the pores."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import AccuracyWarning, InputError
from porex_taichi import limits
from porex_taichi.engine import flow_rules
from porex_taichi.engine.device import Device
from porex_taichi.engine.lattice import Lattice
from porex_taichi.engine.stepper import Stepper, bytes_needed
from porex_taichi.flow_links import flow_links
from porex_taichi.geometry.domain import Geometry
from porex_taichi.stencil import PAIRS, SOUND_SPEED, VELOCITIES, WEIGHTS, partner_time, relaxation_time

HIGHEST_INTERPOLATED_TAU = 1.5  # above it, Mei's rule amplifies what a near wall reflects
_SHORTEST_CHECK = 50
_SLOWER = "Lower the velocity or the force, or use smaller voxels"


@dataclass(frozen=True)
class SteadyFlow:
    """Velocity and pressure of each node, in lattice units, and how far they had converged."""

    velocity: NDArray
    pressure: NDArray
    relaxation_times: tuple[float, float]
    steps: int
    change: float
    converged: bool

    @property
    def darcy_flux(self) -> float:
        return float(self.velocity[..., 0].mean(dtype=float))

    @cached_property
    def peak_speed(self) -> float:
        return float(np.linalg.norm(self.velocity, axis=-1).max())


class Flow:
    """∂u/∂t + (u·∇)u = −∇p + ν∇²u + force and ∇·u = 0, in lattice units, by D3Q19.

    A geometry with an inlet and an outlet is driven by `darcy_flux`, and a periodic one by `force`, along
    x or as a vector. `magic` is TRT's Λ; None selects BGK. Without `inertia` this is Stokes flow.
    """

    def __init__(
        self,
        geometry: Geometry,
        *,
        viscosity: float = 0.1,
        darcy_flux: float = 0.0,
        force: float | Sequence[float] = 0.0,
        magic: float | None = 3 / 16,
        interpolated_walls: bool = False,
        inertia: bool = True,
        device: Device | None = None,
    ) -> None:
        self.geometry, self.device = geometry, device or Device()
        self._force = np.pad(np.atleast_1d(force).astype(float), (0, 3 - np.size(force)))
        self._inertia = inertia
        tau = relaxation_time(viscosity)
        self._check(tau, darcy_flux, magic, interpolated_walls)
        self.relaxation_times = (tau, partner_time(tau, magic))

        limits.require_memory(bytes_needed(geometry.fluid, self.device, 12), geometry.shape)
        self._lattice = Lattice(geometry.fluid, geometry.periodic, self.device.lanes)
        links, records = flow_links(geometry, self._lattice, darcy_flux, tau, interpolated_walls)
        self._stepper = Stepper(self.device, self._lattice, flow_rules, links, records)
        self._stepper.fill(self._starting_populations(darcy_flux))
        even_rate, odd_rate = 1 / np.array(self.relaxation_times)
        push = ((1 - odd_rate / 2) * 3 * WEIGHTS * (VELOCITIES @ self._force))[1 : 1 + PAIRS]
        stencil = np.column_stack([VELOCITIES, WEIGHTS]).ravel()
        self._parameters = np.r_[even_rate, odd_rate, inertia, self._force / 2, push, stencil]

    def _check(self, tau: float, darcy_flux: float, magic: float | None, interpolated: bool) -> None:
        geometry = self.geometry
        limits.require_stable_tau(tau, "flow", "Raise the viscosity in lattice units, or use smaller voxels")
        if magic is not None and not magic > 0:
            raise InputError(f"magic must be more than zero, but is {magic}")
        if interpolated and tau > HIGHEST_INTERPOLATED_TAU:
            raise InputError(
                f"the flow's relaxation time is {tau:.4g}, and interpolated walls are unstable above "
                f"{HIGHEST_INTERPOLATED_TAU}. Lower the viscosity in lattice units, or use bounce-back walls"
            )
        if darcy_flux and geometry.periodic[0]:
            raise InputError("a geometry that is periodic in x has no inlet. Drive it with a force")
        if self._force[0] and not geometry.periodic[0]:
            raise InputError("a force along x needs a geometry that is periodic in x. Pass periodic_x=True")
        if not geometry.fluid.any() or ((darcy_flux or self._force[0]) and not geometry.open_paths.any()):
            raise InputError(
                f"no open path leads through the domain along x (its porosity is {geometry.porosity:.3g}). "
                "Use smaller grains or voxels; in an array, check that 1 is solid and 0 liquid"
            )
        if darcy_flux and self._inertia:
            narrowest = np.count_nonzero(geometry.open_paths, axis=(1, 2)).min() / geometry.fluid[0].size
            limits.require_low_mach(abs(darcy_flux) / narrowest, "in the narrowest section", _SLOWER)

    def _starting_populations(self, darcy_flux: float) -> Iterator[NDArray | float]:
        """Rest, or plug flow where there is no solid, since sound would take long to die out there."""
        speed = darcy_flux if self.geometry.fluid.all() else 0.0
        u = np.array([speed, 0, 0])
        along = VELOCITIES @ u
        quadratic = self._inertia * (4.5 * along**2 - 1.5 * speed**2)
        yield from WEIGHTS * (3 * VELOCITIES @ (u + self._force / 2) + quadratic)

    @property
    def steps(self) -> int:
        return self._stepper.steps

    @property
    def nbytes(self) -> int:
        """The memory that stepping needs."""
        return self._stepper.nbytes

    def advance(self, steps: int) -> None:
        self._stepper.advance(steps, self._parameters)

    def fields(self) -> tuple[NDArray, NDArray]:
        """The velocity, with its components on the last axis, and the pressure."""
        return self._unpacked(self._moments())

    def converge(
        self,
        tolerance: float = 1e-4,
        max_steps: int = 1_000_000,
        progress: Callable[[float], None] | None = None,
    ) -> SteadyFlow:
        """Step until the last fifth of the run changed the velocity by under `tolerance` (relative, L2)."""
        previous, change = self._moments(), np.inf
        while change > tolerance and self.steps < max_steps:
            self.advance(max(0, min(max(_SHORTEST_CHECK, self.steps // 4), max_steps - self.steps) - 2))
            current = self._two_step_mean()
            self._require_bounded(current[1:])
            change = _norm(current[1:] - previous[1:]) / max(_norm(current[1:]), 1e-300)
            previous = current
            if progress:
                progress(float(np.clip(np.log(change + 1e-300) / np.log(min(tolerance, 0.5)), 0, 1)))
        if change > tolerance:
            warnings.warn(
                f"the flow still changed by {change:.2g} after {self.steps} steps. Allow more steps or use "
                "the precision f64; if it never settles it is unsteady, so lower the velocity",
                AccuracyWarning,
                stacklevel=2,
            )
        return SteadyFlow(
            *self._unpacked(previous), self.relaxation_times, self.steps, change, change <= tolerance
        )

    def _two_step_mean(self) -> NDArray:
        """The lattice conserves a checkerboard of momentum that flips every step; the mean is free of it."""
        self.advance(1)
        moments = self._moments()
        self.advance(1)
        with np.errstate(all="ignore"):
            moments += self._moments()
        moments /= 2
        return moments

    def _moments(self) -> NDArray:
        moments = self._stepper.moments(4)
        moments[1:] -= self._force[:, None] / 2
        return moments

    def _unpacked(self, moments: NDArray) -> tuple[NDArray, NDArray]:
        velocity = np.stack([self._lattice.unpack(component) for component in moments[1:]], axis=-1)
        return velocity, self._lattice.unpack(moments[0] / 3)

    def _require_bounded(self, velocity: NDArray) -> None:
        speed = np.abs(velocity).max(axis=0)
        # Stokes flow is linear, so no speed is too high for it.
        if not speed.max() < (SOUND_SPEED if self._inertia else 1e15):
            raise limits.divergence("flow", self.steps, self._lattice.unpack(speed), _SLOWER)


def _norm(values: NDArray) -> float:
    return float(np.sqrt(np.einsum("ij,ij->", values, values, dtype=float)))
