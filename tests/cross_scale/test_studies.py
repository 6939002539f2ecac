"""Studies 2 to 5 in small, through the files of both solvers.

Each test also shows that its bound is tight enough to catch an exchange rate that is 20 % off.
"""

import numpy as np
import pytest

import porex_fipy as porex
from porex_fipy import closures, exact
from porex_taichi import matching_case

WRONG = (0.8, 1.2)
pytestmark = pytest.mark.usefixtures("blank_pictures")


def last_outlets(first, second):
    outlet = porex.compare(first, second).sections[-1]
    return outlet.a[-1], outlet.b[-1]


def mismatched(case, factor, dispersion=None):
    coefficient = factor * case.solutes["dye"].pool.transfer_coefficient
    tables = matching_case(case, dispersion=dispersion, transfer_coefficient=coefficient)
    tables["run"]["tolerance"] = 0.005
    return tables


def assert_only_the_right_rate_agrees(saved, case, bound, dispersion=None):
    pore = saved(case)
    lattice, continuum = last_outlets(pore, saved(mismatched(case, 1, dispersion)))
    assert lattice == pytest.approx(continuum, rel=bound)
    for factor in WRONG:
        wrong = porex.simulate(porex.Case(**mismatched(case, factor, dispersion)))
        assert lattice != pytest.approx(last_outlets(pore, wrong)[1], rel=bound)
    return lattice


def test_extraction_with_invasion_agrees_with_only_the_dispersion_fitted(pore_case, saved):
    def bed(transfer_coefficient):
        return pore_case(
            [96, 12],
            {"darcy_flux": 0.02, "start": "dry"},
            0.02,
            {"transfer_coefficient": transfer_coefficient},
            {"duration": 12_000, "output_every": 50, "sections": [48, 72], "frames": 4},
            {"count": [8, 1], "radius": 4},
        )

    def best_match(pore):
        dispersion = porex.fit_dispersion(porex.Case(**matching_case(case)), pore)
        return porex.compare(pore, saved(mismatched(case, 1, dispersion)), slabs=8)

    case = bed(2e-4)
    right = best_match(saved(case))
    assert len(right.sections) == 3 and right.rms_over_peak < 0.04
    assert max(profile.rms_over_peak for profile in right.profiles) < 0.04
    for factor in WRONG:  # not even a new fit of the dispersion may hide it
        assert best_match(saved(bed(factor * 2e-4))).rms_over_peak > 0.04


@pytest.mark.parametrize("peclet", [0.3, 10, 300])
def test_slow_transfer_among_discs(peclet, pore_case, saved):
    length, spacing, porosity = 72, 18, 1 - 52 / 18**2
    diffusivity = min(1 / 6, 0.04 * length / peclet)
    duration = round(12 * length**2 / diffusivity / (peclet + 2.5))
    case = pore_case(
        [length, spacing],
        {"darcy_flux": porosity * peclet * diffusivity / length},
        diffusivity,
        {"transfer_coefficient": 0.1 * diffusivity / length, "depletes": False},
        {"duration": duration, "output_every": duration // 20},
        {"count": [4, 1], "radius": 4},
    )
    assert_only_the_right_rate_agrees(saved, case, 0.05, closures.dagdug(diffusivity, 4, spacing))


@pytest.mark.parametrize("peclet", [0.3, 10, 300])
def test_point_sources(peclet, pore_case, saved):
    length, sherwood = 54, 0.1
    diffusivity = min(1 / 6, 0.08 * length / peclet)
    duration = round(12 * length**2 / diffusivity / (peclet + 2.5))
    case = pore_case(
        [length, 3],
        {"darcy_flux": peclet * diffusivity / length},
        diffusivity,
        {"transfer_coefficient": sherwood * diffusivity / length, "depletes": False, "point_spacing": 3},
        {"duration": duration, "output_every": duration // 20},
    )
    lattice = assert_only_the_right_rate_agrees(saved, case, 0.02)
    assert lattice == pytest.approx(exact.steady_state(1, peclet=peclet, damkohler=sherwood * 6), rel=0.02)


@pytest.mark.parametrize("tau", [0.55, 0.7])
def test_the_error_of_injected_mass_falls_with_resolution(tau, pore_case, saved):
    errors = []
    for size in (16, 32, 48):
        case = pore_case(
            [3 * size // 2, size],
            {"darcy_flux": 0.05},
            (tau - 0.5) / 3,
            {"transfer_coefficient": 5e-3, "depletes": False, "saturates": False},
            {"duration": 240 * size, "output_every": 12 * size},
            {"count": [1, 1], "radius": size / 8},
            inlet_condition="flux",
        )
        if size < 48:
            field = porex.read_field(saved(case))
            outlet = field.over_sections("dye", 3 * size // 2, "flux").values[-1]
        else:
            outlet = assert_only_the_right_rate_agrees(saved, case, 0.005)
        errors.append(abs(outlet * 0.05 * size / (5e-3 * 2 * np.pi * size / 8) - 1))
    assert errors[0] > errors[1] > errors[2] and errors[2] < 0.01
