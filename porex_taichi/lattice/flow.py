"""Incompressible flow through the pores."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.typing import Progress
from porex_taichi.geometry.domain import Geometry, require_memory, spread
from porex_taichi.geometry.split import plane_counts
from porex_taichi.geometry.stencil import (
    PAIRS,
    SOUND_SPEED,
    VELOCITIES,
    WEIGHTS,
    partner_time,
    relaxation_time,
)
from porex_taichi.lattice import limits, stored
from porex_taichi.lattice.kernels import flow_rules
from porex_taichi.lattice.kernels.device import Device
from porex_taichi.lattice.kernels.nodes import Lattice
from porex_taichi.lattice.kernels.stepper import Pause, Stepper, bytes_needed, no_pause
from porex_taichi.lattice.links import flow_links
from porex_taichi.lattice.result import SteadyFlow

HIGHEST_INTERPOLATED_TAU = 1.5  # above it, Mei's rule amplifies what a near wall reflects
_SHORTEST_CHECK = 50
_SLOWER = "Lower the velocity or the force, or use smaller voxels"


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

        require_memory(bytes_needed(geometry.fluid, self.device, 12), geometry.shape, geometry.split.comm)
        self._lattice = Lattice(geometry, geometry.periodic[0], self.device)
        links, self._records, self._recorded = flow_links(
            geometry, self._lattice, darcy_flux, tau, interpolated_walls
        )
        self._stepper = Stepper(self.device, self._lattice, flow_rules, links, self._records)
        self._stepper.fill(self._starting_populations(darcy_flux))
        even_rate, odd_rate = 1 / np.array(self.relaxation_times)
        push = ((1 - odd_rate / 2) * 3 * WEIGHTS * (VELOCITIES @ self._force))[1 : 1 + PAIRS]
        stencil = np.column_stack([VELOCITIES, WEIGHTS]).ravel()
        self._parameters = np.r_[even_rate, odd_rate, inertia, self._force / 2, push, stencil]
        self._pause: Pause = no_pause
        # While it converges: the step of the last check, and the moments that it found.
        self._checked_at: int | None = None
        self._checked = np.zeros((flow_rules.MOMENTS, 0))

    def _check(self, tau: float, darcy_flux: float, magic: float | None, interpolated: bool) -> None:
        geometry, comm = self.geometry, self.geometry.split.comm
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
        driven = darcy_flux or self._force[0]
        if not geometry.porosity or (driven and not comm.any(geometry.open_paths.any())):
            raise InputError(
                f"no open path leads through the domain along x (its porosity is {geometry.porosity:.3g}). "
                "Use smaller grains or voxels; in an array, check that 1 is solid and 0 liquid"
            )
        if darcy_flux and self._inertia:
            narrowest = comm.min(plane_counts(geometry.open_paths).min()) / geometry.fluid[0].size
            limits.require_low_mach(abs(darcy_flux) / narrowest, "in the narrowest section", _SLOWER)

    def _starting_populations(self, darcy_flux: float) -> Iterator[NDArray | float]:
        """Rest, or plug flow where there is no solid, since sound would take long to die out there."""
        speed = darcy_flux if self.geometry.porosity == 1 else 0.0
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
        self._stepper.advance(steps, self._parameters, self._pause)

    def fields(self) -> tuple[NDArray, NDArray]:
        """The velocity, with its components on the last axis, and the pressure."""
        return self._unpacked(self._moments())

    def converge(
        self, tolerance: float = 1e-4, max_steps: int = 1_000_000, progress: Progress | None = None
    ) -> SteadyFlow:
        """Step until the last fifth of the run changed the velocity by under `tolerance` (relative, L2)."""
        if self._checked_at is None:
            self._checked_at, self._checked = self.steps, self._moments()
        change = np.inf
        while change > tolerance and self._checked_at < max_steps:
            check = min(self._checked_at + max(_SHORTEST_CHECK, self._checked_at // 4), max_steps)
            self.advance(max(0, check - 2 - self.steps))
            current = self._two_step_mean()
            self._require_bounded(current[1:])
            self._checked -= current
            change = self._norm(self._checked[1:]) / max(self._norm(current[1:]), 1e-300)
            self._checked_at, self._checked = self.steps, current
            if progress:
                progress(float(np.clip(np.log(change + 1e-300) / np.log(min(tolerance, 0.5)), 0, 1)))
        fields = self._unpacked(self._checked)
        self._checked_at, self._checked = None, np.zeros((flow_rules.MOMENTS, 0))
        return SteadyFlow.of(
            self.geometry, fields, self.relaxation_times, self.steps, change, change <= tolerance
        )

    def _two_step_mean(self) -> NDArray:
        """The lattice conserves a checkerboard of momentum that flips every step; the mean is free of it."""
        self._stepper.advance(1, self._parameters)
        moments = self._moments()
        self._stepper.advance(1, self._parameters)
        with np.errstate(all="ignore"):
            moments += self._moments()
        moments /= 2
        return moments

    def _moments(self) -> NDArray:
        """The density and the velocity of each fluid voxel."""
        packed = self._stepper.moments(flow_rules.MOMENTS)
        moments = packed[:, : self._lattice.share.size]
        for row, values in zip(moments, packed, strict=True):
            row[:] = self._lattice.unpadded(values)
        moments[1:] -= self._force[:, None] / 2
        return moments

    def _unpacked(self, moments: NDArray) -> tuple[NDArray, NDArray]:
        fluid = self.geometry.fluid
        velocity = np.zeros((*fluid.shape, 3), moments.dtype)
        for axis in range(3):
            velocity[..., axis][fluid] = moments[1 + axis]
        return velocity, spread(moments[0] / 3, fluid)

    def _require_bounded(self, velocity: NDArray) -> None:
        # Stokes flow is linear, so no speed is too high for it.
        limit, split = SOUND_SPEED if self._inertia else 1e15, self.geometry.split
        if split.comm.any(not (-limit < velocity.min() and velocity.max() < limit)):
            speed = spread(np.abs(velocity).max(axis=0), self.geometry.fluid)
            raise limits.divergence("flow", self.steps, speed, _SLOWER, split)

    def _norm(self, velocity: NDArray) -> float:
        return self._lattice.share.total(np.einsum("ij,ij->j", velocity, velocity, dtype=float)) ** 0.5

    def _resumable(self) -> stored.SolverState:
        lattice, stepper = self._lattice, self._stepper

        def latest_moments() -> NDArray:
            columns = (self.steps + 1) % 2 * flow_rules.MOMENTS + np.arange(flow_rules.MOMENTS)[:, None]
            return self._records.index(self._recorded, columns)

        at_walls = lattice.share_of(self._recorded)
        arrays = [
            *stored.populations(stepper),
            stored.attribute("checked", lattice.share, self, "_checked"),
            stored.entries("wall_moments", at_walls, stepper, stepper.records, latest_moments),
        ]
        return stored.SolverState(self, stepper, ("checked_at",), arrays)
