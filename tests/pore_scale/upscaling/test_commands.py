import json
import subprocess
import sys

import numpy as np
import pytest
import tifffile

import porex_fipy
import porex_taichi as lbm
from porex_fipy.closures import taylor_aris

pytestmark = pytest.mark.filterwarnings("ignore::porex_fipy.errors.AccuracyWarning")

GIVEN = ["--voxel-size", "2 µm", "--pore", "7", "--axis", "2"]
IMAGE_CASE = """
[domain]
voxel_size = "2 um"

[grains.image]
file = "slit.tif"
pore = 7
axis = 2

[flow]
darcy_flux = "1 mm/s"
kinematic_viscosity = "1 mm^2/s"

[solutes.dye]
diffusivity = "1e-9 m^2/s"
inlet = "1 mg/L"
inlet_condition = "flux"

[solutes.dye.pools.walls]
transfer_coefficient = "0.1 mm/s"

[run]
duration = "0.2 s"
sections = ["16 um"]
frames = 1
"""


@pytest.fixture
def slit(tmp_path):
    """A gap of 12 voxels between plates across axis 1."""
    labels = np.full((5, 20, 16), 200, np.uint8)
    labels[:, 4:16] = 7
    tifffile.imwrite(tmp_path / "slit.tif", labels)
    (tmp_path / "slit.toml").write_text(IMAGE_CASE, encoding="utf-8")
    return tmp_path / "slit.tif"


def test_properties_writes_its_figures_in_si(porex_lbm, slit, tmp_path):
    more = ["--velocity", "1 mm/s", "--diffusivity", "1e-5 cm^2/s", "--out", tmp_path / "out"]
    status, printed = porex_lbm("properties", slit, *GIVEN, *more)
    got = json.loads((tmp_path / "out" / "properties.json").read_text())
    assert status == 0 and "darcy" in printed
    assert (got["porosity"], got["percolates"], got["converged"]) == (0.6, True, True)
    assert got["specific_surface_per_m"] == pytest.approx(2 / 40e-6, rel=1e-3)
    assert got["permeability_darcy"] == pytest.approx(0.6 * 24**2 / 12 / 0.98692, rel=1e-3)
    assert got["dispersion_m2_s"] == pytest.approx(taylor_aris(1e-9, 1e-3, 24e-6), rel=0.02)
    assert got["files"] == ["convergence.png", "slices.png"]


def test_a_blocked_sample_is_an_answer(porex_lbm, slit, tmp_path):
    status, printed = porex_lbm("properties", slit, *GIVEN, "--axis", "1", "--out", tmp_path)
    got = json.loads((tmp_path / "properties.json").read_text())
    assert status == 0 and "no path" in printed
    assert (got["percolates"], got["permeability_m2"], got["tortuosity_factor"]) == (False, 0, None)


def test_taichi_is_loaded_only_to_solve_a_flow():
    script = (
        "import sys, porex_taichi.report.properties, porex_taichi as lbm\n"
        "found = lbm.properties([[1, 1], [0, 0]], pore=1, axis=0, voxel_size=1)\n"
        "assert not found.percolates and 'taichi' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)


def test_no_legend_covers_a_convergence_plot(slit, tmp_path, monkeypatch):
    from porex_taichi.report.properties import draw_convergence

    drawn = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda drawing, *_, **__: drawn.append(drawing))
    found = lbm.properties(slit, pore=7, axis="all", voxel_size=1, velocity=1, diffusivity=1)
    draw_convergence(tmp_path / "a.png", found)
    drawn[0].draw_without_rendering()
    legends = [axes.get_legend().get_window_extent() for axes in drawn[0].axes if axes.get_legend()]
    assert len(legends) == 2
    assert not any(legend.overlaps(axes.bbox) for legend in legends for axes in drawn[0].axes)


def test_all_axes_give_lists(porex_lbm, slit, tmp_path):
    porex_lbm("properties", slit, *GIVEN, "--axis", "ALL", "--only", "Tortuosity", "--out", tmp_path)
    got = json.loads((tmp_path / "properties.json").read_text())
    assert got["tortuosity_factor"] == [pytest.approx(1), None, pytest.approx(1)]
    assert got["permeability_m2"] == [None] * 3


@pytest.mark.parametrize("index", [0, 2, 4])
def test_nothing_is_guessed(porex_lbm, slit, tmp_path, index):
    status, printed = porex_lbm(
        "properties", slit, *GIVEN[:index], *GIVEN[index + 2 :], "--out", tmp_path / "out"
    )
    assert status == 2 and f"{GIVEN[index]} is missing" in printed
    assert "7   60.0 %" in printed and "200   40.0 %" in printed
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--pore", "0", "no voxel is 0"),
        ("--pore", "9:3", "--pore: the range"),
        ("--pore", "7,200", "--pore: '7,200' is not a label"),
        ("--axis", "x", "--axis: 'x' is not"),
        ("--voxel-size", "2 s", "--voxel-size:"),
        ("--only", "speed", "--only:"),
        ("--only", "dispersion", "needs both"),
        ("--velocity", "1 mm/s", "needs both"),
        ("--dtype", "u8", "--dtype:"),
        ("--tolerance", "0", "--tolerance:"),
    ],
)
def test_bad_options_leave_earlier_results(porex_lbm, slit, tmp_path, option, value, message):
    (tmp_path / "properties.json").write_text("earlier")
    status, printed = porex_lbm("properties", slit, *GIVEN, option, value, "--out", tmp_path)
    assert status == 2 and message in printed
    assert (tmp_path / "properties.json").read_text() == "earlier"


