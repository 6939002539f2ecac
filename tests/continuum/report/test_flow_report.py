"""The flow and the pressure in the results."""

import numpy as np
import pytest

from porex_fipy import Case, Flow, InputError, load_case, simulate, write_results
from porex_fipy.report import flow
from porex_fipy.report.console import describe
from porex_fipy.report.reading import read_observations
from porex_fipy.report.summary import summarise

# 10 mL of pores, and 1 mL/s at 10 bar. They are wet after 5 s.
BED = {"length": 0.01, "area": 25e-4, "porosity": 0.4, "permeability": 4e-15}
PRESSED = {"pressure_drop": "1 MPa", "viscosity": 1e-3, "start": "dry", "resistance": "wetted"}


def shot(flow: dict, bed: dict = BED, **run: object) -> Case:
    solute = {"dispersion": 1e-6, "pools": {"grains": {"rate": 0.05, "mass": "4 g"}}}
    return Case(bed=bed, flow=flow, solutes={"tds": solute}, run={"duration": 30, "output_every": 1} | run)


def table_of(folder):
    path = folder / "flow-and-pressure.csv"
    return dict(
        zip(
            path.read_text().split("\n")[0].split(","),
            np.loadtxt(path, delimiter=",", skiprows=1).T,
            strict=True,
        )
    )


def test_a_shot_is_written_in_the_units_that_were_typed(tmp_path):
    case = shot(PRESSED | {"density": "1.1 g/mL"}, fractions="5 g")
    summary = write_results(simulate(case), tmp_path)
    table = table_of(tmp_path)
    time = table["time [s]"]
    late = time > 5.5
    assert table["pumped flow [g/s]"][1:] == pytest.approx(
        1.1 * np.sqrt(np.maximum(5 / time[1:], 1)), rel=2e-3
    )
    assert table["cup flow [g/s]"][time != 5] == pytest.approx(1.1 * late[time != 5], rel=2e-3)
    assert table["cup weight [g]"] == pytest.approx(1.1 * np.maximum(time - 5, 0), abs=0.02)
    assert table["pressure drop [MPa]"] == pytest.approx(1)
    assert {"flow-and-pressure.png", "flow-and-pressure.pdf"} <= {path.name for path in tmp_path.iterdir()}
    assert summary["weight_collected_kg"] == pytest.approx(0.0275, rel=2e-3)
    assert summary["volume_pumped_m3"] == pytest.approx(35e-6, rel=2e-3)
    assert "pressure drop 1 MPa at the end" in describe(case, summary)
    # The rush into the dry bed is not the flow that the grains work at.
    assert summary["empty_bed_contact_time_s"] == pytest.approx(25, rel=2e-3)
    assert summary["solutes"]["tds"]["peclet"] == pytest.approx(10, rel=2e-3)
    again = Flow(cup_rate={"file": tmp_path / "flow-and-pressure.csv"}).cup_rate
    assert again.integral(30.0) == pytest.approx(0.0275, rel=2e-3)


def test_a_prescribed_flow_reports_its_pressure(tmp_path):
    steps = [[0, "72 BV/h"], [10, "288 BV/h"], [20, "144 BV/h"]]
    result = simulate(shot({"rate": steps, "viscosity": 1e-3}))
    flow.write_table(result, [], tmp_path)
    table, figures = table_of(tmp_path), flow.flow_figures(result)
    assert table["pumped flow [BV/h]"][[5, 15, 25]] == pytest.approx([72, 288, 144])
    assert table["pressure drop [bar]"][[5, 15, 25]] == pytest.approx([5, 20, 10])
    assert [figures["peak_pressure_pa"], figures["peak_pressure_time_s"]] == pytest.approx([20e5, 10])


def test_a_steady_flow_without_a_pressure_has_no_report():
    assert not flow.is_of_interest(shot({"rate": "1 mL/s", "start": "dry"}))


def test_the_first_spike_runs_off_the_plot(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr("porex_fipy.files.plots.style.save", lambda drawing, _: drawn.append(drawing))
    flow.plot_flow(simulate(shot(PRESSED)), [], tmp_path)
    assert 1 < drawn[0].axes[0].get_ylim()[1] < 5


def test_measurements_are_drawn_over_their_curves(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr("porex_fipy.files.plots.style.save", lambda drawing, _: drawn.append(drawing))
    (tmp_path / "log.csv").write_text("time [s],weight [g],pressure [kPa]\n10,21,990\n20,39,1010\n")
    steady = {"rate": "1 mL/s", "viscosity": 1e-3, "density": "2 g/mL"}
    case = shot(steady).changed({"measurements": tmp_path / "log.csv"})
    result, gauges = simulate(case), read_observations(case)
    flow.plot_flow(result, gauges, tmp_path)
    _, cup, pressure = drawn[0].axes
    assert (cup.get_ylabel(), pressure.get_ylabel()) == ("cup weight [g]", "pressure drop [kPa]")
    assert cup.containers[0][0].get_xydata().ravel() == pytest.approx([10, 21, 20, 39])
    assert pressure.containers[0][0].get_xydata().ravel() == pytest.approx([10, 990, 20, 1010])
    assert "cup: 2 samples of log.csv, RMS difference 1 g" in describe(case, summarise(result, gauges))


@pytest.mark.parametrize(
    ("key", "start", "idle", "note"),
    [
        ("rate", "dry", 8, "give it as flow.cup_rate"),
        ("rate", "wet", 8, None),
        ("rate", "dry", 0.5, None),
        ("cup_rate", "dry", 8, None),
        ("cup_rate", "dry", 0, "counted from that, at 5 s"),
    ],
)
def test_a_table_that_may_be_meant_otherwise_gets_a_note(tmp_path, key, start, idle, note):
    (tmp_path / "scale.csv").write_text(f"time [s],flow [g/s]\n0,0\n{idle},0\n12,2\n")
    case = shot({key: {"file": tmp_path / "scale.csv"}, "start": start})
    summary = summarise(simulate(case), [])
    assert len(summary["notes"]) == bool(note)
    assert note is None or note in describe(case, summary)


def test_the_example_under_pressure_opens_as_it_dissolves(root):
    result = simulate(load_case(root / "cases" / "espresso_pressure.toml"))
    assert result.volume[-1] == pytest.approx(40e-6)
    assert result.cup_rate[-1] > 2 * result.cup_rate[result.volume > 0][0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bed.compaction": "12 bar"}, r"like \{ law = \.\.\., pressure = \.\.\. \}"),
        ({"flow.pump.rate": "5 mL/s"}, "all its keys at once"),
        ({"run.stop_volume": "40 s"}, 'by weight "g"'),
        ({"flow.pressure_drop": None, "flow.cup_rate": [[0, 1e-6], ["0.5 PV", 0]]}, "nothing has dripped"),
        (
            {
                "flow.pressure_drop": None,
                "flow.cup_rate": [[2, "0.1 g/s"]],
                "bed.compaction": {"law": "Whole bed", "pressure": "10 bar"},
            },
            "cannot pass 5 mL/s.*fills the bed by the first drip",
        ),
    ],
)
def test_bad_input_names_its_remedy(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(shot(PRESSED).changed(changes))
