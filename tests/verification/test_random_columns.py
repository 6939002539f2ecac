"""A few dozen of the cases of `make verify`, and those that once went wrong there."""

import numpy as np
import pytest
from verification import plain
from verification.columns import Column, Pool, draw
from verification.judging import judge

from porex_fipy import simulate

INSTANT = float("inf")
CLEAN = ((0.0, 0.0),)
# The quick ones among the first fifty, and some that showed blind spots of the error estimate.
SEEDS = [0, 1, 3, 5, 7, 9, 10, 12, 13, 14, 15, 17, 19, 20, 24, 25, 26, 28, 29, 31, 32, 35, 36, 41, 43, 44, 48]
SEEDS += [49, 999, 1179, 695, 1246, 1599, 1669, 2236, 1063, 1461]

ONCE_WRONG = {
    "a quick drop after a long step": Column(
        1.4e5, dispersivity=2e3, inlet=((0, 1), (1200, 0.03)), pools=(Pool(738, 0.24, 1.3e5),)
    ),
    "a quick drop when the flow stops": Column(
        1e6,
        porosity=0.064,
        dispersivity=490,
        decay=0.0016,
        speeds=((0, 1), (3.8e5, 0), (4.3e5, 0.7)),
        pools=(Pool(0.28, 0.116, 6.4e4),),
    ),
    "a faint release from deep grains": Column(
        10, dispersivity=5, inlet=CLEAN, pools=(Pool(1e-4, 0.4, 2e-3, 0.3, exponent=4, mobility=2e-17),)
    ),
    "the same into a dry bed, with decay": Column(
        8,
        dispersivity=170,
        decay=0.2,
        inlet=CLEAN,
        front="closed",
        pools=(Pool(INSTANT, 0.1, 17, 0.7, mobility=1e-16),),
    ),
    "a rate law in steps of centuries": Column(
        1e4, dispersion=0.1, pools=(Pool(0.1, 0.5, 1e3),), guise="rate law", scales=(1, 1e9, 1)
    ),
    "a Freundlich partition quoted far from the feed": Column(
        5, dispersion=0.1, pools=(Pool(3, 0.5, 2, exponent=6),), reference=1e-3
    ),
    "a dry bed that wets before the solute crosses a cell": Column(
        1700, dispersivity=900, retardation=600, inlet_condition="fixed", front="closed", tolerance=0.01
    ),
    "a run that ends before it does": Column(
        9, retardation=300, inlet=CLEAN, front="open", pools=(Pool(1e-3, 0.3, 1e4, 1),)
    ),
    "five logs of removal": Column(3, dispersivity=0.02, decay=14),
    "long steps in a stirred bed": Column(6.5e4, 0.075, dispersivity=2e3, pools=(Pool(0.03, 0.08, 3e4),)),
    "a deposit from a supersaturated feed": Column(
        1e6,
        porosity=0.01,
        dispersivity=0.2,
        solubility=0.24,
        inlet=((0, 1), (4e3, 0)),
        pools=(Pool(21, 0.2, 8e3, mobility=3e-12, shape="slab"),),
    ),
    "an unfavourable isotherm": Column(
        3e4, dispersivity=0.01, pools=(Pool(INSTANT, 0.56, 5e4, exponent=1.36, mobility=1e-6),)
    ),
}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_column_is_right_or_warns(seed):
    verdict = judge(draw(seed))
    assert verdict.outcome in ("right", "warned"), verdict


@pytest.mark.parametrize("name", ONCE_WRONG)
def test_a_hard_column_is_right(name):
    verdict = judge(ONCE_WRONG[name])
    assert verdict.outcome == "right", verdict


@pytest.mark.parametrize("time_step", [5, 339, 1e9])
def test_a_fixed_step_that_leaps_over_a_transient_is_warned_of(time_step):
    column = Column(800, dispersion=1e3, inlet=((0, 1), (4, 0)), time_step=time_step)
    verdict = judge(column)
    assert verdict.outcome == "warned" and "run.time_step" in verdict.message


def test_a_front_that_rests_on_the_same_face_of_two_grids():
    pause, pool = ((0, 1), (0.0751, 0), (0.3, 2.4)), Pool(2, 0.1, 0.3, initial=1)
    column = Column(0.4, dispersion=8, inlet=CLEAN, speeds=pause, front="open", pools=(pool,), tolerance=3e-3)
    times = np.array([0.2, 0.3])
    expected = plain.outlet(column, times, 1598)  # 120 cells lie within 1e-5 of the front
    assert simulate(column.case()).concentration("a", times) == pytest.approx(expected, rel=0.01)


def test_a_fixed_grid_that_leaves_a_dispersed_front_a_jump_is_warned_of():
    verdict = judge(Column(2, dispersivity=1e-5, cells=6))
    assert verdict.outcome == "warned" and "run.cells" in verdict.message


def test_a_closed_front_that_the_solute_outruns_is_warned_of():
    verdict = judge(Column(0.9, dispersivity=0.02, retardation=0.3, front="closed", cells=32, tolerance=0.9))
    assert verdict.outcome == "warned" and "retardation below 1" in verdict.message


def test_the_toe_of_an_unfavourable_isotherm_is_not_taken_for_a_clean_outlet():
    """Equilibrium theory: each C arrives after the pore volumes that the isotherm's slope there gives."""
    column = draw(687)
    (pool,) = column.pools
    slope = (column.duration - column.retardation) * column.porosity / pool.fraction
    arrived = (slope / (pool.exponent * pool.partition)) ** (1 / (pool.exponent - 1))
    assert simulate(column.case()).outlet["a"][-1] / column.scales[2] == pytest.approx(arrived, rel=0.02)
