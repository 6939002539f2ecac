import meshio
import netCDF4
import numpy as np
import pytest

from porex_fipy import InputError, read_mesh
from porex_fipy.case.identity import identify
from porex_fipy.solvers.darcy.bed import prepare_bed

# Two unit squares side by side. Both are "bed", and the right one is also "clay" and group 9.
NAMES = '$PhysicalNames\n3\n1 1 "Feed"\n2 1 "bed"\n2 2 "clay"\n$EndPhysicalNames\n'
GMSH_2 = f"""$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{NAMES}$Nodes
6\n1 0 0 0\n2 1 0 0\n3 2 0 0\n4 0 1 0\n5 1 1 0\n6 2 1 0
$EndNodes\n$Elements
5\n1 1 2 1 1 1 4\n2 3 2 1 1 1 2 5 4\n3 3 2 1 2 2 3 6 5\n4 3 2 2 2 2 3 6 5\n5 3 2 9 2 2 3 6 5
$EndElements
"""
# Its second curve is in no group, as Gmsh writes it with Mesh.SaveAll.
GMSH_4 = f"""$MeshFormat\n4.1 0 8\n$EndMeshFormat\n{NAMES}$Entities
0 2 2 0\n1 0 0 0 0 1 0 1 1 0\n2 2 0 0 2 1 0 0 0\n1 0 0 0 1 1 0 1 1 0\n2 1 0 0 2 1 0 3 1 2 9 0
$EndEntities\n$Nodes
1 6 1 6\n2 1 0 6\n1\n2\n3\n4\n5\n6\n0 0 0\n1 0 0\n2 0 0\n0 1 0\n1 1 0\n2 1 0
$EndNodes\n$Elements
4 4 1 4\n1 1 1 1\n1 1 4\n1 2 1 1\n2 3 6\n2 1 3 1\n3 1 2 5 4\n2 2 3 1\n4 2 3 6 5
$EndElements
"""
ABAQUS = """*Node\n1, 0, 0\n2, 1, 0\n3, 2, 0\n4, 0, 1\n5, 1, 1\n6, 2, 1
*Element, type=CPS4, elset=bed\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5
** a comment\n*Elset, elset=clay\n2\n*Elset, elset=9\n2\n*Nset, nset=Feed\n1, 4
"""


@pytest.mark.parametrize("saved", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
@pytest.mark.parametrize(
    ("name", "text"), [("a.msh", GMSH_2), ("b.MSH", GMSH_4), ("c.inp", ABAQUS)], ids="24A"
)
def test_overlapping_groups_all_survive(name, text, saved, tmp_path, capfd):
    (tmp_path / name).write_text(text.replace("clay", "Löss"), encoding=saved[0], newline=saved[1])
    mesh = read_mesh(tmp_path / name, unit="mm")
    assert mesh.volumes * 1e6 == pytest.approx([1, 1])
    assert {key: list(mask) for key, mask in mesh.regions.items()} == {
        "bed": [1, 1],
        "Löss": [0, 1],
        "9": [0, 1],
    }
    assert list(mesh.boundaries["Feed"]) == list(mesh.boundaries["xmin"])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("m.msh", "gmsh22"),
        ("m.msh", "gmsh"),
        *((f"m.{end}", None) for end in ("vtk", "xdmf", "exo", "med", "inp")),
    ],
)
def test_every_format_gives_the_same_bed(name, form, box_mesh, mesh_case, tmp_path):
    box_mesh("tetra", 2, 0.2).write(tmp_path / name, form)
    case = mesh_case(tmp_path / name)
    assert prepare_bed(case).flow.at(0) == pytest.approx(1)
    assert set(case.input_files()) == set(tmp_path.iterdir())


