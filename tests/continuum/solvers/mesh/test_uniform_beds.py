"""A uniform bed on any mesh behaves like the column, whose own tests tie it to exact solutions."""

import meshio
import numpy as np
import pytest

from porex_fipy import Case, exact, load_case, simulate

pytestmark = pytest.mark.filterwarnings("error")
BED = {"darcy_flux": 0.4, "porosity": 0.4}
LINE = {"size": [1, 1], "cells": [80, 2]}


def on_mesh(column, mesh, **bed):
    return column.changed({"bed": {"mesh": mesh, "porosity": 0.4} | bed})


def difference(result, reference, times, *probe, solute="a", **kind):
    expected = reference.concentration(solute, times, *probe, **kind)
    return np.abs(result.concentration(solute, times, *probe, **kind) - expected).max() / expected.max()


@pytest.fixture
def long_mesh(box_mesh, cell_kind, tmp_path):
    """A unit box, 32 skewed blocks long and 4 wide, made of mirror images of a short one."""
    short = box_mesh(cell_kind, 4, 0.2)
    x, points = short.points[:, 0], np.tile(short.points, (8, 1))
    points[:, 0] = np.concatenate([part + (1 - x if part % 2 else x) for part in range(8)]) / 8
    cells = [
        (block.type, np.concatenate([block.data + part * len(x) for part in range(8)]))
        for block in short.cells
    ]
    meshio.Mesh(points, cells).write(tmp_path / "long.vtu")
    return tmp_path / "long.vtu"


def test_extraction_on_every_cell_type(unit_column, long_mesh):
    pool = {"rate": 0.8, "initial": 1}
    result = simulate(on_mesh(unit_column({"pools": {"g": pool}}, 8, "dry"), long_mesh))
    times = np.linspace(1.1, 8, 300)
    expected = exact.plug_flow(1, times, **BED, **pool)
    assert np.abs(result.concentration("a", times) - expected).max() < 0.01 * expected.max()
    assert result.volume[-1] == pytest.approx(0.4 * 7)
    assert result.mass_balance_error < 1e-9


def test_breakthrough_on_every_cell_type(unit_column, mesh_file, cell_kind):
    column = unit_column({"dispersivity": 0.05, "inlet": 1, "pools": {"g": {"rate": 0.4}}}, 6)
    result = simulate(on_mesh(column, mesh_file(cell_kind, 10, 0.2)))
    assert difference(result, simulate(column), result.time) < 0.01
    assert result.mass_balance_error < 1e-9


@pytest.mark.parametrize("shape", ["axisymmetric", "round"])
def test_the_espresso_in_a_cylinder_gives_the_same_milligrams(root, shape):
    mesh = {"shape": shape, "length": 0.01, "diameter": np.sqrt(8e-4 / np.pi), "cells": [3, 32]}
    result = simulate(
        load_case(root / "cases/espresso.toml").changed({"bed": {"mesh": mesh, "porosity": 0.5}})
    )
    times = np.linspace(1, 51, 50001)
    expected = exact.plug_flow(0.01, times, darcy_flux=0.005, porosity=0.5, rate=0.05, initial=70)
    assert np.abs(result.concentration("caffeine", times) - expected)[100:].max() < 0.01 * expected.max()
    assert result.ledgers["caffeine"].left == pytest.approx(1e-6 * np.trapezoid(expected, times), rel=1e-3)
    assert result.fractions["caffeine"].sum() * 5e-6 == pytest.approx(
        result.ledgers["caffeine"].left, rel=1e-6
    )


def langmuir(partition):
    return {"isotherm": "competitive_langmuir", "partition": partition, "capacity": 4, "rate": 2}


