import fipy
import numpy as np
import pytest

import porex_fipy as porex
from porex_fipy import exact

MESHES = {
    "1D": lambda: fipy.Grid1D(dx=[0.1, 0.5, 0.2]),
    "triangles": lambda: fipy.Tri2D(nx=2, ny=1),
    "cylindrical": lambda: fipy.CylindricalGrid2D(nr=2, nz=2),
    "3D": lambda: fipy.Grid3D(nx=2, ny=2, nz=2),
}


def batch(mesh, liquid=0.0, **pool):
    concentration = fipy.CellVariable(mesh=mesh, value=liquid)
    solid = porex.SolidVariable(concentration, **{"volume_fraction": 0.6} | pool)
    return concentration, solid, fipy.TransientTerm(0.4) == porex.ExchangeTerm(solid)


def advance(liquid, solid, equation, dt, steps):
    for _ in range(steps):
        equation.solve(liquid, dt=dt)
        solid.equation.solve(dt=dt)


@pytest.mark.parametrize("mesh", MESHES)
def test_cell_variables_as_coefficients_on_any_mesh(mesh):
    mesh = MESHES[mesh]()
    rate, partition = (
        fipy.CellVariable(mesh=mesh, value=np.linspace(a, b, mesh.numberOfCells))
        for a, b in [(0.1, 0.3), (1, 4)]
    )
    liquid, solid, equation = batch(mesh, value=2, rate=rate, partition=partition)
    advance(liquid, solid, equation, 0.01, 10)
    expected, _ = exact.no_flow(0.1, porosity=0.4, rate=rate.value, partition=partition.value, initial=2)
    assert liquid.value == pytest.approx(expected, rel=0.01)
    assert 0.4 * liquid.value + 0.6 * solid.value == pytest.approx(1.2, rel=1e-13)


@pytest.mark.parametrize("rate", [1e3, 1e15, np.inf])
def test_any_rate_is_stable(rate):
    liquid, solid, equation = batch(fipy.Grid1D(nx=2), value=1.0, rate=rate, partition=3.0)
    advance(liquid, solid, equation, 1.0, 3)
    assert liquid.value == pytest.approx(0.6 / (0.4 + 1.8), rel=1e-7)
    assert solid.value == pytest.approx(3 * liquid.value, rel=1e-7)


@pytest.mark.parametrize("scale", [1e-20, 1.0, 1e12])
def test_slow_kinetics_are_not_frozen_by_the_default_tolerance(scale):
    liquid, solid, equation = batch(fipy.Grid1D(nx=3), liquid=scale, rate=0.4 * 5e-6)
    advance(liquid, solid, equation, 1.0, 20)
    assert 1 - liquid.value / scale == pytest.approx(1e-4, rel=1e-3)
    assert solid.value / scale == pytest.approx(1e-4 * 0.4 / 0.6, rel=1e-3)


def test_coefficients_may_change_between_steps():
    rate = fipy.Variable(0.0)
    liquid, solid, equation = batch(fipy.Grid1D(nx=2), value=1.0, rate=rate)
    advance(liquid, solid, equation, 1.0, 1)
    assert not liquid.value.any()
    rate.value = 1e9
    advance(liquid, solid, equation, 1.0, 1)
    assert liquid.value == pytest.approx(0.6)


def test_two_pools_in_one_coupled_solve():
    liquid = fipy.CellVariable(mesh=fipy.Grid1D(nx=2))
    pools = [porex.SolidVariable(liquid, value, rate=1e9, volume_fraction=0.3) for value in (1.0, 3.0)]
    sources = sum(porex.ExchangeTerm(pool, var=liquid) for pool in pools)
    ((fipy.TransientTerm(0.4, var=liquid) == sources) & pools[0].equation & pools[1].equation).solve(dt=1.0)
    for variable in (liquid, *pools):
        assert variable.value == pytest.approx(1.2)


def test_sweeping_with_old_values_steps_only_once():
    mesh = fipy.Grid1D(nx=2)
    liquid = fipy.CellVariable(mesh=mesh, value=4.0, hasOld=True)
    isotherm = porex.Freundlich(partition=3.0, exponent=0.5)
    solid = porex.SolidVariable(liquid, rate=0.5, volume_fraction=0.6, isotherm=isotherm, hasOld=True)
    equation = fipy.TransientTerm(0.4) == porex.ExchangeTerm(solid)
    for _ in range(4):
        equation.sweep(liquid, dt=1.0)
        solid.equation.sweep(dt=1.0)
    assert 0.6 * solid.value == pytest.approx(0.5 * (liquid.value - (solid.value / 3) ** 2), rel=1e-9)
    assert 0.4 * liquid.value + 0.6 * solid.value == pytest.approx(1.6, rel=1e-13)


