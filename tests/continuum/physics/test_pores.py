"""Diffusion in the pores of grains, beside that on their surfaces."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from porex_fipy import Case, GrainDiffusion, exact, simulate
from porex_fipy.physics.shells import shells

pytestmark = pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
BED = {"length": 1, "area": 1, "porosity": 0.4}
GRID = {"mesh": {"size": [1], "cells": [2]}, "area": 1, "porosity": 0.4}


@pytest.mark.parametrize("shape", ["sphere", "cylinder", "slab"])
@pytest.mark.parametrize("depth", [1, 0.1, 1e-4, 1e-8])
def test_shells_answer_as_the_whole_grain_does(shape, depth):
    shares, links = shells(shape, 7, depth)
    rates, taken = np.geomspace(1e-2, 10 / depth**2, 40), 0.0
    for share, link in zip(shares[::-1], links[::-1], strict=True):
        taken = share * rates + link * taken / (link + taken + 1e-300)
    assert (shares > 0).all()
    assert taken / rates == pytest.approx(GrainDiffusion(1, 1, shape).response(rates).real, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "sorbed"),
    [
        ({}, 0),
        ({"partition": 5}, 5),
        ({"isotherm": "langmuir", "partition": 5, "capacity": 1e9, "diffusivity": 0.002}, 5),
        ({"isotherm": "freundlich", "partition": 1e4, "exponent": 1, "pore_diffusivity": 1e-5}, 1e4),
    ],
)
def test_a_straight_isotherm_meets_the_laplace_solution(keys, sorbed):
    pool = {"radius": 1, "grain_porosity": 0.3, "pore_diffusivity": 0.1, "rate": 8, "decay": 0.02} | keys
    solute = {"inlet": 1, "dispersion": 0.05, "pools": {"g": pool}}
    result = simulate(Case(bed=BED, flow={"rate": 0.4}, solutes={"a": solute}, run={"duration": 20}))
    both = (sorbed * pool.get("diffusivity", 0) + 0.3 * pool["pore_diffusivity"]) / (sorbed + 0.3)
    pools = [exact.LinearPool(8, 0.6 * (sorbed + 0.3), GrainDiffusion(both, 1), decay=0.02)]
    expected = exact.breakthrough(
        result.time, length=1, darcy_flux=0.4, porosity=0.4, dispersion=0.05, pools=pools
    )
    assert result.outlet["a"] == pytest.approx(expected, abs=1e-3 * expected.max())
    assert result.mass_balance_error < 1e-9


@pytest.mark.parametrize("bed", [BED, GRID])
@pytest.mark.parametrize(("shape", "power"), [("sphere", 3), ("cylinder", 2)])
def test_a_rectangular_isotherm_fills_the_grains_as_a_shrinking_core(bed, shape, power):
    pool = {"isotherm": "langmuir", "capacity": 0.5, "affinity": 1e6, "radius": 1, "shape": shape}
    solute = {
        "initial": 1,
        "pools": {"g": pool | {"grain_porosity": 1e-4, "pore_diffusivity": 1e3, "rate": 3}},
    }
    result = simulate(Case(bed=bed, flow={"rate": 0}, solutes={"a": solute}, run={"duration": 1.5}))

    def filling(_, filled):
        core = max(1 - filled[0], 1e-12) ** (1 / power)
        resistance = (1 / core - 1 if power == 3 else -np.log(core)) / (power * 0.6 * 0.1)
        return (1 - 0.75 * filled) / (1 / 3 + resistance) / 0.3

    filled = solve_ivp(filling, (0, 1.5), [0], t_eval=result.time, rtol=1e-8, atol=1e-10).y[0]
    assert filled[-1] > 0.6
    assert result.outlet["a"] == pytest.approx(1 - 0.75 * filled, abs=1.5e-3)


def test_grains_behind_a_film_alone_hold_their_pore_liquid_too():
    pool = {"isotherm": "freundlich", "partition": 2, "exponent": 0.5, "grain_porosity": 0.5, "rate": 1}
    solute = {"initial": 1, "pools": {"g": pool}}
    result = simulate(Case(bed=BED, flow={"rate": 0}, solutes={"a": solute}, run={"duration": 2}))

    def change(_, liquid):
        held = (1 - liquid) * 0.4 / 0.6
        return ((np.sqrt(4 + 2 * held) - 2) ** 2 - liquid) / 0.4

    expected = solve_ivp(change, (0, 2), [1], t_eval=result.time, rtol=1e-8).y[0]
    assert result.outlet["a"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"partition": 3},
        {
            "isotherm": "freundlich",
            "partition": 3,
            "exponent": 2,
            "grain_porosity": 0.4,
            "pore_diffusivity": 1,
        },
        {"isotherm": "sips", "capacity": 3, "affinity": 2, "exponent": 0.5, "diffusivity": 1},
    ],
)
def test_a_bed_in_equilibrium_with_its_feed_stays_so(keys):
    pool = {"initial": "Equilibrium", "rate": 2, "radius": 1} | keys
    solute = {"initial": 2, "inlet": 2, "dispersion": 0.1, "pools": {"g": pool}}
    result = simulate(Case(bed=BED, flow={"rate": 0.4}, solutes={"a": solute}, run={"duration": 5}))
    held = {"linear": 6, "freundlich": 12.8, "sips": 2}[keys.get("isotherm", "linear")]
    assert result.outlet["a"] == pytest.approx(2, rel=1e-6)
    assert result.fields["a.g"] == pytest.approx(held, rel=1e-6)
