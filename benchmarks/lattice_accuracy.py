"""Print the figures of docs/pore-scale-accuracy.md. It takes a few minutes."""

import numpy as np

from porex_taichi import Device, Flow, Geometry, Pool, Solute, grain_lattice, grains_at, random_pack

F64 = Device(precision="f64")
SANGANI_ACRIVOS = {0.05: 15.56, 0.1: 24.83, 0.2: 51.53, 0.3: 102.90, 0.4: 217.89, 0.5: 532.55, 0.6: 1763}
ZICK_HOMSY = {0.027: 2.008, 0.064: 2.810, 0.125: 4.292, 0.216: 7.442, 0.343: 15.4, 0.45: 28.1}


def percent(ratios):
    return "  ".join(f"{100 * (ratio - 1):+.2f} %" for ratio in ratios)


def poiseuille():
    y = np.arange(11) + 0.5
    for tau in (0.55, 0.8, 1.4, 3):
        slit, viscosity = Geometry(np.zeros((3, 11)), periodic_x=True, side_walls=True), (tau - 0.5) / 3
        flow = Flow(slit, viscosity=viscosity, force=1e-5, device=F64)
        flow.advance(30_000)
        exact = 1e-5 / (2 * viscosity) * y * (11 - y)
        print(
            f"Poiseuille, tau {tau}: {np.abs(flow.fields()[0][0, :, 0, 0] - exact).max() / exact.max():.1e}"
        )


def drag(shape, radius, interpolated):
    """F / (μ U) of one grain in a periodic cell."""
    cell = grain_lattice(shape, [1] * len(shape), radius, periodic_x=True)
    flow = Flow(cell, force=1e-6, interpolated_walls=interpolated, inertia=False).converge()
    return 1e-6 * cell.fluid.size / (0.1 * flow.darcy_flux)


def arrays():
    for interpolated in (True, False):
        ratios = [
            drag([64] * 2, 64 * (c / np.pi) ** 0.5, interpolated) / f for c, f in SANGANI_ACRIVOS.items()
        ]
        print(f"cylinders, interpolated {interpolated}: {percent(ratios)}")
        radii = {32 * (0.75 * c / np.pi) ** (1 / 3): k for c, k in ZICK_HOMSY.items()}
        ratios = [drag([32] * 3, a, interpolated) / (6 * np.pi * a * k) for a, k in radii.items()]
        print(f"spheres, interpolated {interpolated}: {percent(ratios)}")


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
    for interpolated in (True, False):
        errors = [pipe_error(radius, interpolated) for radius in radii]
        order = -np.polyfit(np.log(radii), np.log(errors), 1)[0]
        print(f"pipe, interpolated {interpolated}: {' '.join(f'{e:.1e}' for e in errors)}, order {order:.2f}")


def areas():
    for radius in (4, 8, 16):
        ratios = []
        for exact, centre in ((2 * np.pi * radius, [4.3, 4.6]), (4 * np.pi * radius**2, [4.3, 4.6, 4.1])):
            grain = grains_at([2 * radius + 9] * len(centre), np.add(centre, radius), radius)
            ratios += [grain.area.sum() / exact, Geometry(~grain.fluid).area.sum() / exact]
        print(f"area, radius {radius}; disc, its pixels, sphere, its voxels: {percent(ratios)}")


def ledger():
    bed = random_pack((25, 13, 11), 0.6, [3, 4], seed=1)
    for device in (F64, Device()):
        velocity = Flow(bed, darcy_flux=0.01, device=device).converge().velocity
        solute = Solute(bed, velocity, diffusivity=0.02, pool=Pool(1e-3, 1), front_speed=0.02, device=device)
        solute.advance(50_000)
        print(f"ledger, {device.precision}: {solute.ledger().error:.0e}")


def uniform_states():
    uniform_state("disc lattice", grain_lattice((60, 24), (5, 2), 4))
    uniform_state("random discs", random_pack((120, 48), 0.6, [4, 6], margin=2))


def uniform_state(name, bed):
    for interpolated in (False, True):
        velocity = Flow(bed, darcy_flux=0.01, interpolated_walls=interpolated).converge().velocity
        flux = velocity[..., 0].mean(axis=(1, 2))
        print(f"{name}, interpolated {interpolated}: the flux varies by {np.ptp(flux) / 0.01:.3%}")
        for diffusivity in (1 / 300, 1 / 30):
            solute = Solute(bed, velocity, diffusivity=diffusivity, inlet=1, initial=1)
            solute.advance(20_000)
            error = solute.concentration()[bed.fluid] - 1
            print(
                f"  D {diffusivity:.4f}: RMS {np.mean(error**2) ** 0.5:.2%}, worst {np.abs(error).max():.1%}"
            )


def magic_bias():
    bed = grain_lattice((36, 12), (3, 1), 4)
    velocity = Flow(bed, darcy_flux=0.01).converge().velocity
    for magic in (0.25, 0.04, 0.01):
        solute = Solute(bed, velocity, diffusivity=1 / 6, inlet=1, initial=1, magic=magic)
        solute.advance(6000)
        outlet = np.average(solute.concentration()[-1], weights=velocity[-1, ..., 0])
        print(f"magic {magic}: the outlet is off by {outlet - 1:.1%}")


if __name__ == "__main__":
    for study in (poiseuille, arrays, pipes, areas, ledger, uniform_states, magic_bias):
        study()
