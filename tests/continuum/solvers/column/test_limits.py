"""What a run says when it cannot be right, or cannot end."""

import warnings

import numpy as np
import pytest

from porex_fipy import AccuracyWarning, Case, InputError, exact, simulate

FREUNDLICH = {"rate": 1, "isotherm": "freundlich", "partition": 3, "exponent": 0.5}
LANGMUIR = {"rate": 1, "isotherm": "langmuir", "partition": 3, "capacity": 2}
COMPETING = LANGMUIR | {"isotherm": "competitive_langmuir"}
LINEAR = {"rate": 1}


@pytest.mark.parametrize(
    ("first", "second", "name", "warned"),
    [
        (FREUNDLICH, FREUNDLICH, "carbon", True),
        (LANGMUIR, LANGMUIR, "carbon", True),
        (COMPETING, LANGMUIR, "carbon", True),
        (FREUNDLICH, LINEAR, "carbon", True),
        (COMPETING, COMPETING, "Carbon", True),
        (COMPETING, COMPETING, "carbon", False),
        (LINEAR, FREUNDLICH | {"exponent": 1}, "carbon", False),
        (FREUNDLICH, FREUNDLICH, "resin", False),
    ],
)
def test_solutes_that_share_a_sorbent_without_competing(unit_column, first, second, name, warned):
    solute = {"inlet": 1, "dispersion": 1}
    solutes = {"a": solute | {"pools": {"carbon": first}}, "b": solute | {"pools": {name: second}}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        simulate(unit_column(solutes, 1, cells=16, tolerance=0.1))
    assert ['a and b share the pool "carbon"' in str(own.message) for own in caught] == [True] * warned


@pytest.mark.parametrize(
    "bed", [{"length": 1, "area": 1}, {"mesh": {"size": [1], "cells": [20]}}], ids=["column", "mesh"]
)
def test_a_stalled_solver_says_so(bed):
    calls = []

    def switch(liquid, solid):
        calls.append(None)
        return np.where(liquid > 0.5, -5.0, 0.0)

    solute = {"inlet": 1, "dispersion": 0.02, "pools": {"g": {"rate_law": switch}}}
    case = Case(
        bed=bed | {"porosity": 0.4}, flow={"darcy_flux": 0.4}, solutes={"a": solute}, run={"duration": 1e4}
    )
    with warnings.catch_warnings(action="ignore"), pytest.raises(InputError, match="has stalled at"):
        simulate(case)
    assert len(calls) < 200_000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("exponent", [1.1, 1.36, 2])
def test_an_unfavourable_carbon_that_stays_clean_takes_few_steps(unit_column, exponent):
    pool = {
        "isotherm": "freundlich",
        "partition": 1e8,
        "exponent": exponent,
        "radius": 1,
        "diffusivity": 6e-5,
    }
    result = simulate(unit_column({"inlet": 1, "pools": {"g": pool}}, 100))
    assert result.outlet["a"].max() < 1e-6 and result.numerics["a"].steps < 200


@pytest.mark.usefixtures("coarse_on_purpose")
@pytest.mark.parametrize(
    "isotherm", [FREUNDLICH | {"partition": 1e6}, LANGMUIR | {"partition": 9e6, "capacity": 1.125e6}]
)
def test_a_strongly_retarded_shock_leaves_the_last_cell(unit_column, isotherm):
    arrival = 1.5e6  # both hold 1e6 at the feed
    solute = {"inlet": 1, "dispersivity": 1e-4, "pools": {"g": isotherm | {"rate": "instant"}}}
    result = simulate(unit_column(solute, 5 * arrival, cells=48))
    assert result.concentration("a", [0.9 * arrival, 1.15 * arrival]) == pytest.approx([0, 1], abs=0.01)


@pytest.mark.usefixtures("coarse_on_purpose")
def test_a_sparingly_soluble_bed_dissolves_at_its_solubility(unit_column):
    solute = {"solubility": 0.1, "dispersivity": 0.005, "pools": {"g": {"rate": 100, "initial": 1e3}}}
    result = simulate(unit_column(solute, 3e4, cells=24))
    lasts = 0.6 * 1e3 / (0.4 * 0.1)
    assert result.concentration("a", [0.5 * lasts, 0.85 * lasts, 1.1 * lasts]) == pytest.approx(
        [0.1, 0.1, 0], abs=1e-3
    )


@pytest.mark.filterwarnings("error")
def test_a_saturating_uptake_reaches_its_steady_state(unit_column):
    pool = {"rate_law": lambda liquid, solid: -liquid / (liquid + 1e-4)}
    result = simulate(unit_column({"inlet": 1, "dispersivity": 0.005, "pools": {"g": pool}}, 3e4))
    depth = result.mesh.x.value
    assert result.fields["a"][-1][depth < 0.3] == pytest.approx(
        1 - 2.5 * (depth[depth < 0.3] + 0.005), abs=1e-3
    )


@pytest.mark.parametrize(
    ("solute", "run", "message"),
    [
        ({}, {"time_step": 10}, "run.time_step is too long"),
        ({"decay": 10}, {}, "the outlet reaches only"),
        ({}, {"stop_breakthrough": 1e-7}, "stop may be mistimed"),
    ],
)
def test_a_mesh_warns_of_what_its_steps_miss(solute, run, message):
    case = Case(
        bed={"mesh": {"size": [1], "cells": [40]}, "porosity": 0.4},
        flow={"darcy_flux": 0.4},
        solutes={"a": {"inlet": 1, "dispersion": 0.02} | solute},
        run={"duration": 50} | run,
    )
    with pytest.warns(AccuracyWarning, match=message):
        simulate(case)


@pytest.mark.filterwarnings("error")
def test_a_mesh_does_not_warn_of_short_fixed_steps_after_a_jump():
    bed, solute = {"mesh": {"size": [1], "cells": [40]}, "porosity": 0.4}, {"inlet": 1, "dispersion": 0.1}
    case = Case(
        bed=bed, flow={"darcy_flux": 0.4}, solutes={"a": solute}, run={"duration": 1, "time_step": 0.02}
    )
    expected = exact.breakthrough(1, length=1, darcy_flux=0.4, porosity=0.4, dispersion=0.1)
    assert simulate(case).outlet["a"][-1] == pytest.approx(expected, abs=2e-3)


@pytest.mark.usefixtures("blank_pictures")
def test_the_summary_says_what_the_error_leaves_out(porex, tmp_path):
    bed = "bed = {length = 1, area = 1, porosity = 0.4}\nflow.rate = 0.4\nrun.duration = 2\n"
    case = tmp_path / "case.toml"
    case.write_text(bed + "solutes.a = {inlet = 1, decay = 40, dispersion = 0.01}")
    assert "the outlet is below 1e-06 kg/m³, and counts as clean" in porex("run", case)[1].replace("^3", "³")
    case.write_text(bed + "solutes.a = {inlet = 1, dispersion = 1e-7}")
    assert "except while a sharp front passes" in porex("run", case)[1]


def test_too_many_values_in_the_frames_are_refused(unit_column):
    solutes = {name: {"inlet": 1, "pools": {"g": LINEAR}} for name in "abcdef"}
    with pytest.raises(InputError, match=r"run\.frames: .* 1\.2e\+09 values, past the limit of 1e\+09"):
        simulate(unit_column(solutes, 1, cells=100_000, frames=1000))
