"""Rates that follow the flow as k_ref (q / q_ref)ⁿ."""

import numpy as np
import pytest

import porex_fipy as porex
from porex_fipy import exact

LENGTH, AREA, POROSITY, RATE, REFERENCE = 0.02, 1e-3, 0.4, 0.05, 1e-3
COLUMN = {"length": LENGTH, "area": AREA, "porosity": POROSITY}
GRID = {"mesh": {"size": [LENGTH], "cells": [60]}, "area": AREA, "porosity": POROSITY}
POWER = {"flow_exponent": 0.6, "reference_flux": "1 mm/s"}
LOADED = {"rate": RATE, "initial": 1.0, **POWER}


def case_of(flow, pool=LOADED, bed=COLUMN, duration=60, **solute):
    return porex.Case(
        bed=bed, flow=flow, solutes={"a": {"pools": {"p": pool}, **solute}}, run={"duration": duration}
    )


def solution_a(time, flux, rate):
    return exact.plug_flow(LENGTH, time, darcy_flux=flux, porosity=POROSITY, rate=rate, initial=1.0)


@pytest.mark.parametrize(("flux", "exponent"), [(3e-4, 0.6), (4e-3, 0.6), (2e-3, 3), (2e-3, 0)])
@pytest.mark.parametrize(
    "transfer",
    [
        {"rate": RATE},
        {"transfer_coefficient": RATE / 500, "surface": 500},
        {"transfer_coefficient": RATE / 1800, "radius": 1e-3},
        {"rate": RATE, "sizes": [[1e-3, 0.3], [1.0001e-3, 0.7]]},
        {"rate_law": lambda liquid, solid: RATE * (solid - liquid)},
    ],
)
def test_solution_a_holds_with_the_rate_of_the_flux(flux, exponent, transfer):
    pool = {"initial": 1.0, **POWER, **transfer, "flow_exponent": exponent}
    result = porex.simulate(case_of({"darcy_flux": flux, "start": "dry"}, pool))
    times = np.linspace(1.05 * POROSITY * LENGTH / flux, 60, 20)
    expected = solution_a(times, flux, RATE * (flux / REFERENCE) ** exponent)
    np.testing.assert_allclose(result.concentration("a", times), expected, atol=1e-3 * expected.max())


@pytest.mark.parametrize(
    "flow",
    [
        {"darcy_flux": [[0, 3e-3], [5, 2e-4], [30, 1e-3]]},
        {"pressure_drop": 9e5, "viscosity": 1e-3, "resistance": "wetted"},
    ],
)
def test_with_an_exponent_of_one_only_the_volume_counts(flow):
    bed = COLUMN | {"permeability": 1e-14}
    result = porex.simulate(case_of(flow | {"start": "dry"}, LOADED | {"flow_exponent": 1}, bed))
    times = np.linspace(1.05 * result.time_at(0), 59, 20)
    same_volume = (result.volume_at(times) / AREA + POROSITY * LENGTH) / REFERENCE
    expected = solution_a(same_volume, REFERENCE, RATE)
    np.testing.assert_allclose(result.concentration("a", times), expected, atol=1e-3 * expected.max())


def test_a_steep_power_feels_the_first_rush_of_a_pressure():
    """Liquid that enters grains of constant C_s at t₀ has 1 − C = exp(−∫ k dt / φ), with q² = φ q₀ L / 2t."""
    flow = {"pressure_drop": 9e5, "viscosity": 1e-3, "resistance": "wetted", "start": "dry"}
    pool = LOADED | {"flow_exponent": 2, "partition": 1e9, "initial": 1e9}
    result = porex.simulate(case_of(flow, pool, COLUMN | {"permeability": 2e-14}, duration=8))
    flux, behind = 2e-14 * 9e5 / (1e-3 * LENGTH), np.array([0.005, 0.01, 0.03, 0.3])  # in pore volumes
    drip = POROSITY * LENGTH / (2 * flux)
    units = RATE * (flux / REFERENCE) ** 2 * drip * 2 * (behind - np.log(behind)) / POROSITY
    np.testing.assert_allclose(
        result.concentration("a", drip * (1 + 2 * behind)), -np.expm1(-units), atol=1e-3
    )


@pytest.mark.parametrize("bed", [COLUMN, GRID])
@pytest.mark.parametrize(("floor", "share"), [({}, 0.01), ({"lowest_flux": "0.2 mm/s"}, 0.2)])
@pytest.mark.parametrize("flux", [0, [[0, 0], [50, 5e-3]]])
def test_a_pause_exchanges_at_the_floor(bed, floor, share, flux):
    result = porex.simulate(case_of({"darcy_flux": flux}, LOADED | floor, bed))
    frame = np.searchsorted(result.frame_times, 45) - 1
    liquid, _ = exact.no_flow(result.frame_times[frame], porosity=POROSITY, rate=RATE * share**0.6, initial=1)
    np.testing.assert_allclose(result.fields["a"][frame], liquid, rtol=3e-3)


