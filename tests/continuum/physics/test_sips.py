"""The Sips isotherm, in a case and in the FiPy terms."""

import pickle

import fipy
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from porex_fipy import AccuracyWarning, ExchangeTerm, InputError, Pool, Sips, SolidVariable, Solute, simulate

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("coarse_on_purpose")]
POOL = {"isotherm": "sips", "capacity": 5, "affinity": 4, "exponent": 2, "rate": 3}


def sips(liquid, capacity, affinity, exponent):
    return capacity * (affinity * liquid) ** exponent / (1 + (affinity * liquid) ** exponent)


@pytest.mark.parametrize(
    ("own", "other"),
    [
        ({"exponent": 1}, {"isotherm": "langmuir", "capacity": 5, "affinity": 4}),
        (
            {"capacity": 2e6, "affinity": 1e-12, "exponent": 0.5},
            {"isotherm": "freundlich", "partition": 2, "exponent": 0.5},
        ),
        (
            {"capacity": 2e18, "affinity": 1e-6, "exponent": 3},
            {"isotherm": "freundlich", "partition": 2, "exponent": 3},
        ),
    ],
)
def test_its_limits_are_langmuirs_and_freundlichs(unit_column, own, other):
    def outlet(pool):
        solute = {"inlet": [[0, 1], [4, 0]], "dispersion": 0.05, "pools": {"g": pool}}
        return simulate(unit_column(solute, 10, cells=8)).outlet["a"]

    assert outlet(POOL | own) == pytest.approx(outlet(other | {"rate": 3}), abs=1e-4)


@pytest.mark.parametrize(("exponent", "feed", "grains"), [(0.5, 1e-20, {}), (2, 1e12, {"diffusivity": 3})])
def test_a_front_moves_at_the_speed_of_its_chord(unit_column, exponent, feed, grains):
    keys = {"capacity": 5 * feed, "affinity": 4 / feed, "exponent": exponent}
    arrival = 1 + 1.5 * sips(feed, **keys) / feed
    pool = POOL | keys | {"rate": "instant", "radius": 1} | grains
    solute = {"inlet": feed, "dispersion": 0.01, "pools": {"g": pool}}
    result = simulate(unit_column(solute, 2 * arrival, cells=24, tolerance=0.02))
    assert np.trapezoid(1 - result.outlet["a"] / feed, result.time) == pytest.approx(arrival, rel=2e-3)
    early, late = result.concentration("a", [0.7 * arrival, 1.3 * arrival]) / feed
    assert early < 0.2 and late > 0.98 and result.mass_balance_error < 1e-9


@pytest.mark.parametrize(
    ("exponent", "initial", "solubility"), [(0.1, 4.999, None), (10, 5 - 1e-6, None), (2, 4.9, 0.5)]
)
def test_a_batch_close_to_capacity_matches_an_ode_solver(unit_column, exponent, initial, solubility):
    def change(_, liquid):
        released = liquid / 1.5
        balanced = ((initial - released) / (5 - initial + released)) ** (1 / exponent) / 4
        return 3 / 0.4 * (np.minimum(balanced, solubility or 1e12) - liquid)

    solute = {"solubility": solubility, "pools": {"g": POOL | {"exponent": exponent, "initial": initial}}}
    result = simulate(unit_column(solute, 1, flow={"rate": 0}, cells=4))
    expected = solve_ivp(change, (0, 1), [0], "LSODA", result.time, rtol=1e-8, atol=1e-10).y[0]
    assert result.outlet["a"] == pytest.approx(expected, abs=1e-3 * expected.max())


def test_a_mesh_fills_up_to_each_cells_isotherm(mesh_case):
    capacity = np.linspace(1, 2, 6)
    solute = {"inlet": 0.3, "dispersion": 0.1, "pools": {"g": POOL | {"capacity": capacity}}}
    result = simulate(mesh_case({"size": [1], "cells": [6]}, solute=solute, run={"duration": 40}))
    assert result.fields["a.g"][-1] == pytest.approx(sips(0.3, capacity, 4, 2), rel=1e-3)


