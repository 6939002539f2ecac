"""A sound file is read whole, or is told what in it is not supported."""

import re
import struct

import numpy as np
import pytest

from porex_fipy import InputError, read_mesh
from porex_fipy.files.arrays import read_array

CUBE = " ".join(f"{x} {y} {z}" for z in (0, 1) for y in (0, 1) for x in (0, 1))
HEXAHEDRON = (12, "0 1 3 2 4 5 7 6")
VOXEL = (11, "0 1 2 3 4 5 6 7")


def vtu(*cells, pieces=1, header='version="1.0"'):
    offsets = np.cumsum([len(corners.split()) for _, corners in cells])
    arrays = {
        "connectivity": [corners for _, corners in cells],
        "offsets": offsets,
        "types": [t for t, _ in cells],
    }
    listed = "".join(
        f'<DataArray type="Int64" Name="{name}" format="ascii">{" ".join(map(str, values))}</DataArray>'
        for name, values in arrays.items()
    )
    piece = (
        f'<Piece NumberOfPoints="8" NumberOfCells="{len(cells)}"><Points><DataArray type="Float64" Name="p" '
        f'NumberOfComponents="3" format="ascii">{CUBE}</DataArray></Points><Cells>{listed}</Cells></Piece>'
    )
    grid = f"<UnstructuredGrid>{piece * pieces}</UnstructuredGrid>"
    return f'<VTKFile type="UnstructuredGrid" {header}>{grid}</VTKFile>'


def legacy(version, dataset):
    return f"# vtk DataFile Version {version}\ntitle\nASCII\nDATASET {dataset}\n"


def gmsh(version, sections):
    return f"$MeshFormat\n{version} 0 8\n$EndMeshFormat\n{sections}$Elements\n0 0 0 0\n$EndElements\n"


SOUND = {
    "voxel.vtu": (vtu(VOXEL), "voxel cells"),
    "some voxels.vtu": (vtu(HEXAHEDRON, VOXEL), "voxel cells"),
    "pixel.vtu": (vtu((8, "0 1 2 3")), "pixel cells"),
    "strip.vtu": (vtu((9, "0 1 3 2"), (6, "0 1 2 3")), "triangle strips"),
    "polygon.vtu": (vtu((7, "0 1 3 2")), "polygons"),
    "polyhedra.vtu": (vtu(HEXAHEDRON, (42, VOXEL[1])), "polyhedra"),
    "pieces.vtu": (vtu(HEXAHEDRON, pieces=2), "several pieces"),
    "lz4.vtu": (vtu(HEXAHEDRON, header='version="1.0" compressor="vtkLZ4DataCompressor"'), "LZ4"),
    "grid.vtk": (
        legacy("5.1", "STRUCTURED_POINTS\nDIMENSIONS 3 3 3\nSPACING 1 1 1\nORIGIN 0 0 0"),
        "structured",
    ),
    "voxel.vtk": (
        legacy(
            "4.2", f"UNSTRUCTURED_GRID\nPOINTS 8 float\n{CUBE}\nCELLS 1 9\n8 {VOXEL[1]}\nCELL_TYPES 1\n11"
        ),
        "voxel",
    ),
    "surface.vtk": (legacy("4.2", "POLYDATA"), "POLYDATA"),
    "grid.vti": ('<VTKFile type="ImageData"/>', r"\.vti"),
    "parametric4.msh": (gmsh("4.1", "$Nodes\n1 1 1 1\n1 1 1 1\n1\n0 0 0 0.5\n$EndNodes\n"), "parametric"),
    "parametric2.msh": (gmsh("2.2", "$ParametricNodes\n1\n1 0 0 0 0 1\n$EndParametricNodes\n"), "parametric"),
    "three.msh": (gmsh("3", ""), "version 3"),
    "one.msh": ("$NOD\n0\n$ENDNOD\n$ELM\n0\n$ENDELM\n", "version 1"),
    "fluent.msh": ('(0 "grid")\n(2 2)\n(13 (0 1 4 0))\n', "Fluent"),
    "zones.dat": ('VARIABLES = "X", "Y"\nZONE N=3, E=1\nZONE N=3, E=1\n', "several zones"),
}


