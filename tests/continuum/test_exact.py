"""The exact solutions and closures, against each other, published values and independent methods."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_bvp, solve_ivp
from scipy.special import erfc, erfcx, i0e, jn_zeros

import porex_fipy
from porex_fipy import GrainDiffusion, InputError, closures, exact
from porex_fipy.physics.diffusion import DIMENSIONS
from porex_fipy.physics.laplace import invert

BED = {"darcy_flux": 0.4, "porosity": 0.4}


def test_plug_flow_is_anzelius_integral():
    z, time = 3.0, 2.0
    integral, _ = quad(
        lambda s: np.exp(-((np.sqrt(s) - np.sqrt(time)) ** 2)) * i0e(2 * np.sqrt(s * time)), 0, z
    )
    outlet = exact.plug_flow(1, [0.5, 1 + time * 1.2 / 1.2], **BED, rate=1.2, partition=2, initial=4, inlet=5)
    assert outlet == pytest.approx([0, 2 * integral + 5 * (1 - integral)])


def test_breakthrough_tends_to_plug_flow():
    times = [0, 1.5, 2.5, 5]
    dispersed = exact.breakthrough(times, length=1, **BED, dispersion=2e-4, pools=[(1.2, 0.6)])
    assert dispersed == pytest.approx(exact.plug_flow(1, times, **BED, rate=1.2, inlet=1), abs=5e-4)


def test_breakthrough_tends_to_a_stirred_tank():
    times = np.array([0.5, 2, 6])
    mixed = exact.breakthrough(times, length=1, **BED, dispersion=1e6, retardation=2, inlet=3)
    assert mixed == pytest.approx(3 * (1 - np.exp(-times / 2)), abs=1e-5)


@pytest.mark.parametrize("initial", [0, 2])
def test_breakthrough_without_dispersion_is_plug_flow(initial):
    """Once the liquid of the start has left, a clean pool cannot tell a wet start from a dry one."""
    times = np.array([0.5, 1.0001, 1.5, 5])
    actual = exact.breakthrough(
        times, length=1, **BED, dispersion=0, pools=[exact.LinearPool(1.2, 0.6, None, initial)]
    )
    if initial:  # liquid that the inlet's has not yet displaced is a batch
        assert actual[0] == pytest.approx(
            exact.no_flow(0.5, porosity=0.4, rate=1.2, initial=initial)[0], abs=1e-8
        )
    else:
        assert actual == pytest.approx(exact.plug_flow(1, times, **BED, rate=1.2, inlet=1), abs=1e-8)


@pytest.mark.parametrize("peclet", [1, 100, 1e7])
@pytest.mark.parametrize(("inlet_condition", "resident"), [("fixed", True), ("flux", False)])
def test_breakthrough_far_from_the_outlet_is_ogata_and_banks_solution(peclet, inlet_condition, resident):
    """With decay, as Bear gives it. A flux inlet gives the same curve when flux-weighted."""
    spread, speed = 1 / peclet, np.sqrt(1 + 4 * 0.3 / peclet)
    times = np.exp(np.linspace(-2, 2, 9) * np.sqrt(spread))
    behind, ahead = ((1 + sign * speed * times) / (2 * np.sqrt(spread * times)) for sign in (-1, 1))
    expected = np.exp(-0.6 / (1 + speed)) * (erfc(behind) + np.exp(-(behind**2)) * erfcx(ahead)) / 2
    keys = {"decay": 0.3, "inlet_condition": inlet_condition, "position": 1, "resident": resident}
    assert exact.breakthrough(times, length=50, **BED, dispersion=spread, **keys) == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize(
    ("shape", "roots"),
    [
        ("sphere", np.pi * np.arange(1, 400)),
        ("cylinder", jn_zeros(0, 400)),
        ("slab", np.pi * np.arange(0.5, 400)),
    ],
    ids=["sphere", "cylinder", "slab"],
)
def test_a_grains_response_is_cranks_series(shape, roots):
    times = np.geomspace(1e-4, 2, 12)
    expected = 1 - np.exp(-np.outer(times, roots**2)) @ (2 * DIMENSIONS[shape] / roots**2)
    grain = GrainDiffusion(4.0, 2.0, shape)
    assert invert(lambda s: grain.response(s) / s, times, 1e-9) == pytest.approx(expected, abs=1e-8)
    assert grain.response(np.array(1e8 * (1 - 1e-12))) == pytest.approx(
        grain.response(np.array(1e8 + 1e-4)), rel=1e-10
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"darcy_flux": 0},
        {"dispersion": -1},
        {"position": 2},
        {"inlet": [(1, 0), (0, 1)]},
        {"inlet": [1, 2]},
        {"pools": [(-1, 1)]},
        {"inlet_condition": "x"},
    ],
)
def test_breakthrough_refuses_what_it_cannot_solve(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        exact.breakthrough(1, **{"length": 1, "dispersion": 1} | BED | keys)


def test_steady_state_solves_its_boundary_value_problem():
    x = np.linspace(0, 1, 50)
    equation = lambda _, y: [y[1], 4 * y[1] - 9 * (1 - y[0])]  # noqa: E731
    solved = solve_bvp(equation, lambda a, b: [a[0], b[1]], x, np.zeros((2, 50)), tol=1e-8)
    assert exact.steady_state(x, peclet=4, damkohler=9) == pytest.approx(solved.sol(x)[0], abs=1e-7)


def test_steady_state_has_the_papers_limits_without_overflow():
    assert exact.steady_state(1, peclet=0, damkohler=2) == pytest.approx(1 - 1 / np.cosh(np.sqrt(2)))
    assert exact.steady_state(1, peclet=1e7, damkohler=2e7) == pytest.approx(1 - np.exp(-2), rel=1e-6)
    assert exact.steady_state(1, peclet=0, damkohler=0) == 0


def test_no_flow_solves_its_equations():
    change = lambda _, y: 0.3 * (y[1] / 2 - y[0]) / np.array([0.4, -0.5])  # noqa: E731
    expected = solve_ivp(change, (0, 2), [1, 7], rtol=1e-10, atol=1e-12).y[:, -1]
    pool = {"rate": 0.3, "volume_fraction": 0.5, "partition": 2, "initial": 7}
    assert exact.no_flow(2, porosity=0.4, liquid=1, **pool) == pytest.approx(expected)


def test_closures():
    assert closures.peclet(1e-2, 1e-2, 1e-9) == pytest.approx(1e5)
    assert closures.peclet(1, 1, 0) == np.inf
    assert closures.sherwood(0.1, 1e-2, 1e-9) == pytest.approx(1e6)
    assert closures.taylor_aris(2, 0, 1) == 2
    assert closures.taylor_aris(2, 2, np.sqrt(210)) == pytest.approx(4)
    dilute = np.pi * 0.05**2
    assert closures.rayleigh(1, 0.05, 1) == pytest.approx(1 / (1 + dilute))  # Maxwell's limit


@pytest.mark.parametrize("size", [0.2, 0.5, 0.8])
def test_dagdug_lies_a_few_percent_below_rayleigh(size):
    assert 0.955 < closures.dagdug(1, size, 2) / closures.rayleigh(1, size, 2) < 0.975


def test_overlapping_discs_are_refused():
    with pytest.raises(InputError, match="do not fit"):
        closures.rayleigh(1, 0.6, 1)


def test_every_public_name_can_be_imported():
    assert all(getattr(porex_fipy, name) is not None for name in porex_fipy.__all__)
