import math

import fipy
import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay

from porex_fipy import AccuracyWarning, ArrivalTime, InputError, read_mesh, solve_darcy
from porex_fipy.solvers.darcy.bed import prepare_bed

SQUARE = {"size": [1, 1], "cells": [10, 10]}
LEFT = {"left": {"x": [0, 0.5]}}
RANDOM = {"median": 1e-12, "log_std": 3, "correlation_length": 0.1}


def assert_balanced(bed):
    faces, flows = bed.mesh.faces, bed.unit_flows
    assert (np.abs(faces.divergence @ flows) <= 1e-14 * faces.around(np.abs(flows))).all()
    assert flows[bed.outlet].sum() * bed.mesh.extrusion == pytest.approx(1, rel=1e-12)
    assert not flows[~faces.interior & ~bed.inlet & ~bed.outlet].any()


@pytest.mark.parametrize("skew", [0.03, 0.25])
def test_a_uniform_bed_gives_darcy_s_flow(cell_kind, skew, mesh_file, mesh_case):
    bed = prepare_bed(mesh_case(mesh_file(cell_kind, skew=skew)))
    assert bed.flow.at(0) == pytest.approx(1, rel=1e-9)
    assert bed.unit_flows == pytest.approx(bed.mesh.faces.area_vectors[0], abs=1e-10)
    assert bed.pressure * 1e-12 == pytest.approx(1 - bed.mesh.centres[0])
    assert_balanced(bed)


@pytest.mark.parametrize("skew", [0.03, 0.25])
@pytest.mark.parametrize("contrast", [100, 1e-10])
def test_layers_in_series_give_the_harmonic_mean(cell_kind, skew, contrast, mesh_file, mesh_case):
    layers = {"left": 1e-12 * contrast, "default": 1e-12}
    bed = prepare_bed(mesh_case(mesh_file(cell_kind, skew=skew), regions=LEFT, permeability=layers))
    assert bed.flow.at(0) * (1 + 1 / contrast) / 2 == pytest.approx(1, rel=1e-7)
    assert_balanced(bed)


def test_parallel_layers_give_the_arithmetic_mean(cell_kind, mesh_file, mesh_case):
    keys = {"regions": LEFT, "permeability": {"left": 9e-12, "default": 1e-12}}
    case = mesh_case(mesh_file(cell_kind, skew=0.25), flow={"inlet": "YMAX", "outlet": "ymin"}, **keys)
    assert prepare_bed(case).flow.at(0) == pytest.approx(5, rel=1e-9)


def test_multigrid_keeps_its_accuracy_across_twelve_decades(mesh_case):
    layers = np.repeat([1e-6, 1e-18, 1e-6, 1e-17, 1e-7], 4)
    bed = prepare_bed(mesh_case({"size": [1, 1, 1], "cells": [20] * 3}, permeability=np.tile(layers, 400)))
    assert bed.flow.at(0) * np.mean(1e-12 / layers) == pytest.approx(1, rel=1e-7)
    assert_balanced(bed)


@pytest.mark.parametrize("shape", ["axisymmetric", "round"])
def test_a_cylinder_gives_darcy_s_flow(shape, mesh_case):
    bed = prepare_bed(mesh_case({"shape": shape, "length": 1, "diameter": 2, "cells": [8, 16]}))
    assert bed.flow.at(0) == pytest.approx(math.pi, rel=1e-8)
    fluxes = bed.mesh.faces.cell_fluxes(bed.unit_flows) * math.pi
    assert np.abs(fluxes[-1] - 1).max() < 1e-7
    assert np.abs(fluxes[:-1]).max() < 1e-7
    assert_balanced(bed)


@pytest.mark.parametrize("kind", ["triangle", "quad", "mixed2d"])
def test_an_imported_mesh_can_be_axisymmetric(kind, mesh_file, mesh_case):
    bed = prepare_bed(mesh_case(mesh_file(kind, skew=0.25), axisymmetric=True))
    assert (bed.flow.at(0), bed.mesh.volumes.sum()) == pytest.approx((math.pi, math.pi), rel=1e-9)


@pytest.mark.parametrize("skew", [0.03, 0.25])
def test_radial_flow_converges_to_thiem_s_formula(skew, box_mesh, mesh_case, tmp_path):
    errors = []
    for cells in (8, 16):
        mesh = box_mesh("mixed2d", cells, skew)
        mesh.points[:, 0] += 0.5
        mesh.write(path := tmp_path / f"{cells}.vtu")
        bed = prepare_bed(mesh_case(path, flow={"inlet": "xmin", "outlet": "xmax"}, axisymmetric=True))
        errors.append(abs(bed.flow.at(0) * math.log(3) / (2 * math.pi) - 1))
    assert errors[1] < min(errors[0] / 3, 1e-3)