def write_exodus(path, points, kind, cells, side_sets):
    with netCDF4.Dataset(path, "w") as file:

        def add(name, values, dtype="i4", axes=None):
            values = np.asarray(values)
            axes = axes or [f"{name}_{axis}" for axis in range(values.ndim)]
            for axis, size in zip(axes, values.shape, strict=True):
                file.createDimension(axis, size)
            file.createVariable(name, dtype, axes)[:] = values

        add("coord", points.T, "f8", ["num_dim", "num_nodes"])
        add("connect1", cells + 1)
        file["connect1"].elem_type = kind
        add("eb_names", [list("sand\0\0")], "S1")
        add("ss_prop1", [10 * side for side in side_sets])
        for number, side in enumerate(side_sets, 1):
            add(f"elem_ss{number}", [1])
            add(f"side_ss{number}", [side])


@pytest.mark.parametrize(
    ("kind", "corners", "sides"),
    [
        (
            "HEX8",
            "000 100 110 010 001 101 111 011",
            dict(enumerate(["ymin", "xmax", "ymax", "xmin", "zmin", "zmax"], 1)),
        ),
        ("TETRA4", "000 100 010 001", {1: "ymin", 3: "xmin", 4: "zmin"}),
        ("WEDGE6", "000 100 010 001 101 011", {1: "ymin", 3: "xmin", 4: "zmin", 5: "zmax"}),
    ],
)
def test_exodus_blocks_and_side_sets_are_named(kind, corners, sides, tmp_path):
    points = np.array([list(corner) for corner in corners.split()], dtype=float)
    write_exodus(tmp_path / "m.exo", points, kind, np.arange(len(points))[None], sides)
    mesh = read_mesh(tmp_path / "m.exo")
    assert list(mesh.regions) == ["sand"]
    for side, name in sides.items():
        assert list(mesh.boundaries[str(10 * side)]) == list(mesh.boundaries[name])


@pytest.mark.parametrize(
    ("kind", "gmsh_type", "nodes"),
    [
        ("triangle", 9, 6),
        ("quad", 10, 9),
        ("tetra", 11, 10),
        ("hexahedron", 17, 20),
        ("wedge", 18, 15),
        ("pyramid", 19, 13),
    ],
)
def test_second_order_cells_are_reduced_to_their_corners(kind, gmsh_type, nodes, box_mesh, tmp_path):
    source = box_mesh(kind, 2)
    points = [f"{i} {x} {y} {z}" for i, (x, y, z) in enumerate([*source.points, (7, 7, 7)], 1)]
    cells = np.pad(source.cells[0].data + 1, [(0, 0), (0, nodes)], constant_values=len(points))[:, :nodes]
    rows = [f"{i} {gmsh_type} 2 1 1 {' '.join(map(str, row))}" for i, row in enumerate(cells, 1)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points), *points, "$EndNodes"]
    (tmp_path / "m.msh").write_text(
        "\n".join(map(str, [*lines, "$Elements", len(rows), *rows, "$EndElements"]))
    )
    mesh = read_mesh(tmp_path / "m.msh")
    assert mesh.cells[0][0] == kind
    assert mesh.volumes.sum() == pytest.approx(1)


def unjoined(mesh):
    cells = mesh.cells[0].data
    return meshio.Mesh(mesh.points[cells.ravel()], [("wedge", np.arange(cells.size).reshape(cells.shape))])


@pytest.mark.parametrize(
    "rewrite",
    [
        unjoined,
        lambda mesh: meshio.Mesh(mesh.points, [("wedge", mesh.cells[0].data[:, [3, 4, 5, 0, 1, 2]])]),
        lambda mesh: meshio.Mesh(
            mesh.points, [("hexahedron", mesh.cells[0].data[:, [0, 1, 2, 2, 3, 4, 5, 5]])]
        ),
        lambda mesh: meshio.Mesh(
            mesh.points, [("hexahedron", mesh.cells[0].data[:, [0, 1, 2, 0, 3, 4, 5, 3]])]
        ),
    ],
    ids=["points of its own", "inside out", "collapsed", "collapsed at the start"],
)
def test_other_ways_to_write_a_cell_just_work(rewrite, box_mesh, mesh_case, tmp_path):
    rewrite(box_mesh("wedge", 3, 0.2)).write(tmp_path / "m.vtu")
    bed = prepare_bed(mesh_case(tmp_path / "m.vtu"))
    assert (bed.flow.at(0), bed.mesh.volumes.sum()) == pytest.approx((1, 1))


