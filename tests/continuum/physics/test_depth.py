"""Diffusion in grains, from a skin on their surface to their whole volume."""

import fipy
import numpy as np
import pytest
from scipy.special import erfc

from porex_fipy import AccuracyWarning, Case, ExchangeTerm, GrainDiffusion, SolidVariable, exact, simulate
from porex_fipy.runtime.workers import Workers
from porex_fipy.solvers.column.solver import ColumnSolver
from porex_fipy.solvers.stepping.exposure import Exposure
from porex_fipy.solvers.stepping.modes import with_enough_modes

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.errors.AccuracyWarning")
TIMES = np.linspace(5, 1000, 60)


def skin(fourier, dimensions=3):
    """A pool that solute enters to a depth of √fourier radii, and the outlet of plug flow past it."""
    diffusivity = fourier / TIMES[-1]
    partition = 10 / (dimensions * np.sqrt(diffusivity))
    pool = {"partition": partition, "radius": 1, "diffusivity": diffusivity}
    return pool, erfc(0.6 * 10 / (2 * 0.4 * np.sqrt(TIMES - 1)))


@pytest.mark.parametrize(("shape", "dimensions"), [("sphere", 3), ("cylinder", 2), ("slab", 1)])
@pytest.mark.parametrize("fourier", [1e-10, 1e-16, 1e-24])
def test_a_column_of_barely_penetrated_grains(unit_column, fourier, shape, dimensions):
    pool, expected = skin(fourier, dimensions)
    result = simulate(unit_column({"inlet": 1, "pools": {"g": pool | {"shape": shape}}}, TIMES[-1]))
    error = np.abs(result.concentration("a", TIMES) - expected).max() / expected.max()
    assert error < 1e-3 and error < 2 * result.numerics["a"].error


def on_a_mesh(pool):
    return Case(
        bed={"mesh": {"size": [1], "cells": [64]}, "porosity": 0.4},
        flow={"darcy_flux": 0.4},
        solutes={"a": {"inlet": 1, "pools": {"g": pool}}},
        run={"duration": TIMES[-1]},
    )


def test_a_mesh_of_barely_penetrated_grains():
    pool, expected = skin(1e-12)
    assert simulate(on_a_mesh(pool)).concentration("a", TIMES) == pytest.approx(expected, abs=3e-3)


def test_grains_beyond_all_modes_are_warned_of(unit_column):
    pool, _ = skin(1e-34)
    with pytest.warns(AccuracyWarning, match="diffusion in the grains"):
        simulate(on_a_mesh(pool))
    with pytest.warns(AccuracyWarning, match="diffusion in the grains"), pytest.warns(match="error may be"):
        simulate(unit_column({"inlet": 1, "pools": {"g": pool}}, TIMES[-1], cells=16))


def test_a_tight_tolerance_gets_more_modes(unit_column):
    pool = {"partition": 30, "radius": 1, "diffusivity": 1e-4}
    result = simulate(unit_column({"inlet": 1, "dispersion": 0.2, "pools": {"g": pool}}, 20, tolerance=3e-6))
    pools = [exact.LinearPool(np.inf, 18, GrainDiffusion(1e-4, 1))]
    expected = exact.breakthrough(
        result.time, length=1, darcy_flux=0.4, porosity=0.4, dispersion=0.2, pools=pools
    )
    assert np.abs(result.outlet["a"] - expected).max() < 3e-6 * expected.max()


def test_an_isotherm_that_is_flat_to_round_off_gets_the_modes_of_a_nearly_flat_one(unit_column):
    def rows(affinity):
        pool = {
            "isotherm": "langmuir",
            "capacity": 1e3,
            "affinity": affinity,
            "radius": 1,
            "diffusivity": 1e-6,
        }
        (group,) = ColumnSolver(
            unit_column({"inlet": 1, "pools": {"g": pool}}, 3e3), Workers().checkpointer
        ).groups
        return with_enough_modes(group, Exposure(3e3, 0.4, 1.0, 0.4, (1.0,), False), 2e-4).model.rows

    assert rows(1e25) == rows(1e6)


@pytest.mark.parametrize("fourier", [1e-8, 1e-20])
def test_the_fipy_terms_take_up_solute_as_the_root_of_time(fourier):
    liquid = fipy.CellVariable(mesh=fipy.Grid1D(nx=1), value=1.0, hasOld=True)
    solid = SolidVariable(liquid, rate=1e20, volume_fraction=1e-3, diffusion=GrainDiffusion(fourier, 1.0))
    equation = fipy.TransientTerm(var=liquid) == ExchangeTerm(solid, var=liquid)
    for _ in range(30):
        liquid.updateOld()
        equation.solve(liquid, dt=1 / 30)
        solid.equation.solve(solid, dt=1 / 30)
    assert solid.value[0] == pytest.approx(6 * np.sqrt(fourier / np.pi), rel=0.01, abs=0)
