import numpy as np
import pytest
from scipy.special import erfc

from porex_fipy import AccuracyWarning, exact, simulate

pytestmark = pytest.mark.filterwarnings("error")
BED = {"darcy_flux": 0.4, "porosity": 0.4}


def error_over_peak(actual, expected):
    return np.abs(actual - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("partition", [0.2, 1, 300])
@pytest.mark.parametrize("transfer_units", [0.01, 0.1, 1, 5, 12, 30])
@pytest.mark.parametrize(("initial", "inlet"), [(1, 0), (0, 1)], ids=["extraction", "retention"])
def test_plug_flow(unit_column, transfer_units, partition, initial, inlet):
    pool = {"rate": 0.4 * transfer_units, "partition": partition, "initial": initial}
    duration = 1 + (3 * transfer_units + 8) * 0.6 * partition / pool["rate"]
    result = simulate(unit_column({"inlet": inlet, "pools": {"g": pool}}, duration, "dry"))
    times = np.append(np.linspace(1.1, min(3, duration), 200), np.linspace(1.1, duration, 500))
    expected = exact.plug_flow(1, times, **BED, **pool, inlet=inlet)
    assert error_over_peak(result.concentration("a", times), expected) < 1e-3
    assert result.mass_balance_error < 1e-9


@pytest.mark.parametrize("peclet", [1, 10, 100, 1000])
@pytest.mark.parametrize(
    ("pools", "retardation"), [([], 1), ([(1.2, 0.6)], 1), ([(1e6, 0.3), (0.1, 3)], 1.7)], ids=str
)
def test_breakthrough(unit_column, peclet, pools, retardation):
    keys = {
        f"p{i}": {"rate": k, "partition": held / 0.3, "volume_fraction": 0.3}
        for i, (k, held) in enumerate(pools)
    }
    solute = {"dispersion": 1 / peclet, "inlet": 1, "retardation": retardation, "pools": keys}
    result = simulate(unit_column(solute, 8))
    front = retardation + (0.75 if len(pools) == 2 else 0)
    times = np.append(front * np.array([0.3, 0.93, 0.97, 1, 1.04, 1.3]), 8)
    expected = exact.breakthrough(
        times, length=1, **BED, dispersion=1 / peclet, pools=pools, retardation=retardation
    )
    assert error_over_peak(result.concentration("a", times), expected) < 1e-3
    assert result.mass_balance_error < 1e-9


@pytest.mark.parametrize(("peclet", "damkohler"), [(1e-3, 1), (1, 3), (30, 10), (1e4, 500)])
def test_steady_state_with_a_fixed_inlet(unit_column, peclet, damkohler):
    pool = {"rate": 0.4 * damkohler / peclet, "partition": 1e12, "initial": 1e12}
    solute = {"dispersion": 1 / peclet, "inlet_condition": "fixed", "pools": {"g": pool}}
    result = simulate(unit_column(solute, 30))
    expected = exact.steady_state(result.mesh.x.value, peclet=peclet, damkohler=damkohler)
    assert error_over_peak(result.fields["a"][-1], expected) < 2e-3
    assert result.outlet["a"][-1] == pytest.approx(
        exact.steady_state(1, peclet=peclet, damkohler=damkohler), 1e-3
    )
    assert result.ledgers["a"].entered < 0, "solute diffuses back out through a fixed inlet"


@pytest.mark.parametrize("rate", [1e-9, 0.3, 1e9])
def test_no_flow(unit_column, rate):
    pool = {"rate": rate, "partition": 4, "initial": 2}
    result = simulate(unit_column({"dispersion": 1e-3, "pools": {"g": pool}}, 5, flow={"rate": 0}))
    liquid, solid = exact.no_flow(result.frame_times, porosity=0.4, **pool)
    assert error_over_peak(result.fields["a"].T, liquid) < 1e-3
    assert error_over_peak(result.fields["a.g"].T, solid) < 1e-3
    assert error_over_peak(result.outlet["a"], exact.no_flow(result.time, porosity=0.4, **pool)[0]) < 1e-3
    assert not result.volume.any()


@pytest.mark.parametrize("retardation", [1, 2.5])
def test_front_is_sharp_at_high_peclet(unit_column, retardation):
    result = simulate(
        unit_column({"dispersion": 1e-5, "inlet": 1, "retardation": retardation}, 3 * retardation)
    )
    volumes = np.linspace(0.97, 1.03, 200)
    expected = erfc((1 - volumes) / np.sqrt(4e-5 * volumes)) / 2
    assert error_over_peak(result.concentration("a", volumes * retardation), expected) < 2e-3


def test_pulse_is_two_steps(unit_column):
    solute = {"dispersion": 0.02, "inlet": [[0.5, 3], [0.8, 0]], "pools": {"g": {"rate": 0.5}}}
    result = simulate(unit_column(solute, 9))
    times = np.array([1.2, 1.5, 1.8, 2.5, 5, 9])
    step = lambda t: exact.breakthrough(t, length=1, **BED, dispersion=0.02, pools=[(0.5, 0.6)], inlet=3)  # noqa: E731
    assert error_over_peak(result.concentration("a", times), step(times - 0.5) - step(times - 0.8)) < 1e-3


@pytest.mark.parametrize("start", ["wet", "dry"])
def test_tracer_follows_the_volume_through_pauses_and_changes_of_flow(unit_column, start):
    flow = {"rate": [[0, 0], [1, 0.4], [1.37, 0], [5, 0.8], [5.2, 0.1]]}
    result = simulate(unit_column({"inlet": 1}, 9, start, flow))
    arrival = 5.2 + (0.4 - 0.37 * 0.4 - 0.2 * 0.8) / 0.1
    assert result.concentration("a", [arrival - 0.04, arrival + 0.04]) == pytest.approx([0, 1], abs=1e-3)
    assert result.volume[-1] == pytest.approx(0.148 + 0.16 + 0.38 - (0.4 if start == "dry" else 0))


def test_liquid_steeps_during_a_pause(unit_column):
    pool = {"rate": 0.1, "initial": 1}
    result = simulate(unit_column({"pools": {"g": pool}}, 4.9, flow={"rate": [[0, 0], [4, 0.4]]}))
    times = np.linspace(0, 4.9, 50)  # until the first fresh liquid arrives, every cell is a closed batch
    assert (
        error_over_peak(result.concentration("a", times), exact.no_flow(times, porosity=0.4, **pool)[0])
        < 1e-3
    )


def test_sections_match_a_shorter_bed(unit_column):
    pool = {"rate": 1.2, "initial": 1}
    result = simulate(unit_column({"pools": {"g": pool}}, 8, "dry", sections=[0.3, 1]))
    times = np.linspace(0.33, 8, 300)
    assert (
        error_over_peak(result.concentration("a", times, 0), exact.plug_flow(0.3, times, **BED, **pool))
        < 1e-3
    )
    assert result.concentration("a", times, 1) == pytest.approx(result.concentration("a", times), abs=1e-9)


def test_flux_and_resident_concentration_at_depth(unit_column):
    """Against the semi-infinite solutions of Lapidus and Amundson, and of Lindstrom."""
    x, d = 0.3, 0.01
    result = simulate(unit_column({"dispersion": d, "inlet": 1}, 0.6, sections=[x]))
    t = np.linspace(0.05, 0.6, 60)
    front, image = (
        erfc((x - t) / np.sqrt(4 * d * t)) / 2,
        np.exp(x / d) * erfc((x + t) / np.sqrt(4 * d * t)) / 2,
    )
    resident = (
        front + np.sqrt(t / (np.pi * d)) * np.exp(-((x - t) ** 2) / (4 * d * t)) - (1 + (x + t) / d) * image
    )
    assert error_over_peak(result.concentration("a", t, 0), front + image) < 1e-3
    assert error_over_peak(result.concentration("a", t, 0, resident=True), resident) < 1e-3


def test_vials_are_averages(unit_column):
    pool = {"rate": 0.2, "initial": 1}
    result = simulate(unit_column({"pools": {"g": pool}}, 6.5, "dry", fractions=0.8))
    assert result.fraction_edges == pytest.approx([0, 0.8, 1.6, 2.2])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    start, end = 1 + result.fraction_edges[:-1, None] / 0.4, 1 + result.fraction_edges[1:, None] / 0.4
    expected = exact.plug_flow(1, start + (end - start) * (nodes + 1) / 2, **BED, **pool) @ weights / 2
    assert result.fractions["a"] == pytest.approx(expected, rel=1e-3)
    assert result.fractions["a"] @ np.diff(result.fraction_edges) == pytest.approx(
        result.ledgers["a"].left, 1e-9
    )


def orders(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])


