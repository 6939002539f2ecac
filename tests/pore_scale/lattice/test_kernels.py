"""The kernels against a plain NumPy lattice Boltzmann method: dense arrays, two copies, np.roll."""

import subprocess
import sys
from itertools import product

import numpy as np
import pytest

from porex_taichi import Device, Flow, Geometry, Pool, Solute

C = np.array([c for c in product((0, 1, -1), repeat=3) if np.abs(c).sum() < 3])
W = np.array([1 / 3, 1 / 18, 1 / 36])[np.abs(C).sum(1)][:, None, None, None]
BACK = [C.tolist().index((-c).tolist()) for c in C]
TOLERANCE = {"f32": 2e-5, "f64": 1e-12}


def ahead(values, c):
    return np.roll(values, -c, (0, 1, 2))


def links(geometry):
    """Per direction: whether the link leads to a fluid node, and whether it leaves through an end."""
    where = np.moveaxis(np.indices(geometry.shape), 0, -1)

    def outside(c):
        return ((where + c < 0) | (where + c >= geometry.shape)) & ~np.array(geometry.periodic)

    def reaches(c):
        return ahead(geometry.fluid, c) & ~outside(c).any(-1)

    is_open = [reaches(c) & np.any([reaches(s) for s in np.diag(c) if s.any()] or [True], 0) for c in C]
    return np.array(is_open), np.array([outside(c)[..., 0] for c in C])


def along(u):
    return np.tensordot(C, u, (1, 3))


def quadratic(u):
    return 4.5 * along(u) ** 2 - 1.5 * (u * u).sum(-1)


def relaxed(f, equilibrium, taus):
    off = f - equilibrium
    return f - (off + off[BACK]) / 2 / taus[0] - (off - off[BACK]) / 2 / taus[1]


def streamed(outgoing, is_open, returning):
    return np.array(
        [np.where(is_open[BACK[q]], ahead(outgoing[q], -c), returning[BACK[q]]) for q, c in enumerate(C)]
    )


def reference_flow(geometry, steps, tau, force, flux, interpolated):
    (is_open, at_end), m = links(geometry), geometry.solid_fraction.astype(float)
    taus, force = (tau, 0.5 + 3 / 16 / (tau - 0.5)), np.broadcast_to(force, (*geometry.shape, 3))
    f, density, u = W * 1.5 * along(force), np.zeros(m.shape), 0 * force
    for _ in range(steps):
        returning = f - at_end * 6 * W * C[:, 0, None, None, None] * flux
        inertia = quadratic(u)
        for q, c in enumerate(C if interpolated else ()):
            wall = ~ahead(geometry.fluid, c) & geometry.fluid & ~at_end[q]
            delta = np.divide(0.5 - m, ahead(m, c) - m, out=np.full(m.shape, 0.5), where=wall)
            chi = (2 * delta - 1) * np.where(delta < 0.5, is_open[BACK[q]] / (tau - 2), 1 / (tau + 0.5))
            fictitious = np.where(delta < 0.5, ahead(u, -c) @ c, (1 - 1.5 / delta) * (u @ c))
            returning[q] += chi * (W[q] * (density + 3 * fictitious + inertia[q]) - f[q])
        f = streamed(f, is_open, returning)
        density, u = f.sum(0), np.tensordot(f, C, (0, 0)) + force / 2
        f = relaxed(f, W * (density + 3 * along(u) + quadratic(u)), taus) + (
            1 - 0.5 / taus[1]
        ) * 3 * W * along(force)
    return u * geometry.fluid[..., None], density / 3 * geometry.fluid


def reference_solute(geometry, steps, u, start, taus, pool, inlet, front_speed):
    is_open, at_end = links(geometry)
    shape, inward = W * (1 + 3 * along(u) + quadratic(u)), (C[:, 0] < 0)[:, None, None, None]
    area = geometry.area.astype(float)
    volume = np.where(area > 0, area * geometry.shell_volume / area.sum(), 1)
    g, c, solid = shape * start, start, np.full(area.shape, pool.initial)
    for step in range(1, steps + 1):
        ends = np.where(inward, -g + 2 * W * inlet * (1 + quadratic(u)), g - 6 * W * along(u) * c)
        g = streamed(g, is_open, np.where(at_end, ends, g))
        rate = (
            pool.transfer_coefficient * area * np.clip(front_speed * step - np.indices(area.shape)[0], 0, 1)
        )
        source = 0
        for _ in range(25):
            c, middle = g.sum(0) + source / 2, solid - source / volume / 2
            source = rate * (middle / pool.partition - c)
        g, solid = relaxed(g, shape * c, taus) + (1 - 0.5 / taus[0]) * W * source, solid - source / volume
    return c * geometry.fluid, middle * (area > 0)


