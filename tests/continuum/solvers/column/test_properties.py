"""Seeded property tests. Coarse grids are the hardest for conservation and bounds, and the quickest."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from porex_fipy import Case, simulate

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("coarse_on_purpose")]
seeded = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


def steps(values):
    times = st.lists(st.integers(1, 400), max_size=3, unique=True).map(lambda ticks: [0, *sorted(ticks)])
    return times.flatmap(lambda ticks: st.tuples(*(st.tuples(st.just(t / 97), values) for t in ticks)))


linear_pools = st.fixed_dictionaries(
    {"rate": decades(-8, 12), "partition": decades(-2, 5), "initial": st.just(0.0) | decades(-2, 2)}
)
isotherms = (
    st.just({})
    | st.fixed_dictionaries({"isotherm": st.just("langmuir"), "capacity": decades(2.01, 4)})
    | st.fixed_dictionaries({"isotherm": st.just("freundlich"), "exponent": st.floats(0.3, 2)})
)
grains = st.just({}) | st.fixed_dictionaries({"radius": st.just(1.0), "diffusivity": decades(-4, 3)})
rich_pools = st.tuples(linear_pools, isotherms, grains).map(lambda parts: parts[0] | parts[1] | parts[2])


def solutes(pools, **more):
    return st.fixed_dictionaries(
        {
            "dispersion": st.just(0.0) | decades(-7, 2),
            "inlet": steps(st.just(0.0) | decades(-2, 1)),
            "inlet_condition": st.sampled_from(["flux", "fixed"]),
            "retardation": st.just(1.0) | st.floats(0.5, 8),
            "pools": st.dictionaries(st.sampled_from("pq"), pools),
        },
        optional=more,
    )


starts = st.sampled_from([{"start": "wet"}, {"start": "dry"}, {"start": "dry", "front": "closed"}])
flows = st.tuples(starts, steps(st.just(0.0) | decades(-2, 0.5))).map(
    lambda parts: parts[0] | {"rate": parts[1]}
)


@settings(seeded, max_examples=120)
@given(solutes(linear_pools), flows, decades(-1, 3), st.integers(4, 40))
def test_linear_runs_conserve_mass_and_stay_bounded(unit_column, solute, flow, duration, cells):
    result = simulate(unit_column(solute, duration, flow=flow, cells=cells, fractions=0.37))
    assert result.mass_balance_error < 1e-9
    pools = solute["pools"]
    highest = max(
        [value for _, value in solute["inlet"]] + [p["initial"] / p["partition"] for p in pools.values()]
    )
    bounded = [(result.outlet["a"], 1), (result.fields["a"], 1), (result.fractions["a"][1:], 1)]
    for values, partition in bounded + [
        (result.fields[f"a.{name}"], p["partition"]) for name, p in pools.items()
    ]:
        assert values.min(initial=0) >= 0
        assert values.max(initial=0) <= highest * partition * (1 + 1e-9)


@settings(seeded, max_examples=40)
@given(solutes(rich_pools, decay=decades(-3, 1), solubility=decades(-1, 1)), flows, decades(-1, 2))
def test_nonlinear_runs_conserve_mass_and_stay_non_negative(unit_column, solute, flow, duration):
    result = simulate(unit_column(solute, duration, flow=flow, cells=12))
    assert result.mass_balance_error < 1e-9
    for values in (result.outlet["a"], *result.fields.values()):
        assert np.isfinite(values).all() and values.min() >= 0


def scaled_case(length, time, concentration, dispersion, rate, units=("m", "s", "kg")):
    metre, second, kilogram = units
    return Case(
        bed={"length": f"{length} {metre}", "area": f"{length**2} {metre}^2", "porosity": 0.4},
        flow={"darcy_flux": f"{0.4 * length / time} {metre}/{second}", "start": "dry"},
        solutes={
            "a": {
                "dispersion": f"{dispersion * length**2 / time} {metre}^2/{second}",
                "inlet": f"{0.3 * concentration} {kilogram}/{metre}^3",
                "pools": {
                    "g": {
                        "rate": f"{rate / time} 1/{second}",
                        "mass": f"{concentration * length**3} {kilogram}",
                    }
                },
            }
        },
        run={"duration": f"{4 * time} {second}", "output_every": f"{time / 7.3} {second}", "cells": 24},
    )


@settings(seeded, max_examples=25)
@given(decades(-4, 3), decades(-4, 8), decades(-20, 12), st.just(0.0) | decades(-5, 0), decades(-2, 2))
def test_results_do_not_depend_on_scales(length, time, concentration, dispersion, rate):
    reference = simulate(scaled_case(1, 1, 1, dispersion, rate)).outlet["a"]
    scaled = simulate(scaled_case(length, time, concentration, dispersion, rate)).outlet["a"]
    assert scaled / concentration == pytest.approx(reference, abs=1e-7 * reference.max())


@settings(seeded, max_examples=10)
@given(
    st.sampled_from([("cm", 1e-2), ("inch", 0.0254), ("µm", 1e-6)]),
    st.sampled_from([("min", 60), ("d", 86400), ("ms", 1e-3)]),
    st.sampled_from([("mg", 1e-6), ("lb", 0.45359237)]),
)
def test_results_do_not_depend_on_units(length, time, mass):
    reference = simulate(scaled_case(1, 1, 1, 0.01, 1.0))
    typed = scaled_case(
        1 / length[1], 1 / time[1], length[1] ** 3 / mass[1], 0.01, 1.0, (length[0], time[0], mass[0])
    )
    assert simulate(typed).outlet["a"] == pytest.approx(reference.outlet["a"], abs=1e-7)
