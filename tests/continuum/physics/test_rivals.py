"""Solutes that compete by ideal adsorbed solution theory, or as ions."""

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

from porex_fipy import Case, InputError, simulate
from porex_fipy.physics.cells import CellModel, PlacedPool
from porex_fipy.physics.isotherms import Freundlich
from porex_fipy.physics.pool import PoolModel
from porex_fipy.physics.rivals import IdealMixture, IonExchange
from porex_fipy.physics.step import ImplicitStep, solve_locally

pytestmark = [
    pytest.mark.filterwarnings("error", "ignore::DeprecationWarning"),
    pytest.mark.usefixtures("coarse_on_purpose"),
]
BED = {"length": 1, "area": 1, "porosity": 0.4}


def crittenden(loadings, constants, exponents):
    """C from the loadings, in moles."""
    pressure = (loadings / exponents).sum(0)
    return loadings / loadings.sum(0) * (exponents * pressure / constants) ** (1 / exponents)


def gaines_thomas(liquid, selectivities, valences):
    """The shares of the capacity, for C in mol/L."""
    log = brentq(lambda x: (selectivities * liquid * np.exp(x * valences)).sum() - 1, -100, 100, xtol=1e-14)
    return selectivities * liquid * np.exp(log * valences)


def settled(law, liquid, solid):
    """Cells after one very long step of an instant pool that takes half of their volume."""
    count, cells = liquid.shape
    pool = PoolModel(np.full((count, 1), np.inf), np.full((count, 1), 0.5), law, np.zeros((count, 1)))
    placed = PlacedPool("", pool, list(range(count)), slice(count, 2 * count), solid)
    step = ImplicitStep(CellModel(np.full((count, 1), 0.5), np.zeros((count, 1)), [placed]), 1.0, 1.0, cells)
    state = base = np.vstack([liquid, solid])
    for _ in range(6):
        state = step.solve(base, solve_locally, state, None)
    return state[:count], state[count:]


