import math
import pickle

import fipy
import meshio
import numpy as np
import pytest

from porex_fipy import InputError, read_mesh
from porex_fipy.meshes.assembly import assemble, right_way_round
from porex_fipy.solvers.darcy.bed import prepare_bed
from porex_fipy.terms.faces import Faces


def test_cells_close_and_fill_the_box(cell_kind, mesh_file):
    mesh = read_mesh(mesh_file(cell_kind, skew=0.25))
    faces = mesh.faces
    assert mesh.volumes.sum() == pytest.approx(1, rel=1e-13)
    assert mesh.centres @ mesh.volumes == pytest.approx(0.5, rel=1e-13)
    assert np.abs(faces.divergence @ faces.area_vectors.T).max() < 1e-15
    assert faces.areas[~faces.interior].sum() == pytest.approx(2 * faces.dim)
    assert faces.areas[mesh.boundaries["ymax"]].sum() == pytest.approx(1)


def test_a_pyramid_has_its_centroid_at_a_quarter_of_its_height():
    points = np.array([[0, 0, 0], [2, 0, 0], [2, 2, 0], [0, 2, 0], [1, 1, 3.0]])
    mesh = assemble(points, [("pyramid", np.arange(5)[None])])
    assert mesh.cellVolumes == pytest.approx([4])
    assert mesh.cellCenters.value[:, 0] == pytest.approx([1, 1, 0.75])


def test_a_warped_hexahedron_has_its_trilinear_volume():
    points = np.array([[x, y, z] for z in (0, 1.0) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]])
    points[6, 2] = 1.8
    assert assemble(points, [("hexahedron", np.arange(8)[None])]).cellVolumes == pytest.approx([1 + 0.8 / 4])


def test_a_concave_cell_keeps_its_area():
    points = np.array([[0, 0], [4, 0], [0.3, 0.3], [0, 4], [4, 4.0]])
    mesh = assemble(points, right_way_round(points, [("quad", np.array([[0, 1, 2, 3], [1, 4, 3, 2]]))]))
    assert mesh.cellVolumes == pytest.approx([1.2, 14.8])


def test_map_coordinates_cost_no_accuracy(box_mesh, mesh_case, tmp_path):
    mesh = box_mesh("tetra", 3, 0.2)
    mesh.points += [5e5, 6e6, 100]
    mesh.write(tmp_path / "site.vtu")
    assert prepare_bed(mesh_case(tmp_path / "site.vtu")).flow.at(0) == pytest.approx(1, rel=1e-7)


def test_fipy_s_own_terms_work_on_an_imported_mesh(mesh_file):
    mesh = read_mesh(mesh_file("hexahedron")).fipy
    for copy in (mesh, pickle.loads(pickle.dumps(mesh))):
        value = fipy.CellVariable(mesh=copy)
        value.constrain(1.0, copy.facesLeft)
        value.constrain(0.0, copy.facesRight)
        fipy.DiffusionTerm().solve(value, solver=fipy.LinearLUSolver())
        assert value.value == pytest.approx(1 - copy.x.value)


@pytest.mark.parametrize("shape", ["axisymmetric", "round"])
def test_a_tapered_basket_has_the_volume_of_its_cone(shape, mesh_case):
    grid = {"shape": shape, "length": "12 mm", "diameter": ["58 mm", "46 mm"], "cells": [4, 3]}
    bed = prepare_bed(mesh_case(grid))
    assert bed.mesh.volumes.sum() == pytest.approx(
        math.pi * 0.012 * (0.029**2 + 0.029 * 0.023 + 0.023**2) / 3
    )
    assert bed.mesh.faces.areas[bed.inlet].sum() * bed.mesh.extrusion == pytest.approx(math.pi * 0.029**2)


FIPY_MESHES = {
    "1D": (lambda: fipy.Grid1D(dx=[0.2, 0.8]), 1),
    "3D": (lambda: fipy.Grid3D(nx=2, ny=3, nz=2, dx=0.5), 6),
    "uneven": (lambda: fipy.Grid3D(dx=[0.3, 0.7], dy=[1, 2], dz=[0.5, 1.5]), 6),
    "cylinder": (lambda: fipy.CylindricalGrid2D(nr=2, nz=4, dz=0.25), 4 * math.pi),
    "annulus": (lambda: fipy.CylindricalGrid2D(dr=[1, 2], dz=[0.4, 0.6], origin=((1,), (0,))), 15 * math.pi),
    "periodic": (lambda: fipy.PeriodicGrid2DTopBottom(nx=4, ny=3, dx=0.25), 3),
    "extruded": (lambda: fipy.Tri2D(nx=2, ny=2, dx=0.5).extrude(layers=2), 4),
    "joined": (
        lambda: fipy.Grid2D(nx=1, ny=2, dx=0.5) + (fipy.Tri2D(ny=2, dx=0.5) + np.array([[0.5], [0]])),
        2,
    ),
}


@pytest.mark.parametrize("name", FIPY_MESHES)
def test_any_fipy_mesh_is_a_bed(name, mesh_case):
    make, volume = FIPY_MESHES[name]
    bed = prepare_bed(mesh_case(make()))
    mesh = bed.mesh
    assert mesh.volumes.sum() == pytest.approx(volume)
    assert bed.flow.at(0) == pytest.approx(volume)  # each is 1 m long
    middles = np.concatenate([mesh.points[corners].mean(1) for _, corners in mesh.cells])
    assert list(mesh.locate(middles)) == list(range(len(middles)))


def test_the_cells_to_draw_are_recovered_from_a_fipy_mesh(cell_kind, mesh_file, mesh_case):
    original = read_mesh(mesh_file(cell_kind, skew=0.2))
    mesh = prepare_bed(mesh_case(original.fipy, mesh_unit="cm")).mesh
    rebuilt = Faces.of(assemble(mesh.points, mesh.cells))
    assert [kind for kind, _ in mesh.cells] == [kind for kind, _ in original.cells]
    assert rebuilt.volumes * 100**rebuilt.dim == pytest.approx(original.volumes)


@pytest.mark.parametrize("cells", [[3], [3, 2], [3, 2, 4]])
def test_a_grid_is_drawn_in_fipy_s_order(cells, mesh_case):
    mesh = prepare_bed(mesh_case({"size": [1, 2, 3][: len(cells)], "cells": cells})).mesh
    assert mesh.points[mesh.cells[0][1]].mean(1) == pytest.approx(mesh.centres.T)
    assert meshio.Mesh(mesh.points, mesh.cells).cells[0].dim == len(cells)


def test_points_are_located(cell_kind, mesh_file):
    mesh = read_mesh(mesh_file(cell_kind, skew=0.25))
    dim = mesh.faces.dim
    assert list(mesh.locate(mesh.centres.T)) == list(range(mesh.faces.cell_count))
    assert mesh.find(np.random.default_rng(0).random((300, dim)).round(1)).min() >= 0
    assert mesh.find([1.001] + [0.5] * (dim - 1)) == -1
    with pytest.raises(InputError, match="outside the bed, which spans x = 0 to 1 m"):
        mesh.locate([1.001] + [0.5] * (dim - 1))
    with pytest.raises(InputError, match=f"has {dim} coordinates"):
        mesh.locate([0.5])
