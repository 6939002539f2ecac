import numpy as np
import pytest
from scipy.special import erfc, erfcx
from scipy.stats import ncx2

from porex_fipy import AccuracyWarning, InputError
from porex_taichi import DivergedError, Flow, Geometry, Pool, Solute, grain_lattice, random_pack


def column(length):
    return Geometry(np.zeros((length, 1)))


@pytest.mark.parametrize("magic", [None, 1 / 4])
@pytest.mark.parametrize("condition", ["fixed", "flux"])
def test_a_step_at_the_inlet_follows_the_exact_solution(condition, magic):
    """Ogata and Banks (1961) for the fixed inlet, and Lindstrom et al. (1967) for the flux inlet."""
    u, d, t, x = 0.02, 0.1, 4000, np.arange(300) + 0.5
    solute = Solute(column(300), [u, 0, 0], diffusivity=d, inlet=2.5, inlet_condition=condition, magic=magic)
    solute.advance(t)
    behind, beyond = (x - u * t) / (4 * d * t) ** 0.5, (x + u * t) / (4 * d * t) ** 0.5
    tail = erfcx(beyond) / 2
    if condition == "flux":
        tail = (u * u * t / np.pi / d) ** 0.5 - (1 + u * (x + u * t) / d) * tail
    exact = erfc(behind) / 2 + np.exp(-(behind**2)) * tail
    assert solute.concentration().ravel() == pytest.approx(2.5 * exact, abs=3e-3)


@pytest.mark.parametrize("peclet", [0.3, 3, 30])
def test_point_sources_reach_the_steady_solution_of_the_paper(peclet):
    length, d, k = 60, 0.1, 5e-4
    pool = Pool(k, initial=1, depletes=False, point_spacing=3)
    solute = Solute(Geometry(np.zeros((length, 3))), [peclet * d / length, 0, 0], diffusivity=d, pool=pool)
    solute.advance(120_000)
    damkohler, x = k / 9 * length**2 / d, (np.arange(length) + 0.5) / length
    root = (peclet**2 + 4 * damkohler) ** 0.5
    up, down = (peclet + root) / 2, (peclet - root) / 2
    exact = 1 - (up * np.exp(down * x) - down * np.exp(down + up * (x - 1))) / (up - down * np.exp(-root))
    assert solute.concentration().mean(axis=(1, 2)) == pytest.approx(exact, abs=0.015 * exact.max())


@pytest.mark.parametrize(("initial", "inlet"), [(1.0, 0.0), (0.0, 1.0)], ids=["extraction", "retention"])
def test_an_invaded_bed_follows_anzelius_and_schumann(initial, inlet):
    length, u, k, partition = 800, 0.1, 1e-4, 2
    pool = Pool(k, initial=initial, partition=partition, volume_fraction=0.5, point_spacing=1)
    solute = Solute(column(length), [u, 0, 0], diffusivity=0.002, inlet=inlet, pool=pool, front_speed=u)
    solute.advance(6000)
    x = np.arange(500) + 0.5  # behind the front, which has reached 600
    share = ncx2.cdf(2 * k * x / u, df=2, nc=2 * k * (6000 - x / u) / (0.5 * partition))
    exact = initial / partition * share + inlet * (1 - share)
    assert solute.concentration().ravel()[:500] == pytest.approx(exact, abs=2e-3)
    assert solute.pool_concentration().ravel()[601:] == pytest.approx(initial)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_a_slow_batch_relaxes_at_the_exact_rate_in_f32_at_any_scale(scale):
    k, theta, partition, steps = 1e-7, 0.1, 0.5, 200_000
    pool = Pool(k, initial=scale, partition=partition, volume_fraction=theta, point_spacing=1)
    solute = Solute(column(2), 0, diffusivity=0.1, inlet=None, pool=pool)
    solute.advance(steps)
    exact = theta / (1 + theta * partition) * -np.expm1(-k * (1 + 1 / (theta * partition)) * steps)
    assert solute.concentration().mean() / scale == pytest.approx(exact, rel=1e-4)
    assert solute.pool_concentration().mean() / scale == pytest.approx(1 - exact / theta, rel=1e-4)