def test_competing_solutes_share_the_sites():
    mesh = fipy.Grid1D(nx=1)
    free = [fipy.CellVariable(mesh=mesh, value=1.0) for _ in range(2)]
    batches = [
        batch(mesh, liquid=2.0, rate=1e3, isotherm=porex.Langmuir(partition * share, 3.0 * share))
        for partition, share in zip((1.0, 4.0), free, strict=True)
    ]
    for _ in range(25):
        for own, rival in ((0, 1), (1, 0)):
            free[own].value = 1 - batches[rival][1].value / 3
            advance(*batches[own], 1.0, 1)
    uncrowded = np.array([batches[0][0].value, 4 * batches[1][0].value])
    assert [solid.value[0] for _, solid, _ in batches] == pytest.approx(
        uncrowded[:, 0] / (1 + uncrowded.sum() / 3), 1e-4
    )


def test_solubility_decay_and_own_law():
    mesh = fipy.Grid1D(nx=1)
    liquid, solid, equation = batch(mesh, value=50.0, rate=1e4, solubility=2.0)
    advance(liquid, solid, equation, 1.0, 2)
    assert liquid.value == pytest.approx(2.0)

    liquid, solid, equation = batch(mesh, value=1.0, rate=0.0, decay=0.25)
    advance(liquid, solid, equation, 1.0, 2)
    assert solid.value == pytest.approx(1.25**-2)

    liquid, solid, equation = batch(mesh, value=1.0, rate=2.0, isotherm=lambda c, s: 0.01 + 0 * c)
    advance(liquid, solid, equation, 1.0, 3)
    assert (liquid.value[0], solid.value[0]) == pytest.approx((0.06 / 0.4, 1 - 0.06 / 0.6))


def test_misuse_is_named():
    mesh = fipy.Grid1D(nx=2)
    liquid, _, equation = batch(mesh, rate=-1.0)
    with pytest.raises(porex.InputError, match="rate of zero or more"):
        equation.solve(liquid, dt=1.0)
    with pytest.raises(porex.InputError, match="belongs in the equation"):
        equation.solve(fipy.CellVariable(mesh=mesh), dt=1.0)


def test_sweeps_do_not_advance_grains_that_were_given_no_old_value():
    liquid = fipy.CellVariable(mesh=fipy.Grid1D(nx=2), hasOld=True)
    solid = porex.SolidVariable(liquid, 1.0, rate=1, volume_fraction=0.5)
    equation = fipy.TransientTerm(0.5) == porex.ExchangeTerm(solid)
    for step in (1, 2):
        liquid.updateOld()
        advance(liquid, solid, equation, 0.25, 3)
        # Each backward Euler step halves the difference.
        assert solid.value - liquid.value == pytest.approx(0.5**step)
        assert solid.value + liquid.value == pytest.approx(1)


def test_solving_the_grains_first_gives_a_warning():
    liquid, solid, equation = batch(fipy.Grid1D(nx=2), value=1.0, rate=1.0)
    solid.equation.solve(dt=1.0)
    with pytest.warns(porex.AccuracyWarning, match="before its liquid"):
        equation.solve(liquid, dt=1.0)


def test_lists_and_arrays_as_coefficients():
    decay = np.array([0.0, 1.0])
    liquid, solid, _ = batch(fipy.Grid1D(nx=2), value=[1, 2], rate=0, volume_fraction=[0.2, 0.6], decay=decay)
    advance(liquid, solid, fipy.TransientTerm() == porex.ExchangeTerm(solid) * np.int64(1), 1.0, 1)
    assert solid.value == pytest.approx([1, 1])


@pytest.mark.parametrize("rate", [np.ones(3), "1 1/s", np.nan])
def test_a_rate_that_fits_no_cell_is_refused(rate):
    with pytest.raises(porex.InputError, match="rate"):
        advance(*batch(fipy.Grid1D(nx=2), rate=rate), 1.0, 1)
