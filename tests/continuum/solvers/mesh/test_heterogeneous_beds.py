import fipy
import numpy as np
import pytest

from porex_fipy import Case, InputError, exact, simulate

pytestmark = pytest.mark.filterwarnings("error")


def bounded_and_conservative(result, highest=1.0):
    assert result.mass_balance_error < 1e-9
    for values in (result.outlet["a"], result.fields["a"]):
        assert values.min() >= 0 and 0 < values.max() <= highest * (1 + 1e-9)


def test_parallel_layers_add_up_by_their_flux(mesh_case):
    pool = {"rate": 2.0, "initial": 1}
    layers = {"regions": {"fast": {"y": [0, 0.25]}}, "permeability": {"default": 1e-12, "fast": 5e-12}}
    case = mesh_case(
        {"size": [1, 1], "cells": [96, 4]},
        {"start": "dry"},
        {"pools": {"g": pool}},
        {"duration": 2},
        **layers,
    )
    result = simulate(case)
    times = np.concatenate([np.linspace(0.09, 0.39, 60), np.linspace(0.44, 2, 100)])
    fast, slow = (exact.plug_flow(1, times, darcy_flux=flux, porosity=0.4, **pool) for flux in (5, 1))
    dripping = 1.25 + 0.75 * (times > 0.4)
    assert result.concentration("a", times) == pytest.approx(
        (1.25 * fast + 0.75 * slow) / dripping, abs=0.004
    )
    assert result.volume_at([0.07, 0.3, 2]) == pytest.approx([0, 1.25 * 0.22, 1.25 * 1.92 + 0.75 * 1.6])
    bounded_and_conservative(result)


def test_a_plume_at_45_degrees_has_the_right_covariance():
    mesh = fipy.Grid2D(nx=80, ny=80, dx=1 / 80, dy=1 / 80)
    places = mesh.cellCenters.value
    flux = fipy.FaceVariable(mesh=mesh, rank=1, value=np.full((2, 1), 0.4 / np.sqrt(2)))
    blob = np.exp(-((places - 0.25) ** 2).sum(0) / (2 * 0.03**2))
    # Grains that keep nothing back put the blob into the liquid at once.
    pool = {"rate": "instant", "partition": 1e-6, "initial": blob}
    solute = {"dispersivity": 0.01, "transverse_dispersivity": 0.001, "pools": {"g": pool}}
    result = simulate(
        Case(
            bed={"mesh": mesh, "porosity": 0.4},
            flow={"face_flows": flux},
            solutes={"a": solute},
            run={"duration": 0.5},
        )
    )
    plume = result.fields["a"][-1]
    turned = np.array([[1, 1], [1, -1]]) / np.sqrt(2) @ places
    growth = np.cov(turned, aweights=plume, bias=True) - 0.03**2 * np.eye(2)
    assert np.diag(growth) == pytest.approx([0.01, 0.001], rel=0.05)
    assert abs(growth[0, 1]) < 1e-5
    assert np.average(turned[0], weights=plume) == pytest.approx(0.5 + 0.25 * np.sqrt(2), rel=1e-3)
    assert result.mass_balance_error < 1e-9 and plume.min() >= 0


def test_a_front_without_dispersion_stays_a_few_cells_wide(mesh_case):
    result = simulate(
        mesh_case({"size": [1, 1], "cells": [100, 2]}, solute={"inlet": 1}, run={"duration": 0.3})
    )
    profile = result.fields["a"][-1][:100]
    assert ((profile > 0.1) & (profile < 0.9)).sum() <= 6  # upwind steps would give more than 20
    assert profile.mean() == pytest.approx(0.75)
    bounded_and_conservative(result)


def test_tiny_cells_do_not_set_the_step(mesh_case):
    widths = np.full(30, 1 / 30)
    steps = []
    for dx in (widths, np.insert(widths, [7, 7, 20], 1e-7)):
        mesh = fipy.Grid2D(dx=dx, dy=[0.5, 0.5])
        result = simulate(
            mesh_case(mesh, {"start": "dry"}, {"dispersion": 1e-4, "pools": {"g": {"rate": 1, "initial": 1}}})
        )
        expected = exact.plug_flow(1, 1, darcy_flux=1, porosity=0.4, rate=1, initial=1)
        assert result.outlet["a"][-1] == pytest.approx(expected, rel=0.01)
        steps.append(result.numerics["a"].steps)
    assert steps[1] < 1.5 * steps[0]


