import fipy
import meshio
import numpy as np
import pytest
from scipy.sparse.linalg import expm_multiply
from scipy.spatial import Delaunay

from porex_fipy import DispersionTerm, InputError, dispersion_tensor, read_mesh
from porex_fipy.solvers.darcy.bed import prepare_bed
from porex_fipy.terms.conduction import Conduction
from porex_fipy.terms.dispersion import mechanical_dispersion
from porex_fipy.terms.faces import Faces

TENSOR = np.array([[3, 1, -0.5], [1, 2, 0.3], [-0.5, 0.3, 1]])
SLOPE = np.array([1, -2, 0.7])


def fluxes(mesh, coefficient, values):
    return DispersionTerm(coefficient).face_operator(mesh).matrix @ values


@pytest.mark.parametrize("skew", [0, 0.25])
def test_linear_fields_are_exact_on_every_interior_face(cell_kind, skew, mesh_file):
    mesh = read_mesh(mesh_file(cell_kind, skew=skew))
    faces, dim = mesh.faces, mesh.faces.dim
    tensor, slope = TENSOR[:dim, :dim], SLOPE[:dim]
    forms = [(2.0, 2 * np.eye(dim)), (np.diag(tensor), np.diag(np.diag(tensor))), (tensor, tensor)]
    forms += [(tensor[..., None] * np.ones(count), tensor) for count in (faces.cell_count, faces.count)]
    for given, meant in forms:
        expected = -(meant @ slope) @ faces.area_vectors * faces.interior
        assert np.abs(fluxes(mesh.fipy, given, slope @ mesh.centres) - expected).max() < 1e-11


@pytest.mark.parametrize("skew", [0, 0.25])
def test_layers_in_series_are_exact(cell_kind, skew, mesh_file):
    mesh = read_mesh(mesh_file(cell_kind, skew=skew))
    x, faces = mesh.centres[0], mesh.faces
    coefficient = fipy.CellVariable(mesh=mesh.fipy, value=np.where(x < 0.5, 1.0, 30.0))
    found = fluxes(mesh.fipy, coefficient, (0.5 - x) / coefficient.value)
    assert np.abs(found - faces.area_vectors[0] * faces.interior).max() < 1e-11


@pytest.mark.parametrize("kind", ["hexahedron", "wedge"])
def test_a_mesh_one_cell_thick(kind, box_mesh, tmp_path):
    plane = box_mesh("quad" if kind == "hexahedron" else "triangle", 4, 0.25)
    base, points = plane.cells[0].data, np.vstack([plane.points, plane.points + np.array([0, 0, 0.1])])
    meshio.Mesh(points, [(kind, np.hstack([base, base + len(plane.points)]))]).write(tmp_path / "m.vtu")
    mesh = read_mesh(tmp_path / "m.vtu")
    expected = -mesh.faces.area_vectors[1] * mesh.faces.interior
    assert fluxes(mesh.fipy, 1.0, mesh.centres[1]) == pytest.approx(expected, abs=1e-8)


def test_grids_need_only_two_points_where_the_tensor_is_aligned():
    for mesh in (fipy.Grid3D(dx=[1, 2, 3], dy=[1, 0.1], dz=[2, 1]), fipy.CylindricalGrid2D(nr=3, nz=3)):
        faces, axial = Faces.of(mesh), np.eye(mesh.dim)[1]
        aligned = dispersion_tensor(mesh, axial, 0.4, 1e-3, 1.0, 0.1)
        for coefficient in (1.0, np.arange(1.0, faces.cell_count + 1), SLOPE[: mesh.dim] ** 2, aligned):
            assert Conduction(faces, coefficient).cross() is None


def test_a_cylindrical_grid_gives_a_constant_no_gradient():
    mesh = fipy.CylindricalGrid2D(nr=4, nz=3)
    faces = Faces.of(mesh)
    assert np.abs(fluxes(mesh, TENSOR[:2, :2], np.ones(12))).max() < 1e-14
    expected = -TENSOR[1, :2] @ faces.area_vectors * faces.interior
    assert fluxes(mesh, TENSOR[:2, :2], mesh.y.value) == pytest.approx(expected)


def test_no_mode_grows_on_slivers(box_mesh, tmp_path):
    points = box_mesh("hexahedron", 4, 0.35).points
    cells = Delaunay(points).simplices
    cells = cells[np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 1e-14]
    meshio.Mesh(points, [("tetra", cells)]).write(tmp_path / "m.vtu")
    faces = read_mesh(tmp_path / "m.vtu").faces
    matrix = faces.divergence @ DispersionTerm(np.eye(3) + 3).face_operator(faces.mesh).matrix
    assert np.linalg.eigvals(matrix.toarray() / faces.volumes[:, None]).real.min() > -1e-6


@pytest.mark.parametrize(("kind", "skew"), [("quad", 0), ("mixed2d", 0.25), ("triangle", 0.25)])
def test_a_plume_at_45_degrees_spreads_ten_to_one(kind, skew, mesh_file):
    mesh = read_mesh(mesh_file(kind, 30, skew))
    faces, axes = mesh.faces, np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
    tensor = dispersion_tensor(mesh.fipy, axes[0], 0.4, dispersivity=1.0, transverse_dispersivity=0.1)
    matrix = faces.divergence @ DispersionTerm(tensor).face_operator(mesh.fipy).matrix
    start = np.exp(-((mesh.centres - 0.5) ** 2).sum(0) / (2 * 0.07**2))
    end = expm_multiply(-4e-3 * matrix / faces.volumes[:, None], start)

    def variances(values):
        weights, offsets = values * faces.volumes / (start @ faces.volumes), axes @ (mesh.centres - 0.5)
        return offsets**2 @ weights - (offsets @ weights) ** 2

    assert variances(end) - variances(start) == pytest.approx([8e-3, 8e-4], rel=0.02)


def test_the_tensor_follows_scheidegger(mesh_file):
    mesh = read_mesh(mesh_file("mixed3d", skew=0.2)).fipy
    flux = np.array([2.0, -1, 2])
    expected = (0.4 * 0.01 + 0.1 * 3) * np.eye(3) + 0.9 * np.outer(flux, flux) / 3
    tensor = dispersion_tensor(mesh, flux, 0.4, 0.01, 1.0, 0.1)
    assert np.abs(tensor.value - expected[..., None]).max() < 1e-12


def test_nothing_disperses_into_a_solid(mesh_case):
    porosity = np.where(np.arange(25) == 12, 0, 0.4)
    bed = prepare_bed(mesh_case({"size": [1, 1], "cells": [5, 5]}, porosity=porosity))
    faces = bed.mesh.faces
    tensor = mechanical_dispersion(faces, bed.unit_flows, 1.0, 0.1)
    assert faces.around(Conduction(faces, tensor).conductances)[12] == 0
    assert not fluxes(bed.mesh.fipy, tensor, (porosity == 0) * 1.0).any()


def test_a_coefficient_of_the_wrong_shape():
    with pytest.raises(InputError, match="fits neither"):
        DispersionTerm(np.ones(5)).face_operator(fipy.Grid2D(nx=2, ny=2))
