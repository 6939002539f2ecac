"""A bed that is fed one concentration must end up with it everywhere."""

import warnings

import numpy as np
import pytest

from porex_fipy import AccuracyWarning
from porex_taichi import Case, Flow, Solute, grain_lattice, simulate
from porex_taichi.lattice.limits import departure


def fed_bed(flux, duration, **solute):
    return Case(
        domain={"shape": [36, 12], "voxel_size": 1e-5},
        grains={"count": [3, 1], "radius": 4e-5},
        flow={"darcy_flux": flux, "kinematic_viscosity": 1e-6},
        solutes={"dye": {"diffusivity": 1e-9, "inlet": 1} | solute},
        run={"duration": duration, "output_every": duration / 2, "frames": 1},
    )


@pytest.mark.parametrize("diffusivity", [1 / 300, 1 / 30, 1 / 6])
def test_the_estimate_follows_the_measured_departure(diffusivity):
    bed = grain_lattice((48, 16), (3, 1), 5)
    velocity = Flow(bed, darcy_flux=0.01).converge().velocity
    solute = Solute(bed, velocity, diffusivity=diffusivity, inlet=1, initial=1)
    solute.advance(5000)
    measured = np.sqrt(np.mean((solute.concentration()[bed.fluid] - 1) ** 2))
    assert 1 / 3 < departure(bed, velocity, solute.relaxation_times) / measured < 3


def test_coarse_pores_in_a_fast_flow_are_warned_of():
    with pytest.warns(AccuracyWarning, match="dye may be off by about"):
        simulate(fed_bed(6e-4, 0.01))


@pytest.mark.parametrize("pools", [{}, {"grains": {"transfer_coefficient": 1e-4, "initial": 1}}])
def test_a_slow_flow_in_physical_units_reaches_its_inlet_without_a_warning(pools):
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        result = simulate(fed_bed(6e-6, 400, pools=pools))
    assert result.outlet["dye"][-1] == pytest.approx(1, abs=0.01)


def test_bgk_is_kept_where_it_is_asked_for():
    even, odd = simulate(fed_bed(6e-6, 1, collision="bgk")).solutes["dye"].relaxation_times
    assert even == odd > 0.9
