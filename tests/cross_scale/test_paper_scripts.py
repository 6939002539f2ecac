"""The shortcuts that `make paper` takes give the answers of the long way."""

import json
import sys

import numpy as np
import pytest

import porex_taichi as lbm
from porex_fipy import exact


@pytest.mark.parametrize("peclet", [1, 100])
def test_one_row_at_raised_rates_has_the_steady_state_of_the_plain_bed(peclet, study, pore_case):
    steady, row = study("steady"), lbm.grain_lattice((36, 12), (3, 1), 4)
    diffusivity = min(1 / 6, 0.01 * 36 / peclet)
    plain = pore_case(
        [36, 24],
        {"darcy_flux": peclet * diffusivity / 36 * row.porosity},
        diffusivity,
        {"transfer_coefficient": 0.2 * diffusivity / 36, "depletes": False},
        {"duration": 40_000, "output_every": 40_000},
        {"count": [3, 2], "radius": 4},
    )
    shortcut = steady.pore_scale(row, steady.unit_flow(row), peclet, 0.2)[-1]
    assert shortcut == pytest.approx(lbm.simulate(plain).outlet["dye"][-1], rel=0.005)


@pytest.mark.parametrize("peclet", [0.1, 10, 1000])
def test_the_steady_fipy_script_gives_the_exact_solution(peclet, study):
    x, solute = study("steady").continuum(peclet, 5.0)
    expected = exact.steady_state(x, peclet=peclet, damkohler=5.0)
    assert np.abs(solute - expected).max() < 0.003 * expected.max()


def test_ignoring_invasion_costs_half_an_arrival_time_of_depletion(study):
    assert study("invasion").error(0.01)["mean error %"] == pytest.approx(0.5, rel=0.02)


def test_a_study_saves_its_figure_and_numbers(study, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["espresso.py", str(tmp_path)])
    study("espresso").main()
    vials = json.loads((tmp_path / "espresso" / "numbers.json").read_text())["vials"]
    assert max(abs(vial["end off %"]) for vial in vials[:6]) < 11
    assert (tmp_path / "espresso" / "figure.png").is_file()


def test_a_study_fails_when_its_claim_does(study, tmp_path):
    with pytest.raises(SystemExit, match="1"):
        study("study").report(tmp_path, "A study", {"rows": [{"off %": 6.0}]}, {"within 5 %": False})
