"""The cup, the flow and the pressure as data, and vials at the first drip. The tables are exact solutions."""

import json
import re
import shlex
import warnings

import numpy as np
import pytest

from porex_fipy import (
    AccuracyWarning,
    Case,
    InputError,
    Measurements,
    fit,
    load_case,
    simulate,
    sweep,
    write_fit,
)
from porex_fipy.report.reading import read_observations
from porex_fipy.report.summary import summarise

LENGTH, AREA, POROSITY, K, MU = 0.01, 25e-4, 0.4, 2e-15, 3e-4
PORES, RESISTANCE = POROSITY * AREA * LENGTH, MU * LENGTH / (K * AREA)
TIMES = np.arange(1.0, 31)
PERMEABILITY = "bed.permeability"


def puck(flow, solute=None, **bed):
    return Case(
        bed={"length": LENGTH, "area": AREA, "porosity": POROSITY, "permeability": K, **bed},
        flow={"viscosity": MU, "start": "dry", "resistance": "wetted", **flow},
        solutes={"tds": {"unit": "g/L", **(solute or {})}},
        run={"duration": "30 s"},
    )


def values(fitted):
    return [estimate.value for estimate in fitted.parameters.values()]


def scored(case):
    return summarise(simulate(case), read_observations(case))


@pytest.fixture
def cup_log(write_table):
    """At 9 bar the front takes half as long as the wet bed's flow would."""
    flow = 9e5 / RESISTANCE
    dripping = np.maximum(TIMES - PORES / flow / 2, 0)
    return write_table(
        "time [s],weight [g],flow [mL/s]", TIMES, 1.05e6 * flow * dripping, 1e6 * flow * (dripping > 0)
    )


@pytest.mark.parametrize("bed", [{}, {"mesh": {"size": [LENGTH], "cells": [20]}, "length": None}])
def test_a_run_scores_the_cup(cup_log, bed):
    case = puck({"pressure_drop": "9 bar", "density": "1.05 g/mL"})
    cup, flow = scored(case.changed({"measurements": cup_log} | {f"bed.{k}": v for k, v in bed.items()}))[
        "measurements"
    ]
    assert (cup["content"], cup["unit"], cup["points"]) == ("cup", "g", 30)
    assert cup["rms"] < 0.1e-3 and flow["rms"] < 0.003e-6


def test_the_cup_gives_the_permeability(cup_log, tmp_path):
    case = puck({"pressure_drop": "9 bar", "density": "1.05 g/mL"}, permeability=K / 20)
    fitted = fit(case, cup_log, vary=PERMEABILITY, error="0.1 g")
    assert values(fitted) == pytest.approx([K], rel=2e-3)
    assert any("No errors are stated for cup flow" in note for note in fitted.notes)
    write_fit(fitted, tmp_path / "out")
    series = json.loads((tmp_path / "out/fit.json").read_text(encoding="utf-8"))["series"]
    assert [(own["quantity"], own["unit"]) for own in series] == [("cup weight", "g"), ("cup flow", "mL/s")]
    with pytest.raises(InputError, match="nothing was measured in such a unit"):
        fit(case, cup_log, vary=PERMEABILITY, error="0.1 bar")


def test_a_pump_and_a_dead_volume(write_table, tmp_path):
    highest, free, dead = 15e5, 5e-6, 12e-6
    flow = 1 / (1 / free + RESISTANCE / highest)
    drip = (dead + PORES) / free + PORES * RESISTANCE / (2 * highest)
    times = np.append([1, 2], TIMES[drip < TIMES])
    wet = times > drip
    columns = (
        1e6 * flow * (times - drip) * wet,
        1e6 * np.where(wet, flow, free),
        flow * RESISTANCE * wet / 1e5,
    )
    log = write_table("time [s],cup [mL],flow in [mL/s],pressure [bar]", times, *columns)
    keys = ["flow.pump.pressure", "flow.pump.rate", "flow.dead_volume"]
    fitted = fit(puck({"pump": {"pressure": "10 bar", "rate": 4e-6}}), log, vary=keys)
    assert values(fitted) == pytest.approx([15, free, 12], rel=3e-3)
    assert [own.unit for own in fitted.parameters.values()] == ["bar", "m^3/s", "mL"]
    write_fit(fitted, tmp_path / "out")
    assert load_case(tmp_path / "out/fitted.toml").flow.dead_volume == pytest.approx(dead, rel=3e-3)


