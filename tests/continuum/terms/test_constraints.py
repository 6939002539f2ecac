"""Where FiPy's own terms are no reference: exact solutions, and what cannot be honoured."""

import fipy
import numpy as np
import pint
import pytest

import porex_fipy as porex

LINE, Q = fipy.Grid1D(nx=5, dx=0.2), (1.0,)


@pytest.mark.parametrize(("kind", "cells"), [("grid", 4), ("triangle", 4), ("tetra", 2)])
def test_a_linear_field_is_exact_under_constraints_with_a_full_tensor(kind, cells, box_mesh, tmp_path):
    if kind == "grid":
        mesh = fipy.Grid2D(nx=cells, ny=cells, dx=0.25, dy=0.25)
    else:
        box_mesh(kind, cells, 0.2).write(tmp_path / "box.vtu")
        mesh = porex.read_mesh(tmp_path / "box.vtu").fipy
    slope, tensor = np.array([1.0, -2.0, 0.5])[: mesh.dim], np.eye(mesh.dim) + 0.6
    c, left = fipy.CellVariable(mesh=mesh), mesh.exteriorFaces & (mesh.faceCenters[0] < 1e-9)
    c.constrain(slope @ mesh.faceCenters.value, mesh.exteriorFaces & ~left)
    c.faceGrad.constrain(slope[:, None], left)
    porex.DispersionTerm([tensor]).solve(c)
    assert c.value == pytest.approx(slope @ mesh.cellCenters.value, abs=1e-9)


@pytest.mark.parametrize("side", [1, -1], ids=["with the transient", "reversed, with the dispersion"])
def test_third_order_convection_takes_constraints_as_it_takes_the_boundary_terms(side):
    held, free = fipy.CellVariable(mesh=LINE), fipy.CellVariable(mesh=LINE)
    held.constrain(2.0, LINE.facesLeft)
    held.faceGrad.constrain(0.0, LINE.facesRight)
    spread = fipy.TransientTerm() - porex.DispersionTerm(0.1)
    (spread + side * porex.DarcyConvectionTerm((side,), order=3)).solve(held, dt=0.3)
    ends = porex.FixedInletTerm(Q, LINE.facesLeft, 2.0, [0.1]) + porex.OutletTerm(Q, LINE.facesRight)
    (spread + porex.DarcyConvectionTerm(Q, order=3) + ends).solve(free, dt=0.3)
    assert held.value == pytest.approx(free.value, rel=1e-10)


@pytest.mark.parametrize("convection", [porex.DarcyConvectionTerm, fipy.ConvectionTerm, None])
@pytest.mark.parametrize("side", [1, -1])
def test_the_ledger_closes_beside_a_zero_gradient(convection, side):
    c, q = fipy.CellVariable(mesh=LINE, value=1.0), (side * 1.0,)
    c.faceGrad.constrain(0.0, LINE.exteriorFaces)
    outlet = porex.OutletTerm(q, LINE.facesRight)
    carried = outlet + porex.FluxInletTerm(q, LINE.facesLeft) + (convection(q) if convection else 0)
    (fipy.TransientTerm() + side * carried).solve(c, dt=0.5)
    assert outlet.outflow(c) == pytest.approx(c.value[-1])
    assert c.value.mean() + 0.5 * outlet.outflow(c) == pytest.approx(1.0, rel=1e-10)


@pytest.mark.parametrize("convection", [porex.DarcyConvectionTerm, fipy.UpwindConvectionTerm])
@pytest.mark.parametrize("spread", [0, porex.DispersionTerm(0.0)], ids=["no dispersion", "zero"])
def test_steady_sources_may_be_on_the_left_without_dispersion(convection, spread):
    c = fipy.CellVariable(mesh=LINE)
    ends = porex.FluxInletTerm(Q, LINE.facesLeft, 1.0) + porex.OutletTerm(Q, LINE.facesRight)
    source = porex.ExchangeTerm(porex.SolidVariable(c, 0.5, rate=1.0, volume_fraction=0.5))
    (spread + source - fipy.ImplicitSourceTerm(4.0) == convection(Q) + ends).solve(c)
    assert c.value == pytest.approx(0.1 + 0.9 * 0.5 ** np.arange(1, 6))


