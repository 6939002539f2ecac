import math

import numpy as np
import pytest

from porex_fipy import AccuracyWarning, InputError, read_mesh
from porex_fipy.files.mesh_formats.companions import companion_files
from porex_fipy.solvers.darcy.bed import prepare_bed

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.AccuracyWarning")

# Three unit squares in a row. Nodes 1 to 4 run along y = 0, and 11 to 14 along y = 1.
NODES = "*Node\n" + "".join(f"{10 * y + x + 1}, {x}., {y}.\n" for y in (0, 1) for x in range(4))
ROWS = ["1, 1, 2, 12, 11\n", "2, 2, 3, 13, 12\n", "3, 3, 4, 14, 13\n"]
STRIP = f"{NODES}*Element, type=CPE4P\n{''.join(ROWS)}"
SETS = "*Elset, elset=tip\n3\n*Nset, nset=end\n4, 14\n"
CORNERS = {
    "triangle": "00 10 01",
    "quad": "00 10 11 01",
    "tetra": "000 100 010 001",
    "pyramid": "000 100 110 010 001",
    "wedge": "000 100 010 001 101 011",
    "hexahedron": "000 100 110 010 001 101 111 011",
}
VOLUMES = {"triangle": 1 / 2, "quad": 1, "tetra": 1 / 6, "pyramid": 1 / 3, "wedge": 1 / 2, "hexahedron": 1}


@pytest.fixture
def read(tmp_path):
    def written(text, **options):
        (tmp_path / "m.inp").write_text(text)
        return read_mesh(tmp_path / "m.inp", **options)

    return written


def assembly(*moves, part=STRIP + SETS, more=""):
    instances = "".join(
        f"*Instance, name=P-{n}, part=P\n{move}\n*End Instance\n" for n, move in enumerate(moves, 1)
    )
    return f"*Part, name=P\n{part}*End Part\n*Assembly, name=Assembly\n{instances}{more}*End Assembly\n"


def one_element(kind, name, nodes):
    corners = CORNERS[kind].split()
    points = [*(", ".join(corner) for corner in corners), *["0.3, 0.2"] * (nodes - len(corners))]
    labels = [str(label) for label in [7, *range(1, nodes + 1)]]
    lines = ",\n".join(", ".join(labels[at : at + 16]) for at in range(0, len(labels), 16))
    listed = "".join(f"{label}, {point}\n" for label, point in enumerate(points, 1))
    return f"*Node\n{listed}*Element, type={name}\n{lines}\n"


def regions(mesh):
    return {name: np.flatnonzero(mask).tolist() for name, mask in mesh.regions.items()}


def places(mesh, boundary):
    return sorted(np.asarray(mesh.fipy.faceCenters).T[mesh.boundaries[boundary]].round(6).tolist())


@pytest.mark.parametrize(
    ("kind", "nodes", "names"),
    [
        ("triangle", 3, "CPE3 CPS3T CPEG3H DC2D3 AC2D3 S3R STRI3 M3D3 R3D3"),
        ("triangle", 6, "CPE6 CPE6MP CPS6M CPE6MHT DC2D6E STRI65"),
        ("quad", 4, "CPE4 CPE4P cpe4rph CPS4I CPEG4R DC2D4 DCC2D4D S4R5 S4RSW SFM3D4R"),
        ("quad", 8, "CPE8RP CPS8 DC2D8 S8R S8R5"),
        ("quad", 9, "M3D9 S9R5"),
        ("tetra", 4, "C3D4 C3D4P C3D4H DC3D4 AC3D4"),
        ("tetra", 10, "C3D10 C3D10MP C3D10HS DC3D10"),
        ("pyramid", 5, "C3D5 C3D5H DC3D5"),
        ("wedge", 6, "C3D6 C3D6P DC3D6 SC6R"),
        ("wedge", 15, "C3D15 C3D15V DC3D15"),
        ("wedge", 18, "C3D15VH"),
        ("hexahedron", 8, "C3D8 C3D8P c3d8r C3D8RPT C3D8IH DC3D8 DCC3D8 EC3D8R SC8R Q3D8"),
        ("hexahedron", 20, "C3D20 C3D20RP DC3D20"),
        ("hexahedron", 21, "C3D27"),
        ("hexahedron", 27, "C3D27R"),
    ],
)
def test_every_family_of_elements(read, kind, nodes, names):
    for name in names.split():
        mesh = read(one_element(kind, name, nodes))
        assert (mesh.cells[0][0], mesh.axisymmetric) == (kind, False)
        assert mesh.volumes == pytest.approx([VOLUMES[kind]])


