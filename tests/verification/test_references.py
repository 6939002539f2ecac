"""The two references against each other, and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from verification import judging, plain
from verification.columns import Column, Pool

from porex_fipy import exact

TIMES = np.linspace(1.1, 6, 30)


@pytest.mark.parametrize("inlet_condition", ["flux", "fixed"])
@pytest.mark.parametrize("shape", ["sphere", "cylinder", "slab"])
def test_the_plain_solver_meets_the_laplace_solution(shape, inlet_condition):
    pools = Pool(3, 0.3, 2, 0.5, 0.2, mobility=0.01, shape=shape), Pool(np.inf, 0.2, 300, mobility=1e-7)
    column = Column(
        6, dispersion=0.1, decay=0.1, inlet=((0, 1), (2, 0.2)), inlet_condition=inlet_condition, pools=pools
    )
    assert plain.outlet(column, TIMES, 200) == pytest.approx(judging.laplace(column, TIMES), abs=1e-4)


def test_the_plain_solver_meets_solution_a_in_a_dry_bed():
    column = Column(6, front="open", inlet=((0, 0),), pools=(Pool(3, 0.6, 2, initial=1),))
    expected = exact.plug_flow(1, TIMES, darcy_flux=0.4, porosity=0.4, rate=3, partition=2, initial=2)
    assert plain.outlet(column, TIMES, 200) == pytest.approx(expected, abs=1e-4)


def test_the_plain_solver_fans_out_along_an_isotherms_slope():
    column = Column(25, inlet=((0, 0),), pools=(Pool(np.inf, 0.6, 20, initial=1, capacity=5),))
    times = np.linspace(9, 25, 30)
    assert plain.outlet(column, times, 400) == pytest.approx((np.sqrt(30 / (times - 1)) - 1) / 4, abs=3e-4)


@pytest.mark.parametrize("front", [None, "closed"])
def test_the_judge_catches_a_slightly_wrong_run(front, monkeypatch):
    column = Column(4, dispersion=0.05, front=front, pools=(Pool(1, 0.6, 2),))
    assert judging.judge(column).outcome == "right"
    other = replace(column, pools=(Pool(1.05, 0.6, 2),)).case()
    monkeypatch.setattr(Column, "case", lambda _: other)
    assert judging.judge(column).outcome == "wrong"
