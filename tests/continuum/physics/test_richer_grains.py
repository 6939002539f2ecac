from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros

from porex_fipy import InputError, exact, simulate

pytestmark = pytest.mark.filterwarnings("error")
BED = {"darcy_flux": 0.4, "porosity": 0.4}
AT_REST = {"rate": 0}
coarse = pytest.mark.usefixtures("coarse_on_purpose")  # a front's place, not its shape


def released(unit_column, duration, **pool):
    """The share released by grains into a liquid that stays clean, against time."""
    result = simulate(
        unit_column(
            {"pools": {"g": {"initial": 1, "volume_fraction": 1e-7} | pool}},
            duration,
            flow=AT_REST,
            cells=4,
            tolerance=1e-4,
        )
    )
    times = np.geomspace(1e-4, 1, 60) * duration
    return times, result.concentration("a", times) * 0.4 / 1e-7


@pytest.mark.parametrize(
    ("shape", "dimensions", "roots"),
    [
        ("sphere", 3, np.pi * np.arange(1, 3000)),
        ("cylinder", 2, jn_zeros(0, 3000)),
        ("slab", 1, np.pi * (np.arange(3000) + 0.5)),
    ],
    ids=["sphere", "cylinder", "slab"],
)
def test_grain_diffusion_matches_cranks_series(unit_column, shape, dimensions, roots):
    times, share = released(unit_column, 4, radius=2, diffusivity=1, shape=shape)
    expected = 1 - np.exp(-np.outer(times / 4, roots**2)) @ (2 * dimensions / roots**2)
    assert np.abs(share - expected).max() < 1e-3
    assert share == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("biot", [0.3, 5, 100])
def test_sphere_behind_a_surface_resistance(unit_column, biot):
    times, share = released(unit_column, 2, radius=1, diffusivity=1, transfer_coefficient=biot)
    condition = lambda x: x * np.cos(x) + (biot - 1) * np.sin(x)  # noqa: E731
    roots = np.array([brentq(condition, n * np.pi + 1e-9, (n + 1) * np.pi) for n in range(600)])
    terms = 6 * biot**2 / (roots**2 * (roots**2 + biot * (biot - 1)))
    assert np.abs(share - (1 - np.exp(-np.outer(times, roots**2)) @ terms)).max() < 1e-3


def test_cylinder_behind_a_surface_resistance(unit_column):
    times, share = released(unit_column, 2, radius=1, diffusivity=1, transfer_coefficient=3, shape="cylinder")
    edges = np.append(1e-9, jn_zeros(1, 200))
    roots = np.array([brentq(lambda x: x * j1(x) - 3 * j0(x), a, b) for a, b in pairwise(edges)])
    expected = 1 - np.exp(-np.outer(times, roots**2)) @ (36 / (roots**2 * (roots**2 + 9)))
    assert np.abs(share - expected).max() < 1e-3


@pytest.mark.parametrize("source", ["list", "table"])
def test_size_classes_release_side_by_side(unit_column, tmp_path, source):
    (tmp_path / "sizes.csv").write_text("Diameter [mm];Volume %\n200;25\n2000;75\n")
    sizes = [[0.1, 0.25], [1, 0.75]] if source == "list" else {"file": tmp_path / "sizes.csv"}
    times, share = released(unit_column, 5, sizes=sizes, transfer_coefficient=0.2)
    assert np.abs(share - (1 - 0.25 * np.exp(-6 * times) - 0.75 * np.exp(-0.6 * times))).max() < 1e-3


ISOTHERMS = {
    "langmuir": ({"isotherm": "langmuir", "partition": 20, "capacity": 5}, lambda c: 20 * c / (1 + 4 * c)),
    "affinity": ({"isotherm": "langmuir", "affinity": 4, "capacity": 5}, lambda c: 20 * c / (1 + 4 * c)),
    "freundlich": ({"isotherm": "freundlich", "partition": 3, "exponent": 0.5}, lambda c: 3 * np.sqrt(c)),
}


