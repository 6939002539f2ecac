"""Other people's measurements. The scripts in cases/ make the full comparisons."""

import json

import numpy as np
import pytest

from porex_fipy import fit, load_case

POOLS = "solutes.caffeine.pools"


def test_two_pools_explain_the_vials_of_the_paper(root):
    """A fit of solution A gives the one-pool model χ² = 49."""
    case = load_case(root / "cases" / "espresso_two_pools.toml")
    masses = [f"{POOLS}.fast.mass", f"{POOLS}.slow.mass"]
    two = fit(case, vary=[f"{POOLS}.fast.rate", f"{POOLS}.slow.rate"], total="+".join(masses), restarts=0)
    assert two.chi_squared < 20
    assert sum(two.parameters[key].value for key in masses) == pytest.approx(70)
    one = fit(case.changed({f"{POOLS}.slow": None}), vary=[f"{POOLS}.fast.rate", masses[0]], restarts=0)
    assert one.chi_squared == pytest.approx(49, abs=1)
    assert two.aic < one.aic


@pytest.mark.parametrize("guesses", [(0.0027, 0.009, "480 mg"), (0.002, 0.02, "5 mg")])
def test_restarts_leave_a_local_minimum_or_say_that_there_are_several(root, guesses):
    """With one of the masses held, two pools have minima at χ² = 19, 23 and 31."""
    case = load_case(root / "cases" / "espresso_two_pools.toml")
    keys = [f"{POOLS}.fast.rate", f"{POOLS}.slow.rate", f"{POOLS}.fast.mass"]
    fitted = fit(case, vary=keys, start=dict(zip(keys, guesses, strict=True)))
    assert fitted.chi_squared < 20 or "poorer minima" in fitted.notes[-1]


@pytest.mark.shared_data
def test_boron_gives_the_values_and_errors_of_cxtfit(root, shared_data):
    keys = [
        "solutes.boron.pools.soil.rate",
        "solutes.boron.retardation",
        "solutes.boron.pools.soil.partition",
    ]
    case = load_case(root / "cases" / "boron.toml")
    fitted = fit(case, shared_data / "columns" / "boron.csv", vary=keys[0], total="+".join(keys[1:]))
    rate, retardation, _ = fitted.parameters.values()
    assert [retardation.value / 3.9, rate.value * 30 / 15.4] == pytest.approx([0.5776, 0.7018], rel=0.02)
    assert [retardation.stderr / 3.9, rate.stderr * 30 / 15.4] == pytest.approx([0.014, 0.084], rel=0.05)
    assert any("long stretches" in note for note in fitted.notes)


@pytest.mark.shared_data
def test_the_dye_logger_is_fitted_as_it_was_saved(porex, root, shared_data, tmp_path):
    flags = "--column time=1 --unit time=d --time-zero start --baseline first --restarts 0"
    flags += " --vary solutes.dye.retardation --vary solutes.dye.pools.surface.rate"
    logger = shared_data / "columns" / "dye_logger.xls"
    assert porex("fit", root / "cases" / "dye_column.toml", logger, *flags.split(), "--out", tmp_path)[0] == 0
    (series,) = json.loads((tmp_path / "fit.json").read_text(encoding="utf-8"))["series"]
    assert (series["points"], series["unit"]) == (55, "mg/L")
    assert series["rms"] < 0.02 * 50


@pytest.mark.shared_data
def test_one_isotherm_serves_three_flow_rates_of_pfos(script, shared_data):
    study = script("cases/fit_pfos.py")
    coarse = {"run.cells": 16, "run.tolerance": 0.02, "solutes.pfos.pools.slow": None}
    cases = [study["column"](shared_data, flow).changed(coarse) for flow in (12, 24, 36)]
    fitted = fit(cases, vary=study["ONE_SITE"][0], restarts=0)
    assert fitted.points == 129
    assert min(study["explained"](series.measured, series.fitted) for series in fitted.comparisons) > 0.75


@pytest.mark.shared_data
def test_shots_at_two_flow_rates_predict_a_third(script, shared_data):
    """No worse than the authors' exponential that was fitted to the third itself, plus a half."""
    study = script("cases/fit_schmieder.py")
    coarse = {"run.cells": 32, "run.tolerance": 0.01}
    *seen, unseen = (
        study["shot"](shared_data, "caffeine", setting, flow).changed(coarse)
        for setting, flow in [(1, 1), (2, 3), (7, 2)]
    )
    fitted = fit(seen, vary=[f"solutes.caffeine.{key}" for key in study["KEYS"][:3]], restarts=0)
    mass, measured, predicted = study["predict"](unseen, fitted)
    published = study["exponential"](mass, 9.70981, 23.09434)
    assert np.linalg.norm(predicted - measured) < 1.5 * np.linalg.norm(published - measured)


@pytest.mark.shared_data
@pytest.mark.filterwarnings("ignore:.*a value but no volume")
def test_rates_that_follow_the_flow_predict_twelve_settings(script, shared_data):
    """Trigonelline is the solute that is hardest to predict."""
    errors = script("cases/fit_schmieder.py")["compare"](shared_data, "trigonelline")
    assert errors["porex, predicted"][1] < 0.095


def test_shots_at_three_pressures_predict_others(script, shared_data):
    """With three of the eight keys, better than the authors' formula, which has seen these shots."""
    study = script("cases/fit_waszkiewicz.py")
    coarse = {"run.cells": 8, "run.tolerance": 0.03}
    seen = [study["shot"](shared_data, setting).changed(coarse) for setting in study["FITTED"]]
    fitted = fit(seen, vary=[study["KEYS"][index] for index in (0, 2, 7)], restarts=0)
    flow, cup = study["errors"](shared_data, fitted, (7, 11))
    assert flow < 0.28 and cup < 14.4
