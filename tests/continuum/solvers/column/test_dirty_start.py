"""Flushes and batch tests, against exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq

from porex_fipy import InputError, exact, simulate

from .layered import Layer, exact_curve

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


ON_A_GRID = {"bed.length": None, "bed.mesh": {"size": [1], "cells": [128]}}


@pytest.mark.parametrize("form", [list, np.array])
@pytest.mark.parametrize(
    ("bed", "allowed"),
    [({}, 1e-3), (ON_A_GRID, 3e-3), (ON_A_GRID | {"flow.inlet": "xmax", "flow.outlet": "xmin"}, 3e-3)],
)
def test_a_slug_leaves_as_from_layers(unit_column, form, bed, allowed):
    pools = {"g": {"rate": 2, "partition": 2, "initial": form([[0, 3], [0.3, 0]])}}
    solute = {"initial": form([[0.3, 1], [0.55, 0]]), "dispersivity": 0.02, "pools": pools}
    result, uniform = simulate(unit_column(solute, 6).changed(bed)), (0.4, 0.02, 2, 2)
    layers = [Layer(0.3, *uniform, solid=3), Layer(0.25, *uniform, liquid=1), Layer(0.45, *uniform)]
    expected = exact_curve(layers, result.time[::20], inlet=0)
    assert result.outlet["a"][::20] == pytest.approx(expected, abs=allowed * expected.max())
    assert result.ledgers["a"].initial == pytest.approx(0.3 * 0.6 * 3 + 0.25 * 0.4)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("depth [cm],a [g/L]\n20,1\n50,4\n150,2\n", {}),
        ("C (mg/mL);Soil depth (m)\n2;1,5\n4;0,5\n;0,3\n1;0,2\n", {}),
        (
            "how far,a\n20,1\n50,4\n150,2\n",
            {"columns": {"depth": 1}, "units": {"depth": "cm", "initial": "g/L"}},
        ),
    ],
)
def test_plug_flow_plays_a_table_of_depths_backwards(unit_column, tmp_path, text, keys):
    (tmp_path / "core.csv").write_text(text)
    case = unit_column({"initial": {"file": tmp_path / "core.csv"} | keys}, 0.9)
    result = simulate(case)
    assert result.outlet["a"] == pytest.approx(
        np.interp(1 - result.time, [0.2, 0.5, 1.5], [1, 4, 2]), abs=4e-3
    )
    assert tmp_path / "core.csv" in case.input_files()


def test_a_pool_starts_in_equilibrium_with_a_ramp(unit_column, tmp_path):
    (tmp_path / "core.csv").write_text("depth [m],a [g/L]\n0,0\n1,1\n")
    pool = {"rate": 1, "isotherm": "langmuir", "capacity": 1, "partition": 1, "initial": "equilibrium"}
    solute = {"initial": {"file": tmp_path / "core.csv"}, "dispersivity": 0.1, "pools": {"g": pool}}
    assert simulate(unit_column(solute, 1)).ledgers["a"].initial == pytest.approx(0.2 + 0.6 * (1 - np.log(2)))


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ([["5 cm", 1], ["2 cm", 0]], "depths of a profile must start at zero or later, and rise"),
        ([["5 s", 1], ["9 s", 0]], "wrong dimension"),
        ([["5 cm", -1]], "zero or more"),
        ([["0 cm", "1 mg/L"], ["5 cm", "1 mol/L"]], "one kind of unit"),
        ([1, 2, 3], "must be one value in a column"),
        ("0,1\n5,2\n", 'no column headed "depth"'),
        ("depth [cm],a [g/L]\n0,1\n9,2\n5,2\n", "depths must be in order"),
        ("depth [cm],a [g/L]\n0,1\n9,-2\n", "is negative"),
    ],
)
def test_bad_profiles_are_refused(unit_column, tmp_path, initial, message):
    if isinstance(initial, str):
        (tmp_path / "core.csv").write_text(initial)
        initial = {"file": tmp_path / "core.csv"}
    with pytest.raises(InputError, match=rf"solutes\.a\.initial.*{message}"):
        unit_column({"initial": initial}, 1)


def test_a_dry_bed_has_no_liquid_to_be_dirty(unit_column):
    with pytest.raises(InputError, match=r"solutes\.a\.initial: a dry bed"):
        unit_column({"initial": 1}, 1, "dry")
