import numpy as np
import pytest

from porex_fipy import AccuracyWarning, InputError
from porex_taichi import DivergedError, Flow, Geometry, grain_lattice, random_pack


def channel(width):
    return Geometry(np.zeros((3, width)), periodic_x=True, side_walls=True)


@pytest.mark.parametrize(
    ("tau", "magic"), [(0.55, 3 / 16), (0.8, 3 / 16), (1.4, 3 / 16), (3, 3 / 16), (0.5 + 3**0.5 / 4, None)]
)
def test_poiseuille_flow_is_exact(tau, magic, f64):
    viscosity, y = (tau - 0.5) / 3, np.arange(11) + 0.5
    flow = Flow(channel(11), viscosity=viscosity, force=1e-5, magic=magic, device=f64)
    flow.advance(30_000)
    exact = 1e-5 / (2 * viscosity) * y * (11 - y)
    assert np.abs(flow.fields()[0] - exact[:, None, None] * [1, 0, 0]).max() < 1e-12 * exact.max()


@pytest.mark.parametrize(("solid", "drag"), [(0.05, 15.56), (0.2, 51.53), (0.4, 217.89), (0.6, 1763)])
def test_drag_on_cylinders_matches_sangani_and_acrivos(solid, drag):
    cell = grain_lattice((64, 64), (1, 1), 64 * (solid / np.pi) ** 0.5, periodic_x=True)
    flow = Flow(cell, viscosity=0.2, force=1e-6, interpolated_walls=True, inertia=False).converge(1e-3)
    assert 1e-6 * 64**2 / (0.2 * flow.darcy_flux) == pytest.approx(drag, rel=0.02)


@pytest.mark.parametrize(("solid", "drag"), [(0.027, 2.008), (0.216, 7.442), (0.45, 28.1)])
def test_drag_on_spheres_matches_zick_and_homsy(solid, drag):
    radius = 32 * (3 * solid / (4 * np.pi)) ** (1 / 3)
    cell = grain_lattice((32, 32, 32), (1, 1, 1), radius, periodic_x=True)
    flow = Flow(cell, viscosity=0.2, force=1e-6, interpolated_walls=True, inertia=False).converge(1e-3)
    assert 1e-6 * 32**3 / (6 * np.pi * radius * 0.2 * flow.darcy_flux) == pytest.approx(drag, rel=0.02)


def test_interpolated_walls_converge_at_second_order_in_a_pipe(f64):
    radii, errors = [4, 8, 16, 32], []
    for radius in radii:

        def gap(points, radius=radius):
            return radius - np.hypot(points[..., 1] - radius - 1.3, points[..., 2] - radius - 1.6)

        pipe = Geometry.from_distance(gap, (1, 2 * radius + 3, 2 * radius + 3), periodic_x=True)
        speed = Flow(pipe, force=1e-6, interpolated_walls=True, device=f64).converge(1e-6).velocity[..., 0]
        inside = np.maximum(gap(np.moveaxis(np.indices(pipe.shape), 0, -1) + 0.5), 0)
        exact = 1e-6 / 0.4 * inside * (2 * radius - inside)
        errors.append(np.linalg.norm(speed - exact) / np.linalg.norm(exact))
    assert -np.polyfit(np.log(radii), np.log(errors), 1)[0] > 1.9


def test_an_inlet_develops_poiseuille_flow_and_its_pressure_gradient(f64):
    flow = Flow(Geometry(np.zeros((60, 10)), side_walls=True), darcy_flux=0.005, device=f64).converge(1e-8)
    y = np.arange(10) + 0.5
    parabola = y * (10 - y)
    scale = 0.005 / parabola.mean()
    assert flow.velocity[30, :, 0, 0] == pytest.approx(scale * parabola, rel=1e-4)
    assert flow.pressure[29, 5, 0] - flow.pressure[30, 5, 0] == pytest.approx(2 * 0.1 * scale, rel=1e-3)


def test_every_section_carries_the_flux_past_dead_ends_and_separate_channels(f64):
    solid = np.ones((20, 16))
    solid[:, 1:4] = solid[:, 6:8] = solid[10:, 8:10] = 0  # two channels, one of which widens
    solid[:5, 12:14] = solid[15:, 12:15] = 0  # a dead end at the inlet and another at the outlet
    flow = Flow(Geometry(solid), darcy_flux=0.003, device=f64).converge(1e-8)
    assert flow.velocity[..., 0].mean(axis=(1, 2)) == pytest.approx(np.full(20, 0.003), rel=1e-6)
    assert not flow.velocity[:, 12:15].any()


def test_the_stated_convergence_bounds_the_error(f64):
    bed = random_pack((48, 24), 0.7, 3, seed=2)
    rough, converged = (Flow(bed, darcy_flux=0.01, device=f64).converge(limit) for limit in (1e-3, 1e-10))
    assert rough.converged and rough.steps < converged.steps
    assert np.linalg.norm(rough.velocity - converged.velocity) < 1e-3 * np.linalg.norm(converged.velocity)


def test_running_out_of_steps_warns():
    with pytest.warns(AccuracyWarning, match="still changed"):
        flow = Flow(channel(40), force=1e-6).converge(max_steps=100)
    assert (flow.converged, flow.steps) == (False, 100)


def test_a_flow_that_runs_away_stops_and_says_where():
    with pytest.raises(
        DivergedError, match=r"flow diverged by step \d+, near node \(\d, (1[5-9]|2[0-5]), 0\)"
    ):
        Flow(channel(41), force=5e-4).converge()


@pytest.mark.parametrize(
    ("geometry", "keys", "message"),
    [
        (channel(5), {"viscosity": 1e-5}, "relaxation time is 0.50003"),
        (channel(5), {"viscosity": 0.5, "interpolated_walls": True}, "use bounce-back"),
        (channel(5), {"darcy_flux": 0.01}, "has no inlet"),
        (Geometry(np.zeros((4, 4))), {"force": 1e-6}, "periodic_x"),
        (Geometry(np.zeros((4, 4))), {"darcy_flux": 0.4}, "Mach number"),
        (Geometry(np.eye(6), side_walls=True), {"darcy_flux": 0.01}, "no open path"),
        (Geometry(np.ones((4, 4))), {}, "no open path"),
    ],
)
def test_what_cannot_run_is_refused(geometry, keys, message):
    with pytest.raises(InputError, match=message):
        Flow(geometry, **keys)


def test_an_open_box_needs_under_100_bytes_a_node():
    box = Geometry(np.zeros((16, 128, 128), bool), periodic_x=True)
    assert 19 * 4 < Flow(box).nbytes / box.fluid.size < 100
