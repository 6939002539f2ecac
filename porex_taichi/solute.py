"""A solute carried by a steady flow and exchanged with the grains."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.errors import InputError
from porex_taichi import limits
from porex_taichi.engine import solute_rules as rules
from porex_taichi.engine.device import Device
from porex_taichi.engine.lattice import CutLinks, Lattice, Records
from porex_taichi.engine.stepper import Links, Stepper, bytes_needed
from porex_taichi.geometry.domain import Geometry
from porex_taichi.pool import HIGHEST_RATE, Pool
from porex_taichi.stencil import OPPOSITE, VELOCITIES, WEIGHTS, partner_time, relaxation_time

MORE_DIFFUSIVE = "Use smaller voxels or a lower velocity; in lattice units, raise the diffusivity"
_BATCH = 1000  # steps between moving the kernels' running sums into f64
_TRACE = 1e-24  # of the scale, added everywhere: subnormal numbers are slow on many CPUs
_OVERSHOOT = 5.0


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
        velocity = _spread(velocity, (*geometry.shape, 3), "velocity")
        if magic is not None and not magic > 0:
            raise InputError(f"magic must be more than zero, but is {magic}")
        if inlet_condition not in ("fixed", "flux"):
            raise InputError(f'inlet_condition must be "fixed" or "flux", but is {inlet_condition!r}')
        require_stable(geometry, diffusivity, float(np.linalg.norm(velocity, axis=-1).max()), pool)
        require_room(geometry, self.device)
        limits.warn_of_low_tau(tau, "solute", MORE_DIFFUSIVE)
        self.relaxation_times = (partner_time(tau, magic), tau)

        periodic = (geometry.periodic[0] and inlet is None, *geometry.periodic[1:])
        self._lattice = lattice = Lattice(geometry.fluid, periodic, self.device.lanes)
        u = np.stack([lattice.pack(velocity[..., axis]).astype(self.device.real) for axis in range(3)])
        start = lattice.pack(_spread(initial, geometry.shape, "initial").astype(float))

        cut = CutLinks(
            *(values[: None if inlet is not None else 0] for values in lattice.cut_links(walls=False))
        )
        self._at_inlet = VELOCITIES[cut.directions, 0] < 0
        area = lattice.pack(pool.area(geometry)).astype(float) if pool else np.zeros(0)
        self._sites = np.flatnonzero(area)
        self._records = Records(lattice, np.r_[self._sites, cut.nodes], rules.RECORD_WIDTH)
        links = _end_links(cut, u[:, cut.nodes].T.astype(float), inlet_condition)
        self._stepper = Stepper(self.device, lattice, rules, links, self._records, u)

        self._site_area = area[self._sites]
        self._site_volume = self._site_area * (pool.thickness(geometry) if pool else 0)
        self._given, self._latest_source = np.zeros((2, len(self._sites)))
        self._inflow = self._outflow = 0.0
        self._read: tuple[int, NDArray] | None = None
        # The kernels work in units of `_scale`, so that f32 serves any concentration.
        self._highest = max(np.abs(start).max(), pool.initial / pool.partition if pool else 0, inlet or 0)
        self._scale = self._highest or 1.0
        self._start(start / self._scale + _TRACE, u, cut.nodes)
        self._initial_mass = start.sum() + self._site_volume.sum() * (pool.initial if pool else 0)

    def _start(self, concentration: NDArray, u: NDArray, end_nodes: NDArray) -> None:
        self._stepper.fill(_equilibrium(concentration, u))
        records = self.device.read(self._stepper.records)
        records[self._records.index(end_nodes, rules.CONCENTRATION)] = concentration[end_nodes]
        if pool := self.pool:
            x = np.broadcast_to(np.arange(self.geometry.shape[0])[:, None, None], self.geometry.shape)
            records[self._column(rules.POSITION)] = self._lattice.pack(x)[self._sites]
            records[self._column(rules.CONDUCTANCE)] = pool.transfer_coefficient * self._site_area
            records[self._column(rules.DEPLETION)] = pool.depletes / (pool.partition * self._site_volume)
            records[self._column(rules.LEVEL)] = pool.initial / pool.partition / self._scale + _TRACE
        self.device.write(self._stepper.records, records)

    @property
    def steps(self) -> int:
        return self._stepper.steps

    @property
    def front(self) -> float:
        """How far the liquid has invaded."""
        length = self.geometry.shape[0]
        return length if self._front_speed is None else min(self._front_speed * self.steps, length)

    def advance(self, steps: int) -> None:
        self._highest = max(self._highest, self.inlet or 0)
        end = self.steps + steps
        while self.steps < end:
            self._stepper.advance(min(_BATCH, end - self.steps), self._parameters())
            with np.errstate(all="ignore"):  # a diverged run is reported when it is read
                self._collect_sums()

    def _parameters(self) -> NDArray:
        parameters = np.zeros(rules.PARAMETERS)
        parameters[:2] = 1 / np.array(self.relaxation_times)
        parameters[rules.INLET] = (self.inlet or 0) / self._scale + _TRACE
        parameters[rules.FEEDBACK] = self.pool is not None and self.pool.saturates
        speed = self._front_speed or 0
        parameters[rules.FRONT_SPEED] = speed
        parameters[rules.FRONT] = self.front + speed * (1 - self.steps % 2)
        return parameters

    def _collect_sums(self) -> None:
        device, stepper = self.device, self._stepper
        if len(self._at_inlet):
            links = device.read(stepper.link_values)
            entered = links[rules.ENTERED :: rules.LINK_WIDTH].astype(float) * self._scale
            self._inflow += entered[self._at_inlet].sum()
            self._outflow -= entered[~self._at_inlet].sum()
            links[rules.ENTERED :: rules.LINK_WIDTH] = 0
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

    def _on_sites(self, values: NDArray) -> NDArray:
        packed = np.zeros(self._lattice.nodes)
        packed[self._sites] = values
        return self._lattice.unpack(packed)

    def concentration(self) -> NDArray:
        """C of each node. Raises DivergedError if it has left all physical bounds."""
        if self._read is None or self._read[0] != self.steps:
            self._read = (self.steps, self._read_concentration())
        return self._read[1]

    def _read_concentration(self) -> NDArray:
        with np.errstate(all="ignore"):
            packed = self._stepper.moments(1)[0].astype(float)
            packed[self._sites] -= self._latest_source / self._scale / 2
            packed[np.abs(packed) < 1e3 * _TRACE] = 0
            packed *= self._scale
        concentration = self._lattice.unpack(packed)
        lowest, highest = concentration.min(), concentration.max()
        bounded = self.pool is None or self.pool.saturates
        limit = _OVERSHOOT * (self._highest if bounded else max(self._highest, highest / _OVERSHOOT**2))
        if not (np.isfinite(highest) and -limit <= lowest and (highest <= limit or not bounded)):
            raise limits.divergence("solute", self.steps, np.abs(concentration), MORE_DIFFUSIVE)
        concentration.flags.writeable = False  # it is handed out again until the next step
        return concentration

    def pool_concentration(self) -> NDArray:
        """C_s of the share of the pool that each fluid node touches; zero elsewhere."""
        given = self._given - self._latest_source / 2
        return self._on_sites(self._remaining(self.pool, given) if self.pool else given)

    def pool_volume(self) -> NDArray:
        """The volume of the pool that each fluid node touches."""
        return self._on_sites(self._site_volume)

    def ledger(self) -> Ledger:
        pool = self.pool or Pool(0)
        given = self._given - self._latest_source / 2
        masses = {
            "initial": float(self._initial_mass),
            "entered": float(self._inflow),
            "supplied": 0.0 if pool.depletes else float(given.sum()),
            "left": float(self._outflow),
            "liquid": float(self.concentration().sum()),
            "grains": float(self._remaining(pool, given) @ self._site_volume),
        }
        # In a clean bed the trace is all there is, and its rounding would pass for a gross error.
        visible = 1e9 * _TRACE * self._scale
        return Ledger(**{name: mass if abs(mass) > visible else 0.0 for name, mass in masses.items()})


def require_stable(geometry: Geometry, diffusivity: float, speed: float, pool: Pool | None) -> None:
    if not geometry.fluid.any():
        raise InputError("the geometry has no fluid node. Check that 1 is solid and 0 liquid")
    limits.require_stable_tau(relaxation_time(diffusivity), "solute", MORE_DIFFUSIVE)
    limits.require_low_mach(speed, "of the solute", "Lower the velocity, or use a shorter time step")
    if pool and (rate := pool.fastest_rate(geometry)) > HIGHEST_RATE:
        raise InputError(
            f"the exchange with the pool has a rate of {rate:.3g} a step, and above {HIGHEST_RATE:g} it "
            "overshoots. Lower the transfer_coefficient, or use a shorter time step"
        )


def require_room(geometry: Geometry, device: Device, solutes: int = 1) -> None:
    limits.require_memory(solutes * bytes_needed(geometry.fluid, device, 24), geometry.shape)


def _spread(values: ArrayLike, shape: tuple[int, ...], name: str) -> NDArray:
    values = np.asarray(values)
    if values.shape == shape[:2] + shape[3:] and shape[2] == 1:
        values = values[:, :, None]
    if values.shape not in ((), shape[3:], shape) or (values.shape == () and shape[3:] and values != 0):
        raise InputError(f"{name} must have the shape {shape}, or be uniform, but has {values.shape}")
    return np.broadcast_to(values, shape)


def _equilibrium(concentration: NDArray, u: NDArray) -> Iterator[NDArray]:
    isotropic = 1 - 1.5 * (u * u).sum(axis=0)
    for link, weight in zip(VELOCITIES.astype(u.dtype), WEIGHTS, strict=True):
        along = link @ u
        yield weight * concentration * (isotropic + 3 * along + 4.5 * along**2)


def _end_links(cut: CutLinks, u: NDArray, inlet_condition: str) -> Links:
    """Anti-bounce-back fixes the inlet's concentration. Bounce-back stops diffusion, so with the advected
    mass added it gives a flux inlet, and with it taken away an outlet of zero gradient."""
    weight, outward = WEIGHTS[cut.directions], VELOCITIES[cut.directions]
    along = (outward * u).sum(axis=1)
    at_inlet, advected = outward[:, 0] < 0, -6 * weight * along
    values = np.zeros((len(weight), rules.LINK_WIDTH))
    values[:, rules.SIGN] = 1
    values[:, rules.PER_OWN] = advected * ~at_inlet
    if inlet_condition == "flux":
        values[:, rules.PER_INLET] = advected * at_inlet
    else:
        values[at_inlet, rules.SIGN] = -1
        values[:, rules.PER_INLET] = 2 * weight * (1 + 4.5 * along**2 - 1.5 * (u * u).sum(axis=1)) * at_inlet
    return Links(cut.nodes, OPPOSITE[cut.directions, None], values)
