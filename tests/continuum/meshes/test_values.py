import fipy
import numpy as np
import pytest

from porex_fipy import Bed, Case, InputError, load_case
from porex_fipy.files.arrays import read_array
from porex_fipy.meshes.values import gaussian_field
from porex_fipy.solvers.darcy.bed import prepare_bed

GRID = {"size": [1, 1], "cells": [3, 2]}
RIGHT = {"right": {"x": [0.7, 1]}}
SIX = np.arange(1, 7) / 10

CASE = """
[bed]
mesh = "m.vtu"
mesh_unit = "cm"
thickness = "2 cm"
porosity = { file = "porosity.txt", unit = "%" }
permeability = { default = { field = "K", unit = "mD", scale = 2 }, Channel = "3 darcy" }
regions.channel = { field = "material", value = 2 }
[flow]
rate = "1 mL/s"
[solutes.a.pools.grains]
rate = "1 1/min"
initial = { channel = "5 mg/L" }
[run]
duration = 1
"""


def test_a_case_file_and_its_changed_copies(box_mesh, tmp_path, monkeypatch):
    folder = tmp_path / "site"
    folder.mkdir()
    mesh = box_mesh("quad", 2)
    mesh.cell_data = {"K": [np.array([1.0, 2, 3, 4])], "material": [np.array([1, 1, 1, 2])]}
    mesh.write(folder / "m.vtu")
    (folder / "porosity.txt").write_text("10 20 30 40")
    (folder / "case.toml").write_text(CASE)
    monkeypatch.chdir(tmp_path)
    case = load_case("site/case.toml")
    bed, millidarcy = prepare_bed(case), 9.869233e-16
    assert bed.mesh.volumes.sum() == pytest.approx(2e-6)
    assert bed.porosity == pytest.approx([0.1, 0.2, 0.3, 0.4])
    assert bed.permeability / millidarcy == pytest.approx([2, 4, 6, 3000])
    assert bed.groups[0].model.pools[0].initial[0] == pytest.approx([0, 0, 0, 5e-3])
    assert (case.solutes["a"].unit, case.bed.permeability["Channel"].unit) == ("mg/L", "darcy")
    changed = case.changed({"bed.permeability.channel": "7 mD", "bed.permeability.default.scale": 1})
    assert prepare_bed(changed).permeability / millidarcy == pytest.approx([1, 2, 3, 7])
    assert {path.resolve() for path in changed.input_files()} == set(folder.iterdir())


@pytest.mark.parametrize(
    "given",
    [SIX, list(SIX), SIX.reshape(2, 3), fipy.CellVariable(mesh=fipy.Grid2D(nx=3, ny=2), value=SIX)],
    ids="alsv",
)
def test_arrays_from_python(given, mesh_case):
    case = mesh_case(GRID, porosity=given)
    assert case == case.changed({})
    assert prepare_bed(case).porosity == pytest.approx(SIX)


@pytest.mark.parametrize(
    "text",
    [
        "0.1\n0.2\n0.3\n0.4\n0.5\n0.6\n",
        "porosity\r\n0.1,0.2,0.3\r\n0.4,0.5,0.6\r\n\r\n",
        ",k\n0,0.1\n1,0.2\n2,0.3\n3,0.4\n4,0.5\n5,0.6\n",
        "0,1;0,2;0,3\n0,4;0,5;0,6",
        "0,1\n0,2\n0,3\n0,4\n0,5\n0,6",
        "# layer 1\n1e-1\t2D-1 .3 0.4\n0.5 0.6 -- the end\n/",
        '"0.1","0.2","0.3","0.4","0.5","0.6"',
    ],
)
def test_array_files_as_people_save_them(text, tmp_path):
    (tmp_path / "a.txt").write_text(text, encoding="utf-16", newline="")
    assert read_array(tmp_path / "a.txt").ravel() == pytest.approx(SIX)