@pytest.mark.usefixtures("blank_pictures")
def test_an_image_is_the_geometry_of_run_and_view(porex_lbm, slit, tmp_path):
    assert porex_lbm("run", tmp_path / "slit.toml", "--out", tmp_path / "out")[0] == 0
    geometry = json.loads((tmp_path / "out" / "summary.json").read_text())["geometry"]
    assert (geometry["shape"], geometry["porosity"]) == ([16, 5, 20], 0.6)
    assert porex_lbm("view", tmp_path / "slit.toml", "--frames", tmp_path / "frames")[0] == 0
    assert len(list((tmp_path / "frames").glob("*.png"))) == 2


def test_a_case_without_the_label_shows_the_labels(porex_lbm, slit, tmp_path):
    (tmp_path / "slit.toml").write_text(IMAGE_CASE.replace("pore = 7", ""))
    status, printed = porex_lbm("run", tmp_path / "slit.toml", "--out", tmp_path / "out")
    assert status == 2 and "grains.image: pore is missing" in printed and "60.0 %" in printed


def test_a_sample_of_plates_upscales_to_their_exact_coefficients(porex_lbm, slit, tmp_path, monkeypatch):
    monkeypatch.setattr("porex_taichi.lattice.solute.Solute.advance", None)  # no transient run
    status, _ = porex_lbm("upscale", tmp_path / "slit.toml", "--length", "3.2 mm", "--out", tmp_path / "out")
    case = porex_fipy.load_case(tmp_path / "out" / "continuum.toml")
    assert status == 0
    assert [case.bed.length, case.run.duration, *case.run.sections] == pytest.approx([3.2e-3, 20, 1.6e-3])
    assert case.bed.permeability == pytest.approx(0.6 * 24e-6**2 / 12, rel=1e-3, abs=0)
    dye = case.solutes["dye"]
    assert dye.dispersion == pytest.approx(taylor_aris(1e-9, 1e-3 / 0.6, 24e-6), rel=0.02)
    assert dye.pools["walls"].transfer_coefficient == pytest.approx(1 / (1e4 + 24e-6 / 6e-9), rel=0.01)
    assert "Brenner" in (tmp_path / "out" / "continuum.toml").read_text(encoding="utf-8")


def empty_channel(sides, **flow):
    tables = {"solutes": {"a": {"diffusivity": 0.01}}, "run": {"duration": 10}}
    return lbm.Case(units="lattice", domain={"shape": [8, 20], "sides": sides}, flow=flow, **tables)


def test_a_body_force_between_side_walls():
    tables = lbm.upscale(empty_channel("walls", body_force=1e-4)).tables
    speed = 1e-4 * 400 / 12 / 0.1
    assert tables["flow"]["darcy_flux"] == pytest.approx(speed, rel=1e-3)
    assert tables["solutes"]["a"]["dispersion"] == pytest.approx(taylor_aris(0.01, speed, 20), rel=0.01)


@pytest.mark.parametrize(("length", "warned"), [(None, True), (100, False)])
def test_a_bed_too_short_for_taylor_dispersion_is_warned_of(length, warned):
    # The dispersivity is u h² / 210 D = 3.8 nodes, and the channel is 8 long.
    notes = lbm.upscale(empty_channel("walls", darcy_flux=0.02), length).warnings
    assert any("2.1 dispersivities" in note for note in notes) == warned
    assert any("dispersivities" in note for note in notes) == warned


@pytest.mark.parametrize(("sides", "flux"), [("periodic", 0.01), ("walls", 0)])
def test_without_shear_there_is_only_diffusion(sides, flux):
    tables = lbm.upscale(empty_channel(sides, darcy_flux=flux)).tables
    assert tables["solutes"]["a"]["dispersion"] == pytest.approx(0.01)


def test_the_margins_of_a_sample_are_not_part_of_the_real_bed(case_file):
    changes = ("shape = [36, 12]", "shape = [56, 12]"), ("radius = 3", "radius = 3\nmargin = 10")
    sample = lbm.upscale(lbm.load_case(case_file(*changes)), length=500).tables["bed"]
    bed = lbm.upscale(lbm.load_case(case_file())).tables["bed"]
    assert sample["porosity"] == bed["porosity"]
    assert sample["permeability"] == pytest.approx(bed["permeability"], rel=5e-3)


@pytest.mark.parametrize(
    ("change", "length", "message"),
    [
        (("radius = 3", "radius = 6.5"), "100", "no open path"),
        (("[12, 24]", "[12, 99]"), "100", "beyond"),
        (("", ""), "1 cm", "lattice units"),
        (("", ""), "-1", "more than zero"),
    ],
)
def test_upscale_refuses(porex_lbm, case_file, tmp_path, change, length, message):
    status, printed = porex_lbm("upscale", case_file(change), f"--length={length}", "--out", tmp_path / "out")
    assert status == 2 and message in printed
