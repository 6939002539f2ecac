"""A scale's noise in the table of a schedule."""

import numpy as np
import pytest

from porex_fipy import Flow, InputError

TIMES = np.arange(0, 30.01, 0.2)
TRUE = np.interp(TIMES, [8, 12], [0, 1.8])  # 36 in all


@pytest.fixture
def read(tmp_path):
    def schedule(key: str, heading: str, times, *columns):
        path = tmp_path / "log.csv"
        rows = np.column_stack([times, *columns])
        np.savetxt(path, rows, "%.6f", ",", header=f"time [s],{heading}", comments="")
        return getattr(Flow(**{key: {"file": path}}, viscosity=1e-3), key)

    return schedule


@pytest.mark.parametrize("scatter", [0.01, 0.1, 0.3])
@pytest.mark.parametrize(
    ("key", "unit", "size"),
    [("rate", "mL/s", 1e-6), ("cup_rate", "g/s", 1e-3), ("pressure_drop", "bar", 1e5)],
)
def test_noise_keeps_the_total(read, key, unit, size, scatter):
    noisy = TRUE + scatter * np.random.default_rng(1).normal(size=len(TIMES))
    schedule = read(key, f"reading [{unit}]", TIMES, noisy)
    assert schedule.values.min() >= 0
    assert schedule.integral(30.0) / size == pytest.approx(np.trapezoid(noisy, TIMES), rel=1e-6)
    if key == "cup_rate":
        assert schedule.onset == pytest.approx(8, abs=0.4 + 5 * scatter)


@pytest.mark.parametrize("seed", range(5))
def test_a_jittering_weight_starts_with_the_first_drip(read, seed):
    weights = 1.8 * np.maximum(TIMES - 10, 0) + 0.05 * np.random.default_rng(seed).normal(size=len(TIMES))
    schedule = read("cup_rate", "weight [g]", TIMES, weights.round(1))
    assert schedule.onset == pytest.approx(10, abs=0.5)
    assert 1e3 * schedule.integral(np.array([20.0, 30.0])) == pytest.approx([18, 36], abs=0.2)
    # The differences of these weights scatter by 0.4 g/s.
    assert 1e3 * schedule.at(np.arange(12.1, 29, 0.2)) == pytest.approx(1.8, abs=0.25)


def test_a_meter_that_rests_below_zero_takes_nothing_back(read):
    schedule = read("rate", "flow [mL/s]", [0, 10, 10, 500, 500, 510], [1, 1, -0.01, -0.01, 1, 1])
    assert schedule.integral(510.0) == pytest.approx(20e-6)


@pytest.mark.parametrize("wrong", [np.where(TIMES == 20, -1.3, TRUE), np.where(TIMES < 8, -0.3, TRUE), -TRUE])
def test_a_flow_that_is_really_negative_is_refused(read, wrong):
    with pytest.raises(InputError, match="is negative"):
        read("cup_rate", "flow [g/s]", TIMES, wrong)


def test_a_cup_that_is_lifted_is_refused(read):
    with pytest.raises(InputError, match=r"row 5.*lifted"):
        read("cup_rate", "weight [g]", [0, 10, 20, 30], [0, 0, 30, 2.5])


def test_each_driver_finds_its_column_in_a_machines_log(read):
    headings = "pressure [bar],flow_in [mL/s],flow_out [g/s],weight [g]"
    log = headings, [0, 10], [9, 9], [3, 3], [2, 2], [0, 21]
    totals = [read(key, *log).integral(10.0) for key in ("pressure_drop", "rate", "cup_rate")]
    assert totals == pytest.approx([90e5, 30e-6, 21e-3])


def test_each_driver_reads_a_visualizer_log_without_options(tmp_path):
    path = tmp_path / "shot.csv"
    path.write_text(
        "information_type,elapsed,pressure,current_total_shot_weight,flow_in,flow_out,water_temperature_in\n"
        "moment,0,9,0,3,2,92\nmoment,10,9,21,3,2,92\n"
    )
    keys = "pressure_drop", "rate", "cup_rate"
    totals = [getattr(Flow(**{key: {"file": path}}, viscosity=1e-3), key).integral(10.0) for key in keys]
    assert totals == pytest.approx([90e5, 30e-6, 21e-3])


def test_weights_for_a_rate_point_to_cup_rate(read):
    with pytest.raises(InputError, match="give the table as cup_rate"):
        read("rate", "weight [g]", [0, 10], [0, 20])
