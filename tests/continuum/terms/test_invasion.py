import fipy
import numpy as np
import pytest

import porex_fipy as porex


@pytest.mark.parametrize(
    ("mesh", "flux", "distance"),
    [
        (fipy.Grid1D(dx=[1, 3, 2.0]), (2.0,), lambda m: m.x),
        (fipy.Grid2D(nx=3, ny=4), (0.0, -2.0), lambda m: 4 - m.y),
        (fipy.Grid3D(nx=2, ny=2, nz=5), (0.0, 0.0, 2.0), lambda m: m.z),
        (fipy.CylindricalGrid2D(nr=3, nz=4), (0.0, 2.0), lambda m: m.y),
    ],
    ids=["1D", "2D", "3D", "cylindrical"],
)
def test_uniform_flow_arrives_after_distance_over_speed(mesh, flux, distance):
    assert porex.ArrivalTime(mesh, flux, 0.5).value == pytest.approx(distance(mesh).value / 4)


def test_flow_that_wraps_round_a_periodic_mesh():
    mesh = fipy.PeriodicGrid2DTopBottom(nx=4, ny=3)
    assert porex.ArrivalTime(mesh, (2.0, 1.0), 0.5).exit == pytest.approx((mesh.x.value + 0.5) / 4)


def test_radial_flow_fills_the_volume_behind_it():
    mesh = fipy.CylindricalGrid1D(nr=8, dr=0.5, origin=(1.0,))
    flux = fipy.FaceVariable(mesh=mesh, rank=1, value=3 / mesh.faceCenters.value)
    outer = mesh.x.value + 0.25
    assert porex.ArrivalTime(mesh, flux, 0.4).exit == pytest.approx(0.4 * (outer**2 - 1) / 6)


def test_layers_have_their_own_times_and_a_stagnant_one_stays_dry():
    mesh = fipy.Grid2D(nx=3, ny=3)
    flux = fipy.FaceVariable(mesh=mesh, rank=1, value=0.0)
    flux[0] = np.floor(mesh.faceCenters.value[1])
    porosity = fipy.CellVariable(mesh=mesh, value=np.repeat([0.5, 0.2, 0.8], 3))
    arrival = porex.ArrivalTime(mesh, flux, porosity)
    assert arrival.value.reshape(3, 3) == pytest.approx(np.outer([np.inf, 0.2, 0.4], [0.5, 1.5, 2.5]))
    front = porex.Invasion(arrival)
    front.advance(1e3)
    front.advance(1.0)
    assert front.value.tolist() == [0] * 3 + [1] * 6


def test_the_switch_is_the_wetted_share_of_cell_and_step():
    front = porex.Invasion(porex.ArrivalTime(fipy.Grid1D(nx=4), 1.0, 1.0))
    front.advance(0.5)
    assert front.value == pytest.approx([0.25, 0, 0, 0])
    front.advance(1.0, relative_flow=2.0)
    assert front.value == pytest.approx([1.875 / 2, 1 / 2, 0.125 / 2, 0])
    front.advance(9.0, relative_flow=0.0)
    assert front.value == pytest.approx([1, 1, 0.5, 0])


def test_any_cell_variable_can_give_the_arrival_time():
    mesh = fipy.Grid1D(nx=3)
    front = porex.Invasion(mesh.x)
    front.advance(2.0)
    assert front.value == pytest.approx([0.75, 0.25, 0])


def test_a_bed_at_rest_has_no_arrival_time():
    with pytest.raises(porex.InputError, match="no liquid enters"):
        porex.ArrivalTime(fipy.Grid1D(nx=3), 0.0, 0.5)
