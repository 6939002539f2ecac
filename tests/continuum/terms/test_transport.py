import fipy
import numpy as np
import pytest

import porex_fipy as porex


def tracer(flux, cells=10):
    mesh = fipy.Grid1D(nx=cells, dx=1 / cells)
    liquid = fipy.CellVariable(mesh=mesh)
    ends = porex.FluxInletTerm(flux, mesh.facesLeft, 1.0) + porex.OutletTerm(flux, mesh.facesRight)
    return liquid, fipy.TransientTerm() + porex.DarcyConvectionTerm(flux) + ends


def test_a_flow_that_starts_from_rest_carries_solute():
    flux = fipy.Variable((0.0,))
    liquid, equation = tracer(flux)
    equation.solve(liquid, dt=0.1)
    assert not liquid.value.any()
    flux.value = (1.0,)
    equation.solve(liquid, dt=0.1)
    assert liquid.value == pytest.approx(0.5 ** np.arange(1, 11))


def test_a_reversed_flow_washes_solute_back_out():
    flux = fipy.Variable((1.0,))
    liquid, equation = tracer(flux)
    equation.solve(liquid, dt=1e9)
    flux.value = (-1.0,)
    equation.solve(liquid, dt=0.1)
    assert liquid.value[::-1] == pytest.approx(1 - 0.5 ** np.arange(1, 11))


def test_solute_does_not_pile_up_at_the_outlet():
    liquid, equation = tracer((1.0,))
    equation.solve(liquid, dt=1e9)
    assert liquid.value == pytest.approx(1.0)


@pytest.mark.parametrize("scale", [1e-20, 1e12])
def test_the_stepper_does_not_freeze_slow_kinetics(unit_column, scale):
    pool = {"rate": 5e-6 * 0.4, "initial": scale}
    result = porex.simulate(unit_column({"pools": {"g": pool}}, 20, flow={"rate": 0}, time_step=1))
    assert result.outlet["a"][-1] / scale == pytest.approx(1e-4, rel=1e-3)


@pytest.mark.parametrize(
    "mesh",
    [
        fipy.Tri2D(nx=4, ny=4),
        fipy.CylindricalGrid2D(nr=4, nz=4),
        fipy.Grid3D(dx=[1, 2, 1.0], dy=[1, 3, 1.0], dz=[2, 1, 1.0]),
    ],
    ids=["triangles", "cylindrical", "3D"],
)
def test_third_order_faces_are_exact_for_a_linear_field(mesh):
    slope, flux = np.arange(1.0, mesh.dim + 1), np.linspace(-1, 2, mesh.dim)
    crossing = porex.DarcyConvectionTerm(flux, order=3).face_operator(mesh)
    per_unit = crossing.matrix @ np.ones(mesh.numberOfCells)
    upwind = porex.DarcyConvectionTerm(flux).face_operator(mesh).matrix @ np.ones(mesh.numberOfCells)
    assert per_unit == pytest.approx(upwind)
    assert crossing.matrix @ (slope @ mesh.cellCenters.value) == pytest.approx(
        upwind * (slope @ mesh.faceCenters.value)
    )


def test_periodic_convection_is_the_same_in_every_cell():
    mesh = fipy.PeriodicGrid1D(nx=6)
    matrix = (
        porex.DarcyConvectionTerm(1.0, order=3).cell_operator(fipy.CellVariable(mesh=mesh), None, None).matrix
    )
    stencil = np.array([1 / 2, 1 / 3, 0, 0, 1 / 6, -1])
    assert matrix.toarray() == pytest.approx(np.array([np.roll(stencil, row) for row in range(6)]))


def test_dispersion_equals_fipys_diffusion_on_a_grid():
    mesh = fipy.Grid2D(dx=[1, 2, 1.0], dy=[1, 3.0])
    coefficient = fipy.CellVariable(mesh=mesh, value=np.arange(1.0, 7))
    results = []
    for term in (porex.DispersionTerm(coefficient), fipy.DiffusionTerm(coefficient.harmonicFaceValue)):
        liquid = fipy.CellVariable(mesh=mesh, value=np.arange(6.0) ** 2)
        (fipy.TransientTerm() == 2 * term).solve(liquid, dt=0.3)
        results.append(liquid.value)
    assert results[0] == pytest.approx(results[1])


def test_bad_coefficients_are_named():
    mesh = fipy.Grid2D(nx=2, ny=2)
    with pytest.raises(porex.InputError, match="2 components"):
        porex.OutletTerm((1.0,), mesh.facesRight).face_operator(mesh)
    with pytest.raises(porex.InputError, match="mask over the mesh's faces"):
        porex.OutletTerm((1.0, 0.0), mesh.x > 1).face_operator(mesh)