@pytest.mark.parametrize("name", SOUND)
def test_the_feature_is_named(name, tmp_path):
    text, feature = SOUND[name]
    (path := tmp_path / f"m.{name.split('.')[1]}").write_text(text)
    with pytest.raises(InputError) as refusal:
        read_mesh(path)
    message = str(refusal.value).removeprefix(str(path))
    assert re.search(f"{feature}.* not supported", message)
    assert not re.search("damaged|cut short|cannot be read", message)


def test_lines_beside_the_cells_do_no_harm(tmp_path):
    (tmp_path / "m.vtu").write_text(vtu(HEXAHEDRON, (4, "0 1 3")))
    assert read_mesh(tmp_path / "m.vtu").volumes == pytest.approx([1])


@pytest.mark.parametrize(("name", "form"), [("m.vtu", None), ("m.med", None), ("m.msh", "gmsh")])
def test_a_truncated_mesh_is_cut_short(name, form, box_mesh, tmp_path):
    box_mesh("tetra", 2).write(path := tmp_path / name, form)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="is cut short"):
        read_mesh(path)


def partitioned(binary, partitions=(1, 2)):
    """A surface in the group "bed", cut into two squares. Its left side is "feed"."""

    def section(name, *records):
        rows = [
            struct.pack(f"={codes}", *values) if binary else f"{' '.join(map(str, values))}\n".encode()
            for codes, *values in records
        ]
        return f"${name}\n".encode() + b"".join(rows) + b"\n" * binary + f"$End{name}\n".encode()

    def entity(tag, parent_dim, partition, group):
        return ("3iQi6dQiQ", tag, parent_dim, 1, 1, partition, *[0] * 6, 1, group, 0)

    cells = [
        [("3iQ", 2, 1 + part, 3, 1), ("5Q", part, part, part + 1, part + 4, part + 3)] for part in partitions
    ]
    lines = [("3iQ", 1, 2, 1, 1), ("3Q", 3, 1, 4), ("3iQ", 1, 3, 1, 1), ("3Q", 4, 2, 5)]
    return b"".join(
        [
            b"$MeshFormat\n4.1 "
            + (b"1 8\n" + struct.pack("=i", 1) if binary else b"0 8")
            + b"\n$EndMeshFormat\n",
            b'$PhysicalNames\n2\n1 1 "feed"\n2 7 "bed"\n$EndPhysicalNames\n',
            section(
                "Entities", ("4Q", 0, 1, 1, 0), *[("i6dQiQ", 1, *[0] * 6, 1, group, 0) for group in (1, 7)]
            ),
            section(
                "PartitionedEntities",
                ("QQii4Q", 2, 1, 9, 1, 0, 2, 2, 0),
                *(entity(*row) for row in [(2, 1, 1, 1), (3, 2, 1, 7), (2, 2, 1, 7), (3, 2, 2, 7)]),
            ),
            section(
                "Nodes",
                ("4Q3iQ6Q", 1, 6, 1, 6, 2, 2, 0, 6, *range(1, 7)),
                *[("3d", x, y, 0) for y in (0, 1) for x in range(3)],
            ),
            section(
                "Elements",
                ("4Q", 2 + len(cells), 2 + len(cells), 1, 4),
                *lines,
                *(r for c in cells for r in c),
            ),
        ]
    )


@pytest.mark.parametrize("binary", [False, True])
def test_a_partitioned_gmsh_mesh_keeps_its_groups(binary, tmp_path):
    (tmp_path / "m.msh").write_bytes(partitioned(binary))
    mesh = read_mesh(tmp_path / "m.msh")
    assert {name: list(mask) for name, mask in mesh.regions.items()} == {"bed": [True, True]}
    assert set(mesh.boundaries) == {"feed", "xmin", "xmax", "ymin", "ymax"}
    assert list(mesh.boundaries["feed"]) == list(mesh.boundaries["xmin"])
    (tmp_path / "m.msh").write_bytes(partitioned(binary, [1]))
    with pytest.raises(InputError, match="only some of its partitions"):
        read_mesh(tmp_path / "m.msh")


def test_array_files(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([1.0, None]))
    (tmp_path / "book.xlsx").write_bytes(b"PK\3\4\0\0")
    for name in ("objects.npy", "book.xlsx"):
        with pytest.raises(InputError, match="are not supported"):
            read_array(tmp_path / name)
    for path, save in [(tmp_path / "a.npy", np.save), (tmp_path / "a.npz", np.savez)]:
        save(path, np.arange(100.0))
        path.write_bytes(path.read_bytes()[:500])
        with pytest.raises(InputError, match="is cut short"):
            read_array(path)