def test_both_forms_of_a_tapered_basket_converge_to_one_flow(mesh_case):
    def flow(shape, cells):
        grid = {"shape": shape, "length": 1, "diameter": [4, 3], "cells": [cells, cells]}
        return prepare_bed(mesh_case(grid)).flow.at(0)

    fine = flow("axisymmetric", 100)
    assert fine < math.pi * 2 * 1.5  # slices in series, which neglect radial resistance
    coarser, finer = (abs(flow("round", cells) / fine - 1) for cells in (10, 20))
    assert finer < min(coarser / 2, 2e-3)


@pytest.mark.parametrize(("off_diagonal", "tolerance"), [(0.5, 0.005), (0.8, 0.02)])
def test_an_oblique_tensor(off_diagonal, tolerance, mesh_case):
    """By duality the flows across a square along x and along y multiply to det k. Here they are equal."""
    tensor = 1e-12 * np.array([[1, off_diagonal], [off_diagonal, 1]])
    bed = prepare_bed(mesh_case({"size": [1, 1], "cells": [40, 40]}, permeability=tensor))
    assert bed.flow.at(0) == pytest.approx(math.sqrt(1 - off_diagonal**2), rel=tolerance)


def test_flat_slivers_stay_within_wiener_s_bounds(box_mesh, mesh_case, tmp_path):
    points = box_mesh("hexahedron", 5, 0.35).points
    cells = Delaunay(points).simplices
    cells = cells[np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 1e-14]
    meshio.Mesh(points * [1, 1, 0.01], [("tetra", cells)]).write(tmp_path / "m.vtu")
    bed = prepare_bed(mesh_case(tmp_path / "m.vtu", permeability=RANDOM))
    relative, shares = bed.permeability / 1e-12, bed.mesh.volumes / 0.01
    assert 1 / (shares @ (1 / relative)) < bed.flow.at(0) / 0.01 < shares @ relative
    assert_balanced(bed)


def test_solid_cells_in_any_mesh(cell_kind, mesh_file, mesh_case):
    keys = {"regions": LEFT, "porosity": {"left": 0, "default": 0.4}}
    for skew in (0.03, 0.25):
        bed = prepare_bed(
            mesh_case(mesh_file(cell_kind, skew=skew), {"inlet": "ymin", "outlet": "ymax"}, **keys)
        )
        assert bed.flow.at(0) == pytest.approx(0.5, rel=1e-9)
        assert not bed.mesh.faces.around(np.abs(bed.unit_flows))[bed.mesh.regions["left"]].any()
        assert bed.porosity.min() > 0


@pytest.mark.parametrize("tensor", [np.eye(2), [[1, 0.3], [0.3, 1]], [[1, 0.8], [0.8, 1]]])
def test_dead_ends_and_islands_have_exactly_no_flow(tensor, mesh_case):
    plan = ["........", "........", "###o####", "o#ooo#o#", "o#ooo#o#"]
    cells = np.array([list(row) for row in plan]).ravel()
    permeability = (cells != "#")[:, None, None] * np.array(tensor) * 1e-12
    bed = prepare_bed(mesh_case({"size": [1, 1], "cells": [8, 5]}, permeability=permeability))
    assert list(bed.mesh.faces.around(np.abs(bed.unit_flows)) > 0) == list(cells == ".")
    assert_balanced(bed)


def test_every_drive_gives_the_same_flow(mesh_case):
    for drive in ({}, {"rate": 3}, {"darcy_flux": 1}):
        for bed in ({"mesh": SQUARE, "thickness": 3}, {"mesh": {"size": 1, "cells": 1}, "area": 3}):
            assert prepare_bed(mesh_case(flow=drive, **bed)).flow.at(0) == pytest.approx(3)
    bed = prepare_bed(mesh_case(SQUARE, flow={"rate": 3}, permeability=None))
    assert bed.pressure is None
    assert bed.permeability is None
    assert_balanced(bed)


def test_openings_by_shape_and_by_list(mesh_case):
    spout = {"Inlet": {"x": [0, 0], "y": [0.4, 0.6]}}
    bed = prepare_bed(mesh_case(SQUARE, flow={"outlet": ["ymin", "ymax"]}, boundaries=spout))
    assert bed.inlet.sum() == 2
    assert bed.unit_flows[bed.mesh.boundaries["ymax"]].sum() == pytest.approx(0.5)


def test_a_curved_side_gives_a_warning(mesh_case):
    with pytest.warns(AccuracyWarning, match="no flat side at xmax"):
        prepare_bed(
            mesh_case(
                {"shape": "round", "length": 1, "diameter": 1, "cells": [3, 3]},
                {"outlet": "xmax", "inlet": "zmin"},
            )
        )