@pytest.mark.parametrize("exponent", [0.1, 10])
def test_a_clean_bed_stays_exactly_clean(unit_column, exponent):
    result = simulate(unit_column({"dispersion": 0.1, "pools": {"g": POOL | {"exponent": exponent}}}, 5))
    assert not result.fields["a"].any() and not result.fields["a.g"].any()


def equilibrate(liquid, solid):
    equation = fipy.TransientTerm(0.4) == ExchangeTerm(solid)
    for _ in range(3):
        equation.solve(liquid, dt=1.0)
        solid.equation.solve(dt=1.0)


@pytest.mark.parametrize("scale", [1e-20, 1e12])
def test_the_terms_reach_equilibrium_over_the_whole_range(scale):
    exponent, affinity = np.repeat([0.1, 0.5, 1, 3, 10], 7), np.tile(np.logspace(-6, 6, 7), 5) / scale
    capacity = 30 * scale / sips(scale, 1, affinity, exponent)
    liquid = fipy.CellVariable(mesh=fipy.Grid1D(nx=len(exponent)), value=(1 + 1.5 * 30) * scale)
    solid = SolidVariable(
        liquid, rate=np.inf, volume_fraction=0.6, isotherm=Sips(capacity, affinity, exponent)
    )
    equilibrate(liquid, solid)
    assert liquid.value / scale == pytest.approx(1, rel=1e-6)
    assert solid.value / scale == pytest.approx(30, rel=1e-6)


def test_a_pickled_pool_follows_its_variables():
    mesh = fipy.Grid1D(nx=2)
    liquid, half = fipy.CellVariable(mesh=mesh, value=1.0), fipy.CellVariable(mesh=mesh, value=9.0)
    isotherm = Sips(2 * half, [4, 8], fipy.Variable(2.0))
    solid = SolidVariable(liquid, rate=np.inf, volume_fraction=0.6, isotherm=isotherm)
    liquid, solid, half = pickle.loads(pickle.dumps((liquid, solid, half)))
    half.value = [0.25, 1.0]
    equilibrate(liquid, solid)
    assert solid.value == pytest.approx(sips(liquid.value, np.array([0.5, 2]), np.array([4, 8]), 2))
    assert 0.4 * liquid.value + 0.6 * solid.value == pytest.approx(0.4)


@pytest.mark.parametrize("key", ["capacity", "affinity", "exponent"])
def test_each_coefficient_is_needed_and_positive(key):
    with pytest.raises(InputError, match=f"Sips isotherm needs .*{key}"):
        Pool(**POOL | {key: None})
    liquid = fipy.CellVariable(mesh=fipy.Grid1D(nx=2))
    isotherm = Sips(**{"capacity": 1, "affinity": 1, "exponent": 1} | {key: [1, 0]})
    with pytest.raises(InputError, match=f"the {key} of a Sips isotherm must be"):
        equilibrate(liquid, SolidVariable(liquid, rate=1, volume_fraction=0.6, isotherm=isotherm))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"partition": 1}, 'partition belongs to .* is "sips"'),
        ({"reference": 1}, 'reference belongs to .* is "sips"'),
        ({"exponent": 11}, "between 0.1 and 10"),
        ({"initial": 5}, "below capacity"),
        ({"affinity": "2 mg/L"}, "wrong dimension"),
    ],
)
def test_bad_keys_are_named(unit_column, keys, message):
    with pytest.raises(InputError, match=message):
        simulate(unit_column({"unit": "mg/L", "pools": {"g": POOL | keys}}, 1))


def test_solutes_that_share_the_pool_are_warned_of(unit_column):
    solute = Solute(pools={"g": POOL | {"exponent": 1}})
    with pytest.warns(AccuracyWarning, match="do not all compete"):
        simulate(unit_column({"a": solute, "b": solute}, 1, cells=4))
