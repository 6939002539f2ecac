"""Fronts that no grid resolves, and tables of many rows, against exact solutions."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erfc

from porex_fipy import InputError, simulate
from porex_fipy.case.schedule import Schedule

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.errors.AccuracyWarning")


def test_an_instant_linear_pool_only_delays_a_jump(unit_column):
    pools = {"fast": {"rate": "instant", "partition": 4, "volume_fraction": 0.3}}
    pools["slow"] = {"rate": 0.2, "partition": 1e9, "volume_fraction": 0.3}
    result = simulate(unit_column({"inlet": 1, "pools": pools}, 8))
    assert result.concentration("a", [1, 3.97, 4.03, 8]) == pytest.approx(
        [0, 0, *[np.exp(-0.5)] * 2], abs=2e-4
    )
    assert result.outlet["a"].max() == pytest.approx(np.exp(-0.5), rel=1e-3)


def test_a_langmuir_shock_below_the_inlet_does_not_overshoot(unit_column):
    """A slow sink keeps the shock away from the bounds, at which any overshoot would be clipped."""
    fast = {"rate": "instant", "isotherm": "langmuir", "affinity": 2, "capacity": 3, "volume_fraction": 0.3}
    slow = {"rate": 0.1, "partition": 1e9, "volume_fraction": 0.3}
    result = simulate(unit_column({"inlet": 1, "pools": {"fast": fast, "slow": slow}}, 4))
    assert result.numerics["a"].sharp_front
    assert result.concentration("a", np.linspace(2, 4, 20_000)).max() == pytest.approx(
        np.exp(-0.25), rel=0.01
    )
    assert result.concentration("a", [3, 4]) == pytest.approx(np.exp(-0.25), rel=1e-3)


@pytest.mark.parametrize("front", ["open", "closed"])
def test_an_instant_pool_in_a_dry_bed_gives_a_plateau_and_then_nothing(unit_column, front):
    """The first liquid is in equilibrium with the grains, until it has carried all of their load out."""
    solute = {"pools": {"g": {"rate": "instant", "partition": 2, "initial": 6}}}
    result = simulate(unit_column(solute, 6, "dry", {"front": front}))
    assert result.concentration("a", [0.99, 1.02, 3.9, 4.1]) == pytest.approx([0, 3, 3, 0], abs=3e-3)


@pytest.mark.parametrize(
    ("peclet", "cells", "grains"), [(300, 512, {}), (30_000, 2048, {"radius": 1, "diffusivity": 1e-2})]
)
def test_solute_diffuses_ahead_of_a_front_that_saturates_the_liquid(unit_column, peclet, cells, grains):
    """Seen from the front, that is diffusion from a wall at a fixed C. The two cases take either stepper."""
    pool = {"rate": "instant", "initial": 50} | grains
    solute = {"dispersion": 1 / peclet, "solubility": 2, "pools": {"g": pool}}
    result = simulate(unit_column(solute, 0.5, "dry", cells=cells))
    ahead = (result.mesh.x.value - 0.5) / (2 * np.sqrt(0.5 / peclet))
    assert result.fields["a"][-1][ahead > 0.5] == pytest.approx(2 * erfc(ahead[ahead > 0.5]), abs=4e-3)


def test_a_pause_with_ramps_steeps_the_liquid_in_the_bed(unit_column):
    """From grains that never run out, a parcel gains for as long as it has been in the bed."""
    flow = Schedule(np.array([0, 2, 2.3, 4, 4.6]), np.array([0.4, 0.4, 0, 0, 0.2]), ramps=True)
    pool = {"rate": 0.1, "partition": 1e9, "initial": 1e9}
    result = simulate(unit_column({"pools": {"g": pool}}, 8, "dry", {"rate": flow}))
    times = np.array([1.5, 2.2, 3, 4.02, 4.1, 4.5, 5.5, 6.2, 6.5, 8])
    stayed = times - flow.time_of(flow.integral(times) - 0.4)
    assert result.concentration("a", times) == pytest.approx(-np.expm1(-stayed / 4), abs=1e-3 * 0.7)


def test_bohart_and_adams_law_in_plain_python(unit_column):
    law = {"rate_law": lambda liquid, solid: -0.6 * 0.01 * liquid * (200 - solid)}
    result = simulate(unit_column({"inlet": 1, "pools": {"g": law}}, 600))
    times = np.array([1.02, 2, 50, 200, 300, 450, 600])
    growth = np.exp(0.01 * (times - 1))
    assert result.concentration("a", times) == pytest.approx(growth / (growth + np.expm1(3.0)), abs=1e-3)


@pytest.mark.parametrize("fault", [ZeroDivisionError, KeyboardInterrupt])
def test_what_a_rate_law_raises_passes_through_the_kernel(unit_column, fault):
    def law(liquid, solid):
        if solid.max() > 0.1:
            raise fault
        return solid - liquid

    with pytest.raises(InputError if fault is ZeroDivisionError else fault):
        simulate(unit_column({"inlet": 1, "dispersion": 0.1, "pools": {"g": {"rate_law": law}}}, 5))


def test_steps_span_the_rows_of_noisy_tables_and_take_in_just_what_those_bring(unit_column):
    """Strong dispersion makes the bed a stirred tank, which is an ordinary differential equation."""
    times, random = np.linspace(0, 6, 6001), np.random.default_rng(3)
    flow = Schedule(times, 0.4 + 0.1 * np.sin(times) + 0.004 * random.normal(size=6001), ramps=True)
    inlet = Schedule(times, (times < 3) + 0.2 + 0.01 * random.normal(size=6001), ramps=True)
    result = simulate(unit_column({"inlet": inlet, "dispersion": 1e5}, 6, flow={"rate": flow}))
    tank = solve_ivp(
        lambda t, c: flow.at(t) * (inlet.at(t) - c) / 0.4, (0, 6), [0], t_eval=result.time, max_step=2e-3
    )
    assert result.outlet["a"] == pytest.approx(tank.y[0], abs=1e-3)
    assert result.numerics["a"].steps < 600
    fine = np.linspace(0, 6, 120_001)
    assert result.ledgers["a"].entered == pytest.approx(
        np.trapezoid(flow.at(fine) * inlet.at(fine), fine), rel=1e-6
    )


LOADED = {"dispersion": 0.01, "pools": {"g": {"rate": 0.3, "initial": 1}}}


def test_dry_grains_decay_in_every_frame_ahead_of_a_resting_front(unit_column):
    flow = {"rate": [[0, 0.4], [0.6, 0]], "front": "closed"}
    result = simulate(unit_column(LOADED | {"decay": 0.2}, 8, "dry", flow))
    assert result.fields["a.g"][:, -1] == pytest.approx(np.exp(-0.2 * result.frame_times), rel=1e-9)


@pytest.mark.parametrize("duration", [0.99999, 1])
def test_nothing_leaves_a_closed_front_that_has_only_just_arrived(unit_column, duration):
    result = simulate(unit_column(LOADED, duration, "dry", {"front": "closed"}))
    assert result.numerics["a"].cells <= 512 and result.ledgers["a"].left < 1e-12


@pytest.mark.parametrize("flow", [0.4, 0.3, 0.7, 1.3])
def test_a_bed_that_is_just_full_steeps_to_equilibrium(unit_column, flow):
    result = simulate(
        unit_column(LOADED, 500, "dry", {"rate": [[0, flow], [0.4 / flow, 0]], "front": "closed"})
    )
    assert result.outlet["a"][-1] == pytest.approx(0.6, rel=1e-3)


@pytest.mark.usefixtures("coarse_on_purpose")
def test_more_rivals_than_cells_add_up_to_one_solute(unit_column):
    pool = {"rate": 1, "isotherm": "competitive_langmuir", "affinity": 2, "capacity": 1}
    rivals = {
        name: {"inlet": 1 / 20, "dispersion": 0.1, "pools": {"g": pool}} for name in "abcdefghijklmnopqrst"
    }
    one, many = (
        simulate(unit_column(solutes, 2, cells=4, time_step=0.05))
        for solutes in (rivals["a"] | {"inlet": 1}, rivals)
    )
    assert sum(many.outlet.values()) == pytest.approx(one.outlet["a"], abs=1e-4)
