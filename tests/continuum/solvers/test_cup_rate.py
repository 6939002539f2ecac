"""A schedule that is the flow into the cup, and liquid that is typed by weight."""

import numpy as np
import pytest

from porex_fipy import AccuracyWarning, Case, InputError, simulate
from porex_fipy.solvers import simulation

PORES = 10e-6
SCALE = "time [s],flow [g/s]\n0,0\n8,0\n12,1.8\n30,1.8\n"


def shot(flow: dict, bed: dict | None = None, **run: object) -> Case:
    return Case(
        bed=bed or {"length": "1 cm", "area": "25 cm^2", "porosity": 0.4},
        flow={"start": "dry"} | flow,
        solutes={"tds": {"dispersivity": "1 mm", "pools": {"grains": {"rate": 0.05, "mass": "4 g"}}}},
        run={"duration": 30, "tolerance": 0.003} | run,
    )


@pytest.fixture
def table(tmp_path):
    def write(text: str) -> dict:
        (tmp_path / "scale.csv").write_text(text)
        return {"file": tmp_path / "scale.csv"}

    return write


def ramp(time):
    """What the cup of SCALE holds, in mL."""
    return 0.225 * np.clip(time - 8, 0, 4) ** 2 + 1.8 * np.maximum(time - 12, 0)


@pytest.mark.parametrize(("start", "dead"), [("dry", 0), ("dry", 6), ("wet", 0), ("wet", 6)])
def test_the_bed_and_the_dead_volume_fill_before_the_first_drip(table, start, dead):
    result = simulate(shot({"cup_rate": table(SCALE), "start": start, "dead_volume": f"{dead} g"}))
    assert 1e6 * result.volume == pytest.approx(ramp(result.time), abs=1e-9)
    assert 1e6 * result.cup_rate == pytest.approx(np.interp(result.time, [8, 12], [0, 1.8]), abs=1e-9)
    assert 1e6 * result.flow_rate[result.time < 8] == pytest.approx((dead + 10 * (start == "dry")) / 8)
    assert result.mass_balance_error < 1e-9


def test_a_cup_that_fills_from_the_start_waits_for_the_bed():
    result = simulate(shot({"cup_rate": [[0, "2 mL/s"], [10, "1 g/s"]]}))
    assert result.time_at([0, 20e-6]) == pytest.approx([5, 15])
    assert result.volume[-1] == pytest.approx(35e-6)


def test_a_step_at_a_count_comes_when_that_much_has_entered():
    result = simulate(shot({"cup_rate": [[4, "2 mL/s"], ["2 PV", "1 mL/s"]]}))
    assert result.volume_at([4, 9, 30]) == pytest.approx([0, 10e-6, 31e-6])


def test_the_cup_passes_through_its_weights(table):
    weights = table("time [s],weight [g]\n0,250\n10,250\n15,251.3\n20,256.7\n25,262.1\n")
    result = simulate(shot({"cup_rate": weights, "density": "1.04 g/mL"}))
    assert result.time_at(0.0) == pytest.approx(10)
    assert 1.04e6 * result.volume_at([15, 20, 25, 30]) == pytest.approx([1.3, 6.7, 12.1, 12.1])


def test_weights_may_be_timed_from_the_first_drip(table):
    weights = table("time [s],weight [g]\n5,10\n15,20\n") | {"time_zero": "first drip"}
    result = simulate(shot({"cup_rate": weights}))
    assert result.time_at([0, 10e-6, 15e-6]) == pytest.approx([5, 10, 15])


def test_weights_are_volumes_at_the_density():
    flow = {"rate": [[0, "2.5 g/s"], [10, "1 mL/s"]], "dead_volume": "5 g"}
    case = shot(flow, stop_volume="20 g", fractions="10 g").changed({"flow.density": "1.25 g/mL"})
    result = simulate(case)
    assert result.time_at(0.0) == pytest.approx(7)
    assert result.time[-1] == pytest.approx(20)
    assert result.fraction_edges == pytest.approx([0, 8e-6, 16e-6])
    assert result.case is case


def test_a_pump_may_be_rated_by_weight():
    bed = {"length": 0.01, "area": 25e-4, "porosity": 0.4, "permeability": 4e-15}
    flow = {"pump": {"pressure": 2e6, "rate": "4 g/s"}, "viscosity": 1e-3, "density": "2 g/mL"}
    # The bed alone would pass 2 mL/s, as would the pump alone.
    assert simulate(shot(flow | {"start": "wet"}, bed)).flow_rate == pytest.approx(1e-6)


def test_a_density_without_a_unit_is_not_taken_for_that_of_a_gas():
    with pytest.raises(InputError, match=r'flow.density: .* "1.04 g/mL"'):
        shot({"rate": 1e-6, "density": 1.04})


UNEVEN = {
    "mesh": {"size": ["1 cm", "5 cm"], "cells": [6, 5]},
    "thickness": "5 cm",
    "porosity": 0.4,
    "permeability": np.repeat([[1e-14, 2e-14, 3e-14, 5e-14, 9e-14]], 6, axis=0).T.ravel(),
}


def test_the_cup_follows_its_schedule_while_a_mesh_starts_to_drip(table):
    result = simulate(shot({"cup_rate": table(SCALE)}, UNEVEN))
    assert result.time_at(0.0) == pytest.approx(8, abs=1e-3)
    assert 1e6 * result.volume == pytest.approx(ramp(result.time), abs=0.003 * 1e6 * PORES)
    assert 1e6 * result.cup_rate == pytest.approx(np.interp(result.time, [8, 12], [0, 1.8]), abs=1e-3)
    assert result.mass_balance_error < 1e-9


def test_an_outlet_of_many_parts_is_followed_to_the_tolerance(monkeypatch):
    monkeypatch.setattr("porex_fipy.solvers.hydraulics.cup._MOST_CORNERS", 0)
    result = simulate(shot({"cup_rate": "2 mL/s"}, UNEVEN))
    since = np.maximum(result.time - result.time_at(0.0), 0)
    assert result.volume == pytest.approx(2e-6 * since, abs=0.003 * PORES)


def test_a_cup_that_misses_its_schedule_is_warned_of(table, monkeypatch):
    monkeypatch.setattr(simulation, "_MOST_CUP_PASSES", 0)
    with pytest.warns(AccuracyWarning, match="mL off flow.cup_rate"):
        simulate(shot({"cup_rate": table(SCALE)}, UNEVEN))
