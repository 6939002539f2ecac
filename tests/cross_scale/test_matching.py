import json
import sys
import tomllib

import numpy as np
import pytest
from matplotlib.image import imread

import porex_fipy as porex
import porex_taichi as lbm
from porex_taichi.cli import main
from porex_taichi.upscaling.matching import case_text, matching_case

FILTER = """
[domain]
shape = [48, 12]
voxel_size = "10 um"

[grains]
count = [4, 1]
radius = "40 um"

[flow]
darcy_flux = "0.2 mm/s"
kinematic_viscosity = "1 mm^2/s"
tolerance = 1e-3

[solutes."lead (II)"]
diffusivity = "1e-8 m^2/s"
inlet = [["0 min", "2 ug/L"], ["0.04 min", "0 ug/L"]]
inlet_condition = "flux"

[solutes."lead (II)".pools.resin]
transfer_coefficient = "0.02 mm/s"
partition = 4

[run]
duration = "0.15 min"
frames = 1
threads = 1
"""


@pytest.fixture
def filter_file(tmp_path):
    path = tmp_path / "filter.toml"
    path.write_text(FILTER, encoding="utf-8")
    return path


@pytest.mark.usefixtures("blank_pictures")
def test_retention_in_physical_units_matches_in_mass_and_mean_time(filter_file, saved):
    case = lbm.load_case(filter_file)
    match = matching_case(case, dispersion=porex.closures.rayleigh(1e-8, 4, 12))
    (outlet,) = porex.compare(saved(case), saved(match)).sections
    pore, continuum = outlet.shapes
    assert outlet.rms_over_peak < 0.04
    assert pore.area == pytest.approx(continuum.area, rel=0.01)
    assert pore.mean_time == pytest.approx(continuum.mean_time, rel=0.02)


def test_an_inlet_from_a_table_is_kept_wherever_the_match_is_saved(filter_file, tmp_path):
    (tmp_path / "feed.csv").write_text("time [s],inlet [ug/L]\n0,0\n2,4\n4,0\n", encoding="utf-8")
    steps = '[["0 min", "2 ug/L"], ["0.04 min", "0 ug/L"]]'
    filter_file.write_text(FILTER.replace(steps, '{ file = "feed.csv" }'), encoding="utf-8")
    (tmp_path / "elsewhere").mkdir()
    path = tmp_path / "elsewhere" / "match.toml"
    path.write_text(case_text(matching_case(lbm.load_case(filter_file))), encoding="utf-8")
    assert porex.load_case(path).solutes["lead (II)"].inlet.at(1.0) == pytest.approx(2e-6)


def test_closed_pores_count_for_neither_porosity_nor_surface(pore_case):
    solid = np.ones((20, 20), bool)
    solid[:, :5] = solid[8:12, 10:14] = False
    case = pore_case([20, 20], {"darcy_flux": 0.01}, 0.1, {"transfer_coefficient": 1e-3}, {"duration": 1})
    tables = matching_case(case, lbm.Geometry(solid))
    assert tables["bed"]["porosity"] == 0.25
    assert tables["solutes"]["dye"]["pools"]["grains"]["surface"] == pytest.approx(2 / 20, rel=0.01)


def test_a_body_force_needs_the_flux_that_it_reached(pore_case):
    grains, pool = {"count": [1, 1], "radius": 3}, {"transfer_coefficient": 1e-3}
    case = pore_case([12, 12], {"body_force": 1e-5}, 0.1, pool, {"duration": 1}, grains)
    with pytest.raises(porex.InputError, match="darcy_flux"):
        matching_case(case)
    assert matching_case(case, darcy_flux=0.003)["flow"]["darcy_flux"] == 0.003


def test_the_shipped_continuum_case_is_the_match_of_the_shipped_bed(root):
    folder = root / "cases" / "paper"
    shipped = tomllib.loads((folder / "grains_continuum.toml").read_text(encoding="utf-8"))
    dispersion = shipped["solutes"]["solute"]["dispersion"]
    del shipped["run"]["tolerance"]
    assert shipped == matching_case(lbm.load_case(folder / "grains_pore.toml"), dispersion=dispersion)
    assert shipped["solutes"]["solute"]["pools"]["grains"]["surface"] == pytest.approx(
        8 * np.pi / 144, rel=0.02
    )


def test_the_live_view_overlays_a_case_or_a_result(filter_file, saved, tmp_path, monkeypatch, capsys):
    def view(*options):
        arguments = ["view", filter_file, "--frames", tmp_path / "film", *options]
        monkeypatch.setattr(sys, "argv", ["porex-lbm", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code

    def dashes():
        plot = imread(tmp_path / "film" / "frame_0000.png")[360:, :650, :3]  # left of the legend
        return np.abs(255 * plot - (0, 158, 115)).max(axis=-1) < 20

    folder = saved(matching_case(lbm.load_case(filter_file)))
    assert view("--continuum", folder) == 0
    from_result = dashes()
    assert from_result.sum() > 200
    assert view("--continuum", folder.with_suffix(".toml")) == 0
    assert (dashes() != from_result).sum() < 5

    filter_file.write_text(FILTER.replace("lead (II)", "zinc"), encoding="utf-8")
    assert view("--continuum", folder) == 2
    assert "no solute in common" in capsys.readouterr().err
    assert len(json.loads((tmp_path / "film" / "frames.json").read_text())["times"]) == 2
