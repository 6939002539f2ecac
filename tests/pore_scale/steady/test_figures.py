import numpy as np
import pytest
from scipy import ndimage

import porex_taichi as lbm
from porex_fipy import AccuracyWarning, InputError
from porex_fipy.closures import rayleigh, taylor_aris
from porex_fipy.runtime.checkpoints.checkpointer import NO_CHECKPOINTS
from porex_taichi.steady import transport
from porex_taichi.steady.krylov import SolverControl
from porex_taichi.steady.space import PoreSpace

pytestmark = pytest.mark.filterwarnings("ignore::porex_fipy.errors.AccuracyWarning")


def figures(pores, **options):
    return lbm.properties(pores, **{"pore": True, "axis": 0, "voxel_size": 1} | options)


def plates(*gaps, length=6):
    row = np.concatenate([[False, *[True] * gap, False] for gap in gaps])
    return np.tile(row, (length, 1))


def rock(shape, level=0.0):
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5) > level


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("depth", [None, 3])
def test_plates(periodic, depth):
    pores, gap = plates(20), 20 * 5e-6
    pores = pores if depth is None else np.stack([pores] * depth, 2)
    got = figures(pores, voxel_size="5 um", periodic=periodic, velocity="1 mm/s", diffusivity=1e-9)
    assert got.permeability_m2 == pytest.approx(pores.mean() * gap**2 / 12, rel=1e-3, abs=0)
    assert got.dispersion_m2_s == pytest.approx(taylor_aris(1e-9, 1e-3, gap), rel=0.01)
    assert got.transverse_dispersion_m2_s == pytest.approx(0.5e-9 if depth else 0, abs=1e-13)
    assert got.film_coefficient_m_s == pytest.approx(6e-9 / gap, rel=0.01)
    assert got.throat_width_m == pytest.approx(gap, rel=0.02)
    assert got.tortuosity_factor == pytest.approx(1)
    assert got.converged


def test_the_surface_and_film_of_plates_with_thick_walls():
    pores = np.pad(plates(20), [(0, 0), (4, 4)])
    got = figures(pores, velocity=0, diffusivity=1)
    assert got.specific_surface_per_m == pytest.approx(2 / 30, rel=1e-3)
    assert got.film_coefficient_m_s == pytest.approx(6 / 20, rel=0.01)


@pytest.mark.parametrize(("solid", "drag"), [(0.05, 15.56), (0.3, 102.90), (0.6, 1763)])
def test_cylinders_match_sangani_and_acrivos_and_rayleigh(solid, drag):
    radius = 60 * np.sqrt(solid / np.pi)
    cell = lbm.grain_lattice((60, 60), (1, 1), radius, periodic_x=True)
    assert lbm.properties(cell, voxel_size=1).permeability_m2 == pytest.approx(3600 / drag, rel=0.02)
    image = figures(cell.fluid, periodic=True)
    assert image.permeability_m2 == pytest.approx(3600 / drag, rel=0.04)
    assert image.tortuosity_factor == pytest.approx(1 / rayleigh(1, radius, 60), rel=0.04)
    assert image.specific_surface_per_m == pytest.approx(2 * np.pi * radius / 3600, rel=0.03)


def test_spheres_match_zick_and_homsy():
    radius = 30 * (3 * 0.216 / 4 / np.pi) ** (1 / 3)
    cell = lbm.grain_lattice((30, 30, 30), (1, 1, 1), radius, periodic_x=True)
    got = lbm.properties(cell, voxel_size=1, only="permeability")
    assert got.permeability_m2 == pytest.approx(30**3 / (6 * np.pi * radius * 7.442), rel=0.02)


@pytest.mark.parametrize("tau", [0.6, 2])
def test_the_marched_lattice_reaches_the_same_state_at_any_tau(tau, f64):
    geometry, viscosity = (
        lbm.Geometry(~rock((12, 10, 9), -0.05), periodic_x=True, side_walls=True),
        (tau - 0.5) / 3,
    )
    flow = lbm.Flow(geometry, viscosity=viscosity, force=1e-6, magic=1 / 4, inertia=False, device=f64)
    solved = PoreSpace.of(geometry).solve_flow(SolverControl(1e-5))
    marched = flow.converge(1e-6).darcy_flux * viscosity / 1e-6
    assert solved.permeability + solved.leak == pytest.approx(marched, rel=1e-4)


def test_a_sample_gives_what_its_mirrored_periodic_copy_does():
    pores = mirrored = rock((14, 11, 10))
    for axis in range(3):
        mirrored = np.concatenate([mirrored, np.flip(mirrored, axis)], axis)
    options = {"velocity": 1, "diffusivity": 1, "tolerance": 1e-4}
    own, copy = figures(pores, **options), figures(mirrored, periodic=True, **options)
    for name in ("permeability_m2", "tortuosity_factor", "dispersion_m2_s", "transverse_dispersion_m2_s"):
        assert getattr(own, name) == pytest.approx(getattr(copy, name), rel=1e-3), name


def test_dispersion_matches_the_decay_of_a_long_wave():
    """An independent route: the slowest Bloch mode of wavenumber k decays at the rate D* k²."""
    space = PoreSpace(lbm.grain_lattice((12, 12), (1, 1), 4).fluid, (True, True, True))
    flow, network = space.solve_flow(SolverControl(1e-5)), space.network
    outflow = 3 * transport.face_outflows(space.loop, network, flow, NO_CHECKPOINTS)
    assert np.abs(outflow.sum(axis=0)).max() < 1e-4
    for axis in (0, 1):
        k, operator = 1e-3, np.zeros((network.count,) * 2, complex)
        for face, step in enumerate(transport.FACES):
            for node in np.flatnonzero(network.is_open(face)):
                coupling = 1 - outflow[face, node] / 2
                operator[node, node] += coupling
                operator[node, network.neighbours[face, node]] -= coupling * np.exp(1j * k * step[axis])
        decay = np.linalg.eigvals(operator).real.min() / k**2
        assert space.dispersion(axis, 3, SolverControl()).value == pytest.approx(decay, rel=2e-3)