def test_a_diagonal_per_cell_is_no_tensor_on_a_mesh_of_two_cells():
    mesh = fipy.Grid2D(nx=2, ny=1)
    diagonal = fipy.CellVariable(mesh=mesh, rank=1, value=[[1.0, 3.0], [5.0, 5.0]])
    assert porex.DispersionTerm(diagonal).face_operator(mesh).matrix.max() == pytest.approx(1.5)


def test_coefficients_with_units_are_taken_in_si():
    results = []
    for coefficient in (0.02, fipy.Variable("200 cm**2/s"), pint.Quantity(200, "cm**2/s")):
        c = fipy.CellVariable(mesh=LINE, value=LINE.x)
        (fipy.TransientTerm() == porex.DispersionTerm(coefficient)).solve(c, dt=1.0)
        results.append(c.value)
    assert np.ptp(results, axis=0).max() < 1e-12


@pytest.mark.parametrize("across", [1.0, -1.0])
def test_no_liquid_enters_through_the_seam_of_a_periodic_mesh(across):
    mesh = fipy.PeriodicGrid2DTopBottom(nx=4, ny=3)
    assert porex.ArrivalTime(mesh, (2.0, across), 0.5).exit == pytest.approx((mesh.x.value + 0.5) / 4)
    c = fipy.CellVariable(mesh=mesh, value=1.0)
    assert porex.OutletTerm((2.0, across), mesh.exteriorFaces).outflow(c) == pytest.approx(6.0)


def test_darcys_pressure_gives_the_flux_on_the_boundary_too():
    mesh, drop = fipy.Grid2D(nx=4, ny=2), fipy.Variable(8.0)
    flow = porex.solve_darcy(
        mesh, [np.diag([3.0, 1.0])], mesh.facesLeft, mesh.facesRight, pressure_drop=drop, viscosity=1
    )
    assert flow.rate == pytest.approx(12.0)
    assert flow.pressure.faceGrad.value[0] == pytest.approx(-2.0)


def refused(constrain=lambda c: None, extra=lambda c: 0, **keys):
    c = fipy.CellVariable(mesh=LINE)
    constrain(c)
    equation = fipy.TransientTerm() + porex.DarcyConvectionTerm(Q) + extra(c) == porex.DispersionTerm(0.1)
    equation.solve(c, dt=1.0, **keys)


def held(c):
    c.constrain(1.0, LINE.exteriorFaces)


def outlet(c):
    return porex.OutletTerm(Q, LINE.facesRight)


def exchange(c, **keys):
    return porex.ExchangeTerm(porex.SolidVariable(c, rate=1.0, volume_fraction=0.5, **keys))


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (lambda: refused(lambda c: c.constrain(1.0, LINE.faceCenters[0] < 0.3)), "between two cells"),
        (lambda: refused(lambda c: c.faceGrad.constrain(0.0)), "between two cells"),
        (lambda: refused(held, outlet), "a value on faces of the OutletTerm"),
        (lambda: refused(held, lambda c: porex.FluxInletTerm(Q, LINE.facesLeft, 1.0)), "FluxInletTerm"),
        (lambda: refused(held, lambda c: porex.FixedInletTerm(Q, LINE.facesLeft, 2, 0.1)), "FixedInletTerm"),
        (lambda: refused(lambda c: c.faceGrad.constrain([1.0], LINE.facesRight), outlet), "other than zero"),
        (lambda: refused(extra=outlet, boundaryConditions=fipy.FixedValue(LINE.facesRight, 0)), "OutletTerm"),
        (
            lambda: refused(boundaryConditions=fipy.NthOrderBoundaryCondition(LINE.facesLeft, 0, 2)),
            "NthOrder",
        ),
        (lambda: refused(extra=lambda c: -outlet(c)), "same side"),
        (lambda: refused(extra=exchange), "wrong sign"),
        (lambda: refused(extra=lambda c: -exchange(c, wetted=c.faceValue)), "wetted"),
        (lambda: refused(extra=lambda c: porex.DarcyConvectionTerm(Q, c)), "var="),
        (lambda: porex.DispersionTerm(1.0, coeff=2.0), "once"),
        (lambda: porex.ExchangeTerm(LINE.x), "needs a SolidVariable"),
        (lambda: porex.DispersionTerm(1.0).solve(fipy.CellVariable(mesh=LINE, elementshape=(2,))), "scalar"),
    ],
)
def test_what_cannot_be_honoured_is_an_error(script, cause):
    with pytest.raises(porex.InputError, match=cause):
        script()