@pytest.mark.parametrize("seed", range(12))
def test_a_step_finds_the_ideal_mixture_from_any_start(seed):
    random = np.random.default_rng(seed)
    count = random.integers(2, 6)
    exponents = np.exp(random.uniform(np.log(0.1), np.log(10 if seed % 3 == 0 else 1), (count, 1)))
    constants, moles = 10 ** random.uniform(-1, 4, (count, 1)), 10 ** random.uniform(0, 2, (count, 1))
    alone = [Freundlich(k, n) for k, n in zip(constants[:, 0], exponents[:, 0], strict=True)]
    law, totals = IdealMixture.of(alone, moles[:, 0]), 10 ** random.uniform(-3, 4, (count, 100))
    liquid, solid = settled(law, totals, 0 * totals)
    molar = constants * moles ** (1 - exponents)
    expected = crittenden(solid * moles, molar, exponents) / moles
    assert liquid + solid == pytest.approx(totals, rel=1e-7)
    assert (np.abs(liquid - expected) <= 1e-4 * expected + 1e-7 * totals).all()
    assert law.loading(expected) == pytest.approx(solid, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_step_finds_the_exchangers_equilibrium_and_keeps_it_full(seed):
    random = np.random.default_rng(seed)
    count = random.integers(2, 6)
    valences, selectivities = random.integers(1, 5, count), 10 ** random.uniform(-2, 3, count)
    capacities = (10 ** random.uniform(-2, 4) / valences)[:, None]
    law = IonExchange(selectivities[:, None] * capacities, capacities, valences[:, None] * 1.0)
    start = 10 ** random.uniform(-3, 1, (count, 30))
    loaded = random.dirichlet(np.full(count, 0.3), 30).T * capacities
    liquid, solid = settled(law.referred_near(start[:, :1]), start, loaded)
    shares = np.array([gaines_thomas(own, selectivities, valences) for own in liquid.T]).T
    assert solid / capacities == pytest.approx(shares, abs=1e-4)
    assert valences @ liquid == pytest.approx(valences @ start, rel=1e-5)


def solvent(grams, constant, exponent, unit="mg/L", **pool):
    pool = {"isotherm": "competitive_freundlich", "partition": constant, "exponent": exponent} | pool
    return {"unit": unit, "molar_mass": f"{grams} g/mol", "pools": {"carbon": pool}}


@pytest.mark.parametrize("bed", [BED, {"mesh": {"size": [1], "cells": [4]}, "area": 1, "porosity": 0.4}])
def test_a_batch_of_solvents_competes_by_moles(bed):
    grams, constants, exponents = np.array([30.0, 300.0]), np.array([8.0, 20.0]), np.array([0.7, 0.3])
    solutes = {
        name: solvent(*keys, rate=1) | {"initial": "50 mg/L"}
        for name, *keys in zip("ab", grams, constants, exponents, strict=True)
    }
    result = simulate(Case(bed=bed, flow={"rate": 0}, solutes=solutes, run={"duration": 100}))

    def left(held):
        return crittenden(held / grams, constants * grams ** (exponents - 1), exponents) * grams

    held = fsolve(lambda held: 0.4 * left(held) + 0.6 * held - 0.4 * 50, [20, 30])
    assert [1e3 * result.outlet[name][-1] for name in "ab"] == pytest.approx(left(held), rel=1e-3)


def test_equal_solvents_are_one_solute():
    def outlets(solutes):
        run = {"duration": 12, "cells": 16, "time_step": 0.1, "tolerance": 0.9}
        return sum(simulate(Case(bed=BED, flow={"rate": 0.4}, solutes=solutes, run=run)).outlet.values())

    own = solvent(100, 3, 0.5, rate=2) | {"dispersivity": 0.05}
    both = outlets({"a": own | {"inlet": "0.3 mg/L"}, "b": own | {"inlet": "0.7 mg/L"}})
    assert both == pytest.approx(outlets({"a": own | {"inlet": "1 mg/L"}}), abs=1e-7)


def ion(valence, selectivity, initial, inlet="0 mmol/L", **pool):
    pool = {"isotherm": "ion_exchange", "selectivity": selectivity, "capacity": "8 meq/L", "rate": 5} | pool
    keys = {"valence": valence, "initial": initial, "inlet": inlet, "dispersivity": 0.05}
    return keys | {"unit": "mmol/L", "pools": {"clay": {"initial": "equilibrium"} | pool}}


def exchange(solutes, **run):
    run = run or {"duration": 30, "cells": 16, "tolerance": 0.2}
    return simulate(Case(bed=BED, flow={"rate": 0.4}, solutes=solutes, run=run))


@pytest.mark.parametrize(
    "grains",
    [
        ({}, {}),
        ({"rate": 1}, {"rate": "instant"}),
        ({"radius": 1, "diffusivity": 0.3}, {"radius": 1, "diffusivity": 3}),
        ({"radius": 1, "grain_porosity": 0.5, "pore_diffusivity": 3},) * 2,
    ],
)
def test_the_waters_charge_passes_an_exchanger_unchanged(grains):
    solutes = {"Na": ion(1, 1, "2 mmol/L", **grains[0]), "Ca": ion(2, 6, 0, "1 mmol/L", **grains[1])}
    result = exchange(solutes, duration=60, tolerance=5e-3)
    assert result.outlet["Na"] + 2 * result.outlet["Ca"] == pytest.approx(2, rel=5e-3)
    in_pores = grains[0].get("grain_porosity", 0)
    assert result.ledgers["Ca"].grains == pytest.approx(0.6 * (4 + in_pores), rel=2e-3)
    assert result.mass_balance_error < 1e-9


def test_pure_water_takes_nothing_from_an_exchanger():
    result = exchange({"Na": ion(1, 1, "1 mmol/L"), "Ca": ion(2, 6, "0.5 mmol/L")})
    held = result.ledgers["Na"].grains + 2 * result.ledgers["Ca"].grains
    assert held == pytest.approx(0.6 * 8, rel=1e-4)
    assert result.outlet["Na"][-1] + result.outlet["Ca"][-1] < 1e-5


def test_an_exchanger_stays_full_as_an_ion_on_it_decays():
    result = exchange({"Na": ion(1, 1, "1 mmol/L", "1 mmol/L"), "Cs": ion(1, 100, "0.1 mmol/L", decay=0.05)})
    assert result.ledgers["Cs"].decayed > 0.3 * 0.6 * 8
    assert result.ledgers["Na"].grains + result.ledgers["Cs"].grains == pytest.approx(0.6 * 8, rel=1e-4)


def test_ions_may_be_in_any_unit_and_anions_exchange_alike():
    moles = exchange({"Na": ion(1, 1, "2 mmol/L"), "Ca": ion(2, 6, 0, "1 mmol/L")}).outlet["Ca"]
    sulfate = ion(-2, 6, 0, "96 mg/L", capacity=None) | {"unit": "mg/L", "molar_mass": "96 g/mol"}
    other = exchange({"Cl": ion(-1, None, "2 meq/L") | {"unit": "meq/L"}, "SO4": sulfate}).outlet["SO4"]
    assert other / 0.096 == pytest.approx(moles, abs=1e-6)


@pytest.mark.parametrize(
    ("solutes", "message"),
    [
        (
            {"a": solvent(9, 1, 0.5, rate=1), "b": solvent(9, 1, 0.5, rate=1) | {"molar_mass": None}},
            "molar_mass",
        ),
        ({"Na": ion(1, 1, 1)}, "two ions"),
        ({"Na": ion(1, 1, 1), "Cl": ion(-1, 1, 1)}, "cations and anions"),
        ({"Na": ion(1, 1, 1), "K": ion(None, 1, 1)}, "valence"),
        ({"Na": ion(1, 1, 1), "K": ion(1, 1, 1, capacity="9 meq/L")}, "one capacity"),
        ({"Na": ion(1, 1, 0), "K": ion(1, 1, 0, 1)}, r"pools.clay.initial: an exchanger is always full"),
        (
            {"Na": ion(1, 1, 1), "b": {"pools": {"clay": solvent(9, 1, 0.5, rate=1)["pools"]["carbon"]}}},
            "isotherm",
        ),
    ],
)
def test_what_cannot_compete_is_refused(solutes, message):
    with pytest.raises(InputError, match=message):
        exchange(solutes)
