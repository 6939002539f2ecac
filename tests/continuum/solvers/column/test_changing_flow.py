"""A flow that answers to the bed, against exact solutions and a plain solver."""

import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_banded
from scipy.optimize import brentq
from scipy.special import exp1

from porex_fipy import AccuracyWarning, Case, InputError, simulate

LENGTH, AREA, POROSITY, PERMEABILITY, VISCOSITY, PRESSURE = 0.014, np.pi * 0.029**2, 0.4, 2e-15, 0.315e-3, 9e5
PORES = POROSITY * AREA * LENGTH
RESISTANCE = VISCOSITY * LENGTH / (PERMEABILITY * AREA)
FLOW = PRESSURE / RESISTANCE
WETTING = PORES / (2 * FLOW)
PUSHED, WETTED = {"pressure_drop": PRESSURE}, {"start": "dry", "resistance": "wetted"}
PUMP = {"pump": {"pressure": "15 bar", "rate": "5 mL/s"}}
TRACER = {"inlet": 1, "dispersivity": 1e-3}
CLOSE = 2e-3
LAWS = {
    "local": lambda p, limit: limit / 4 * (1 - max(1 - p / limit, 0) ** 4),
    "whole_bed": lambda p, limit: p * np.exp(-p / limit),
}


def puck(flow, solute=TRACER, bed=None, duration=60, **run):
    given = {"length": LENGTH, "area": AREA, "porosity": POROSITY, "permeability": PERMEABILITY} | (bed or {})
    return Case(
        bed={key: value for key, value in given.items() if value is not None},
        flow={"viscosity": VISCOSITY} | flow,
        solutes=solute if "a" in solute else {"a": solute},
        run={"duration": duration, **run},
    )


def solved(*arguments, **keys):
    result = simulate(puck(*arguments, **keys))
    assert result.mass_balance_error < 1e-9
    return result


@pytest.mark.parametrize("front", ["open", "closed"])
def test_the_wet_depth_grows_as_the_root_of_time(front):
    result = solved(PUSHED | WETTED | {"front": front})
    assert result.time_at(0) == pytest.approx(6.860, rel=CLOSE)
    assert result.volume_at(30) == pytest.approx(FLOW * (30 - WETTING), rel=CLOSE)
    during = (result.time > 0.05) & (result.time < 6.8)
    assert result.flow_rate[during] == pytest.approx(FLOW * np.sqrt(WETTING / result.time[during]), rel=CLOSE)


def test_a_run_that_ends_early_in_the_wetting_is_as_close():
    result = solved(PUSHED | WETTED, duration=1e-3 * WETTING)
    assert result.flow_rate[5:] == pytest.approx(FLOW * np.sqrt(WETTING / result.time[5:]), rel=CLOSE)


def test_wetting_follows_the_integral_of_the_pressure(tmp_path):
    steps = solved(WETTED | {"pressure_drop": [[1, 3e5], [7, 0], [12, 9e5]]})
    assert steps.time_at(0) == pytest.approx(12 + WETTING - 2, rel=CLOSE)
    assert steps.pressure_drop[np.searchsorted(steps.time, [0.5, 3, 9, 20])] == pytest.approx(
        [0, 3e5, 0, 9e5]
    )
    (tmp_path / "ramp.csv").write_text("time [s],pressure [bar]\n0,0\n60,36\n")
    ramp = solved(WETTED | {"pressure_drop": {"file": tmp_path / "ramp.csv"}})
    assert ramp.time_at(0) == pytest.approx(np.sqrt(2 * WETTING * 15), rel=CLOSE)


def test_a_pressure_may_step_at_a_count_of_pore_volumes():
    result = solved(WETTED | {"pressure_drop": [["0 PV", 3e5], ["0.5 PV", 9e5]]}, duration="2 PV")
    assert result.time_at(0) == pytest.approx((3 * 0.25 + 0.75) * WETTING, rel=CLOSE)
    assert result.volume[-1] == pytest.approx(PORES, rel=1e-6)
    with pytest.raises(InputError, match="never comes"):
        solved(WETTED | {"pressure_drop": [["0 PV", 3e5], ["0.5 PV", 0], ["2 PV", 9e5]]})


@pytest.mark.parametrize("order", [1, -1])
def test_a_tight_layer_slows_the_wetting_more_if_it_comes_first(order):
    tightness = dict(zip("ab", (1, 9)[::order], strict=True))
    bed = {
        "length": None,
        "layers": dict.fromkeys("ab", LENGTH / 2),
        "permeability": {name: PERMEABILITY / own for name, own in tightness.items()},
    }
    expected = WETTING * (3 * tightness["a"] + tightness["b"]) / 4
    assert solved(PUSHED | WETTED, bed=bed).time_at(0) == pytest.approx(expected, rel=CLOSE)


