import numpy as np
import pytest
from scipy.optimize import brentq

from porex_fipy import InputError, exact, simulate
from porex_fipy.report.summary import summarise

pytestmark = pytest.mark.filterwarnings("error")
BED = {"darcy_flux": 0.4, "porosity": 0.4}


def write_table(path, heading, times, values):
    np.savetxt(
        path, np.column_stack([times, values]), delimiter=",", header=f"time [s],{heading}", comments=""
    )
    return {"file": path}


def test_measured_inlet_comes_out_a_pore_volume_later(unit_column, tmp_path):
    times = np.linspace(0, 4, 41)
    values = np.sin(np.pi * times / 4) ** 2
    inlet = write_table(tmp_path / "inlet.csv", "feed [kg/m^3]", times, values)
    result = simulate(unit_column({"inlet": inlet}, 6))
    assert result.outlet["a"] == pytest.approx(np.interp(result.time - 1, times, values), abs=1.5e-3)
    assert result.ledgers["a"].entered == pytest.approx(0.4 * np.trapezoid(values, times), rel=1e-9)


@pytest.mark.parametrize("start", ["wet", "dry"])
def test_measured_flow_only_changes_the_clock_of_mechanical_dispersion(unit_column, tmp_path, start):
    rate = write_table(tmp_path / "flow.csv", "flow [m^3/s]", [0, 2, 3], [0, 0.4, 0.1])
    result = simulate(unit_column({"inlet": 1, "dispersivity": 0.02}, 4, start, {"rate": rate}))
    times = np.array([1.5, 1.9, 2.2, 2.5, 4])
    volumes = np.array([0.225, 0.361, 0.474, 0.5625, 0.75])
    expected = exact.breakthrough(volumes / 0.4, length=1, **BED, dispersion=0.02)
    assert result.concentration("a", times) == pytest.approx(expected, abs=1e-3)
    assert result.mass_balance_error < 1e-9


def test_stops_on_a_cup_volume(unit_column):
    result = simulate(unit_column({"inlet": 1}, None, "dry", {"rate": [[0, 0.4], [2, 0.1]]}, stop_volume=0.6))
    assert (result.time[-1], result.volume[-1]) == pytest.approx((4, 0.6))


def test_a_cup_that_never_fills_is_refused(unit_column):
    with pytest.raises(InputError, match="flow stops before"):
        simulate(unit_column({"inlet": 1}, None, flow={"rate": [[0, 0.4], [1, 0]]}, stop_volume=0.6))


def test_stops_at_breakthrough_and_reports_the_service_life(unit_column):
    pool = {"rate": 6, "partition": 500}
    solutes = {
        "b": {"inlet": 1, "pools": {"g": pool | {"partition": 900}}},
        "a": {"inlet": 2, "pools": {"g": pool}},
    }
    result = simulate(unit_column(solutes, 1e6, stop_breakthrough="10 %"))
    outlet = lambda t: exact.plug_flow(1, t, **BED, **pool, inlet=2)  # noqa: E731
    end = brentq(lambda t: outlet(t) - 0.2, 2, 1e3)
    assert result.time[-1] == pytest.approx(end, rel=1e-3)

    lives = {name: figures["service_life"] for name, figures in summarise(result, [])["solutes"].items()}
    times = np.linspace(0, end, 2001)
    used = 0.4 * np.trapezoid(2 - outlet(times), times) / (2 * (0.4 + 0.6 * 500))
    assert [lives["a"][key] for key in ("time_s", "bed_volumes", "capacity_used")] == pytest.approx(
        [end, 0.4 * end, used], rel=2e-3
    )
    assert lives["b"]["time_s"] is None