def obstacles(shape, clear_ends=False, **sides):
    """Scattered solid in one half and open liquid in the other, so that both kinds of group occur."""
    solid = np.random.default_rng(1).random(shape) ** 5
    solid[:, : shape[1] // 2] = 0
    if clear_ends:
        solid[[0, -1]] = 0
    return Geometry(solid, **sides)


def assert_close(actual, expected, device):
    for ours, theirs in zip(actual, expected, strict=True):
        assert np.abs(ours - theirs).max() <= TOLERANCE[device.precision] * np.abs(theirs).max()


def check_flow(device, shape, driven, batches=(1, 6, 4), side_walls=False):
    by_force = driven == "force"
    geometry = obstacles(shape, not by_force, periodic_x=by_force, side_walls=side_walls)
    force, flux = ([2e-3, -1e-3, 5e-4], 0) if by_force else ([0.0, 0.0, 0.0], 0.03)
    curved = not side_walls
    flow = Flow(
        geometry, viscosity=0.07, force=force, darcy_flux=flux, interpolated_walls=curved, device=device
    )
    for steps in batches:
        flow.advance(steps)
    assert_close(flow.fields(), reference_flow(geometry, sum(batches), 0.71, force, flux, curved), device)


def check_solute(device, shape, magic=None, batches=(1, 6, 4)):
    geometry, random = obstacles(shape), np.random.default_rng(2)
    u, start = random.uniform(-0.05, 0.05, (*shape, 3)), random.random(shape)
    pool, front = Pool(0.02, initial=3.0, partition=2.0), 0.07 * shape[0]
    solute = Solute(
        geometry,
        u,
        diffusivity=0.05,
        inlet=0.4,
        initial=start,
        pool=pool,
        front_speed=front,
        magic=magic,
        device=device,
    )
    for steps in batches:
        solute.advance(steps)
    taus = (0.65 if magic is None else 0.5 + magic / 0.15, 0.65)
    expected = reference_solute(geometry, sum(batches), u, start, taus, pool, 0.4, front)
    assert_close((solute.concentration(), solute.pool_concentration()), expected, device)


@pytest.mark.parametrize("precision", ["f32", "f64"])
@pytest.mark.parametrize("shape", [(7, 5, 3), (13, 37, 1), (3, 11, 29), (5, 2, 7), (41, 13, 5)])
def test_odd_shapes(shape, precision):
    device = Device(precision=precision)
    check_flow(device, shape, "force")
    check_flow(device, shape, "inlet")
    check_flow(device, shape, "inlet", side_walls=True)
    check_solute(device, shape)
    check_solute(device, shape, magic=0.25)


@pytest.mark.parametrize("shape", [(1, 9, 5), (2, 31, 23)])
def test_a_period_of_one_or_two_planes(shape, f64):
    check_flow(f64, shape, "force")


@pytest.mark.parametrize(("threads", "precision"), [(1, "f64"), (2, "f64"), (2, "f32")])
def test_waves_of_several_steps_on_one_and_two_threads(threads, precision):
    device, shape = Device(precision=precision, threads=threads), (25, 19, 33)
    check_flow(device, shape, "force", batches=(1, 9), side_walls=True)
    check_flow(device, shape, "inlet", batches=(7,))
    check_solute(device, shape, batches=(1, 9))


def test_vulkan():
    child = subprocess.run([sys.executable, __file__], capture_output=True, text=True, timeout=200)
    if "is not available" in child.stderr:
        pytest.skip("no Vulkan driver; Debian's mesa-vulkan-drivers is one")
    assert child.returncode == 0, child.stderr
    assert "still alive" in child.stdout


if __name__ == "__main__":
    for precision in ("f32", "f64"):
        vulkan = Device("vulkan", precision)
        check_flow(vulkan, (7, 5, 3), "force")
        check_flow(vulkan, (13, 37, 1), "inlet")
        check_solute(vulkan, (9, 11, 5))
    with pytest.raises(ValueError, match="one back end") as refusal:
        Device("cpu")
    print(refusal.value)
    del vulkan, refusal
    assert Device("cpu").backend == "cpu"