@pytest.mark.parametrize("dead", [0, 40e-6])
def test_a_pump_fills_the_dead_volume_and_then_wets_the_bed(dead):
    result = solved(PUMP | WETTED | {"dead_volume": dead})
    assert result.time_at(0) - dead / 5e-6 == pytest.approx(7.0751, rel=CLOSE)
    assert (result.flow_rate[0], result.pressure_drop[0]) == pytest.approx((5e-6, 0), abs=1e-9)
    assert result.pressure_drop[-1] == pytest.approx(RESISTANCE * result.flow_rate[-1])
    assert result.pressure_drop == pytest.approx(15e5 * (1 - result.flow_rate / 5e-6), abs=1e-6)


def test_a_prescribed_flow_builds_its_pressure_as_the_bed_wets():
    result = solved(WETTED | {"rate": [[0, 2e-6], ["2 PV", 1e-6]], "dead_volume": "10 mL"})
    assert result.time_at([0, PORES]) == pytest.approx(5 + PORES / 2e-6 * np.array([1, 2]))
    wet = np.clip((result.time - 5) * 2e-6 / PORES, 0, 1)
    assert result.pressure_drop == pytest.approx(RESISTANCE * wet * result.flow_rate)


@pytest.mark.parametrize("ratio", [4.7, 0.2, 50])
def test_water_displaces_a_liquid_of_another_viscosity(ratio):
    result = solved(PUSHED, {"initial": 1, "thickening": np.log(ratio)}, duration="1.5 PV")
    assert result.time_at(PORES) == pytest.approx(PORES / FLOW * (ratio + 1) / 2, rel=CLOSE)


@pytest.mark.parametrize(("unit", "level"), [("g/L", "250 g/L"), ("%", "25 %"), ("mmol/L", "250 g/L")])
def test_thickening_is_converted_to_the_solutes_unit(unit, level):
    solute = {"unit": unit, "molar_mass": 0.2, "initial": level, "inlet": level, "thickening": "6.2 mL/g"}
    assert solved(PUSHED, solute | {"dispersivity": 1e-3}).flow_rate == pytest.approx(FLOW / np.exp(1.55))


def test_liquid_that_saturates_at_once_wets_the_bed_more_slowly():
    pools = {"p": {"rate": "instant", "initial": 1e4}}
    solute = {"solubility": 250, "thickening": 6.2e-3, "pools": pools, "dispersivity": 1e-3}
    result = solved(PUSHED | WETTED | {"front": "closed"}, solute, duration="1.1 PV")
    assert result.time_at(0) == pytest.approx(WETTING * np.exp(1.55), rel=CLOSE)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("limit", [12e5, 6e5, 1e12])
def test_a_bed_compacts_under_any_driver(law, limit):
    bed = {"compaction": {"law": law, "pressure": limit}}
    flow = LAWS[law](PRESSURE, limit) / RESISTANCE
    if (law, limit) == ("local", 12e5):
        assert flow == pytest.approx(0.358062e-6, rel=1e-5)
    assert solved(PUSHED, bed=bed).flow_rate == pytest.approx(flow, rel=1e-6, abs=0)
    needed = solved({"rate": LAWS[law](4e5, limit) / RESISTANCE}, bed=bed).pressure_drop
    assert needed == pytest.approx(4e5, rel=1e-6)
    pressure = brentq(lambda p: LAWS[law](p, limit) / RESISTANCE - 5e-6 * (1 - p / 15e5), 0, 15e5)
    assert solved(PUMP, bed=bed).pressure_drop == pytest.approx(pressure, rel=1e-6)


@pytest.mark.parametrize(("law", "share"), [("local", 1 / 4), ("whole_bed", 1 / np.e)])
def test_a_flow_that_cannot_pass_is_refused_with_the_highest(law, share):
    bed, highest = {"compaction": {"law": law, "pressure": 12e5}}, share * 12e5 / RESISTANCE
    assert solved({"rate": 0.999 * highest}, bed=bed).pressure_drop.max() < 12e5
    with pytest.raises(InputError, match=f"at most {1e6 * highest:.4g} mL/s"):
        solved({"rate": 1.001 * highest}, bed=bed)
    thick = {"initial": 1, "thickening": np.log(2), "dispersivity": 1e-3}
    with pytest.raises(InputError, match=f"at 0 s.*at most {1e6 * highest / 2:.4g} mL/s"):
        solved({"rate": 0.6 * highest}, thick, bed)