@pytest.mark.parametrize(
    ("flow", "bed", "message"),
    [
        ({"inlet": "top"}, {}, 'flow.inlet: the mesh has no boundary "top". It has: xmin, xmax, ymin, ymax'),
        ({"inlet": "xmax"}, {}, "share 10 faces"),
        ({"inlet": []}, {}, "name of a boundary"),
        ({}, {"regions": {"wall": {"x": [0.4, 0.5]}}}, "no path .* the inlet reaches 40 of 100 cells"),
        ({}, {"regions": {"wall": {"x": [0, 0.1]}}}, "the inlet touches no permeable cell"),
    ],
)
def test_a_flow_that_cannot_be(flow, bed, message, mesh_case):
    walled = {"permeability": {"wall": 0, "default": 1}} if bed else {}
    with pytest.raises(InputError, match=message):
        prepare_bed(mesh_case(SQUARE, flow=flow, **bed, **walled))


def test_a_fit_reuses_the_flow_until_it_changes(mesh_case, tmp_path):
    np.save(tmp_path / "k.npy", np.full(100, 1e-12))
    case = mesh_case(SQUARE, permeability={"file": tmp_path / "k.npy"})
    first = prepare_bed(case)
    again = prepare_bed(case.changed({"bed.porosity": 0.3, "flow.viscosity": 2e-3}))
    assert again.unit_flows is first.unit_flows
    assert (again.flow.at(0), again.porosity[0]) == pytest.approx((0.5, 0.3))
    np.save(tmp_path / "k.npy", np.full(100, 2e-12, dtype="f4"))
    assert prepare_bed(case).flow.at(0) == pytest.approx(2)


def test_the_flow_feeds_the_terms_of_a_fipy_script(mesh_file):
    mesh = read_mesh(mesh_file("quad"))
    ends = mesh.boundaries["xmin"], mesh.boundaries["xmax"]
    flow = solve_darcy(mesh.fipy, 1e-12, *ends, rate=2.0)
    assert flow.pressure.value == pytest.approx(2e9 * (1 - mesh.centres[0]))
    assert ArrivalTime(mesh.fipy, flow.flows, 0.4).value == pytest.approx(0.2 * mesh.centres[0])
    grid = fipy.CylindricalGrid2D(nr=4, nz=2)
    permeability = fipy.CellVariable(mesh=grid, value=3e-3)
    assert solve_darcy(
        grid, permeability, grid.facesTop, grid.facesBottom, pressure_drop=1
    ).rate == pytest.approx(12)


def test_the_user_s_own_flows(mesh_case, tmp_path):
    solved = prepare_bed(mesh_case(SQUARE, permeability=RANDOM, thickness=2))
    np.savetxt(tmp_path / "q.txt", solved.unit_flows * 2 * 7, "%.4e")
    bed = prepare_bed(
        mesh_case(SQUARE, {"face_flows": {"file": tmp_path / "q.txt", "unit": "L/s"}}, thickness=2)
    )
    assert bed.flow.at(0) == pytest.approx(7e-3, rel=1e-4)
    assert bed.unit_flows == pytest.approx(solved.unit_flows, abs=1e-4)
    assert_balanced(bed)
    grid = fipy.Grid2D(nx=3, ny=2)
    flux = fipy.FaceVariable(mesh=grid, rank=1, value=[[1.0], [2.0]])
    assert prepare_bed(mesh_case(grid, {"face_flows": flux}, thickness=2)).flow.at(0) == pytest.approx(16)
    assert prepare_bed(mesh_case(grid, {"face_flows": flux, "rate": 5})).flow.at(0) == 5


@pytest.mark.parametrize(
    ("flows", "porosity", "message"),
    [
        ([-1, 1, 0.9, 0.9], 0.4, "do not balance: in cell 2"),
        ([-1, 1, 1], 0.4, "3 values, but the mesh has 4 faces"),
        ([0, 0, 0, 0], 0.4, "no liquid enters"),
        ([-1, 1, 1, 1], [0.4, 0, 0.4], "cell 2, whose porosity is zero"),
    ],
)
def test_bad_flows_of_the_user_s_own(flows, porosity, message, mesh_case):
    with pytest.raises(InputError, match=f"flow.face_flows: .*{message}"):
        prepare_bed(mesh_case({"size": 1, "cells": 3}, {"face_flows": flows}, porosity=porosity))


@pytest.mark.shared_data
def test_spe10_lies_within_the_bounds_of_cardwell_and_parsons(shared_data, mesh_case):
    case = mesh_case(
        {"size": ["1200 ft", "2200 ft", "4 ft"], "cells": [60, 220, 2]},
        porosity={"file": shared_data / "fields/spe10_porosity.txt"},
        permeability={"file": shared_data / "fields/spe10_permx_mD.txt", "unit": "mD"},
    )
    bed = prepare_bed(case)
    cells, mean = bed.permeability.reshape(-1, 60) / 1e-12, bed.flow.at(0) * 365.76 / (670.56 * 1.2192)
    assert np.mean(1 / np.mean(1 / cells, axis=1)) < mean < 1 / np.mean(1 / cells.mean(0))
    assert_balanced(bed)