FEATURES = {
    "open front": ({"dispersion": 0.05, "pools": {"g": {"rate": 0.4, "initial": 1}}}, {"start": "dry"}),
    "closed front": (
        {"dispersion": 0.05, "pools": {"g": {"rate": 0.4, "initial": 1}}},
        {"start": "dry", "front": "closed"},
    ),
    "retarded, dry": (
        {"retardation": 2, "pools": {"g": {"rate": 1.2, "initial": 1}}, "dispersion": 0.03},
        {"start": "dry"},
    ),
    "fixed inlet": ({"dispersion": 0.3, "inlet": 1, "inlet_condition": "fixed"}, {}),
    "pulse and pause": (
        {
            "dispersion": 0.01,
            "dispersivity": 0.02,
            "inlet": [[0, 1], [0.7, 0]],
            "pools": {"g": {"rate": 0.3}},
        },
        {"rate": [[0, 0.4], [1.5, 0], [2.5, 0.2]]},
    ),
    "decay in diffusing grains": (
        {"decay": 0.2, "pools": {"g": {"rate": 1, "initial": 1, "radius": 1, "diffusivity": 0.05}}},
        {"start": "dry"},
    ),
    "Freundlich": (
        {
            "dispersion": 0.05,
            "inlet": 1,
            "pools": {"g": {"rate": 3, "isotherm": "freundlich", "partition": 1, "exponent": 0.5}},
        },
        {},
    ),
    "competition": (
        {
            name: {"dispersion": 0.03, "inlet": 1, "pools": {"sites": langmuir(k)}}
            for name, k in (("a", 1), ("b", 6))
        },
        {},
    ),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_what_a_column_can_do(unit_column, feature):
    solute, flow = FEATURES[feature]
    column = unit_column(solute, 6, flow=flow, sections=[0.4], fractions=0.5)
    reference, result = simulate(column), simulate(on_mesh(column, LINE))
    times = np.linspace(1.1 if flow.get("start") else 0.3, 6, 200)
    for name in column.solutes:
        assert difference(result, reference, times, solute=name) < 0.01
        assert difference(result, reference, times, 0, solute=name) < 0.01
        assert difference(result, reference, times, 0, solute=name, resident=True) < 0.01
        assert result.fractions[name] == pytest.approx(
            reference.fractions[name], abs=0.01 * reference.outlet[name].max()
        )
    assert result.mass_balance_error < 1e-9


def test_a_filter_of_many_bed_volumes_takes_few_steps(unit_column):
    pool = {"rate": 4, "partition": 1e5}
    result = simulate(
        on_mesh(unit_column({"inlet": 1, "pools": {"g": pool}}, 1e7, stop_breakthrough=0.5), LINE)
    )
    assert exact.plug_flow(1, result.time[-1], **BED, **pool, inlet=1) == pytest.approx(0.5, abs=0.005)
    assert result.numerics["a"].steps < 150


@pytest.mark.parametrize("cells", [[60, 60], [160, 160]], ids=["LU", "multigrid"])
def test_strong_dispersion_needs_no_short_steps(unit_column, cells):
    column = unit_column({"dispersion": 20.0, "inlet": 1}, 2, tolerance=0.01)
    result = simulate(on_mesh(column, {"size": [1, 1], "cells": cells}))
    expected = exact.breakthrough([1, 2], length=1, **BED, dispersion=20.0)
    assert result.concentration("a", [1, 2]) == pytest.approx(expected, abs=0.01)
    assert result.numerics["a"].steps < 30 and result.mass_balance_error < 1e-9


def test_a_one_dimensional_mesh_is_a_layered_column():
    """With fast exchange, each layer holds the front back by its own capacity."""
    bed = {"mesh": {"size": [1], "cells": [80]}, "regions": {"top": {"x": [0, 0.25]}}}
    pool = {"rate": 30, "partition": {"default": 1, "top": 9}}
    case = Case(
        bed=bed | {"porosity": {"default": 0.4, "top": 0.2}},
        flow={"rate": 1},
        solutes={"a": {"inlet": 1, "pools": {"g": pool}}},
        run={"duration": 8},
    )
    result = simulate(case)
    assert np.trapezoid(1 - result.outlet["a"], result.time) == pytest.approx(
        0.75 + 0.25 * (0.2 + 7.2), rel=1e-3
    )