@pytest.mark.parametrize("beta", [1, 10, -2])
@pytest.mark.parametrize("by_law", [False, True])
def test_a_bed_opens_as_it_dissolves_evenly(beta, by_law):
    pool = {"rate": 0.06e-9, "partition": 1e-9, "initial": 1} | ({} if by_law else {"blocking": beta / 0.6})
    law = {"permeability_law": lambda loading, _, b: np.exp(-b * loading["a.p"]), "parameters": {"b": beta}}
    result = solved(PUSHED, {"dispersivity": 1e-3, "pools": {"p": pool}}, law if by_law else None)
    expected = FLOW / 0.1 * (exp1(beta * np.exp(-0.1 * result.time) + 0j) - exp1(beta + 0j)).real
    assert result.volume == pytest.approx(expected, rel=CLOSE, abs=1e-20)


def test_a_filter_clogs_where_it_retains():
    """Irreversible capture leaves C_s = λ q t C₀ e^(−λ x) / θ, as long as the liquid holds little."""
    pools = {"p": {"rate": 2 * FLOW / (AREA * LENGTH), "partition": 1e12, "blocking": 3e-4}}
    result = solved({"rate": FLOW}, {"inlet": 1, "dispersion": 1e-12, "pools": pools}, duration="1e4 PV")
    top = 3e-4 * 2 * FLOW * result.time[1:] / (AREA * LENGTH)
    expected = (exp1(-top * np.exp(-2) + 0j) - exp1(-top + 0j)).real / 2
    assert result.pressure_drop[1:] == pytest.approx(PRESSURE * expected, rel=CLOSE)


def test_grains_swell_from_when_they_are_wetted():
    """With 1 / k rising as 1 + t / τ, the wet part resists as s + ∫ s dt / τ."""
    law = {"permeability_law": lambda _, wet_time: 1 / (1 + wet_time / 3)}
    exact = solve_ivp(
        lambda _, y: [0.5 / WETTING / (y[0] + y[1] / 3), y[0]],
        (WETTING * 1e-8, 60),
        [1e-4, 0],
        events=lambda _, y: y[0] - 1,
        rtol=1e-8,
        atol=1e-12,
    )
    assert solved(PUSHED | WETTED, bed=law).time_at(0) == pytest.approx(exact.t_events[0][0], rel=CLOSE)


