"""The film from a correlation, and water's properties."""

import warnings

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import porex_fipy as porex
from porex_fipy import closures
from porex_fipy.case.schedule import Schedule
from porex_fipy.report.console import describe
from porex_fipy.report.summary import summarise

NU, D, RADIUS, POROSITY, LENGTH = 1.0038e-6, 1e-9, 1e-3, 0.4, 0.2
FLOWS = {
    "steps": Schedule(np.array([0.0, 60, 130]), np.array([2e-3, 6e-3, 3e-3])),
    "pause": Schedule(np.array([0.0, 50, 80]), np.array([4e-3, 0, 2e-3])),
    "ramps": Schedule(np.array([0.0, 70, 110, 120, 200]), np.array([0, 7e-3, 0, 0, 5e-3]), ramps=True),
}
GRID = {"mesh": {"size": [LENGTH], "cells": [200]}, "area": 0.01, "porosity": POROSITY}


def k_c(name, flux, radius=RADIUS, porosity=POROSITY):
    reynolds, schmidt = flux * 2 * radius / NU, NU / D
    sherwood = {
        "gnielinski": (2.5 - 1.5 * porosity) * (2 + 0.644 * np.sqrt(reynolds / porosity) * np.cbrt(schmidt)),
        "wilson_geankoplis": 1.09 / porosity * np.cbrt(reynolds * schmidt),
        "wakao_funazkri": 2 + 1.1 * reynolds**0.6 * np.cbrt(schmidt),
    }
    return sherwood[name] * D / (2 * radius)


def sink(name="gnielinski", flux=4e-3, bed=None, solute=(), pool=(), duration=200):
    """Grains that never fill, so that only the film resists."""
    grains = {"transfer_coefficient": name, "radius": RADIUS, "partition": 1e9, "volume_fraction": 0.1}
    return porex.Case(
        bed=bed or {"length": LENGTH, "area": 0.01, "porosity": POROSITY},
        flow={"darcy_flux": flux},
        solutes={"a": {"inlet": 1, "diffusivity": D, "pools": {"p": grains | dict(pool)}, **dict(solute)}},
        run={"duration": duration},
    )


def quietly(case):
    with warnings.catch_warnings():
        warnings.filterwarnings("error")
        warnings.filterwarnings("ignore", ".*transfer_coefficient")
        warnings.filterwarnings("ignore", category=DeprecationWarning)
        return porex.simulate(case)


def test_gnielinski_gives_the_coefficients_of_psdm():
    carbon = {"transfer_coefficient": "Gnielinski", "radius": "0.513 mm"}
    published = {"TCE": (8.527e-10, 3.037e-5), "PCE": (7.787e-10, 2.850e-5)}
    case = porex.Case(
        bed={"length": "1.8 m", "diameter": "3.66 m", "porosity": 0.441},
        flow={"rate": 0.0315451},
        solutes={
            n: {"diffusivity": d, "inlet": 1, "pools": {"c": carbon}} for n, (d, _) in published.items()
        },
        run={"duration": "1 h"},
    )
    with warnings.catch_warnings(action="error", category=porex.AccuracyWarning):
        summary = summarise(porex.simulate(case), [])
    for name, (_, expected) in published.items():
        assert summary["solutes"][name]["films"]["c"]["highest_m_s"] == pytest.approx(expected, rel=4e-3)
    assert "k_c = 3.04" in describe(case, summary)


@pytest.mark.parametrize("flow", FLOWS)
@pytest.mark.parametrize("name", ["gnielinski", "wilson_geankoplis", "wakao_funazkri"])
def test_the_film_follows_the_flow_along_a_characteristic(name, flow):
    flux, t = FLOWS[flow], np.linspace(0, 200, 40001)
    exposure = cumulative_trapezoid(k_c(name, flux.at(t)) * 0.3 / RADIUS / POROSITY, t, initial=0)
    passed = flux.integral(t) - POROSITY * LENGTH
    late = (passed > 0.01) & (flux.at(t) > 2e-4)
    exact = np.exp(np.interp(flux.time_of(passed[late]), t, exposure) - exposure[late])
    error = np.abs(quietly(sink(name, flux)).concentration("a", t[late]) - exact)
    assert np.quantile(error, 0.97) < 1e-3  # the rest is the jump that a pause leaves


@pytest.mark.parametrize("bed", [None, GRID], ids=["column", "mesh"])
@pytest.mark.parametrize("flow", FLOWS)
def test_the_film_follows_the_flow_with_dispersion(flow, bed):
    from scipy.integrate import solve_ivp

    flux, cells, dispersion, partition = FLOWS[flow], 200, 3e-5, 8.0
    width = LENGTH / cells

    def change(time, state):
        (liquid, solid), q = state.reshape(-1, 2).T, flux.at(time)
        inner = q * (liquid[1:] + liquid[:-1]) / 2 - POROSITY * dispersion * np.diff(liquid) / width
        uptake = k_c("gnielinski", q) * 0.3 / RADIUS * (liquid - solid / partition)
        gain = -np.diff(np.r_[q, inner, q * liquid[-1]]) / width - uptake
        return np.c_[gain / POROSITY, uptake / 0.1].ravel()

    times = np.linspace(5, 195, 20)
    options = {"t_eval": times, "rtol": 1e-6, "atol": 1e-8, "lband": 2, "uband": 2, "max_step": 5}
    reference = solve_ivp(change, (0, 200), np.zeros(2 * cells), "LSODA", **options).y[-2]
    case = sink(flux=flux, bed=bed, solute={"dispersion": dispersion}, pool={"partition": partition})
    result = quietly(case.changed({"run.tolerance": 1e-4}) if bed else case)  # a mesh's is for one step
    assert result.concentration("a", times) == pytest.approx(reference, abs=1.5e-3)


