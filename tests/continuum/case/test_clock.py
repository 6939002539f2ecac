"""Pore and bed volumes as times and volumes."""

from pathlib import Path

import numpy as np
import pytest

from porex_fipy import Case, InputError, exact, simulate, sweep, write_sweep
from porex_fipy.case.identity import identify

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.errors.AccuracyWarning")

BED = {"length": 2, "area": 5, "porosity": 0.3}  # 10 m³, with 3 m³ of pores
PULSE = [["0 PV", 1], ["1.5 pore volumes", 0]]


def case_of(flow=None, run=None, bed=BED, **solute):
    solutes = {"a": {"inlet": PULSE, "dispersivity": 0.1, **solute}}
    return Case(bed=bed, flow=flow or {"rate": 2}, solutes=solutes, run=run or {"duration": "4 PV"})


def pulse(pore_volumes):
    """Without diffusion, a tracer's curve against pore volumes is the same at any flow and porosity."""
    column = {"length": 1, "darcy_flux": 0.5, "porosity": 0.5, "dispersion": 0.05}
    on, off = (exact.breakthrough(np.maximum(pore_volumes - start, 0), **column) for start in (0, 1.5))
    return on - off


@pytest.mark.parametrize(
    ("changes", "seconds"),
    [
        ({}, 6),
        ({"bed.porosity": 0.6}, 12),
        ({"flow.rate": "1 BV/min"}, 72),
        ({"flow.rate": None, "flow.ebct": "10 s"}, 12),
        ({"flow.rate": None, "flow.empty_bed_contact_time": "10 s", "bed.area": 1}, 12),
        ({"flow.rate": [["0 PV", 1], ["1 PV", 0], ["20 s", 3], ["0.9 BV", 6]]}, 20 + 2 + 0.5),
        ({"flow": {"pressure_drop": [[0, 2], ["2 PV", 4]], "viscosity": 1}, "bed.permeability": 0.2}, 9),
    ],
)
def test_a_pulse_in_pore_volumes_is_the_same_at_any_flow(changes, seconds):
    result = simulate(case_of().changed(changes))
    rows = np.linspace(0, 4, 801)
    assert result.time[-1] == pytest.approx(seconds)
    assert result.volume == pytest.approx(rows * result.volume[-1] / 4)
    assert result.outlet["a"] == pytest.approx(pulse(rows), abs=1.5e-3)


def test_a_mesh_counts_the_pores_of_all_its_cells():
    bed = {"mesh": {"size": [2], "cells": [20]}, "area": 5, "porosity": [0.2] * 10 + [0.4] * 10}
    result = simulate(case_of({"ebct": 5}, {"duration": "1.2 Bed Volumes", "time_step": "0.01 pv"}, bed))
    assert (result.time[-1], result.ledgers["a"].entered) == pytest.approx((6, 4.5))
    assert result.numerics["a"].longest_step == pytest.approx(0.015)


def test_a_volume_is_collected_and_a_time_has_entered():
    run = {"duration": "9 PV", "stop_volume": "2 PV", "fractions": "0.15 BV", "output_every": "0.5 PVs"}
    result = simulate(case_of({"rate": 2, "start": "dry", "front": "closed"}, run))
    assert result.time == pytest.approx(np.arange(7) * 0.75)
    assert result.fraction_edges == pytest.approx([0, 1.5, 3, 4.5, 6])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flow.rate": [[0, 1], [5, 0]]}, r"run\.duration: the flow stops"),
        ({"flow.rate": [[0, 1], ["1 PV", 0], ["2 PV", 1]]}, r"flow\.rate: the flow is zero before.*2 PV"),
        ({"solutes.a.inlet": [[0, 1], ["2 PV", 0], ["1 s", 1]]}, r"solutes\.a\.inlet.*not after"),
        ({"solutes.a.inlet": [[0, 1], ["2 PV", 0], ["1 PV", 1]]}, r"inlet.*Sort"),
        ({"run.duration": "0 BV"}, r"run\.duration: must be more than zero"),
        ({"run.duration": "3 m"}, r"run\.duration.*a time is needed"),
        ({"flow.ebct": "3 min"}, "rate and ebct contradict"),
    ],
)
def test_a_count_without_a_meaning_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(case_of().changed(changes))


