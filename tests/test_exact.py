"""The exact solutions and closures, against each other, published values and independent methods."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_bvp, solve_ivp
from scipy.special import i0e

import porex_fipy
from porex_fipy import InputError, closures, exact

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
