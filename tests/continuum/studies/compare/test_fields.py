import fipy
import numpy as np
import pytest

from porex_fipy import InputError, compare, read_field, read_mesh, simulate, write_results


def centres_of(mesh):
    return np.concatenate([mesh.points[block.data].mean(axis=1) for block in mesh.cells])


@pytest.fixture
def voxels(folder, box_mesh):
    """Builds the field of a unit square or cube with C = x + 2y, a speed of y, and some solid voxels."""

    def build(dim=2, cells=12, solid=0.0):
        mesh = box_mesh("quad" if dim == 2 else "hexahedron", cells)
        x, y, _ = centres_of(mesh).T
        liquid = 1.0 * (np.random.default_rng(0).random(len(x)) >= solid)
        data = {"dye": x + 2 * y, "porosity": liquid, "velocity": np.outer(y, [1, 0, 0])}
        data |= {"dye.grains": y, "dye.grains.volume_fraction": 1.0 * (y < 0.5)}
        return read_field(folder(mesh=mesh, data=data))

    return build


def test_sections_are_weighted_by_volume_or_by_flux(voxels):
    field, middles = voxels(), np.array([1, 3, 5]) / 6
    assert field.over_sections("dye", 3).values == pytest.approx(middles + 1)
    assert field.over_sections("dye", 3, "flux").values == pytest.approx(middles + 4 / 3, rel=2e-3)
    assert field.over_sections("dye.grains", 3).values == pytest.approx([0.25] * 3)
    assert field.over_sections("velocity", 1).values[0] == pytest.approx([0.5, 0, 0])
    assert field.over_sections("dye", [0.25, 0.5]).outside == pytest.approx(0.75)


@pytest.mark.parametrize("weight", ["volume", "flux"])
def test_mass_is_conserved_on_any_mesh(cell_kind, weight, voxels, mesh_file):
    mesh = read_mesh(mesh_file(cell_kind, 2, 0.2))
    field = voxels(len(mesh.centres), 6, solid=0.4)
    shares = field.data["porosity"] * (field.data["velocity"][:, 0] if weight == "flux" else 1)
    for average in (field.onto("dye", mesh, weight), field.over_sections("dye", [0, 0.01, 0.37, 1], weight)):
        assert average.values @ average.weights == pytest.approx(np.mean(shares * field.data["dye"]), 1e-12)
        assert average.outside == 0


@pytest.mark.parametrize("kind", ["triangle", "tetra"])
def test_cells_get_their_own_volume_and_the_value_at_their_centre(kind, voxels, mesh_file):
    mesh = read_mesh(mesh_file(kind, 2, 0.2))
    average = voxels(len(mesh.centres)).onto("dye", mesh)
    assert average.values == pytest.approx(mesh.centres[0] + 2 * mesh.centres[1], abs=0.02)
    assert average.weights == pytest.approx(mesh.volumes, rel=0.05)


def test_a_field_is_averaged_across_the_axes_that_a_mesh_lacks(voxels):
    cube = voxels(3)
    column, plane = fipy.Grid1D(dx=[0.25, 0.5, 0.25, 1]), fipy.Grid2D(nx=2, ny=3, dx=1 / 2, dy=1 / 3)
    assert cube.onto("dye", column).values == pytest.approx([1.125, 1.5, 1.875, 0])
    assert cube.onto("dye", plane).values == pytest.approx((plane.x + 2 * plane.y).value)
    rings = cube.onto("dye", fipy.CylindricalGrid2D(nr=2, nz=2, dr=0.25, dz=0.5))
    assert rings.values == pytest.approx([1.25, 1.25, 1.75, 1.75], rel=0.005)  # rings cut voxels
    assert rings.outside == pytest.approx(1 - np.pi / 4, abs=0.01)


def test_the_porosity_of_a_slab_is_its_share_of_liquid(voxels):
    field = voxels(solid=0.4)
    assert field.over_sections("porosity", 1).values == pytest.approx([field.data["porosity"].mean()])


def test_a_continuum_field_of_any_cells_keeps_its_mass(cell_kind, folder, box_mesh):
    mesh = box_mesh(cell_kind, 2, 0.2)
    left = 1.0 * (centres_of(mesh)[:, 0] < 0.5)
    field = read_field(folder(mesh=mesh, data={"dye": 1 + left, "porosity": 0.2 + 0.2 * left}))
    average = field.over_sections("dye", 2)
    assert average.values == pytest.approx([2, 1]) and average.weights == pytest.approx([0.2, 0.1])


def test_mistakes_name_the_remedy(voxels, folder, box_mesh):
    field = voxels()
    with pytest.raises(InputError, match="dye"):
        field.over_sections("dyes", 2)
    for edges in (0, -3, 2.5, [1, 0], [0]):
        with pytest.raises(InputError, match="edges"):
            field.over_sections("dye", edges)
    with pytest.raises(InputError, match="weight"):
        field.over_sections("dye", 2, "mass")
    with pytest.raises(InputError, match="3D mesh"):
        field.onto("dye", fipy.Grid3D(nx=1, ny=1, nz=1))
    run = folder(mesh=box_mesh("quad", 1), data={"dye": [1.0]})
    with pytest.raises(InputError, match="nearest is at 1"):
        read_field(run, 0.5)
    (run / "fields" / "frame_0000.vtu").write_text("<VTK")
    with pytest.raises(InputError, match="frame_0000"):
        read_field(run)


@pytest.mark.usefixtures("blank_pictures")
def test_an_axisymmetric_bed_is_read_along_its_axis_and_matches_the_column(mesh_case, unit_column, tmp_path):
    solute = {"inlet": 1, "dispersion": 0.05}
    run = {"duration": 1, "frames": 2, "sections": [0.5]}
    rings = fipy.CylindricalGrid2D(nr=3, nz=40, dr=0.1, dz=1 / 40)
    result = simulate(mesh_case(rings, {"darcy_flux": 0.4}, solute, run))
    write_results(result, tmp_path / "rings")
    write_results(simulate(unit_column(solute, **run)), tmp_path / "column")

    field = read_field(tmp_path / "rings")
    average, ledger = field.over_sections("a", 7), result.ledgers["a"]
    assert field.axis == 1
    assert field.cells.volumes == pytest.approx(2 * np.pi * np.asarray(rings.cellVolumes))
    assert average.values @ average.weights == pytest.approx(ledger.entered - ledger.left, rel=1e-6)
    comparison = compare(tmp_path / "column", tmp_path / "rings", slabs=5)
    assert len(comparison.sections) == len(comparison.profiles) == 2
    assert max(each.rms_over_peak for each in comparison.sections + comparison.profiles) < 0.01


@pytest.mark.usefixtures("blank_pictures")
def test_slabs_are_counted_from_the_inlet_when_liquid_flows_down_an_axis(mesh_case, unit_column, tmp_path):
    solute, run = {"inlet": 1, "dispersion": 0.05}, {"duration": 0.5, "frames": 1}
    flow = {"darcy_flux": 0.4, "inlet": "ymax", "outlet": "ymin"}
    grid = fipy.Grid2D(nx=2, ny=40, dx=0.1, dy=1 / 40)
    write_results(simulate(mesh_case(grid, flow, solute, run)), tmp_path / "down")
    write_results(simulate(unit_column(solute, **run)), tmp_path / "column")

    field = read_field(tmp_path / "down")
    assert (field.axis, field.sign) == (1, -1)
    assert (field.over_sections("a", 4, "flux").weights > 0).all()
    assert compare(tmp_path / "column", tmp_path / "down", slabs=5).profiles[0].rms_over_peak < 0.01