@coarse
@pytest.mark.parametrize("rate", ["instant", 30])
@pytest.mark.parametrize("name", ISOTHERMS)
def test_a_favourable_front_moves_at_the_speed_of_its_chord(unit_column, name, rate):
    keys, isotherm = ISOTHERMS[name]
    arrival = 1 + 0.6 * isotherm(2.0) / (0.4 * 2.0)
    solute = {"inlet": 2, "dispersion": 0.004, "pools": {"g": keys | {"rate": rate}}}
    result = simulate(
        unit_column(solute, 1.5 * arrival, output_every=arrival / 1000, cells=96, tolerance=0.02)
    )
    outlet = result.outlet["a"]
    assert np.trapezoid(1 - outlet / 2, result.time) == pytest.approx(arrival, rel=1e-3)
    assert np.interp([0.85 * arrival, 1.2 * arrival], result.time, outlet) == pytest.approx([0, 2], abs=0.02)
    assert min(outlet.min(), result.fields["a"].min(), result.fields["a.g"].min()) >= 0
    assert result.mass_balance_error < 1e-9


def test_langmuir_elution_fans_out_along_the_isotherms_slope(unit_column):
    pool = ISOTHERMS["langmuir"][0] | {"rate": "instant", "initial": 4}
    result = simulate(unit_column({"pools": {"g": pool}}, 25, tolerance=0.01))
    times = np.linspace(9, 25, 30)
    expected = (np.sqrt(30 / (times - 1)) - 1) / 4  # from t = 1 + (θ/φ) dC_s/dC
    assert result.concentration("a", times) == pytest.approx(expected, abs=1e-3)


@coarse
def test_a_weak_solute_rolls_up_ahead_of_a_strong_one(unit_column):
    """The plateaus and shocks of two competing Langmuir solutes follow from their jump conditions."""

    def solute(partition):
        pool = {"isotherm": "competitive_langmuir", "partition": partition, "capacity": 4, "rate": "instant"}
        return {"inlet": 1, "dispersion": 0.003, "pools": {"sites": pool}}

    result = simulate(unit_column({"a": solute(4), "b": solute(12)}, 6, cells=96, tolerance=0.02))
    loads = np.array([4, 12]) / (1 + 1 + 3)
    alone = lambda c: 4 * c / (1 + c)  # noqa: E731
    plateau = brentq(lambda c: (alone(c) - loads[0]) / (c - 1) - loads[1], 1.01, 5)
    early, late = 1 + 1.5 * alone(plateau) / plateau, 1 + 1.5 * loads[1]
    assert result.concentration("a", [0.85 * early, (early + late) / 2, 6]) == pytest.approx(
        [0, plateau, 1], abs=0.02
    )
    assert result.concentration("b", [0.88 * late, 1.15 * late]) == pytest.approx([0, 1], abs=0.02)
    assert result.fields["b.sites"][-1] == pytest.approx(loads[1], rel=2e-3)
    assert result.mass_balance_error < 1e-9


@pytest.mark.parametrize("dispersion", [0, 0.05])
def test_solubility_caps_the_driving_force(unit_column, dispersion):
    solute = {
        "dispersion": dispersion,
        "solubility": 2,
        "inlet_condition": "fixed",
        "pools": {"g": {"rate": 0.6, "initial": 1e3}},
    }
    result = simulate(unit_column(solute, 6, "dry"))
    expected = 1 - np.exp(-1.5) if dispersion == 0 else exact.steady_state(1, peclet=20, damkohler=30)
    assert result.outlet["a"][-1] == pytest.approx(2 * expected, rel=1e-3)
    assert result.outlet["a"].max() <= 2


@pytest.mark.parametrize("dispersion", [0, 0.05])
def test_decay_in_liquid_and_grains(unit_column, dispersion):
    """A solute that decays everywhere is the stable solute times exp(−λt)."""
    solute = {"dispersion": dispersion, "pools": {"g": {"rate": 0.5, "initial": 1}}}
    stable, decaying = (simulate(unit_column(solute | {"decay": decay}, 5, "dry")) for decay in (0, 0.4))
    times = np.linspace(1.1, 5, 40)
    expected = stable.concentration("a", times) * np.exp(-0.4 * times)
    assert np.abs(decaying.concentration("a", times) - expected).max() < 2e-3 * expected.max()
    assert decaying.ledgers["a"].decayed > 0.1 and decaying.mass_balance_error < 1e-9