@pytest.mark.parametrize("ending", ["msh", "vtu", "vtk", "xdmf", "exo", "med", "inp", "docx"])
@pytest.mark.parametrize(
    "content", [b"", b"not a mesh\n", bytes(range(256))], ids=["empty", "text", "binary"]
)
def test_an_unreadable_file_is_an_input_error_and_no_exit(ending, content, tmp_path):
    (tmp_path / f"bad.{ending}").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.{ending}: "):
        read_mesh(tmp_path / f"bad.{ending}")


def test_a_missing_or_truncated_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_mesh(tmp_path / "m.msh")
    (tmp_path / "m.msh").write_text(GMSH_4[:-20])
    with pytest.raises(InputError, match="cut short"):
        read_mesh(tmp_path / "m.msh")


@pytest.mark.parametrize(
    ("last_point", "cells", "message"),
    [
        ((2, 0, 0), [[0, 1, 2], [0, 1, 3]], r"cell 2, a triangle at \(1, 0\) m, is degenerate"),
        ((0.2, 0.2, 0), [[0, 1, 2], [1, 3, 2]], "tangled"),
        ((1, 1, 0), [[0, 1, 2], [1, 3, 2], [1, 4, 2]], "shares one face with two other cells"),
        ((1, 1, 1), [[0, 1, 2], [1, 3, 2]], "do not lie in a plane"),
        ((np.nan, 1, 0), [[0, 1, 2], [1, 3, 2]], "not finite"),
        ((1, 1, 0), [[0, 1, 7]], "does not have"),
    ],
)
def test_broken_cells_are_named(last_point, cells, message, tmp_path):
    points = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), last_point, (2, 2, 0)], dtype=float)
    meshio.Mesh(points, [("triangle", cells)]).write(tmp_path / "m.vtu")
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "m.vtu")


@pytest.mark.shared_data
@pytest.mark.filterwarnings("ignore:.*no flat side")
def test_every_published_mesh_carries_a_balanced_flow(shared_data, mesh_case):
    beds = {path.name: prepare_bed(mesh_case(path)) for path in (shared_data / "meshes").iterdir()}
    assert len(beds) >= 10
    for bed in beds.values():
        faces = bed.mesh.faces
        assert (
            np.abs(faces.divergence @ bed.unit_flows) <= 1e-14 * faces.around(np.abs(bed.unit_flows))
        ).all()
        assert bed.unit_flows[bed.outlet].sum() == pytest.approx(1, rel=1e-12)
    assert beds["mesh-3d-box-innersphere_bin.msh"].flow.at(0) == pytest.approx(1, rel=1e-9)
    old, new = (beds[f"insulated-{version}.msh"].mesh for version in ("2.2", "4.1"))
    assert old.volumes @ old.regions["wire"] == pytest.approx(new.volumes @ new.regions["wire"])
    assert set(beds["cylinder.med"].mesh.regions) == {"A", "B", "C"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_files_that_an_included_file_includes_count_as_the_mesh(tmp_path, encoding):
    top, last = tmp_path / "top.inp", tmp_path / "parts" / "cells.txt"
    last.parent.mkdir()
    top.write_text('*INCLUDE, INPUT="parts/all of it.inc"\n', encoding=encoding)
    last.with_name("all of it.inc").write_text("*Include, input=cells.txt\n", encoding=encoding)
    last.write_text(ABAQUS)
    assert read_mesh(top).faces.cell_count == 2
    before = identify(top)
    last.write_text(f"{ABAQUS}\n*ELSET, ELSET=more\n1\n")
    assert identify(top) != before
    last.write_text("*INCLUDE, INPUT=../top.inp\n")
    with pytest.raises(InputError, match="in a circle"):
        read_mesh(top)