def shot_cell_by_cell(cells, flow_through, pore_volumes=3):
    """Two solutes dissolve behind a closed front. Each step moves the liquid by a cell, at first order."""
    liquid, solid = np.zeros((2, cells)), np.outer([150.0, 60.0], np.ones(cells))
    times, cups = [0.0], [np.zeros(2)]
    for step in range(1, pore_volumes * cells + 1):
        wet = min(step, cells)
        cups.append(cups[-1] + liquid[:, -1] * PORES / cells)
        liquid = np.pad(liquid, [(0, 0), (1, 0)])[:, :-1]
        exponent = [6e-3, 2e-3] @ liquid[:, :wet] + 0.6 * 8e-3 * solid[0, :wet]
        dt = PORES / cells / flow_through(RESISTANCE * np.exp(exponent).sum() / cells)
        relaxed = -np.expm1(-np.array([[0.1], [0.02]]) * (1 / 0.6 + 1 / 0.4) * dt)
        moved = (solid - liquid)[:, :wet] * relaxed / (1 / 0.6 + 1 / 0.4)
        liquid[:, :wet] += moved / 0.4
        solid[:, :wet] -= moved / 0.6
        bands = np.outer([-1, 2, -1], np.full(wet, 0.05 * cells))
        bands[1, 0] -= 0.05 * cells
        bands[1, -1] -= 0.05 * cells
        liquid[:, :wet] = solve_banded((1, 1), bands + np.array([[0], [1], [0]]), liquid[:, :wet].T).T
        times.append(times[-1] + dt)
    return np.column_stack([times, cups])[cells :: cells // 2]


@pytest.mark.parametrize("pumped", [False, True])
def test_a_whole_shot_meets_a_plain_solver(pumped):
    def flow_through(resistance):
        if not pumped:
            return LAWS["whole_bed"](PRESSURE, 20e5) / resistance
        return brentq(
            lambda q: LAWS["local"](15e5 * (1 - q / 5e-6), 60e5) - resistance * q, 0, 5e-6, xtol=1e-18
        )

    expected = 2 * shot_cell_by_cell(400, flow_through) - shot_cell_by_cell(200, flow_through)
    solutes = {
        "a": {"thickening": 6e-3, "pools": {"p": {"rate": 0.1, "initial": 150, "blocking": 8e-3}}},
        "b": {"thickening": 2e-3, "pools": {"p": {"rate": 0.02, "initial": 60}}},
    }
    result = solved(
        (PUMP if pumped else PUSHED) | WETTED | {"front": "closed"},
        {name: own | {"dispersivity": 0.05 * LENGTH} for name, own in solutes.items()},
        {
            "compaction": {"law": "local", "pressure": 60e5}
            if pumped
            else {"law": "whole_bed", "pressure": 20e5}
        },
        duration=1e4,
        stop_volume="2 PV",
    )
    volumes = PORES * np.linspace(0, 2, 5)
    assert result.time_at(volumes) == pytest.approx(expected[:, 0], rel=CLOSE)
    for name, amounts in zip("ab", expected[1:, 1:].T, strict=True):
        assert result.average(name, 0, volumes[1:]) * volumes[1:] == pytest.approx(amounts, rel=CLOSE)


def test_a_pressure_on_a_dry_bed_must_say_what_resists():
    with pytest.warns(AccuracyWarning, match="flow.resistance is not stated"):
        unstated = simulate(puck(PUSHED | {"start": "dry"}))
    with warnings.catch_warnings(action="error"):
        stated = simulate(puck(PUSHED | {"start": "dry", "resistance": "saturated"}))
    assert unstated.time_at(0) == stated.time_at(0) == pytest.approx(2 * WETTING)


def test_too_few_cells_for_the_flow_give_a_warning():
    pools = {"p": {"rate": 0.2, "partition": 1e4, "blocking": 0.01}}
    with pytest.warns(AccuracyWarning) as caught:
        simulate(puck(PUSHED, TRACER | {"pools": pools}, duration=1e5, cells=16))
    assert any("the flow may be off" in str(own.message) for own in caught)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda loading, _: loading["fines"], r"KeyError.*\['a.p'\]"),
        (lambda _, wet_time: 1 - wet_time, "gave -.*zero or more"),
        (lambda _: 1, "TypeError"),
    ],
)
def test_a_faulty_permeability_law_is_named(law, message):
    with pytest.raises(InputError, match=f"bed.permeability_law.*{message}"):
        solved(PUSHED, TRACER | {"pools": {"p": {"rate": 1}}}, {"permeability_law": law})


def test_a_pulse_that_a_dead_volume_cuts_short_gives_a_warning():
    flow = {"rate": "1 mL/s", "dead_volume": "5 mL"}
    with pytest.warns(AccuracyWarning, match="full, at 5 s.*never enters"):
        early = solved(flow, TRACER | {"inlet": [[0, 1], [8, 0]]})
    assert early.ledgers["a"].entered == pytest.approx(3e-6)
    for inlet, entered in ([[5, 1], [13, 0]], 8e-6), ([["0 PV", 1], ["1 PV", 0]], PORES), (1, 55e-6):
        assert solved(flow, TRACER | {"inlet": inlet}).ledgers["a"].entered == pytest.approx(entered)


def test_nothing_is_forced_through_a_bed_that_has_closed():
    bed = {"permeability_law": lambda _, wet_time: np.maximum(1 - wet_time / 10, 0)}
    assert solved(PUSHED, bed=bed).volume[-1] == pytest.approx(5 * FLOW, rel=CLOSE)
    with pytest.raises(InputError, match=r"closes once about 5\.[34] mL.*run\.duration"):
        solved(PUSHED, bed=bed, duration=None, stop_volume="40 mL")
    with pytest.raises(InputError, match=r"closes once about 10 mL.*prescribed flow from 10"):
        solved({"rate": "1 mL/s"}, bed=bed)


@pytest.mark.parametrize("tolerance", [1e-3, 0.02])
@pytest.mark.parametrize(("thickening", "blocking"), [("6.2 L/g", 0), (0, -1)])
def test_a_slip_in_the_units_gives_a_warning(tolerance, thickening, blocking):
    pools = {"p": {"rate": 0.3, "initial": 100, "blocking": blocking}}
    solute = {"thickening": thickening, "pools": pools, "dispersivity": 1.5e-3}
    with pytest.warns(AccuracyWarning) as caught:
        result = simulate(
            puck(PUSHED | WETTED | {"front": "closed"}, solute, stop_volume=4e-5, tolerance=tolerance)
        )
    assert any(
        "Check their units" in str(own.message) or "flow may be off" in str(own.message) for own in caught
    )
    assert (result.volume[-1] == 0) == (blocking == 0)