@pytest.mark.parametrize("name", ["CAX4", "CAX4P", "cax4r", "CGAX4", "DCAX4", "DCCAX4", "CAX8RP"])
@pytest.mark.parametrize("stated", [None, True])
def test_axisymmetric_elements_are_rings(read, name, stated):
    mesh = read(one_element("quad", name, 8 if "8" in name else 4), axisymmetric=stated)
    assert mesh.axisymmetric
    assert mesh.volumes == pytest.approx([math.pi])


def test_an_axisymmetric_bed_flows_along_its_axis(tmp_path, mesh_case):
    (tmp_path / "m.inp").write_text(STRIP.replace("CPE4P", "CAX4P"))
    assert prepare_bed(mesh_case(tmp_path / "m.inp")).flow.at(0) == pytest.approx(math.pi * 3**2)
    with pytest.raises(InputError, match="thickness is for a flat"):
        prepare_bed(mesh_case(tmp_path / "m.inp", thickness=1))


def test_a_case_may_call_axisymmetric_elements_flat(tmp_path, mesh_case):
    (tmp_path / "m.inp").write_text(STRIP.replace("CPE4P", "CAX4P"))
    case = mesh_case(tmp_path / "m.inp")
    assert prepare_bed(case.changed({"bed.porosity": 0.3})).mesh.axisymmetric
    assert prepare_bed(case.changed({"bed.axisymmetric": False})).flow.at(0) == pytest.approx(1 / 3)
    assert not read_mesh(tmp_path / "m.inp", axisymmetric=False).axisymmetric


def test_meshio_means_nothing_by_its_axisymmetric_quadrilaterals(box_mesh, tmp_path):
    box_mesh("mixed2d", 2).write(tmp_path / "m.inp")
    assert read_mesh(tmp_path / "m.inp").volumes.sum() == pytest.approx(1)


def test_two_parts_with_the_same_labels(read):
    parts = "".join(
        f"*Part, name={name}\n{STRIP}*Elset, elset={name}, generate\n1, 3, 1\n*End Part\n"
        for name in ("sand", "clay", "unused")
    )
    instances = (
        "*Instance, name=a, part=SAND\n*End Instance\n*Instance, name=b, part=clay\n3., 0., 0.\n*End Instance"
    )
    mesh = read(f"{parts}*Assembly, name=all\n{instances}\n*End Assembly\n")
    assert mesh.centres[0] == pytest.approx(np.arange(6) + 0.5)
    assert regions(mesh) == {"sand": [0, 1, 2], "clay": [3, 4, 5]}
    assert mesh.faces.interior.sum() == 5


@pytest.mark.parametrize("angle", ["90.", "89.9999990194245"])
def test_an_instance_is_moved_and_then_turned_and_joins_its_neighbour(read, angle):
    # Moved to x = 4 ... 7, and turned anticlockwise about (4, 0), it stands on x = 3 ... 4.
    mesh = read(assembly("", f"4., 0., 0.\n4., 0., 0., 4., 0., 1., {angle}"))
    assert mesh.centres.T[3:] == pytest.approx(np.array([[3.5, 0.5], [3.5, 1.5], [3.5, 2.5]]), abs=1e-6)
    assert mesh.faces.interior.sum() == 5


def test_a_turn_about_an_oblique_axis(read):
    # A third of a turn about the diagonal takes x to y, y to z and z to x.
    mesh = read(assembly("1, 2, 3\n0, 0, 0, 5, 5, 5, 120", part=one_element("hexahedron", "C3D8", 8)))
    assert mesh.centres.ravel() == pytest.approx([3.5, 1.5, 2.5])


def test_instances_with_a_real_gap_stay_apart(read):
    with pytest.warns(AccuracyWarning, match="without sharing a face"):
        assert read(assembly("", "3.001, 0, 0")).faces.interior.sum() == 4


def test_a_mesh_inside_its_instance_and_a_part_without_assembly(read):
    assert read(assembly(f"10, 0\n{STRIP}", part="")).centres[0] == pytest.approx([10.5, 11.5, 12.5])
    assert regions(read(f"*Part, name=P\n{STRIP}{SETS}*End Part\n")) == {"tip": [2]}


def test_sets_of_instances_and_of_the_assembly(read):
    more = (
        "*Node\n1, 9., 9., 9.\n*Element, type=MASS, elset=weight\n1, 1\n*Element, type=SPRINGA\n2, P-1.4, 1\n"
        "*Elset, elset=mid, instance=P-1\n2,\n*Elset, elset=mid, internal, instance=p-2, generate\n1, 2\n"
        "*Elset, elset=mixed\nP-1.1, P-2.tip\n*Elset, elset=inner, instance=P-2\ntip\n"
        "*Nset, nset=end, instance=P-2\n4, 14\n*Surface, type=ELEMENT, name=lid\nmid, S3\nP-2.3, S2\n"
    )
    mesh = read(assembly("", "3, 0, 0", more=more))
    assert regions(mesh) == {
        "mid": [1, 3, 4],
        "mixed": [0, 5],
        "inner": [5],
        "tip": [2, 5],
        "P-1.tip": [2],
        "P-2.tip": [5],
    }
    assert places(mesh, "end") == places(mesh, "P-2.end") == [[6, 0.5]]
    assert places(mesh, "lid") == [[1.5, 1], [3.5, 1], [4.5, 1], [6, 0.5]]