def test_the_search_steps_away_from_a_flow_that_cannot_pass(write_table):
    """The bed passes 1.03 mL/s at most, and the case's own one less than is asked."""
    flow, yielding = 1e-6, 4.12 * 1e-6 * RESISTANCE
    pressure = yielding * (1 - (1 - 4 * flow * RESISTANCE / yielding) ** 0.25)
    log = write_table("time [s],pressure [Pa]", TIMES[:5], np.full(5, pressure))
    case = puck({"rate": flow, "start": "wet"}, compaction={"pressure": yielding / 2})
    key = "bed.compaction.pressure"
    fitted = fit(case, log, vary=key, start={key: "200 bar"}, restarts=0)
    assert values(fitted) == pytest.approx([yielding], rel=1e-3)


@pytest.mark.parametrize(("thickening", "start"), [(6.0, None), (-3.0, "-1 mL/g")])
def test_thickening_from_the_pressure(write_table, thickening, start):
    log = write_table("time [s],dp [Pa]", TIMES[:4], np.full(4, 1e-6 * RESISTANCE * np.exp(0.1 * thickening)))
    case = puck({"rate": 1e-6, "start": "wet"}, {"initial": "100 g/L", "inlet": "100 g/L"})
    key = "solutes.tds.thickening"
    fitted = fit(case, log, vary=key, start={key: start} if start else None, restarts=0)
    assert (fitted.parameters[key].value, fitted.parameters[key].unit) == (
        pytest.approx(thickening, 1e-3),
        "mL/g",
    )


def test_blocking_from_the_pressure(write_table):
    """A pool that keeps its 2.5 g holds 0.1 g in each mL of bed."""
    log = write_table("time [s],dp [Pa]", TIMES[:4], np.full(4, 1e-6 * RESISTANCE * np.exp(0.1 * 8)))
    case = puck({"rate": 1e-6, "start": "wet"}, {"pools": {"a": {"mass": "2.5 g", "rate": 0}}})
    assert values(fit(case, log, vary="solutes.tds.pools.a.blocking", restarts=0)) == pytest.approx([8], 1e-3)


def test_the_parameter_of_a_permeability_law(write_table, write_shot, tmp_path):
    (tmp_path / "laws.py").write_text(
        "def swell(loading, wet_time, pace):\n    return 1 / (1 + pace * wet_time)\n"
    )
    bed = 'porosity = 0.5\npermeability = 1e-13\npermeability_law = "laws.py:swell"'
    bed += '\nparameters.pace = "1 1/min"'
    text = write_shot.text.replace("porosity = 0.5", bed).replace('start = "dry"', "viscosity = 1e-3")
    log = write_table("time [s],pressure [bar]", TIMES, 5 * (1 + TIMES / 20))
    fitted = fit(load_case(write_shot(text=text)), log, vary="bed.parameters.pace", restarts=0)
    write_fit(fitted, tmp_path / "out")
    assert load_case(tmp_path / "out/fitted.toml").bed.parameters["pace"] == pytest.approx(1 / 20, rel=3e-3)


def test_a_long_log_does_not_drown_a_few_vials(write_table):
    """The vials say 100 g/L, and the pressure 110 g/L, so the fit lies midway however many rows there are."""
    solute = {"initial": "50 g/L", "thickening": "10 mL/g"}
    vials = write_table("time [s],tds [g/L]", [1, 2, 3], np.full(3, 100), name="vials.csv")
    times = np.linspace(1e-3, 2e-3, 300)
    log = write_table("time [s],dp [Pa]", times, np.full(300, 1e-7 * RESISTANCE * np.exp(1.1)))
    case = puck({"rate": 1e-7, "start": "wet"}, solute).changed({"measurements": [vials, log]})
    assert values(fit(case, vary="solutes.tds.initial", restarts=0)) == pytest.approx([105], abs=0.5)


