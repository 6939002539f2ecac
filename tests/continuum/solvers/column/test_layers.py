"""Columns of layers, against Laplace inversion, mass balances and the same bed on a grid."""

import meshio
import numpy as np
import pytest
from pytest import approx

import porex_fipy as porex
from porex_fipy import Case, InputError, simulate

from .layered import Layer, exact_curve, layered_case

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.errors.AccuracyWarning")
LAYERS = {"sand": 0.375, "carbon": 0.625}
GRID = {
    "mesh": {"size": [1], "cells": [96]},
    "regions": {"sand": {"x": [0, 0.375]}, "carbon": {"x": [0.375, 1]}},
}


def two_layers(solute, duration=5, flow=None, bed=None, on_grid=False, **run):
    shape = GRID if on_grid else {"layers": LAYERS}
    return Case(
        bed=shape | {"area": 1, "porosity": {"sand": 0.3, "carbon": 0.5}} | (bed or {}),
        flow=flow or {"rate": 0.4},
        solutes=solute if "a" in solute else {"a": solute},
        run={"duration": duration, **run},
    )


def assert_exact(layers, duration, times=None, **keys):
    result = simulate(layered_case(layers, duration, **keys))
    times = np.linspace(0, duration, 31)[1:] if times is None else times
    expected = exact_curve(layers, times, **keys)
    assert result.concentration("a", times) == approx(expected, abs=1e-3 * result.outlet["a"].max())
    assert result.mass_balance_error < 1e-9
    return result


@pytest.mark.parametrize("rate", [np.inf, 2])
@pytest.mark.parametrize(
    "lengths", [(1, 0.1), (0.01, 0.1), (0.2, 1e-3), (0, 0.05), (1e-3, 2e-3), (1e-4, 3e-4)]
)
def test_two_layers_meet_their_exact_solution(lengths, rate):
    assert_exact([Layer(0.31, 0.3, lengths[0], 3), Layer(0.69, 0.5, lengths[1], 6, rate)], 12)


def test_a_jump_crosses_layers_without_dispersion():
    layers, arrival = [Layer(0.31, 0.3, 0, 3), Layer(0.69, 0.5, 0, 6, 1)], (0.31 * 2.4 + 0.69 * 0.5) / 0.4
    assert_exact(layers, 12, arrival * np.array([0.5, 0.99, 1.01, 1.2, 2, 4]))


@pytest.mark.parametrize("thickness", [1e-2, 1e-5])
def test_a_thin_layer_counts_in_full(thickness):
    thin = Layer(thickness, 0.5, 1e-3, 0.5 / thickness, 0.3 / thickness)
    assert_exact([Layer(0.5, 0.3, 0.01), thin, Layer(0.5, 0.3, 0.02)], 8)


def test_dirty_beds_in_series_of_other_areas():
    first = Layer(0.5, 0.3, 0.01, area=0.2, dispersion=0.02, liquid=2)
    result = assert_exact([first, Layer(0.5, 0.3, 0.02, 2, 1, area=3, solid=1)], 18, decay=0.1)
    assert result.ledgers["a"].initial == approx(0.1 * 0.3 * 2 + 1.5 * 0.7)


@pytest.mark.parametrize("liquid", [0, 2])
def test_sections_at_an_interface_and_within_a_layer(liquid):
    layers, depths = [Layer(0.31, 0.3, 0.1, 3, liquid=liquid), Layer(0.69, 0.5, 0.01, 6, 2)], [0.31, 0.6]
    result, times = simulate(layered_case(layers, 15, sections=depths)), np.linspace(0.2, 15, 20)
    for section, depth in enumerate(depths):
        for resident in (False, True):
            expected = exact_curve(layers, times, depth=depth, resident=resident)
            assert result.concentration("a", times, section, resident) == approx(expected, abs=1e-3)


def test_a_retardation_by_layer_is_an_instant_pool():
    solute = {"inlet": 1, "dispersivity": 0.01, "retardation": {"carbon": 7, "default": 1}}
    result, layers = simulate(two_layers(solute, 12)), [Layer(0.375, 0.3, 0.01), Layer(0.625, 0.5, 0.01, 6)]
    assert result.outlet["a"][::20] == approx(exact_curve(layers, result.time[::20]), abs=1e-3)


