"""In a schedule, two rows with one time are a step."""

import numpy as np
import pytest
from pytest import approx

from porex_fipy import Solute, exact, simulate
from porex_fipy.errors import AccuracyWarning

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.errors.AccuracyWarning", "error::RuntimeWarning")
FEED = "time [s],feed [g/L]\n"


def test_ramps_meet_a_step_from_both_sides(saved):
    inlet = Solute(inlet={"file": saved(FEED + "0,9\n0,0\n2,4\n2,1\n3,1\n3,1\n4,0\n4,7\n")}).inlet
    assert inlet.at(np.array([0, 1, 2, 2.5, 3.5, 4, 9])) == approx([0, 2, 1, 1, 0.5, 7, 7])
    assert inlet.at(2, within=1.9) == approx(4)
    assert inlet.integral(np.array([2, 3, 5])) == approx([4, 5, 12.5])
    assert inlet.time_of(np.array([1, 4, 4.5, 12.5])) == approx([1, 2, 2.5, 5])
    assert [inlet.highest(until) for until in (0, 1, 2, 4, 4.1, np.inf)] == approx([0, 2, 4, 4, 7, 7])
    assert inlet.jumps(0.1) == approx([2, 4])


@pytest.mark.parametrize("dispersion", [0.002, 0.05])
def test_pulse_is_the_difference_of_two_fronts(unit_column, saved, dispersion):
    inlet = {"file": saved(FEED + "0,1\n0.5,1\n0.5,0\n")}
    result = simulate(unit_column({"inlet": inlet, "dispersion": dispersion}, 2))
    time = np.linspace(0.9, 1.7, 5)
    first, second = (
        exact.breakthrough(t, length=1, darcy_flux=0.4, porosity=0.4, dispersion=dispersion)
        for t in (time, time - 0.5)
    )
    assert result.concentration("a", time) == approx(first - second, abs=1e-3)
    assert result.ledgers["a"].entered == approx(0.2)


def test_pump_that_stops_and_starts(unit_column, saved):
    rate = {"file": saved("time [s],flow [m^3/s]\n0,0.4\n0.5,0.4\n0.5,0\n1.5,0\n1.5,0.4\n")}
    result = simulate(unit_column({"inlet": 1}, 3, flow={"rate": rate}))
    assert result.concentration("a", [1.95, 2.05]) == approx([0, 1], abs=1e-3)


def test_rows_that_a_step_leaves_out_are_named(saved):
    with pytest.warns(AccuracyWarning, match="row 4.*three or more rows"):
        Solute(inlet={"file": saved(FEED + "0,1\n5,1\n5,3\n5,2\n")})


def test_measurements_may_repeat_a_time(read):
    series = read("time [s],dye [g/L]\n5,1\n5,2\n5,3\n")
    assert [*series.start, *series.value] == approx([5, 5, 5, 1, 2, 3])