@pytest.mark.parametrize(
    ("key", "form"),
    [
        ("run.duration", "4 {}".format),
        ("solutes.a.inlet", lambda unit: [[0, 1], [f"2 {unit}", 0]]),
        ("flow.rate", lambda unit: f"1 {unit.replace('s', 'm^3')}/s"),
    ],
)
def test_a_checkpoint_tells_counts_from_seconds(key, form):
    assert len({str(identify(case_of().changed({key: form(unit)}))) for unit in ("s", "PV", "BV")}) == 3


@pytest.mark.usefixtures("blank_pictures")
def test_a_flush_is_reported_in_pore_volumes(porex):
    Path("flush.toml").write_text("""
        bed = { length = 2, area = 5, porosity = 0.3 }
        flow.rate = [["0 s", 1], ["1 PV", 4]]
        solutes.a = { initial = "2 mg/L", limit = "0.5 mg/L", dispersivity = 0.1 }
        run = { duration = "3 PV", output_every = "0.5 PV" }
    """)
    status, text, _ = porex("run", "flush.toml", "--out", "out")
    assert status == 0 and Path("out/outlet.csv").read_text().startswith("time [PV],")
    count, _, outlet = np.loadtxt("out/outlet.csv", delimiter=",", skiprows=1).T
    assert count == pytest.approx(np.arange(7) / 2)
    assert outlet[:4] == pytest.approx(2 * (1 - pulse(count[:4])), abs=3e-3)
    clean = float(text.split("below 0.5 mg/L from ")[1].split(" PV")[0])
    assert pulse(np.array([clean])) == pytest.approx(0.75, abs=2e-3)
    assert "breakthrough" not in text and "without water in any pool" in text


@pytest.mark.usefixtures("blank_pictures")
def test_a_batch_test_is_reported_without_a_flow(porex):
    Path("batch.toml").write_text("""
        bed = { length = "1 dm", area = "1 dm2", solid_mass = "1 g", grain_density = "1 g/mL" }
        flow.rate = 0
        run.duration = "1 d"
        [solutes.a]
        initial = "8 mg/L"
        pools.p = { partition = "2997 L/kg", rate = "1 1/min" }
    """)
    status, text, _ = porex("run", "batch.toml", "--out", "out")
    assert status == 0 and "no flow for 1 d" in text
    assert "2 mg/L at the end, 25 % of the initial 8 mg/L" in text and "5994 mg/kg" in text


@pytest.mark.parametrize("heading", ["PV", "time [PV]", "pore volumes"])
def test_an_inlet_table_runs_straight_in_volume(tmp_path, heading):
    (tmp_path / "feed.csv").write_text(f"{heading},inlet [g/L]\n0,0\n2,4\n2,1\n9,1\n")
    flow = {"rate": [[0, 1], ["1 PV", 0], ["10 s", 5], ["20 s", 0]]}
    result = simulate(case_of(flow, inlet={"file": tmp_path / "feed.csv"}))
    assert result.ledgers["a"].entered == pytest.approx(3 * (4 + 2))


@pytest.mark.usefixtures("blank_pictures")
def test_a_sweep_of_the_porosity_runs_in_pore_volumes(tmp_path):
    write_sweep(swept := sweep(case_of(), {"bed.porosity": [0.2, 0.5]}, jobs=1), tmp_path)
    assert swept.table["duration [PV]"] == pytest.approx([4, 4])
    assert (tmp_path / "outlets.csv").read_text().startswith("point,time [PV],")
    _, count, _, outlet = np.loadtxt(tmp_path / "outlets.csv", delimiter=",", skiprows=1).T
    assert outlet == pytest.approx(pulse(count), abs=1.5e-3)