@pytest.mark.parametrize("front", ["wet", "open", "closed"])
def test_layers_agree_with_the_same_bed_on_a_grid(front):
    pools = {
        "both": {"rate": {"sand": 3, "carbon": 1}, "initial": [[0.25, 1], [0.5, 3], [0.875, 0]]},
        "one": {"regions": "carbon", "rate": 2, "mass": 0.1, "volume_fraction": {"carbon": 0.2}},
    }
    spreading = {"dispersivity": {"sand": 0.01, "carbon": 0.03}, "dispersion": {"sand": 0.01, "default": 0}}
    flow = {"rate": [[0, 0.4], [2, 0], [2.5, 0.4]]} | (
        {"start": "dry", "front": front} if front != "wet" else {}
    )
    column, grid = (
        simulate(two_layers({"decay": 0.2, "pools": pools, **spreading}, 4, flow, on_grid=on_grid))
        for on_grid in (False, True)
    )
    times = np.linspace(1.3, 4, 30)
    assert column.concentration("a", times) == approx(grid.concentration("a", times), abs=5e-3)
    assert column.ledgers["a"].initial == approx(0.125 * 0.7 + 0.125 * 0.3 + 0.375 * 0.3 * 3 + 0.1)
    assert column.ledgers["a"].decayed == approx(grid.ledgers["a"].decayed, rel=3e-3)
    for result in (column, grid):
        assert not result.fields["a.one"][:, result.mesh.x.value < 0.375].any()
        assert result.mass_balance_error < 1e-9


def test_a_dry_layer_is_extracted_as_if_it_were_alone():
    pool = {"regions": "sand", "rate": 2, "initial": 1}
    flow = {"rate": 0.4, "start": "dry"}
    result = simulate(two_layers({"pools": {"g": pool}}, 4, flow))
    alone = Case(
        bed={"length": 0.375, "area": 1, "porosity": 0.3},
        flow=flow,
        solutes={"a": {"pools": {"g": {"rate": 2, "initial": 1}}}},
        run={"duration": 4, "tolerance": 1e-4},
    )
    times, delay = np.linspace(1.09, 4, 30), 0.625 * 0.5 / 0.4
    assert result.time_at(0) == approx(0.375 * 0.3 / 0.4 + delay)
    assert result.concentration("a", times) == approx(
        simulate(alone).concentration("a", times - delay), abs=1e-3
    )


LANGMUIR = {"isotherm": "langmuir", "capacity": 8, "partition": 24}
GRAINS = {"radius": 1, "diffusivity": 1}


@pytest.mark.parametrize("region", list(LAYERS))
@pytest.mark.parametrize(
    ("pool", "held"),
    [
        (LANGMUIR | {"rate": "instant"}, 6),
        ({"isotherm": "freundlich", "exponent": 0.5, "partition": 6, **GRAINS}, 6),
        (LANGMUIR | {"radius": 1, "pore_diffusivity": 9, "grain_porosity": 0.5}, 6.5),
    ],
)
def test_a_layer_fills_to_its_own_capacity(pool, held, region):
    result = simulate(
        two_layers({"inlet": 1, "dispersivity": 0.02, "pools": {"g": pool | {"regions": region}}}, 20)
    )
    grains = held * {"sand": 0.375 * 0.7, "carbon": 0.625 * 0.5}[region]
    assert result.ledgers["a"].grains == approx(grains, rel=1e-3)
    assert result._outcomes["a"].capacity == approx(grains + 0.425)
    assert result.evenness["a"] == approx(1, abs=1e-4)


def test_layers_resist_in_series():
    flow = {"pressure_drop": 3, "viscosity": 2}
    sizes = {"area": {"sand": 1, "carbon": 2}}
    result = simulate(two_layers({}, 1, flow, sizes | {"permeability": {"sand": 0.5, "carbon": 4}}))
    assert result.volume[-1] == approx(1.5 / (0.375 / 0.5 + 0.625 / 8))
    result = simulate(two_layers({}, 1, flow, {"grain_diameter": 3}))
    assert result.volume[-1] == approx(1.5 * 9 / 180 / (0.375 * 0.49 / 0.027 + 0.625 * 0.25 / 0.125))


def test_each_layer_has_its_own_mass_of_solid():
    bed = {"solid_mass": {"sand": "600 kg", "carbon": "250 kg"}}
    pools = {"g": {"rate": 1, "regions": "carbon", "partition": "2 L/kg", "initial": "equilibrium"}}
    case = two_layers({"initial": "3 kg/m^3", "pools": pools}, 1, bed=bed)
    case = case.changed({"bed.porosity": None, "bed.grain_density": {"sand": 2500, "carbon": 800}})
    pores = 1 - 600 / 2500 - 250 / 800
    assert simulate(case).ledgers["a"].initial == approx(3 * (pores + 250 * 2e-3))