@pytest.mark.parametrize("bed", [None, GRID], ids=["column", "mesh"])
def test_without_flow_the_film_is_that_of_still_liquid(bed):
    case = sink(flux=0, bed=bed, pool={"partition": 1, "initial": 1})
    with pytest.warns(porex.AccuracyWarning, match="stirring"):
        result = porex.simulate(case)
    rate = k_c("gnielinski", 0) * 0.3 / RADIUS * (1 / POROSITY + 1 / 0.1)
    assert result.fields["a"].mean(1) == pytest.approx(-0.2 * np.expm1(-rate * result.frame_times), abs=3e-4)


def test_each_size_has_its_own_film():
    radii, shares = np.array([5e-4, 2e-3]), np.array([0.3, 0.7])
    result = quietly(sink(pool={"radius": None, "sizes": np.c_[radii, shares].tolist()}))
    rate = np.sum(k_c("gnielinski", 4e-3, radii) * 0.3 * shares / radii)
    assert result.outlet["a"][-1] == pytest.approx(np.exp(-rate * LENGTH / 4e-3), rel=1e-3)


def test_each_cell_has_its_own_speed_and_porosity():
    slow = np.arange(400) >= 200
    bed = {
        "mesh": {"size": [LENGTH, 0.1], "cells": [200, 2]},
        "thickness": 0.3,
        "porosity": np.where(slow, 0.3, 0.5),
        "permeability": np.where(slow, 1e-10, 3e-10),
    }
    result = quietly(sink(bed=bed).changed({"flow.inlet": "xmin", "flow.outlet": "xmax"}))
    fluxes = np.array([2e-3, 6e-3])
    passed = np.exp(
        -k_c("gnielinski", fluxes, porosity=np.array([0.3, 0.5])) * 0.3 / RADIUS * LENGTH / fluxes
    )
    assert result.outlet["a"][-1] == pytest.approx(np.average(passed, weights=fluxes), rel=3e-3)


@pytest.mark.parametrize(
    ("name", "flux", "words"),
    [
        ("Wakao–Funazkri", 5e-4, "Reynolds number of 3 to 10000, but here it is about 1,"),
        ("wilson geankoplis", 0.05, "0.0016 to 55"),
        ("Wilson-Geankoplis", FLOWS["pause"], "pauses"),
        ("wakao_funazkri", [[0, 4e-3], [100, 5e-4]], "for 50 % of"),
        ("wakao_funazkri", [[0, 4e-3], [300, 5e-4]], None),
        ("wakao_funazkri", Schedule(np.array([0.0, 20]), np.array([0, 4e-3]), ramps=True), None),
        ("gnielinski", FLOWS["pause"], None),
    ],
)
def test_the_range_is_judged_on_the_flows_of_the_run(name, flux, words):
    with warnings.catch_warnings(record=True, action="always") as caught:
        porex.simulate(sink(name, flux, solute={"dispersion": 1e-4}))
    assert [words in str(warning.message) for warning in caught] == [True] * bool(words)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"solutes.a.diffusivity": None}, "own diffusivity"),
        ({"solutes.a.pools.p.radius": None}, "radius or sizes"),
        ({"solutes.a.pools.p.transfer_coefficient": "gnielinsky"}, 'Did you mean "gnielinski"'),
        ({"flow.temperature": 20}, 'flow.temperature.*"20 °C"'),
        ({"flow.temperature": "-5 °C"}, "between 0 and 150 °C"),
        ({"flow.temperature": "20 m"}, '"°C", "°F" or "K"'),
    ],
)
def test_bad_input_names_the_remedy(changes, words):
    with pytest.raises(porex.InputError, match=words):
        sink().changed(changes)


@pytest.mark.parametrize(
    "typed", ["20 °C", "20C", "20 degC", "68 °F", "68 deg F", "293,15 K", "20 ℃", 293.15]
)
def test_temperatures_keep_their_offsets(typed):
    case = sink().changed({"flow.temperature": typed}).changed({"run.duration": 1})
    assert case.flow.temperature == pytest.approx(293.15)


@pytest.mark.parametrize(
    ("celsius", "viscosity", "density"),  # IAPWS, for the saturated liquid
    [(0, 1.791, 999.8), (25, 0.890, 997.0), (60, 0.466, 983.2), (100, 0.2816, 958.4), (140, 0.1966, 926.1)],
)
def test_water_has_its_tabulated_properties(celsius, viscosity, density):
    assert closures.water_viscosity(celsius + 273.15) == pytest.approx(viscosity * 1e-3, rel=4e-3)
    assert closures.water_density(celsius + 273.15) == pytest.approx(density, rel=4e-4)


def test_a_pressure_drives_water_of_the_temperature_unless_a_viscosity_is_given():
    keys = {"pressure_drop": 1e3, "temperature": "60 °C"}
    assert porex.Flow(**keys).volume_rate(1, 1e-9).at(0) == pytest.approx(1e-6 / 0.466e-3, rel=4e-3)
    assert porex.Flow(**keys, viscosity=2e-3).volume_rate(1, 1e-9).at(0) == pytest.approx(5e-4)


@pytest.mark.parametrize("name", ["gnielinski", "wilson_geankoplis", "wakao_funazkri"])
def test_a_fipy_variable_keeps_following_its_flux(name):
    import fipy

    flux = fipy.CellVariable(mesh=fipy.Grid1D(nx=2), value=1e-3)
    film = getattr(closures, name)(flux, 2 * RADIUS, POROSITY, D)
    flux.value = [2e-3, -5e-3]
    assert film.value == pytest.approx(k_c(name, np.array([2e-3, 5e-3])))