def test_sets_on_later_blocks_repeated_nested_and_generated(read):
    mesh = read(
        f"{NODES}*Element, type=CPS4\n{ROWS[0]}*Element, type=CPS4, elset=Clay\n{ROWS[2]}"
        f"*Element, type=CPS4R, elset=sand\n{ROWS[1]}*Elset, elset=twice\n1\n*Elset, elset=TWICE\n2\n"
        "*Elset, elset=both\nclay, Sand\n*Elset, elset=mixed\n1, clay\n"
        "*Elset, elset=odd, generate\n1, 99999999999, 2\n"
        "*Elset, elset=ranges, generate\n1, 1\n2, 2, 1\n*Elset, elset=sand\n1\n"
    )
    expected = {"Clay": [1], "sand": [0, 2], "twice": [0, 2], "both": [1, 2], "mixed": [0, 1], "odd": [0, 1]}
    assert regions(mesh) == expected | {"ranges": [0, 2]}


def test_boundaries_from_nodes_surfaces_and_face_elements(read):
    mesh = read(
        f"{STRIP}{SETS}*Node, nset=extra\n20, 0.5, 0\n21, 1.5, 0\n*Nset, nset=floor, generate\n1, 4\n"
        "*Nset, nset=again\nend\n*Nset, nset=around, elset=tip\n*Surface, name=free\ntip,\n"
        "*Surface, type=NODE, name=points\nend, 1.\n*Element, type=T2D2, elset=bar\n9, 1, 11\n"
        "*Element, type=T2D3, elset=curved\n10, 1, 20, 2\n11, 2, 3, 21\n*Surface, name=skin\nbar, SPOS\n"
        "*Surface, type=SEGMENTS, name=tool\nSTART, 0., 0.\nLINE, 1., 0.\n"
    )
    assert places(mesh, "floor") == [[0.5, 0], [1.5, 0], [2.5, 0]]
    assert places(mesh, "again") == places(mesh, "points") == [[3, 0.5]]
    assert places(mesh, "around") == places(mesh, "free") == [[2.5, 0], [2.5, 1], [3, 0.5]]
    assert places(mesh, "bar") == places(mesh, "skin") == [[0, 0.5]]
    assert places(mesh, "curved") == [[0.5, 0], [1.5, 0]]


@pytest.mark.parametrize(
    ("kind", "name", "faces"),
    [  # the nodes of faces S1, S2, ... in the element library of the Abaqus manual
        ("triangle", "CPE3", "12 23 31"),
        ("quad", "CPE4", "12 23 34 41"),
        ("tetra", "C3D4", "123 142 243 341"),
        ("pyramid", "C3D5", "1234 152 253 354 451"),
        ("wedge", "C3D6", "123 465 1452 2563 3641"),
        ("hexahedron", "C3D8", "1234 5876 1562 2673 3784 4851"),
    ],
)
def test_faces_are_numbered_as_in_abaqus(read, kind, name, faces):
    numbered = list(enumerate(faces.split(), 1))
    sets = "".join(
        f"*Surface, name=s{n}\n7, S{n}\n*Nset, nset=n{n}\n{','.join(face)}\n" for n, face in numbered
    )
    mesh = read(one_element(kind, name, len(CORNERS[kind].split())) + sets)
    for n, _ in numbered:
        assert len(places(mesh, f"s{n}")) == 1
        assert places(mesh, f"s{n}") == places(mesh, f"n{n}")


@pytest.mark.parametrize(
    "retype",
    [
        str.lower,
        lambda text: text.replace(", ", " ,\t").replace("=", " = ").replace("\n", "  \n\n "),
        lambda text: text.replace("\n", "\n** a comment, *Node,\n"),
        lambda text: text.replace("Element, ", "Element,\n").replace("=tip", '="tip",\n unsorted'),
        lambda text: (
            text.replace("*Node", "*Node,").replace("12, 11", "\n12, 11,").replace("13, 12", "13\n12")
        ),
        lambda text: text.replace("1.\n", "0.1D+01, 0., 0., 0., 1.\n").replace(" 0.,", ","),
        lambda text: (
            f"*Heading\n Sand, 3 cells\n{text}*Step\n*Node Output\nU\n*Element Output\nPOR\n*End Step"
        ),
    ],
)
def test_other_ways_to_type_it(read, retype):
    mesh = read(retype(STRIP + SETS))
    assert pytest.approx(np.array([[0.5, 0.5], [1.5, 0.5], [2.5, 0.5]])) == mesh.centres.T
    assert (regions(mesh), places(mesh, "end")) == ({"tip": [2]}, [[3, 0.5]])


