"""Values and uncertainties, against exact solutions and SciPy's own fit of them."""

import math
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import curve_fit

from porex_fipy import Case, Measurements, exact, fit, load_case

POOL = "solutes.caffeine.pools.grains"
RATE, MASS = f"{POOL}.rate", f"{POOL}.mass"
TIMES = np.linspace(3, 28, 12)


def values(fitted):
    return [estimate.value for estimate in fitted.parameters.values()]


def formula(time, rate, mass):
    return 1e3 * exact.plug_flow(0.01, time, darcy_flux=5e-3, porosity=0.5, rate=rate / 60, initial=mass)


def test_statistics_match_scipy_on_the_exact_solution(shot, table):
    time, measured = np.loadtxt(table, delimiter=",", skiprows=1).T
    best, covariance = curve_fit(formula, time, measured, p0=(3, 70))
    stderr, ssr = np.sqrt(covariance.diagonal()), np.sum((formula(time, *best) - measured) ** 2)

    fitted = fit(shot.changed({"run.tolerance": 2e-4}), table, vary=[RATE, MASS])

    rate, mass = fitted.parameters.values()
    assert (rate.unit, mass.unit) == ("1/min", "mg")
    assert np.abs(values(fitted) - best) / stderr == pytest.approx(0, abs=0.2)
    assert [rate.stderr, mass.stderr] == pytest.approx(stderr, rel=0.03)
    assert np.diff(mass.interval) == pytest.approx(2 * stats.t.ppf(0.975, 10) * stderr[1], rel=0.03)
    assert fitted.correlations[RATE][MASS] == pytest.approx(covariance[0, 1] / stderr.prod(), abs=0.02)
    assert fitted.ssr == pytest.approx(ssr, rel=0.03)
    assert fitted.aic == pytest.approx(12 * np.log(ssr / 12) + 4, abs=0.4)
    assert fitted.notes == []

    (series,) = fitted.comparisons
    slopes = (
        np.array([formula(time, *best + step) - formula(time, *best) for step in 1e-5 * np.eye(2)]) / 1e-5
    )
    band = stats.t.ppf(0.975, 10) * np.sqrt(np.einsum("it,ij,jt->t", slopes, covariance, slopes))
    assert np.interp(time, series.curve_axis, series.band) == pytest.approx(band, rel=0.05)


@pytest.mark.parametrize(("stated", "trusted"), [(30, True), (3, False)])
def test_stated_errors_weigh_the_samples_and_are_widened_if_too_small(shot, write_table, stated, trusted):
    shape = np.linspace(2, 0.5, 12)
    measured = np.random.default_rng(2).normal(formula(TIMES, 3, 70), 30 * shape)
    table = write_table("time [s],caffeine [mg/L],error [mg/L]", TIMES, measured, stated * shape)
    best, covariance = curve_fit(formula, TIMES, measured, (3, 70), stated * shape, absolute_sigma=trusted)

    fitted = fit(shot, table, vary=[RATE, MASS], restarts=0)

    assert values(fitted) == pytest.approx(best, rel=2e-3)
    assert fitted.parameters[RATE].stderr == pytest.approx(np.sqrt(covariance[0, 0]), rel=0.03)
    assert any("widened" in note for note in fitted.notes) != trusted


def test_errors_can_be_given_for_a_table_without_them(shot, table):
    (series,) = fit(shot, table, vary=[RATE, MASS], error=["5 %", "0.02 g/L"]).comparisons
    assert series.error == pytest.approx(np.hypot(0.05 * series.measured, 20))


def test_ssr_is_in_the_unit_of_the_table(shot, table, write_table):
    time, measured = np.loadtxt(table, delimiter=",", skiprows=1).T
    other = write_table("time [min],caffeine [g/L]", time / 60, measured / 1e3, name="other.csv")
    assert fit(shot, other, vary=MASS).ssr == pytest.approx(fit(shot, table, vary=MASS).ssr / 1e6, rel=1e-4)


@pytest.mark.parametrize("factors", list(product((0.1, 10), repeat=2)))
def test_a_start_ten_times_off(shot, table, factors):
    start = {RATE: f"{3 * factors[0]} 1/min", MASS: f"{70 * factors[1]} mg"}
    assert values(fit(shot, table, vary=[RATE, MASS], start=start)) == pytest.approx([3, 70], rel=0.02)


@pytest.mark.parametrize("start", [0.3, 30])
def test_a_start_whose_front_misses_all_samples(write_table, start):
    time = np.linspace(24, 38, 6)
    front = exact.breakthrough(
        time, length=0.01, darcy_flux=4e-4, porosity=0.4, dispersion=1e-7, retardation=3
    )
    case = Case(
        bed={"length": 0.01, "area": 1e-4, "porosity": 0.4},
        flow={"darcy_flux": 4e-4},
        solutes={"dye": {"inlet": 2.0, "dispersion": 1e-7, "retardation": start * 1.4}},
        run={"duration": 40},
    )
    table = write_table("pore volumes,C/C0", time / 10, front)
    assert values(fit(case, table, vary="solutes.dye.retardation")) == pytest.approx([3], rel=2e-3)


def test_vials_are_compared_as_averages_and_extend_the_run(shot, write_table, exact_shot):
    edges = np.array([0, 20, 40, 60.0])
    means = [quad(exact_shot, start + 1, start + 21)[0] / 20 for start in edges[:-1]]
    table = write_table("volume_start [mL],volume_end [mL],caffeine [mg/L]", edges[:-1], edges[1:], means)
    fitted = fit(shot, table, vary=[RATE, MASS])
    assert values(fitted) == pytest.approx([3, 70], rel=3e-3)
    assert fitted.case.run.duration == pytest.approx(61)
    assert any("extended to 61 s" in note for note in fitted.notes)


