"""Production and loss at a constant rate."""

import numpy as np
import pytest

from porex_fipy import Case, simulate

pytestmark = pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
BED = {"length": 1, "area": 1, "porosity": 0.4}
GRID = {"mesh": {"size": [1], "cells": [100]}, "area": 1, "porosity": 0.4}


def run(solute, duration, bed=BED, **flow):
    return simulate(
        Case(
            bed=bed,
            flow={"rate": 0.4} | flow,
            solutes={"a": solute},
            run={"duration": duration, "tolerance": 3e-4},
        )
    )


@pytest.mark.parametrize(("bed", "allowed"), [(BED, 1e-3), (GRID, 1e-2)])
@pytest.mark.parametrize("production", [0.7, -0.7])
def test_plug_flow_gains_the_rate_times_its_age(bed, allowed, production):
    result = run({"initial": 1, "inlet": 1, "production": production, "retardation": 2}, 4, bed)
    smooth = np.abs(result.time - 2) > 0.1
    expected = 1 + production * np.minimum(result.time / 2, 1)
    assert result.outlet["a"][smooth] == pytest.approx(expected[smooth], abs=allowed)
    ledger = result.ledgers["a"]
    assert (ledger.produced, ledger.initial, ledger.grains) == pytest.approx((1.6 * production, 0.8, 0))
    assert ledger.error < 1e-9 and list(result.fields) == ["a"]


@pytest.mark.parametrize("bed", [BED, GRID])
def test_a_loss_stops_when_nothing_is_left(bed):
    result = run({"initial": 1, "production": -0.5}, 4, bed, rate=0)
    assert result.outlet["a"] == pytest.approx(np.maximum(1 - 0.5 * result.time, 0), abs=2e-3)
    assert result.ledgers["a"].produced == pytest.approx(-0.4, rel=1e-5)


def test_a_loss_uses_the_feed_up_within_the_bed():
    result = run({"inlet": 1, "production": -2.0, "dispersion": 0.02}, 5)
    # With a flux inlet the loss takes the feed within 1/2, where C and its slope vanish.
    x = result.mesh.cellCenters.value[0]
    expected = np.where(x < 0.5, 1 - 2 * x - 0.04 * (1 - np.exp((np.minimum(x, 0.5) - 0.5) / 0.02)), 0)
    assert result.fields["a"][-1] == pytest.approx(expected, abs=2e-3)


def test_production_is_balanced_by_decay():
    result = run({"production": 3.0, "decay": 2.0}, 3, rate=0)
    assert result.outlet["a"] == pytest.approx(-1.5 * np.expm1(-2 * result.time), abs=1.5e-3)


@pytest.mark.parametrize("front", ["open", "closed"])
def test_only_wet_bed_produces(front):
    result = run({"production": 1.0, "dispersion": 0.01}, 2, start="dry", front=front)
    assert result.ledgers["a"].produced == pytest.approx(0.4 * 1.5, rel=2e-3)
    assert result.mass_balance_error < 1e-9