def test_data_in_other_files(read, tmp_path):
    (tmp_path / "sub").mkdir()
    files = {
        "sub/all.inp": "*Node, input=nodes.txt\n",
        "nodes.txt": NODES[6:],
        "sub/rows.txt": "".join(ROWS[1:]),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    mesh = read(
        f"*Include, input=sub\\all.inp\n*Element, type=CPS4\n{ROWS[0]}*INCLUDE,INPUT=sub/rows.txt\n{SETS}"
    )
    assert regions(mesh) == {"tip": [2]}
    assert companion_files(tmp_path / "m.inp") == [tmp_path / name for name in files]
    with pytest.raises(InputError, match=r"gone\.inp: no such file"):
        read("*Include, input=gone.inp\n")


@pytest.mark.parametrize(
    ("system", "first_centre"),
    [
        ("10, 20, 0", [10.5, 20.5]),
        ("10, 20, 0, 10, 21, 5", [9.5, 20.5]),
        ("10, 20, 0, 8, 20, 0\n3, 25, 0", [9.5, 20.5]),
        ("10, 20, 0, 11, 20, 0\n3, 15, 0", [10.5, 19.5]),
        ("10, 20, 0\n*System", [0.5, 0.5]),
    ],
)
def test_nodes_in_a_local_system(read, system, first_centre):
    assert read(f"*System\n{system}\n{STRIP}").centres[:, 0] == pytest.approx(first_centre)


def test_cylindrical_coordinates(read):
    mesh = read(
        "*Node, system=C\n1, 2, 0\n2, 2, 90\n3, 2, 180\n4, 2, 270\n*Element, type=CPS4\n1, 1, 2, 3, 4\n"
    )
    assert mesh.volumes == pytest.approx([8])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        *(
            (f"*{word}\n1, 2", rf"line 14: \*{word.upper()} is not supported")
            for word in ("Ngen", "Nfill", "Ncopy")
        ),
        *(
            (f"*{word}, a=b", rf"\*{word.upper()} is not supported")
            for word in ("Nmap", "Elgen", "Elcopy", "Import")
        ),
        ("*Symmetric Model Generation, revolve", "SYMMETRIC MODEL GENERATION is not supported"),
        ("*Node, system=S\n30, 1, 2, 3", "SYSTEM=S is not supported"),
        ("*Node\n30, <width>, 0", r"line 15: values from \*PARAMETER"),
        *(
            (f"*Element, type={name}\n9, 1, 2, 12, 11", f"{name} are not")
            for name in ("CINPE4", "COH2D4", "CAXA41")
        ),
        ("*Element, type=CAX3\n9, 1, 2, 12", "axisymmetric, and others are plane"),
        ("*Element, type=CPS4\n9, 1, 2, 12", "line 15: element 9 does not have the 4 nodes"),
        ("*Element, type=CPS3\n9, 1, 2, 12, 11", "element 9 does not have the 3 nodes"),
        ("*Element, type=CPS3\n9, 1, 2, 99", "element 9 has the node 99"),
        (f"*Element, type=CPS3\n9, 1, 2, {'9' * 30}", "too large"),
        ("*Element\n9, 1, 2, 12", "needs TYPE"),
        ("*Element, type=T2D2, elset=a\n3, 1, 2", "two elements have the number 3"),
        ("*Node\n4, 7, 7", "node 4 is defined in two places"),
        ("*Node\n30; 1; 2", "not a list of numbers"),
        ("*Node\n30, nan, 2", "not finite"),
        ("*Elset, elset=a\nsilt", 'no element set "silt"'),
        ("*Elset, elset=a, instance=B\n1", 'no instance "B"'),
        ("*Elset, elset=a, generate\n1, 3, 0", "positive step"),
        ("*Surface, name=a\n1, S5", 'no face "S5"'),
        ("*Instance, name=a, part=b\n*End Instance", 'no part "b"'),
        ("*Instance, instance=a, library=old\n*End Instance", "earlier analysis"),
        ("*Part, name=a\n*Node\n1, 0, 0", "cut short"),
    ],
)
def test_what_cannot_be_honoured_is_named(read, more, message):
    with pytest.raises(InputError, match=message):
        read(f"{STRIP}{more}\n")


@pytest.mark.parametrize("more", ["*Model Change, remove\ntip", "*Surface, name=inlet, combine=union\na, b"])
def test_what_is_left_out_gets_a_warning(read, more):
    with pytest.warns(AccuracyWarning, match="line 18"):
        read(f"{STRIP}{SETS}{more}\n")