@pytest.mark.parametrize("periodic", [True, False])
def test_an_empty_box(periodic):
    got = figures(np.ones((8, 9, 7), bool), periodic=periodic, velocity=5, diffusivity=2)
    assert (got.porosity, got.specific_surface_per_m, got.permeability_m2) == (1, 0, np.inf)
    assert [got.tortuosity_factor, got.dispersion_m2_s, got.transverse_dispersion_m2_s] == pytest.approx(
        [1, 2, 2]
    )


def test_no_film_is_given_where_no_surface_can_be_measured():
    stripes = figures(np.array([[True, False]] * 2), periodic=True, velocity=1, diffusivity=1)
    assert (stripes.specific_surface_per_m, stripes.film_coefficient_m_s) == (0, None)


def test_closed_pores_count_in_porosity_and_tortuosity_only():
    pores = plates(8, 4, length=10)
    pores[[0, -1], 10:] = False
    got = figures(pores)
    assert (got.porosity, got.connected_porosity) == (112 / 160, 80 / 160)
    assert got.tortuosity_factor == pytest.approx(112 / 80)
    assert got.permeability_m2 == pytest.approx(0.5 * 64 / 12, rel=2e-3)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 0, 1)])
def test_axes_count_as_in_numpy(order):
    ducts = np.pad(np.ones((5, 16, 16), bool), [(0, 0), (1, 1), (1, 2)]).transpose(order)
    found = figures(ducts, axis="all")
    assert [along.percolates for along in found] == [axis == 0 for axis in order]
    along = found[order.index(0)]
    assert along.permeability_m2 == pytest.approx(ducts.mean() * 0.035144 * 16**2, rel=0.01)
    assert np.array_equal(along.connected, ducts)


def test_a_range_of_grey_values_includes_its_ends():
    grey = np.tile(np.arange(100, dtype=np.uint8), (3, 1))
    for pore in ("10:29", (10, 29), ":19", "80:300"):
        assert figures(grey, pore=pore, only="tortuosity").porosity == 0.2


@pytest.mark.parametrize(
    ("pores", "options", "message"),
    [
        (plates(2), {}, "throats are about 2"),
        (rock((12, 12, 12)), {}, "too small to be representative"),
        (rock((20, 20, 20)), {"max_iterations": 2}, "had not settled"),
        (plates(6, 12), {"velocity": 1, "diffusivity": 1}, "separate channels"),
        (plates(10), {"velocity": 50, "diffusivity": 1}, "Péclet"),
    ],
)
def test_warnings(pores, options, message):
    with pytest.warns(AccuracyWarning) as caught:
        got = figures(pores, **options)
    assert any(message in str(warning.message) for warning in caught)
    assert got.converged == ("max_iterations" not in options)


def test_periodic_is_questioned_only_where_the_sides_differ():
    noise = np.random.default_rng(0).normal(size=(32, 32, 32))
    for modes, axes in (("wrap", []), (("wrap", "reflect", "wrap"), ["1"])):
        pores = ndimage.gaussian_filter(noise, 2, mode=modes) > 0
        notes = figures(pores, periodic=True, only="tortuosity").warnings
        assert [note.split(":")[0][-1] for note in notes if "not repeat" in note] == axes
    one_wall = plates(12)[:, 1:]
    assert figures(one_wall, periodic=True, only="tortuosity").warnings == []


def test_a_large_fine_sample_gets_no_warning():
    assert figures(lbm.grain_lattice((256, 256), (12, 12), 7.5).fluid).warnings == []


def test_a_pore_space_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("porex_fipy.runtime.memory.available_memory", lambda: 1e6)
    with pytest.raises(InputError, match="memory"):
        figures(plates(100, length=100))


@pytest.mark.shared_data
def test_a_crop_of_the_electrode_against_a_direct_solve(shared_data):
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    path, size = shared_data / "images" / "electrode.tiff", 24
    pores = lbm.read_image(path, crop=[(0, size)] * 3) == 0
    step, same = sparse.diags([-1.0, 1.0], [0, 1], (size - 1, size)), sparse.eye(size)
    laplacian, held = 1e-12 * sparse.eye(size**3), np.zeros(pores.shape)
    for a, b, c in [(step, same, same), (same, step, same), (same, same, step)]:
        gradient = sparse.kron(a, sparse.kron(b, c), "csr")
        gradient = gradient[abs(gradient) @ pores.ravel().astype(float) == 2]
        laplacian += gradient.T @ gradient
    held[[0, -1]] = 2 * pores[[0, -1]]
    source = held * (np.arange(size) == 0)[:, None, None]
    field = spsolve((laplacian + sparse.diags(held.ravel())).tocsc(), source.ravel()).reshape(pores.shape)
    effective = (held * field)[-1].sum() / size
    got = lbm.properties(path, pore=0, axis=0, voxel_size=1, crop=[(0, size)] * 3, only="tortuosity")
    assert got.tortuosity_factor == pytest.approx(pores.mean() / effective, rel=1e-3)


@pytest.mark.shared_data
def test_the_default_tolerance_suffices_for_a_crop_of_berea(shared_data):
    pores = lbm.read_image(shared_data / "images" / "berea.npz", crop=":56,:56,:56")
    quick, full = (figures(pores, only="permeability", **more) for more in ({}, {"tolerance": 1e-5}))
    assert full.converged
    assert quick.permeability_m2 == pytest.approx(full.permeability_m2, rel=3e-3)