def test_tetrahedra_settle_into_long_steps(mesh_case, mesh_file):
    """Third-order convection by the nearest neighbours alone keeps oscillating on tetrahedra."""
    solute = {"pools": {"g": {"rate": 0.1, "initial": 1}}}
    assert (
        simulate(mesh_case(mesh_file("tetra", 8, 0.2), solute=solute, run={"duration": 12}))
        .numerics["a"]
        .steps
        < 120
    )


@pytest.mark.parametrize("start", ["wet", "dry"])
@pytest.mark.parametrize("blocked_by", ["porosity", "permeability"])
def test_a_blocked_half_keeps_its_solute(mesh_case, start, blocked_by):
    bed = {
        "regions": {"dead": {"y": [0, 0.5]}},
        blocked_by: {"default": {"porosity": 0.4}.get(blocked_by, 1e-12), "dead": 0},
    }
    solute = {"pools": {"g": {"rate": 20, "initial": 1, "volume_fraction": 0.6}}}
    result = simulate(
        mesh_case({"size": [1, 1], "cells": [12, 4]}, {"start": start}, solute, {"duration": 4}, **bed)
    )
    assert result.ledgers["a"].left == pytest.approx(0.3, rel=1e-3)
    bounded_and_conservative(result)
    if (start, blocked_by) == ("dry", "permeability"):
        assert result.evenness["a"] == pytest.approx(0.5, abs=1e-3)
        assert (result.fields["a.g"][-1][:24] == 1).all()


def test_observation_points(mesh_case, mesh_file):
    pool = {"rate": 1, "initial": 1}
    run = {"duration": 2, "points": {"well": ["43 cm", "61 cm"]}}
    case = mesh_case(mesh_file("triangle", 16, 0.2), {"start": "dry"}, {"pools": {"g": pool}}, run)
    times = np.array([0.1, 0.3, 1, 2])
    expected = exact.plug_flow(0.43, times, darcy_flux=1, porosity=0.4, **pool)
    assert simulate(case).concentration("a", times, "well") == pytest.approx(expected, abs=0.004)
    with pytest.raises(InputError, match=r"run\.points\.well: the point .* lies outside"):
        simulate(case.changed({"run.points.well": [2, 0]}))
    with pytest.raises(InputError, match="is for a column"):
        case.changed({"run.cells": 10})


@pytest.mark.shared_data
def test_published_meshes_run(mesh_case, shared_data, coarse_on_purpose):
    files = sorted((shared_data / "meshes").iterdir())
    assert len(files) >= 10
    for file in files:
        at_rest = simulate(mesh_case(file, {"rate": 0}))._geometry
        solute = {"dispersivity": 0.01 * at_rest.length, "pools": {"g": {"rate": 1, "initial": 1}}}
        flow = {"rate": at_rest.pore_volume, "start": "dry"}
        result = simulate(mesh_case(file, flow, solute, {"duration": 3, "tolerance": 0.01}))
        bounded_and_conservative(result)
        assert result.ledgers["a"].left > 0.1 * result.ledgers["a"].initial, file.name


@pytest.mark.shared_data
def test_spe10_runs_bounded_and_conservative(shared_data):
    bed = {
        "mesh": {"size": [365.76, 670.56, 1.2192], "cells": [60, 220, 2]},
        "porosity": {"file": shared_data / "fields/spe10_porosity.txt"},
        "permeability": {"file": shared_data / "fields/spe10_permx_mD.txt", "unit": "mD"},
    }
    solute = {"inlet": 1, "dispersivity": 1, "transverse_dispersivity": 0.1, "pools": {"g": {"rate": 0.1}}}
    flow = {"rate": 5e4, "inlet": "ymin", "outlet": "ymax", "start": "dry"}
    result = simulate(Case(bed=bed, flow=flow, solutes={"a": solute}, run={"duration": 2, "tolerance": 0.01}))
    bounded_and_conservative(result)
    assert result.numerics["a"].steps < 300
