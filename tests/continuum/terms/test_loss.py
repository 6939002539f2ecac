"""A loss of zero order, which stops where the liquid runs out."""

import copy

import fipy
import numpy as np
import pytest

import porex_fipy as porex

MESH = fipy.Grid1D(nx=20, dx=0.05)


def carried(inlet, var=None):
    ends = porex.FluxInletTerm((0.4,), MESH.facesLeft, inlet, var=var)
    return (
        porex.DarcyConvectionTerm((0.4,), var=var) + ends + porex.OutletTerm((0.4,), MESH.facesRight, var=var)
    )


def test_a_batch_runs_out_and_a_product_gets_all_that_it_lost():
    start = np.linspace(0, 2, 20)
    liquid, product = fipy.CellVariable(mesh=MESH, value=start), fipy.CellVariable(mesh=MESH)
    loss = porex.ZeroOrderLossTerm(0.2, var=liquid)
    for time in (1.0, 2.0, 3.0, 4.0, 5.0):
        (fipy.TransientTerm(0.4, var=liquid) == -loss).solve(dt=1.0)
        (fipy.TransientTerm(0.4, var=product) == loss).solve(product, dt=1.0)
        assert liquid.value == pytest.approx(np.maximum(start - time / 2, 0), abs=1e-5)
        assert liquid.value.min() >= 0 and liquid.value + product.value == pytest.approx(start, abs=1e-9)


@pytest.mark.parametrize(("dt", "scale"), [(None, 1.0), (1e9, 1e-12)])
def test_one_solve_finds_the_dead_core_of_a_slab(dt, scale):
    liquid = fipy.CellVariable(mesh=MESH)
    liquid.constrain(scale, MESH.facesLeft)
    spread = fipy.DiffusionTerm(1.0) - porex.ZeroOrderLossTerm(8 * scale)
    (fipy.TransientTerm() == spread if dt else spread).solve(liquid, dt=dt)
    assert liquid.value / scale == pytest.approx(np.maximum(1 - 2 * MESH.x.value, 0) ** 2, abs=2.6e-3)


def test_a_copy_of_a_coupled_equation_loses_at_each_liquids_own_rate():
    liquids = [fipy.CellVariable(mesh=MESH) for _ in range(2)]
    first, second = (
        fipy.TransientTerm(0.4, var=var) + carried(1.0, var) + porex.ZeroOrderLossTerm(rate, var=var)
        for var, rate in zip(liquids, (0.8, 1.0 * (MESH.x > 0.5)), strict=True)
    )
    liquids, first, second = copy.deepcopy((liquids, first, second))
    (first & second).solve(dt=1e9)
    leaving = MESH.x.value + 0.025
    assert liquids[0].value == pytest.approx(np.maximum(1 - 2 * leaving, 0), abs=1e-5)
    assert liquids[1].value == pytest.approx(np.clip(1 - 2.5 * (leaving - 0.5), 0, 1), abs=1e-5)


def test_with_a_pool_it_converges_to_simulate(unit_column):
    pools = {"g": {"rate": 0.5, "partition": 1, "initial": "equilibrium"}}
    result = porex.simulate(
        unit_column({"dispersion": 0.1, "initial": 1, "production": -0.7, "pools": pools}, 1.5)
    )
    ends = []
    for steps in (8, 16):
        liquid = fipy.CellVariable(mesh=MESH, value=1.0)
        solid = porex.SolidVariable(liquid, "equilibrium", rate=0.5, volume_fraction=0.6)
        spread = fipy.DiffusionTerm(0.04 - 0.4 * 0.025)  # upwinding adds the rest
        sources = porex.ExchangeTerm(solid) - porex.ZeroOrderLossTerm(0.4 * 0.7)
        equation = fipy.TransientTerm(0.4) + carried(0.0) == spread + sources
        for _ in range(steps):
            equation.solve(liquid, dt=1.5 / steps)
            solid.equation.solve(dt=1.5 / steps)
        assert 0 <= liquid.value.min() < 1e-5
        ends.append(liquid.value[-1])
    assert 2 * ends[1] - ends[0] == pytest.approx(result.concentration("a", 1.5), abs=3e-3)


@pytest.mark.parametrize(("factor", "rate", "message"), [(1, 1.0, "wrong sign"), (-1, -1.0, "zero or more")])
def test_a_production_is_refused(factor, rate, message):
    with pytest.raises(porex.InputError, match=message):
        (fipy.TransientTerm() == factor * porex.ZeroOrderLossTerm(rate)).solve(
            fipy.CellVariable(mesh=MESH), dt=1
        )