def test_the_depth_of_a_probe_can_be_fitted(shot, write_table, exact_shot):
    table = write_table("time [s],caffeine [mg/L]", TIMES, exact_shot(TIMES, depth=0.004))
    case = shot.changed({RATE: "3 1/min", MASS: "70 mg"})
    fitted = fit(case, Measurements(file=table, position="6 mm"), vary="measurements.1.position")
    assert values(fitted) == pytest.approx([4], rel=5e-3)


def test_experiments_share_one_key_and_keep_another(write_shot, write_table, exact_shot):
    cases = []
    for name, flow, mass in [("slow", 0.5, 60), ("fast", 2, 80)]:
        measured = exact_shot(TIMES, flow, mass=mass)
        table = write_table("time [s],caffeine [mg/L]", TIMES, measured, name=f"{name}.csv")
        cases.append(load_case(write_shot(name, flow)).changed({"measurements": table}))
    fitted = fit(cases, vary=RATE, vary_each=MASS)
    assert list(fitted.parameters) == [RATE, f"{MASS}@slow", f"{MASS}@fast"]
    assert values(fitted) == pytest.approx([3, 60, 80], rel=3e-3)
    assert fitted.cases["fast"].solutes["caffeine"].pools["grains"].mass == pytest.approx(80e-6, rel=3e-3)


def test_transfer_coefficient_and_surface_cannot_be_told_apart(shot, table):
    keys = [f"{POOL}.transfer_coefficient", f"{POOL}.surface"]
    case = shot.changed({RATE: None, keys[0]: "0.1 m/s", keys[1]: "0.3 1/m"})
    fitted = fit(case, table, vary=[*keys, MASS], restarts=0)
    coefficient, surface, mass = fitted.parameters.values()
    assert coefficient.value * surface.value == pytest.approx(0.05, rel=0.02)
    assert coefficient.stderr == surface.stderr == math.inf
    assert mass.stderr == pytest.approx(fit(shot, table, vary=[RATE, MASS]).parameters[MASS].stderr, rel=0.03)
    assert f"{keys[0]} and {keys[1]} cannot be told apart" in fitted.notes[0]


def test_only_the_keys_of_a_flat_direction_are_blamed(shot, table):
    """With a mass given, the curve depends on θ K but not on either alone."""
    keys = [MASS, f"{POOL}.partition", f"{POOL}.volume_fraction"]
    fitted = fit(shot.changed({RATE: "3 1/min", keys[2]: 0.3}), table, vary=keys, restarts=0)
    assert f"{keys[1]} and {keys[2]} cannot be told apart" in fitted.notes[0]
    assert abs(fitted.parameters[MASS].value - 70) < 3 * fitted.parameters[MASS].stderr < 2


def test_a_key_without_effect_is_named(shot, table):
    fitted = fit(shot.changed({"bed.permeability": "1 mD"}), table, vary="bed.permeability", restarts=1)
    assert "bed.permeability has no effect" in fitted.notes[0]
    assert "not determined" in str(fitted)


def test_a_key_on_its_bound_is_named(shot, table):
    fitted = fit(shot, table, vary=[RATE, MASS], bounds={MASS: (None, "60 mg")})
    mass = fitted.parameters[MASS]
    assert (mass.value, mass.on_bound) == (pytest.approx(60), "upper")
    assert math.isnan(mass.stderr)
    assert "sits on its upper bound" in fitted.notes[0]
    held = fit(shot.changed({MASS: "60 mg"}), table, vary=RATE)
    assert fitted.parameters[RATE].value == pytest.approx(held.parameters[RATE].value, rel=0.01)


def test_keys_left_at_their_defaults_vary(shot, write_table):
    liquid = exact.plug_flow(
        0.01, TIMES, darcy_flux=5e-3, porosity=0.5, rate=1 / 30, initial=50, partition=2, inlet=0.4
    )
    table = write_table("time [s],caffeine [g/L]", TIMES, liquid)
    fitted = fit(shot, table, vary=[f"{POOL}.partition", "solutes.caffeine.inlet"])
    assert values(fitted) == pytest.approx([2, 400], rel=5e-3)
    assert fitted.parameters["solutes.caffeine.inlet"].unit == "mg/L"


def test_a_parameter_of_a_rate_law_may_change_sign(shot, table):
    def law(liquid, solid, offset):
        return (0.06 + offset) * (solid - liquid)

    case = shot.changed(
        {
            RATE: None,
            MASS: "70 mg",
            f"{POOL}.rate_law": law,
            f"{POOL}.parameters": {"offset": 0.02},
            "run.cells": 16,
        }
    )
    assert values(fit(case, table, vary=f"{POOL}.parameters.offset")) == pytest.approx([-0.01], abs=1e-3)


def test_intervals_cover_the_truth(script, root, monkeypatch):
    """At 95 %, more than six misses in 40 fits have a chance of 0.3 %."""
    monkeypatch.syspath_prepend(root / "benchmarks")
    shares = script("benchmarks/fit_coverage.py")["coverage"](40, stated_errors=False, seed=7)
    assert min(shares.values()) >= 0.85


def test_restarts_are_left_out_by_a_count_of_steps(shot, write_table, monkeypatch):
    monkeypatch.setattr("porex_fipy.studies.fit.search._MOST_WORK", 100)
    zigzag = write_table("time [s],caffeine [mg/L]", [3, 6, 9, 12], [500, 4000, 500, 4000])
    assert any("--restarts" in note for note in fit(shot, zigzag, vary=MASS).notes)