def test_a_source_that_ignores_the_liquid_leaves_at_k_c_times_the_perimeter():
    disc = grain_lattice((72, 48), (1, 1), 6)
    velocity = Flow(disc, darcy_flux=0.05).converge(1e-3).velocity
    solute = Solute(disc, velocity, diffusivity=0.02, pool=Pool(5e-3, 1, depletes=False, saturates=False))
    solute.advance(8000)
    leaving = (solute.concentration() * velocity[..., 0])[-1].sum()
    assert leaving == pytest.approx(5e-3 * 2 * np.pi * 6, rel=0.01)


def diffusion_among_cylinders(solid, side):
    """φ D* / D, from the decay of a wave sixteen cells long."""
    length = 16 * side
    bed = grain_lattice((length, side), (16, 1), side * (solid / np.pi) ** 0.5, periodic_x=True)
    wave = np.broadcast_to(np.sin(2 * np.pi * np.arange(length) / length)[:, None, None], bed.shape)
    solute, amplitudes = Solute(bed, 0, diffusivity=1 / 6, inlet=None, initial=wave), []
    for _ in range(2):
        solute.advance(side**2)
        amplitudes.append((solute.concentration() * wave).sum())
    return bed.porosity * np.log(amplitudes[0] / amplitudes[1]) / (2 * np.pi / 16) ** 2 * 6


def test_diffusion_among_cylinders_converges_to_rayleigh():
    """Bounce-back also hinders diffusion along a wall, which is an error of first order."""
    f = 0.3
    rayleigh = 1 - 2 * f / (1 + f - 0.305827 * f**4)
    coarse, fine = (diffusion_among_cylinders(f, side) / rayleigh - 1 for side in (20, 56))
    assert abs(fine) < min(0.03, abs(coarse) / 2)


@pytest.mark.parametrize(
    "keys",
    [
        {"pool": Pool(1e-2, 1), "front_speed": 0.02},
        {"pool": Pool(1e-2, 0, partition=5), "inlet": 3.0, "inlet_condition": "flux", "magic": 0.25},
        {"pool": Pool(1e-3, 1, depletes=False, saturates=False), "inlet": 0.5},
    ],
)
def test_the_ledger_closes_in_f64(keys, f64):
    bed = random_pack((25, 13, 11), 0.6, [3, 4], seed=1)
    velocity = Flow(bed, darcy_flux=0.01, device=f64).converge(1e-2).velocity
    solute = Solute(bed, velocity, diffusivity=0.02, device=f64, **keys)
    solute.advance(3001)
    ledger = solute.ledger()
    assert ledger.left > 0.1 * ledger.liquid > 0
    assert ledger.grains == pytest.approx(
        (solute.pool_concentration() * solute.pool_volume()).sum(), rel=1e-12
    )
    assert ledger.error < 1e-10


def test_an_unstable_solute_says_where():
    velocity = np.zeros((60, 20, 1, 3))
    velocity[40:44, 8:12, 0, :2] = np.random.default_rng(0).uniform(-0.2, 0.2, (4, 4, 2))
    with pytest.warns(AccuracyWarning, match="may oscillate"):
        solute = Solute(Geometry(np.zeros((60, 20))), velocity, diffusivity=4e-4, initial=1)
    with pytest.raises(DivergedError, match=r"near node \((39|4[0-4]), ([7-9]|1[0-2]), 0\)"):
        for _ in range(100):
            solute.advance(100)
            solute.concentration()


@pytest.mark.parametrize(
    ("velocity", "keys", "message"),
    [
        (0, {"diffusivity": 0}, "relaxation time"),
        ([0.4, 0, 0], {}, "Mach number"),
        (0.1, {}, "velocity must have the shape"),
        (0, {"pool": Pool(1e-3, 1)}, "no surface"),
        (0, {"pool": Pool(5, 1, point_spacing=1)}, "overshoots"),
    ],
)
def test_what_cannot_run_is_refused(velocity, keys, message):
    with pytest.raises(InputError, match=message):
        Solute(column(5), velocity, **{"diffusivity": 0.1} | keys)