def test_decimal_commas_beside_decimal_points(tmp_path):
    (tmp_path / "a.csv").write_text("1,5;2.25\n0,5;1e-3")
    assert read_array(tmp_path / "a.csv").tolist() == [[1.5, 2.25], [0.5, 1e-3]]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "1\n2\n\nn/a\n", 'line 4: "n/a" is not a number'),
        ("a.csv", "1.5,2\n1.5,,2", "line 2 has an empty entry"),
        ("a.csv", "x,y,k\n0.5,0.5,3.1", "columns of coordinates"),
        ("a.txt", "1,250\n980", "decimals or thousands"),
        ("a.csv", '"1,250.5"\n0.25', "decimals or thousands"),
        ("a.txt", "", "no line holds only numbers"),
        ("a.npy", "1 2 3", "not a NumPy array"),
    ],
)
def test_a_bad_array_file(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_array(tmp_path / name)


def test_tensors_in_every_form(mesh_case, tmp_path):
    def permeability(given):
        return prepare_bed(mesh_case(GRID, permeability=given, regions=RIGHT)).permeability

    np.save(tmp_path / "k.npy", np.tile([3.0, 2, 9, 1, 0, 0], (6, 1)))
    np.savetxt(tmp_path / "k.txt", np.repeat([3.0, 2], 6))
    full = np.array([[3.0, 1], [1, 2]])
    for given in (full, full.tolist(), {"file": tmp_path / "k.npy"}, np.tile(full, (6, 1, 1))):
        assert permeability(given)[..., 4] == pytest.approx(full)
    for given in ([3, 2], {"file": tmp_path / "k.txt"}, [np.full(6, 3), {"default": 2}]):
        assert permeability(given)[..., 4] == pytest.approx([3, 2])
    mixed = permeability({"default": [3, 2], "right": full.tolist()})
    assert mixed[..., 1:3] == pytest.approx(np.dstack([np.diag([3, 2]), full]))


def test_kozeny_carman(mesh_case):
    expected = 1e-6 * 0.4**3 / (180 * 0.6**2)
    case = mesh_case(
        GRID, permeability=None, grain_diameter={"default": "1 mm", "right": "2 mm"}, regions=RIGHT
    )
    assert prepare_bed(case).permeability[:3] / expected == pytest.approx([1, 1, 4])
    column = Bed(length=1, area=1, porosity=0.4, grain_diameter="1 mm")
    case = Case(bed=column, flow=case.flow, solutes=case.solutes, run=case.run)
    assert case.bed.permeability / expected == pytest.approx(1)
    assert case.changed({"bed.grain_diameter": "3 mm"}).bed.permeability / expected == pytest.approx(9)


def test_pools_vary_in_space(mesh_case):
    pool = {
        "transfer_coefficient": {"default": 1, "right": 2},
        "surface": SIX,
        "isotherm": "langmuir",
        "affinity": 2,
        "capacity": {"default": 50, "right": 100},
        "mass": {"right": "3 kg"},
    }
    bed = prepare_bed(
        mesh_case(GRID, solute={"pools": {"p": pool}}, regions=RIGHT, porosity=SIX, thickness=2)
    )
    model = bed.groups[0].model
    assert model.pools[0].model.rate[0] == pytest.approx(SIX * [1, 1, 2, 1, 1, 2])
    assert model.pools[0].model.law.partition[0, :3] == pytest.approx([100, 100, 200])
    held = model.in_grains(model.initial_state(6))[0] * bed.mesh.volumes
    assert (held.sum(), held[[2, 5]].sum()) == pytest.approx((3, 3))


def test_a_solid_obstacle_holds_none_of_the_mass(mesh_case):
    solute = {"pools": {"p": {"rate": 1, "mass": 3}}}
    bed = prepare_bed(mesh_case(GRID, solute=solute, porosity=[0.5, 0, 0.5, 0.5, 0.5, 0.5]))
    model = bed.groups[0].model
    assert model.in_grains(model.initial_state(6))[0] / 6 == pytest.approx([0.6, 0, 0.6, 0.6, 0.6, 0.6])


@pytest.mark.parametrize(("covariance", "power"), [("exponential", 1), ("gaussian", 2)])
def test_random_fields_have_their_covariance(covariance, power):
    points = np.random.default_rng(0).uniform(0, 300, (3, 10_000))
    shifts = [[0, 0, 0], [0.5, 0, 0], [0, 4, 0], [0, 0, 1.5]]
    values = [gaussian_field(points + np.c_[shift], [1, 4, 1], covariance, seed=3) for shift in shifts]
    assert abs(values[0].mean()) < 0.04
    assert np.cov(values)[0] == pytest.approx(np.exp(-(np.array([0, 0.5, 1, 1.5]) ** power)), abs=0.07)


def test_a_seed_gives_one_pattern_at_any_resolution(mesh_case):
    def field(cells, **keys):
        random = {"log_std": 1, "correlation_length": "1 mm", "covariance": "gaussian"} | keys
        return prepare_bed(mesh_case({"size": 1, "cells": cells}, permeability=random)).permeability

    coarse = field(3000, mean=2, seed=5)
    assert field(9000, mean=2, seed=5)[1::3] == pytest.approx(coarse, rel=1e-3)
    assert coarse.mean() == pytest.approx(2, rel=0.2)
    assert np.median(field(3000, median=2, seed=5)) == pytest.approx(2, rel=0.2)
    assert abs(np.corrcoef(np.log([coarse, field(3000, mean=2, seed=6)]))[0, 1]) < 0.2


@pytest.mark.parametrize(
    ("shape", "volume"),
    [
        ({"z": [0.25, 0.5]}, 0.25),
        ({"x": [0, 0.5], "y": [0.5, 2]}, 0.25),
        ({"centre": [0.5, 0.5, 0.5], "radius": 0.4}, 4 / 3 * np.pi * 0.4**3),
        ({"start": [0.3, 0.3, 0.5], "end": [0.7, 0.6, 0.5], "radius": 0.3}, np.pi * 0.3**2 * 0.5),
    ],
)
def test_shapes_have_their_volume(shape, volume, mesh_case):
    mesh = prepare_bed(mesh_case({"size": [1, 1, 1], "cells": [20, 20, 20]}, regions={"r": shape})).mesh
    assert mesh.volumes @ mesh.regions["r"] == pytest.approx(volume, rel=0.04)


@pytest.mark.parametrize("shape", ["axisymmetric", "round"])
def test_a_channel_on_the_axis(shape, mesh_case):
    grid = {"shape": shape, "length": 1, "diameter": 2, "cells": [5, 2]}
    case = mesh_case(
        grid, regions={"channel": {"radius": 0.2}}, permeability={"channel": 1e-10, "default": 1e-12}
    )
    assert prepare_bed(case).flow.at(0) == pytest.approx(np.pi * (0.96 + 100 * 0.04))


@pytest.mark.parametrize(
    ("bed", "message"),
    [
        ({"porosity": np.ones(5) / 2}, "bed.porosity: the array has 5 values, but the mesh has 6 cells"),
        ({"porosity": SIX.reshape(3, 2)}, "Transpose"),
        ({"porosity": SIX * 2}, "less than 1, but is 1 in cell 5"),
        ({"porosity": {"right": 40}}, "right: must lie between 0 and 1"),
        ({"porosity": {"right": 0.3}}, "4 cells lie in none of these regions"),
        ({"porosity": {"left": 0.3}}, 'no region "left". It has: right'),
        ({"porosity": "phi.txt"}, "file = "),
        ({"permeability": SIX - 0.2}, "zero or more"),
        ({"permeability": SIX * np.inf}, "finite"),
        ({"permeability": {"field": "k"}}, 'no cell field "k"'),
        ({"permeability": {"file": "k.txt", "unit": "m"}}, "wrong dimension"),
        ({"permeability": {"mean": "1 m", "log_std": 1, "correlation_length": 1}}, "wrong dimension"),
        ({"permeability": [1, 2, 3]}, "2 here, not 3"),
        ({"permeability": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"permeability": [[1, 2], [2, 1]]}, "negative principal"),
        ({"regions": {"far": {"x": [5, 6]}}}, "bed.regions.far: it holds the centre of no cell"),
        ({"regions": {"deep": {"z": [0, 1]}}}, "has no z"),
        ({"area": 1}, "bed.area is for a column"),
        ({"length": 1}, "contradict"),
        ({"grain_diameter": 1}, "contradict"),
        ({"mesh": {"size": [1, 1], "cells": [10**5, 10**5]}}, "past the limit"),
        ({"mesh": {"size": [1, 1], "cells": 4}}, "one entry for each"),
        ({"mesh": {"size": [1, 1, 1], "cells": [3, 1, 1]}, "thickness": 1}, "flat 2D mesh"),
        ({"mesh": None, "length": 1, "area": 1}, "regions needs a mesh"),
        ({"mesh": None, "length": 1, "area": 1, "regions": {}, "porosity": SIX}, "one value in a column"),
    ],
)
def test_bad_values_name_their_key_and_cause(bed, message, mesh_case):
    with pytest.raises(InputError, match=message):
        prepare_bed(mesh_case(**{"mesh": GRID, "regions": RIGHT} | bed))
