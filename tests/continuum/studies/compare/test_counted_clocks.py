"""Results whose time is in pore or bed volumes."""

import pytest

import porex_fipy as porex


def run(duration, rate="1 mL/s"):
    return porex.simulate(
        porex.Case(
            bed={"length": "10 cm", "area": "10 cm^2", "porosity": 0.4},
            flow={"rate": rate},
            solutes={"dye": {"inlet": "1 mg/L", "dispersivity": "5 mm"}},
            run={"duration": duration, "frames": 2},
        )
    )


def test_two_counted_runs_meet_at_equal_volumes():
    comparison = porex.compare(run("2 PV"), run("0.8 BV", "5 mL/s"))
    assert comparison.rms_over_peak < 1e-3 and comparison.sections[0].time[-1] == pytest.approx(2)


def test_a_counted_folder_meets_a_timed_run_in_time(tmp_path):
    steps = [["0 s", "1 mL/s"], ["30 s", "0 mL/s"], ["40 s", "2 mL/s"]]
    porex.write_results(run("2 PV", steps), tmp_path / "counted")
    comparison = porex.compare(tmp_path / "counted", run("65 s", steps))
    assert comparison.rms_over_peak < 2e-3 and comparison.sections[0].time[-1] == pytest.approx(65)
    itself = porex.compare(tmp_path / "counted", tmp_path / "counted", slabs=4)
    assert [profile.time for profile in itself.profiles] == pytest.approx([0.75, 2])
