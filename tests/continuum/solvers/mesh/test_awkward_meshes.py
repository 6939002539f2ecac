import fipy
import numpy as np
import pytest

from porex_fipy import AccuracyWarning, Case, exact, simulate
from porex_fipy.report.maps import slices_of
from porex_fipy.solvers.mesh import linear

pytestmark = pytest.mark.filterwarnings("error")

POOL = {"rate": 1, "initial": 1}
DISPERSING = {"dispersivity": 0.02, "transverse_dispersivity": 0.002, "pools": {"g": POOL}}
RANDOM = {"median": 1e-12, "log_std": 2, "correlation_length": 0.2, "seed": 1}


@pytest.fixture
def flat_tetrahedra(box_mesh, mesh_case, tmp_path):
    def build(aspect):
        mesh = box_mesh("tetra", 4, 0.25)
        mesh.points[:, 2] /= aspect
        mesh.write(tmp_path / "flat.vtu")
        return mesh_case(tmp_path / "flat.vtu", solute=DISPERSING, run={"duration": 2})

    return build


def test_flat_tetrahedra_follow_the_column_in_few_steps(flat_tetrahedra, unit_column):
    result, times = simulate(flat_tetrahedra(30)), np.linspace(0.55, 2, 30)
    column = simulate(unit_column(DISPERSING, 2, flow={"rate": 1}))
    assert result.concentration("a", times) == pytest.approx(column.concentration("a", times), abs=0.004)
    assert result.numerics["a"].steps < 80


def test_tetrahedra_too_flat_for_dispersion_are_reported(flat_tetrahedra):
    with pytest.warns(AccuracyWarning, match="very slanted"):
        result = simulate(flat_tetrahedra(1000))
    assert result.numerics["a"].steps < 500  # an explicit method would need 100 000
    assert result.mass_balance_error < 1e-9


@pytest.mark.parametrize("kind", ["grid", "triangle", "tetra"])
def test_a_dispersivity_of_many_cells_does_not_set_the_step(mesh_case, mesh_file, kind):
    meshes = {"grid": {"size": [1, 1], "cells": [24, 24]}}
    mesh = meshes.get(kind) or mesh_file(kind, 4 if kind == "tetra" else 12, 0.25)
    flow, solute = {"darcy_flux": 1, "outlet": "ymax"}, {"inlet": 1, "dispersivity": 3}
    result = simulate(mesh_case(mesh, flow, solute, {"duration": 10}, permeability=RANDOM))
    assert result.numerics["a"].steps < 100 and result.mass_balance_error < 1e-9
    assert result.fields["a"].min() >= 0 and result.fields["a"].max() <= 1


@pytest.fixture
def eddy():
    """A stream through the unit square, with closed streamlines in its middle."""
    mesh = fipy.Grid2D(nx=10, ny=10, dx=0.1, dy=0.1)
    (x, y), (start, end) = mesh.vertexCoords, mesh.faceVertexIDs
    stream = y + 3 * (np.sin(np.pi * x) * np.sin(np.pi * y)) ** 2
    across, up = np.array(mesh.faceNormals)
    flows = (stream[end] - stream[start]) * np.sign(across * (y[end] - y[start]) - up * (x[end] - x[start]))
    return Case(
        bed={"mesh": mesh, "porosity": 0.4},
        flow={"face_flows": flows},
        solutes={"a": {"inlet": 1, "dispersion": 0.01}},
        run={"duration": 50, "fractions": 7},
    )


def test_an_eddy_fills_with_the_inlets_liquid(eddy):
    result = simulate(eddy)
    assert result.fields["a"][-1] == pytest.approx(1, abs=1e-3)
    assert result.fractions["a"] @ np.diff(result.fraction_edges) == pytest.approx(50 - 0.4, rel=1e-5)
    assert result.numerics["a"].steps < 150 and result.mass_balance_error < 1e-9


def test_a_solve_that_fails_is_reported(eddy, monkeypatch):
    monkeypatch.setattr(linear, "bicgstab", lambda *given: (np.nan * given[3], False))
    with pytest.warns(AccuracyWarning, match="did not converge"):
        assert simulate(eddy.changed({"run.time_step": 25})).mass_balance_error < 1e-9


@pytest.mark.parametrize(("inlet", "outlet"), [("xmax", "xmin"), ("ymin", "ymax"), ("zmax", "zmin")])
def test_sections_and_pictures_follow_the_flow(mesh_case, inlet, outlet):
    along = np.array([axis == inlet[0] for axis in "xyz"])
    grid = {"size": np.where(along, 1, 3).tolist(), "cells": np.where(along, 24, 1).tolist()}
    flow, run = {"inlet": inlet, "outlet": outlet, "start": "dry"}, {"duration": 1, "sections": [0.25]}
    result = simulate(mesh_case(grid, flow, {"pools": {"g": POOL}}, run | {"tolerance": 0.005}))
    expected = exact.plug_flow(0.25, 1, darcy_flux=1, porosity=0.4, **POOL)
    assert result.concentration("a", 1, 0) == pytest.approx(expected, rel=0.01)
    assert result._geometry.length == pytest.approx(1)
    lengthwise, crosswise = slices_of(result._geometry.bed, None)
    assert inlet[0] in lengthwise.names and inlet[0] not in crosswise.names