def test_each_layer_has_its_own_flux():
    bed = COLUMN | {"layers": {"wide": 0.01, "narrow": 0.01}, "area": {"wide": 4 * AREA, "narrow": AREA}}
    del bed["length"]
    sink = {"rate": RATE, "partition": 1e9, **POWER}
    flow = {"rate": [[0, 5e-6], [10, 2e-6]]}
    result = porex.simulate(case_of(flow, sink, bed, inlet=1))
    units = sum(RATE * (2e-6 / area / REFERENCE) ** 0.6 * area * 0.01 / 2e-6 for area in (AREA, 4 * AREA))
    assert result.concentration("a", 59) == pytest.approx(np.exp(-units), rel=2e-3)


def test_each_cell_of_a_mesh_has_its_own_flux():
    """Two lanes side by side, of which one is four times as permeable."""
    mesh = {"size": [LENGTH, 0.01], "cells": [40, 2]}
    bed = {
        "mesh": mesh,
        "thickness": 0.1,
        "porosity": POROSITY,
        "permeability": np.repeat([1e-13, 4e-13], 40),
    }
    flow = {"rate": [[0, 5e-6], [10, 2.5e-6]]}
    result = porex.simulate(case_of(flow, {"rate": RATE, "partition": 1e9, **POWER}, bed, inlet=1))
    fluxes = np.array([1e-3, 4e-3])
    passing = np.exp(-RATE * (fluxes / REFERENCE) ** 0.6 * LENGTH / fluxes)
    assert result.concentration("a", 59) == pytest.approx(np.average(passing, weights=fluxes), rel=5e-3)


def test_diffusion_in_the_grains_stays_as_it_is():
    pool = {"rate": RATE, "partition": 5, "radius": 1e-3, "diffusivity": 1e-8, **POWER}
    flow = {"darcy_flux": [[0, 2e-3], [100, 0.2]]}  # the later flow must not count
    result = porex.simulate(case_of(flow, pool, inlet=1, dispersivity=1e-3))
    grains = exact.LinearPool(RATE * 2**0.6, 3.0, porex.GrainDiffusion(1e-8, 1e-3))
    column = {"length": LENGTH, "darcy_flux": 2e-3, "porosity": POROSITY, "dispersion": 5e-6}
    expected = exact.breakthrough(result.time[1:], pools=[grains], **column)
    np.testing.assert_allclose(result.outlet["a"][1:], expected, atol=1e-3)


def test_a_fit_to_two_flows_finds_the_exponent(tmp_path):
    cases = []
    for flux in (5e-4, 2e-3):
        times, file = np.linspace(20, 60, 9), tmp_path / f"{flux}.csv"
        rows = np.c_[times, solution_a(times, flux, RATE * (flux / REFERENCE) ** 0.7)]
        np.savetxt(file, rows, delimiter=",", header="time [s],a [g/L]", comments="")
        case = case_of({"darcy_flux": flux, "start": "dry"}, LOADED | {"flow_exponent": 0}, unit="g/L")
        cases.append(case.changed({"measurements": [{"file": file}]}))
    key = "solutes.a.pools.p.flow_exponent"
    assert porex.fit(cases, vary=key, restarts=0, jobs=1).parameters[key].value == pytest.approx(0.7, 5e-3)


def test_a_flow_below_the_default_floor_gets_a_warning():
    case = case_of({"darcy_flux": 5e-6})
    with pytest.warns(porex.AccuracyWarning, match="reference_flux: .* 5e-06 m/s.* lowest_flux"):
        porex.simulate(case)


@pytest.mark.parametrize(
    ("pool", "message"),
    [
        ({"rate": 1, "flow_exponent": 0.5}, "needs reference_flux"),
        ({"rate": 1, "reference_flux": 1}, "needs flow_exponent"),
        ({"rate": 1, "lowest_flux": 1}, "needs flow_exponent"),
        (LOADED | {"flow_exponent": 60}, "between 0 and 3"),
        (LOADED | {"flow_exponent": -1}, "flow_exponent"),
        (LOADED | {"reference_flux": "2 mL/s"}, "reference_flux"),
        (LOADED | {"reference_flux": 0}, "reference_flux"),
        (LOADED | {"rate": "instant"}, "finite rate"),
        ({"diffusivity": 1e-9, "radius": 1e-3, **POWER}, "finite rate"),
        ({"transfer_coefficient": "gnielinski", "radius": 1e-3, **POWER}, "by itself"),
    ],
)
def test_bad_keys_are_refused(pool, message):
    with pytest.raises(porex.InputError, match=message):
        case_of({"darcy_flux": 1e-3}, pool)
