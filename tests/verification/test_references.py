"""The two references against each other, and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from verification import beds, judging, layered, plain, random_beds, shells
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


@pytest.mark.parametrize("seed", [100002, 100003, 100012, 100023, 100001])
def test_the_two_references_for_beds_in_layers_agree(seed):
    bed = random_beds.draw(seed)
    times = np.linspace(0, bed.duration, 21)[1:]
    expected = layered.concentration(bed, 0, times)
    assert shells.outlet(bed, times, 64)[0] == pytest.approx(expected, abs=5e-4 * expected.max())


@pytest.mark.parametrize("dispersion", [0.0, 0.05])
def test_a_flush_with_production_has_one_laplace_solution_in_one_layer_or_two(dispersion):
    solute = beds.Solute(1, ((0, 0.2),), (0.7, 0.7), dispersion, retardation=1.5, decay=0.1, production=0.3)
    pool = beds.Pool("linear", (beds.Sorbate(4, film=0.5),), (0.6, 0.6), sizes=((3, 1),))
    bed = beds.Bed(6, (beds.Layer(0.3, 0.4), beds.Layer(0.7, 0.4)), (solute,), (pool,), ((0, 0.4),))
    keys = {key: getattr(solute, key) for key in ("dispersion", "retardation", "decay", "production")}
    keys |= {"inlet": 0.2, "initial": 0.7, "pools": [exact.LinearPool(0.3, 2.4, initial=0.7)]}
    whole = exact.breakthrough(TIMES, length=1, darcy_flux=0.4, porosity=0.4, **keys)
    assert layered.concentration(bed, 0, TIMES) == pytest.approx(whole, abs=1e-7)


def test_production_in_plug_flow_adds_up_along_the_way():
    keys = {"length": 1, "darcy_flux": 0.4, "porosity": 0.4, "dispersion": 0, "retardation": 2, "inlet": 0}
    outlet = exact.breakthrough([0, 1, 3], initial=1, production=0.3, **keys)
    assert outlet == pytest.approx([1, 1.15, 0.3], abs=1e-7)