@pytest.mark.usefixtures("coarse_on_purpose")
class TestOrderOfConvergence:
    times = np.array([0.5, 1, 1.5, 2.5, 4])
    solute = {"dispersion": 0.1, "inlet": 1, "pools": {"g": {"rate": 0.5}}}  # noqa: RUF012

    def test_in_space(self, unit_column):
        expected = exact.breakthrough(self.times, length=1, **BED, dispersion=0.1, pools=[(0.5, 0.6)])
        runs = [simulate(unit_column(self.solute, 4, cells=n, tolerance=1e-7)) for n in (64, 128, 256)]
        assert (
            orders([error_over_peak(r.concentration("a", self.times), expected) for r in runs]).min() > 1.85
        )

    def test_in_time(self, unit_column):
        pool = {"rate": 0.3, "initial": 1}
        runs = [
            simulate(unit_column({"pools": {"g": pool}}, 2, flow={"rate": 0}, cells=4, time_step=dt))
            for dt in (0.5, 0.25, 0.125)
        ]
        expected = exact.no_flow(2, porosity=0.4, **pool)[0]
        assert orders([abs(r.outlet["a"][-1] - expected) for r in runs]).min() > 3.8

    def test_behind_a_wetting_front(self, unit_column):
        pool = {"rate": 1.6, "initial": 1}
        times = np.linspace(1.1, 6, 100)
        runs = [
            simulate(unit_column({"pools": {"g": pool}}, 6, "dry", cells=n, tolerance=1e-7))
            for n in (64, 128, 256)
        ]
        expected = exact.plug_flow(1, times, **BED, **pool)
        assert orders([error_over_peak(r.concentration("a", times), expected) for r in runs]).min() > 1.85


@pytest.mark.parametrize("keys", [{"cells": 8}, {"time_step": 1.0}, {"cells": 200, "time_step": 1.0}])
def test_a_coarse_choice_is_obeyed_with_a_warning(unit_column, keys):
    with pytest.warns(AccuracyWarning, match=f"Refine run.{next(iter(keys))}"):
        result = simulate(unit_column({"dispersion": 0.003, "inlet": 1}, 4, **keys))
    numerics = result.numerics["a"]
    assert numerics.cells == keys.get("cells", numerics.cells)
    assert numerics.longest_step <= keys.get("time_step", np.inf)
    assert result.outlet["a"].min() >= 0 and result.outlet["a"].max() <= 1
    assert result.mass_balance_error < 1e-9


def test_warns_when_no_grid_is_fine_enough(unit_column, monkeypatch):
    monkeypatch.setattr("porex_fipy.solvers.column.refinement.MOST_AUTOMATIC_CELLS", 256)
    with pytest.warns(AccuracyWarning, match="Set run.cells higher"):
        simulate(unit_column({"inlet": 1, "pools": {"g": {"rate": 1e4}}}, 4))
