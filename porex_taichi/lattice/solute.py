"""A solute carried by a steady flow and exchanged with the grains."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.errors import InputError
from porex_taichi.geometry.domain import Geometry, require_memory, spread
from porex_taichi.geometry.stencil import VELOCITIES, WEIGHTS, partner_time, relaxation_time
from porex_taichi.lattice import limits, stored
from porex_taichi.lattice.kernels import solute_rules as rules
from porex_taichi.lattice.kernels.device import Device
from porex_taichi.lattice.kernels.nodes import BoundaryRecords, CutLinks, Lattice
from porex_taichi.lattice.kernels.stepper import Pause, Stepper, bytes_needed, no_pause
from porex_taichi.lattice.links import end_links
from porex_taichi.lattice.pool import HIGHEST_RATE, Pool
from porex_taichi.lattice.result import Ledger, SoluteState, peak_speed

MORE_DIFFUSIVE = "Use smaller voxels or a lower velocity; in lattice units, raise the diffusivity"
_BATCH = 1000  # steps between moving the kernels' running sums into f64
_TRACE = 1e-24  # of the scale, added everywhere: subnormal numbers are slow on many CPUs
_OVERSHOOT = 5.0
_COUNTERS = ("batch_start", "inflow", "outflow", "highest")


class Solute:
    """∂C/∂t + ∇·(u C) = D ∇²C + S in lattice units, by D3Q19, with S from the `pool`.

    `inlet` is the concentration that enters at x = 0, and may be changed between steps; None leaves x as
    the geometry has it, periodic or closed. `magic` selects TRT with that Λ instead of BGK. With
    `front_speed`, the pool exchanges only behind a front that leaves the inlet at that speed.
    """

    def __init__(
        self,
        geometry: Geometry,
        velocity: ArrayLike,
        *,
        diffusivity: float,
        inlet: float | None = 0.0,
        inlet_condition: Literal["fixed", "flux"] = "fixed",
        initial: ArrayLike = 0.0,
        pool: Pool | None = None,
        front_speed: float | None = None,
        magic: float | None = None,
        device: Device | None = None,
    ) -> None:
        self.geometry, self.device, self.pool = geometry, device or Device(), pool
        self.inlet, self._front_speed = inlet, front_speed
        tau = relaxation_time(diffusivity)
        velocity = _broadcast(velocity, (*geometry.fluid.shape, 3), "velocity")
        if magic is not None and not magic > 0:
            raise InputError(f"magic must be more than zero, but is {magic}")
        if inlet_condition not in ("fixed", "flux"):
            raise InputError(f'inlet_condition must be "fixed" or "flux", but is {inlet_condition!r}')
        require_stable(geometry, diffusivity, peak_speed(geometry, velocity), pool)
        require_solutes_fit(geometry, self.device)
        limits.warn_of_low_tau(tau, "solute", MORE_DIFFUSIVE)
        self.relaxation_times = (partner_time(tau, magic), tau)

        self._lattice = lattice = Lattice(geometry, geometry.periodic[0] and inlet is None, self.device)
        u = np.stack([lattice.pack(velocity[..., axis]).astype(self.device.real) for axis in range(3)])
        start = _broadcast(initial, geometry.fluid.shape, "initial")[geometry.fluid].astype(float)

        kept = slice(0 if inlet is None else None)
        cut = CutLinks(*(values[kept] for values in lattice.cut_links(walls=False)))
        self._at_inlet, self._ends = VELOCITIES[cut.directions, 0] < 0, cut.nodes
        self._entered = slice(rules.ENTERED, len(self._ends) * rules.LINK_WIDTH, rules.LINK_WIDTH)
        area = pool.area(geometry) if pool else np.broadcast_to(0.0, geometry.fluid.shape)
        self._site_mask = area != 0 if pool else np.broadcast_to(False, area.shape)
        self._sites = np.flatnonzero(lattice.pack(self._site_mask))
        self._site_share, site_area = lattice.share_of(self._sites), area[self._site_mask].astype(float)
        self._records = BoundaryRecords(lattice, np.r_[self._sites, cut.nodes], rules.RECORD_WIDTH)
        links = end_links(cut, u[:, cut.nodes].T.astype(float), inlet_condition)
        self._stepper = Stepper(self.device, lattice, rules, links, self._records, u)

        self._site_volume = site_area * (pool.thickness(geometry) if pool else 0)
        self._given, self._latest_source = np.zeros((2, len(self._sites)))
        self._inflow = self._outflow = 0.0
        self._batch_start = 0
        self._pause: Pause = no_pause
        self._read: tuple[int, NDArray] | None = None
        # The kernels work in units of `_scale`, so that f32 serves any concentration.
        highest = float(geometry.split.comm.max(np.abs(start).max()))
        self._highest = max(highest, pool.initial / pool.partition if pool else 0, inlet or 0)
        self._scale = self._highest or 1.0
        held = self._site_share.total(self._site_volume) * (pool.initial if pool else 0)
        self._initial_mass = lattice.share.total(start) + held
        start = lattice.padded(start / self._scale) + _TRACE
        self._start(start, u, site_area)

    def _start(self, concentration: NDArray, u: NDArray, site_area: NDArray) -> None:
        self._stepper.fill(_equilibrium(concentration, u))
        records = self.device.read(self._stepper.records)
        records[self._records.index(self._ends, rules.CONCENTRATION)] = concentration[self._ends]
        if pool := self.pool:
            x = self.geometry.split.first + self._lattice.planes_of(self._sites)
            records[self._column(rules.POSITION)] = x
            records[self._column(rules.CONDUCTANCE)] = pool.transfer_coefficient * site_area
            records[self._column(rules.DEPLETION)] = pool.depletes / (pool.partition * self._site_volume)
            records[self._column(rules.LEVEL)] = pool.initial / pool.partition / self._scale + _TRACE
        self.device.write(self._stepper.records, records)

    @property
    def steps(self) -> int:
        return self._stepper.steps

    @property
    def front(self) -> float:
        """How far the liquid has invaded."""
        return self._front_at(self.steps)

    def _front_at(self, step: int) -> float:
        length = self.geometry.shape[0]
        return length if self._front_speed is None else min(self._front_speed * step, length)

    def advance(self, steps: int) -> None:
        self._highest = max(self._highest, self.inlet or 0)
        end = self.steps + steps
        while self.steps < end:
            # A run that goes on from a pause finishes its batch, so that it rounds as an unbroken one does.
            start = self._batch_start
            steps = min(start + _BATCH, end) - self.steps
            self._stepper.advance(steps, self._parameters(), self._pause, origin=start - start % 2)
            with np.errstate(all="ignore"):  # a diverged run is reported when it is read
                self._collect_sums()
            self._batch_start = self.steps

    def _parameters(self) -> NDArray:
        parameters = np.zeros(rules.PARAMETERS)
        parameters[:2] = 1 / np.array(self.relaxation_times)
        parameters[rules.INLET] = (self.inlet or 0) / self._scale + _TRACE
        parameters[rules.FEEDBACK] = self.pool is not None and self.pool.saturates
        speed = self._front_speed or 0
        parameters[rules.FRONT_SPEED] = speed
        parameters[rules.FRONT] = self._front_at(self._batch_start) + speed * (1 - self._batch_start % 2)
        return parameters

    def _collect_sums(self) -> None:
        device, stepper = self.device, self._stepper
        links = device.read(stepper.link_values)
        entered = links[self._entered].astype(float) * self._scale
        # One rank holds the whole inlet, and one the outlet.
        crossed = np.array([entered[self._at_inlet].sum(), entered[~self._at_inlet].sum()])
        inflow, backflow = self.geometry.split.comm.sum(crossed)
        self._inflow, self._outflow = self._inflow + inflow, self._outflow - backflow
        links[self._entered] = 0
        device.write(stepper.link_values, links)
        if pool := self.pool:
            records, given = device.read(stepper.records), self._column(rules.GIVEN)
            self._given += records[given].astype(float) * self._scale
            self._latest_source = records[self._column(rules.SOURCE)].astype(float) * self._scale
            records[given] = 0
            level = self._remaining(pool, self._given) / pool.partition
            records[self._column(rules.LEVEL)] = level / self._scale + _TRACE
            device.write(stepper.records, records)

    def _column(self, column: int) -> NDArray:
        return self._records.index(self._sites, column)

    def _remaining(self, pool: Pool, given: NDArray) -> NDArray:
        return pool.initial - pool.depletes * given / self._site_volume

    def concentration(self) -> NDArray:
        """C of each node. Raises DivergedError if it has left all physical bounds."""
        return spread(self._liquid(), self.geometry.fluid)

    def _liquid(self) -> NDArray:
        """The same for the fluid voxels alone."""
        if self._read is None or self._read[0] != self.steps:
            self._read = None  # its memory is needed
            self._read = (self.steps, self._read_liquid())
        return self._read[1]

    def _read_liquid(self) -> NDArray:
        with np.errstate(all="ignore"):
            liquid = self._stepper.moments(1)[0].astype(float)
            liquid[self._sites] -= self._latest_source / self._scale / 2
            liquid = self._lattice.unpadded(liquid)
            liquid[np.abs(liquid) < 1e3 * _TRACE] = 0
            liquid *= self._scale
        split = self.geometry.split
        extremes = split.joined(np.array([liquid.min(), liquid.max()]))
        lowest, highest = extremes.min(), extremes.max()
        bounded = self.pool is None or self.pool.saturates
        limit = _OVERSHOOT * (self._highest if bounded else max(self._highest, highest / _OVERSHOOT**2))
        if not (np.isfinite(highest) and -limit <= lowest and (highest <= limit or not bounded)):
            size = spread(np.abs(liquid), self.geometry.fluid)
            raise limits.divergence("solute", self.steps, size, MORE_DIFFUSIVE, split)
        return liquid

    def pool_concentration(self) -> NDArray:
        """C_s of the share of the pool that each fluid node touches; zero elsewhere."""
        return spread(self._held(), self._site_mask)

    def _held(self) -> NDArray:
        return self._remaining(self.pool or Pool(0), self._given - self._latest_source / 2)

    def pool_volume(self) -> NDArray:
        """The volume of the pool that each fluid node touches."""
        return spread(self._site_volume, self._site_mask)

    def ledger(self) -> Ledger:
        sites, depletes = self._site_share, self.pool is None or self.pool.depletes
        masses = {
            "initial": float(self._initial_mass),
            "entered": float(self._inflow),
            "supplied": 0.0 if depletes else sites.total(self._given - self._latest_source / 2),
            "left": float(self._outflow),
            "liquid": self._lattice.share.total(self._liquid()),
            "grains": sites.total(self._held() * self._site_volume),
        }
        # In a clean bed the trace is all there is, and its rounding would pass for a gross error.
        visible = 1e9 * _TRACE * self._scale
        return Ledger(**{name: mass if abs(mass) > visible else 0.0 for name, mass in masses.items()})

    def _state(self, liquid: NDArray, held: NDArray, ledger: Ledger) -> SoluteState:
        pool = (self._site_mask, held, self._site_volume)
        return SoluteState(self.geometry.fluid, liquid, *pool, ledger, self.relaxation_times)

    def _resumable(self) -> stored.SolverState:
        stepper, sites, ends = self._stepper, self._site_share, self._lattice.share_of(self._ends)
        level, given = (partial(self._column, column) for column in (rules.LEVEL, rules.GIVEN))
        own = partial(self._records.index, self._ends, rules.CONCENTRATION)
        arrays = [
            *stored.populations(stepper),
            stored.attribute("given", sites, self, "_given"),
            stored.attribute("latest_source", sites, self, "_latest_source"),
            stored.entries("level", sites, stepper, stepper.records, level),
            stored.entries("given_in_batch", sites, stepper, stepper.records, given),
            stored.entries("end_concentration", ends, stepper, stepper.records, own),
            stored.entries("entered_in_batch", ends, stepper, stepper.link_values, lambda: self._entered),
        ]
        return stored.SolverState(self, stepper, _COUNTERS, arrays)


def require_stable(geometry: Geometry, diffusivity: float, speed: float, pool: Pool | None) -> None:
    if not geometry.porosity:
        raise InputError("the geometry has no fluid node. Check that 1 is solid and 0 liquid")
    limits.require_stable_tau(relaxation_time(diffusivity), "solute", MORE_DIFFUSIVE)
    limits.require_low_mach(speed, "of the solute", "Lower the velocity, or use a shorter time step")
    if pool and (rate := pool.fastest_rate(geometry)) > HIGHEST_RATE:
        raise InputError(
            f"the exchange with the pool has a rate of {rate:.3g} a step, and above {HIGHEST_RATE:g} it "
            "overshoots. Lower the transfer_coefficient, or use a shorter time step"
        )


def require_solutes_fit(geometry: Geometry, device: Device, solutes: int = 1) -> None:
    needed = solutes * bytes_needed(geometry.fluid, device, 24)
    require_memory(needed, geometry.shape, geometry.split.comm)


def _broadcast(values: ArrayLike, shape: tuple[int, ...], name: str) -> NDArray:
    values = np.asarray(values)
    if values.shape == shape[:2] + shape[3:] and shape[2] == 1:
        values = values[:, :, None]
    if values.shape not in ((), shape[3:], shape) or (values.shape == () and shape[3:] and values != 0):
        raise InputError(f"{name} must have the shape {shape}, or be uniform, but has {values.shape}")
    return np.broadcast_to(values, shape)


def _equilibrium(concentration: NDArray, u: NDArray) -> Iterator[NDArray]:
    isotropic = 1 - 1.5 * (u * u).sum(axis=0)
    for link, weight in zip(VELOCITIES.astype(u.dtype), WEIGHTS, strict=True):
        along = sum(c * component for c, component in zip(link, u, strict=True) if c)  # the same at any place
        yield weight * concentration * (isotropic + 3 * along + 4.5 * along**2)
