"""Flushes and batch tests, against exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq

from porex_fipy import InputError, exact, simulate

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.errors.AccuracyWarning")
AT_REST = {"rate": 0}


@pytest.mark.parametrize("peclet", [0.1, 30, 5e3])
@pytest.mark.parametrize("rate", [0, 2])
def test_a_flush_mirrors_a_breakthrough(unit_column, peclet, rate):
    pools = {"grains": {"rate": rate, "partition": 2, "initial": 6}}
    result = simulate(unit_column({"initial": 3, "dispersivity": 1 / peclet, "pools": pools}, 6))
    step = exact.breakthrough(
        result.time,
        length=1,
        darcy_flux=0.4,
        porosity=0.4,
        dispersion=1 / peclet,
        pools=[exact.LinearPool(rate, 1.2)] * bool(rate),
    )
    assert result.outlet["a"] == pytest.approx(3 * (1 - step), abs=3e-3)
    assert result.ledgers["a"].initial == pytest.approx(0.4 * 3 + 0.6 * 6)
    assert result.mass_balance_error < 1e-9


def test_a_flush_without_dispersion_ends_with_a_jump(unit_column):
    result = simulate(unit_column({"initial": 3, "retardation": 2, "decay": 0.1}, 4))
    times = np.array([0, 0.5, 1.99, 2.01, 4])
    assert result.concentration("a", times) == pytest.approx(3 * np.exp(-0.1 * times) * (times < 2), abs=3e-3)


@pytest.mark.parametrize(("liquid", "solid"), [(1, 0), (0, 5), (1, 9)])
@pytest.mark.parametrize("rate", [0.3, 1e4, "instant"])
def test_a_batch_relaxes_at_first_order(unit_column, liquid, solid, rate):
    pools = {"grains": {"rate": rate, "partition": 4, "initial": solid}}
    result = simulate(unit_column({"initial": liquid, "pools": pools}, 10, flow=AT_REST))
    final, speed = (0.4 * liquid + 0.6 * solid) / 2.8, (1e99 if rate == "instant" else rate) * (2.5 + 1 / 2.4)
    expected = final + (liquid - final) * np.exp(-speed * result.time)
    assert result.outlet["a"] == pytest.approx(expected, abs=1e-3 * expected.max())
    assert result.mass_balance_error < 1e-9


@pytest.mark.parametrize(("partition", "duration"), [(0.5, 0.3), (6, 0.1), (300, 1e-4)])
def test_a_batch_follows_cranks_series_for_a_limited_bath(unit_column, partition, duration):
    pools = {"grains": {"diffusivity": 1, "radius": 1, "partition": partition}}
    result = simulate(unit_column({"initial": 1, "pools": pools}, duration, flow=AT_REST))
    bath, times = 0.4 / (0.6 * partition), result.time[1:]

    def condition(q):
        return np.sin(q) * (3 + bath * q * q) - 3 * q * np.cos(q)

    roots = np.array([brentq(condition, n * np.pi, (n + 0.5) * np.pi) for n in range(1, 4000)])
    weights = 6 * bath * (bath + 1) / (9 + 9 * bath + (roots * bath) ** 2)
    taken = 1 - np.exp(-np.outer(times, roots**2)) @ weights
    assert result.outlet["a"][0] == 1
    assert result.outlet["a"][1:] == pytest.approx(1 - taken / (1 + bath), abs=1e-3)


def test_a_dry_bed_has_no_liquid_to_be_dirty(unit_column):
    with pytest.raises(InputError, match=r"solutes\.a\.initial: a dry bed"):
        unit_column({"initial": 1}, 1, "dry")
