"""The figures of docs/pore-scale-accuracy.md. It takes a few minutes."""

import harness
import numpy as np
from harness import Row

from porex_taichi import Device, Flow, Geometry, Pool, Solute, grain_lattice, grains_at, random_pack

F64 = Device(precision="f64")
SANGANI_ACRIVOS = {0.05: 15.56, 0.1: 24.83, 0.2: 51.53, 0.3: 102.90, 0.4: 217.89, 0.5: 532.55, 0.6: 1763}
ZICK_HOMSY = {0.027: 2.008, 0.064: 2.810, 0.125: 4.292, 0.216: 7.442, 0.343: 15.4, 0.45: 28.1}
WALLS = {True: "interpolated", False: "bounce-back"}


def poiseuille():
    y = np.arange(11) + 0.5
    for tau in (0.55, 0.8, 1.4, 3):
        slit, viscosity = Geometry(np.zeros((3, 11)), periodic_x=True, side_walls=True), (tau - 0.5) / 3
        flow = Flow(slit, viscosity=viscosity, force=1e-5, device=F64)
        flow.advance(30_000)
        exact = 1e-5 / (2 * viscosity) * y * (11 - y)
        error = np.abs(flow.fields()[0][0, :, 0, 0] - exact).max() / exact.max()
        yield Row(f"Poiseuille, τ = {tau}, error over peak", error)


def drag(shape, radius, interpolated):
    """F / (μ U) of one grain in a periodic cell."""
    cell = grain_lattice(shape, [1] * len(shape), radius, periodic_x=True)
    flow = Flow(cell, force=1e-6, interpolated_walls=interpolated, inertia=False).converge()
    return 1e-6 * cell.fluid.size / (0.1 * flow.darcy_flux)


def arrays():
    for interpolated, walls in WALLS.items():
        for solid, published in SANGANI_ACRIVOS.items():
            found = drag([64] * 2, 64 * (solid / np.pi) ** 0.5, interpolated)
            yield Row(f"cylinders at {solid}, {walls}, drag", found, published, "Sangani and Acrivos")
        for solid, published in ZICK_HOMSY.items():
            radius = 32 * (0.75 * solid / np.pi) ** (1 / 3)
            found = drag([32] * 3, radius, interpolated) / (6 * np.pi * radius)
            yield Row(f"spheres at {solid}, {walls}, drag", found, published, "Zick and Homsy")


def pipe_error(radius, interpolated):
    def gap(points):
        return radius - np.hypot(points[..., 1] - radius - 1.3, points[..., 2] - radius - 1.6)

    pipe = Geometry.from_distance(gap, (1, 2 * radius + 3, 2 * radius + 3), periodic_x=True)
    flow = Flow(pipe, force=1e-6 / radius, interpolated_walls=interpolated, device=F64).converge(1e-6)
    inside = np.maximum(gap(np.moveaxis(np.indices(pipe.shape), 0, -1) + 0.5), 0)
    exact = 1e-6 / radius / 0.4 * inside * (2 * radius - inside)
    return np.linalg.norm(flow.velocity[..., 0] - exact) / np.linalg.norm(exact)


def pipes():
    radii = [4, 8, 16, 32]
    for interpolated, walls in WALLS.items():
        errors = [pipe_error(radius, interpolated) for radius in radii]
        for radius, error in zip(radii, errors, strict=True):
            yield Row(f"pipe of radius {radius}, {walls}, error", error)
        yield Row(f"pipe, {walls}, order", -np.polyfit(np.log(radii), np.log(errors), 1)[0])


def areas():
    for radius in (4, 8, 16):
        for name, exact, centre in (
            ("disc", 2 * np.pi * radius, [4.3, 4.6]),
            ("sphere", 4 * np.pi * radius**2, [4.3, 4.6, 4.1]),
        ):
            grain = grains_at([2 * radius + 9] * len(centre), np.add(centre, radius), radius)
            yield Row(f"{name} of radius {radius}, area", grain.area.sum(), exact, "exact")
            yield Row(
                f"{name} of radius {radius}, its voxels' area",
                Geometry(~grain.fluid).area.sum(),
                exact,
                "exact",
            )


def ledger():
    bed = random_pack((25, 13, 11), 0.6, [3, 4], seed=1)
    for device in (F64, Device()):
        velocity = Flow(bed, darcy_flux=0.01, device=device).converge().velocity
        solute = Solute(bed, velocity, diffusivity=0.02, pool=Pool(1e-3, 1), front_speed=0.02, device=device)
        solute.advance(50_000)
        yield Row(f"ledger, {device.precision}, error", solute.ledger().error)


def uniform_states():
    yield from uniform_state("disc lattice", grain_lattice((60, 24), (5, 2), 4))
    yield from uniform_state("random discs", random_pack((120, 48), 0.6, [4, 6], margin=2))


def uniform_state(name, bed):
    for interpolated in (False, True):
        velocity = Flow(bed, darcy_flux=0.01, interpolated_walls=interpolated).converge().velocity
        flux = velocity[..., 0].mean(axis=(1, 2))
        label = f"{name}, {WALLS[interpolated]}"
        yield Row(f"{label}, spread of the flux, %", 100 * np.ptp(flux) / 0.01)
        for diffusivity in (1 / 300, 1 / 30):
            solute = Solute(bed, velocity, diffusivity=diffusivity, inlet=1, initial=1)
            solute.advance(20_000)
            error = solute.concentration()[bed.fluid] - 1
            yield Row(f"{label}, D = {diffusivity:.4f}, RMS error, %", 100 * np.mean(error**2) ** 0.5)
            yield Row(f"{label}, D = {diffusivity:.4f}, worst error, %", 100 * np.abs(error).max())


def magic_bias():
    bed = grain_lattice((36, 12), (3, 1), 4)
    velocity = Flow(bed, darcy_flux=0.01).converge().velocity
    for magic in (0.25, 0.04, 0.01):
        solute = Solute(bed, velocity, diffusivity=1 / 6, inlet=1, initial=1, magic=magic)
        solute.advance(6000)
        outlet = np.average(solute.concentration()[-1], weights=velocity[-1, ..., 0])
        yield Row(f"magic {magic}, outlet", outlet, 1, "exact")


if __name__ == "__main__":
    harness.main(poiseuille, arrays, pipes, areas, ledger, uniform_states, magic_bias)