def test_vials_follow_the_drip_as_the_fit_moves_it(shot, exact_shot, write_table):
    table = write_table("time [s],caffeine [mg/L]", TIMES - 1, exact_shot(TIMES * 1.000001))
    case = shot.changed({"solutes.caffeine.pools.grains.rate": "3 1/min", "flow.dead_volume": "4 mL"})
    keys = ["solutes.caffeine.pools.grains.mass", "flow.dead_volume"]
    cup = write_table("time [s],weight [g]", TIMES, np.maximum(TIMES - 9, 0), name="cup.csv")
    tables = [Measurements(file=table, time_zero="First drip"), cup]
    fitted = fit(case.changed({"measurements": tables}), vary=keys, restarts=0)
    assert values(fitted) == pytest.approx([70, 8], rel=2e-3)
    assert not any("time_zero" in note for note in fitted.notes)
    assert any(
        'time_zero = "first drip"' in note for note in fit(case, table, vary=keys[0], restarts=0).notes
    )
    assert "5 samples lie before" in scored(case.changed({"measurements": table}))["notes"][0]


def test_a_vial_is_continuous_across_the_first_drip(write_table):
    solute = {"dispersivity": "1 mm", "pools": {"a": {"rate": "0.05 1/s", "mass": "4 g"}}}
    starts = PORES / 2e-6 + np.array([-1e-3, 1e-3])
    table = write_table("time_start [s],time_end [s],tds [g/L]", starts, starts + 4, [1, 1])
    case = puck({"rate": "2 mL/s"}, solute).changed({"measurements": table, "run.fractions": "0.2 mL"})
    result, observations = simulate(case), read_observations(case)
    before, after = observations[0].predicted(result)
    assert after == pytest.approx(before, rel=2e-3)
    collected = result.fractions["tds"] @ np.diff(result.fraction_edges)
    assert collected == pytest.approx(result.ledgers["tds"].left, rel=1e-9)
    with pytest.warns(AccuracyWarning, match='flow.front = "closed"'):
        summarise(result, observations)
    with warnings.catch_warnings(action="error"):
        scored(case.changed({"flow.front": "closed"}))


def test_a_sweep_gives_the_drip_the_cup_and_the_pressure():
    table = sweep(puck({"rate": "1 mL/s"}), {"flow.dead_volume": "0,5 g"}, jobs=1).table
    assert table["first_drip [s]"] == pytest.approx([10, 15])
    assert table["cup_weight [g]"] == pytest.approx([20, 15])
    assert table["peak_pressure [bar]"] == pytest.approx([1e-11 * RESISTANCE] * 2)


def test_the_guide_predicts_another_pressure(root, tmp_path, porex):
    guide = (root / "docs/guide-espresso.md").read_text(encoding="utf-8").split("## A capsule's vials")[0]
    for command in re.findall(r"```sh\nporex (.*?)```", guide, re.DOTALL):
        words = shlex.split(command.replace("\\\n", " "))
        status, _, errors = porex(*(root / word if word.startswith("cases/") else word for word in words))
        assert (status, errors) == (0, "")
    found = json.loads((tmp_path / "out/shot/fit.json").read_text(encoding="utf-8"))["parameters"]
    for estimate, truth in zip(found.values(), (1.2e-14, 7, 4, 0.15, 6), strict=True):  # the log's own
        assert estimate["interval"][0] < truth < estimate["interval"][1]
    # Once it is washed out, the puck passes what Darcy's law and its compaction say.
    spent = {"flow.pressure_drop": "6 bar", "run.duration": "150 s"}
    flow = simulate(load_case(tmp_path / "out/shot/fitted.toml").changed(spent)).cup_rate[-1]
    assert flow == pytest.approx(
        1.2e-14 * np.pi * 0.029**2 * 6e5 * np.exp(-6 / 7) / (0.314e-3 * 0.01), rel=0.05
    )
    assert (tmp_path / "out/pressures/sweep.csv").exists()