def test_the_fields_of_all_solutes_lie_on_the_true_cells(tmp_path):
    pools = {"g": {"regions": "sand", "rate": 5, "partition": 40}}
    solutes = {
        "a": {"inlet": 1, "dispersivity": 0.05, "pools": pools},
        "b": {"inlet": 1, "dispersivity": 1e-4},
    }
    result = simulate(two_layers(solutes, 0.7, frames=1))
    porex.write_results(result, tmp_path)
    written = meshio.read(sorted((tmp_path / "fields").glob("*.vtu"))[-1])
    faces, porosity = written.points[:, 0], written.cell_data["porosity"][0]
    assert 0.375 in faces and np.ptp(np.diff(faces)) > 1e-4
    assert result.mesh.x.value == approx((faces[1:] + faces[:-1]) / 2)
    assert written.cell_data["velocity"][0][:, 0] == approx(0.4 / porosity)
    assert (porosity * np.diff(faces)) @ result.fields["b"][-1] == approx(0.4 * 0.7)


def test_a_fit_finds_a_layers_thickness_and_dispersivity(tmp_path):
    layers, times = [Layer(0.3, 0.3, 0.01), Layer(0.5, 0.5, 0.03, 4)], np.linspace(1, 9, 25)
    rows = np.column_stack([times, exact_curve(layers, times)])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="time [s],a [kg/m^3]", comments="")
    case = layered_case([layers[0], Layer(0.6, 0.5, 0.05, 4)], 9)
    keys = ["bed.layers.part 1", "solutes.a.dispersivity.part 1"]
    fitted = porex.fit(case, tmp_path / "a.csv", vary=keys, restarts=0).parameters
    assert [fitted[key].value for key in keys] == approx([0.5, 0.03], rel=5e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bed.length": 1}, "layers and length contradict"),
        ({"bed.layers.default": 1}, '"default" is a key'),
        ({"bed.layers.Sand": 1e-9}, "layers.sand is thinner"),
        ({"bed.layers.gravel": 1}, 'porosity: the layer "gravel" has no value'),
        ({"bed.porosity.sand": 0}, "porosity is zero in a layer"),
        ({"bed.permeability": [1, 2]}, "permeability must be one value in a column, or one for each"),
        ({"run.cells": 4, "bed.layers.x": 1, "bed.porosity": 0.4}, "run.cells must be at least two for each"),
        ({"solutes.a.dispersivity": {"snad": 1}}, 'dispersivity: bed.layers has no layer "snad". Did you'),
        ({"solutes.a.dispersivity": {"sand": 1}}, 'dispersivity: the layer "carbon" has no value'),
        ({"solutes.a.pools.g.regions": "clay"}, 'g.regions: bed.layers has no layer "clay"'),
        ({"solutes.a.pools.g.regions": []}, "g.regions is empty"),
        ({"solutes.a.pools.g.rate": {"sand": 1}}, "g.rate: the pool is also present where"),
        ({"solutes.a.pools.g.mass": {"sand": 1}}, "g.mass.sand: the region .* lacks the pool"),
        ({"solutes.a.pools.g.volume_fraction": 0.6}, "adds up to 0.6, but the grains fill only 0.5"),
        ({"bed.layers": None, "bed.length": 1}, "porosity must be one value in a column without layers"),
        ({"bed.layers": None, "bed.length": 1, "bed.porosity": 0.4}, "regions needs bed.layers or bed.mesh"),
    ],
)
def test_bad_layers_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(two_layers({"pools": {"g": {"rate": 1, "regions": "carbon"}}}).changed(changes))


def test_an_instant_exchanger_in_one_region_gives_up_its_sodium():
    def ion(valence, selectivity, initial, inlet):
        pool = {"isotherm": "ion_exchange", "capacity": "5 meq/L", "selectivity": selectivity}
        pool |= {"rate": "instant", "initial": "equilibrium", "regions": "sand"}
        amounts = {"initial": f"{initial} mmol/L", "inlet": f"{inlet} mmol/L"}
        return {"valence": valence, "dispersivity": 0.1, "pools": {"resin": pool}, **amounts}

    solutes = {"a": ion(1, 1, 1, 0), "calcium": ion(2, 2, 0, 0.5)}
    column, grid = (simulate(two_layers(solutes, 8, on_grid=on_grid)) for on_grid in (False, True))
    assert grid.outlet["a"] == approx(column.outlet["a"], abs=5e-3)
    for result in (column, grid):
        assert result.outlet["a"] + 2 * result.outlet["calcium"] == approx(1, abs=2e-3)
        assert result.ledgers["a"].initial == approx(0.425 + 0.375 * 0.7 * 5)