def test_a_pool_can_be_spared_from_decay(unit_column):
    solute = {"inlet": 1, "decay": 0.7, "pools": {"g": {"rate": 2, "decay": 0}}}
    assert simulate(unit_column(solute, 15)).outlet["a"][-1] == pytest.approx(np.exp(-0.7), rel=1e-3)


def test_own_rate_law_in_a_batch_matches_an_ode_solver(unit_column):
    def law(liquid, solid, forward):
        return 0.2 * solid**2 - forward * liquid * (3 - solid)

    pool = {"rate_law": law, "parameters": {"forward": "30 1/min"}, "initial": 2}
    result = simulate(unit_column({"pools": {"g": pool}}, 4, flow=AT_REST))
    change = lambda t, y: law(*y, 0.5) / np.array([0.4, -0.6])  # noqa: E731
    expected = solve_ivp(change, (0, 4), [0, 2], t_eval=result.time, rtol=1e-10, atol=1e-12).y[0]
    assert np.abs(result.outlet["a"] - expected).max() < 1e-3 * expected.max()


def test_own_rate_law_from_a_file_matches_plug_flow(unit_column, tmp_path):
    (tmp_path / "laws.py").write_text("def linear(liquid, solid):\n    return 0.8 * (solid / 2 - liquid)\n")
    pool = {"rate_law": f"{tmp_path}/laws.py:linear", "initial": 1}
    times = np.linspace(1.1, 8, 50)
    expected = exact.plug_flow(1, times, **BED, rate=0.8, partition=2, initial=1)
    actual = simulate(unit_column({"pools": {"g": pool}}, 8, "dry")).concentration("a", times)
    assert np.abs(actual - expected).max() < 1e-3 * expected.max()


@pytest.mark.parametrize(
    ("law", "message"), [(lambda c, s: 1 / c, "gave inf at C = 0"), (lambda c: c, "failed: TypeError")]
)
def test_a_broken_rate_law_is_bad_input(unit_column, law, message):
    with pytest.raises(InputError, match=message):
        simulate(unit_column({"pools": {"g": {"rate_law": law, "initial": 1}}}, 1))


@pytest.mark.parametrize("dispersion", [1e-4, 0.1])
def test_a_closed_front_keeps_the_dry_bed_clean(unit_column, dispersion):
    solute = {"dispersion": dispersion, "pools": {"g": {"rate": 1, "initial": 1}}}
    closed, paper = (
        simulate(unit_column(solute, 2, "dry", {"front": front})) for front in ("closed", "open")
    )
    ahead = closed.mesh.x.value > closed.frame_times[:, None] + 0.005
    assert (
        not closed.fields["a"][ahead].any() and not closed.concentration("a", np.linspace(0, 0.99, 50)).any()
    )
    assert paper.concentration("a", 0.99) > 0.05
    assert closed.mass_balance_error < 1e-9


@pytest.mark.parametrize("dispersion", [1e-6, 0.5])
def test_a_closed_front_fills_the_bed_with_undiluted_feed(unit_column, dispersion):
    result = simulate(unit_column({"dispersion": dispersion, "inlet": 3}, 2, "dry", {"front": "closed"}))
    assert result.concentration("a", [0.99, 1.01, 2]) == pytest.approx([0, 3, 3], abs=1e-6)


@pytest.mark.parametrize("exponent", [0.5, 1.6])
def test_a_clean_freundlich_bed_stays_exactly_clean(unit_column, exponent):
    pool = {"isotherm": "freundlich", "exponent": exponent, "partition": 3, "rate": 1}
    result = simulate(unit_column({"dispersion": 0.1, "pools": {"g": pool}}, 5))
    assert not result.fields["a"].any() and result.numerics["a"].steps < 20
