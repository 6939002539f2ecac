"""A flow through a mesh that answers to wetting, to thick liquid and to a matrix that changes."""

import fipy
import meshio
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from porex_fipy import AccuracyWarning, Case, InputError, simulate
from porex_fipy.files.results.fields import list_frames
from porex_fipy.report.fields import arrival_time, write_fields

pytestmark = pytest.mark.filterwarnings("error")

# In `mesh_case` the wet bed has a Darcy flux of 1, so a front from a pressure is at s² = 2 t / 0.4.
WETTED = {"start": "dry", "resistance": "wetted", "front": "closed"}
ROUGH = {"duration": 1, "tolerance": 0.01}
# The tensor lets nothing cross between the two strips.
STRIPS = {
    "mesh": {"size": [1, 1], "cells": [10, 2]},
    "regions": {"fast": {"y": [0, 0.5]}},
    "permeability": {"default": [1e-12, 0], "fast": [4e-12, 0]},
}


@pytest.mark.parametrize(("kind", "cells"), [("triangle", 8), ("tetra", 2), ("round", 3)])
def test_wetting_under_a_pressure_and_a_pump(kind, cells, mesh_case, mesh_file):
    wedges = {"shape": kind, "length": 1, "diameter": 2 / np.sqrt(np.pi), "cells": [2, cells]}
    mesh = wedges if kind == "round" else mesh_file(kind, cells)
    pressed = simulate(mesh_case(mesh, WETTED, run={"duration": 0.21}))
    assert pressed.time_at(0) == pytest.approx(0.2, rel=0.02)
    pump = {"pressure_drop": None, "pump": {"pressure": 2e9, "rate": 4}, "dead_volume": 0.2}
    pumped = simulate(mesh_case(mesh, WETTED | pump, run=ROUGH))
    assert pumped.time_at(0) == pytest.approx((0.2 + 0.4) / 4 + 0.2 / 2, rel=0.02)


def test_skewed_cells_take_the_exact_flow(mesh_case, mesh_file):
    result = simulate(mesh_case(mesh_file("triangle", 8, 0.25), WETTED, {"inlet": 1}, ROUGH))
    assert result._flow.time_of(np.array([0.2, 0.4])) == pytest.approx([0.05, 0.2], rel=0.02)
    assert result.time_at(0.4) == pytest.approx(0.6, rel=0.005) and result.mass_balance_error < 1e-9
    # Water of one concentration keeps it, as the cells fill through changing faces.
    assert result.fields["a"][-1] == pytest.approx(1) and result.outlet["a"][-1] == pytest.approx(1)
    assert result.ledgers["a"].left == pytest.approx(result.volume[-1], rel=1e-5)


def test_water_displaces_a_thicker_liquid(mesh_case):
    solute = {"initial": 1, "thickening": np.log(4.7)}
    result = simulate(mesh_case({"size": [1, 1], "cells": [40, 2]}, None, solute, {"stop_volume": "1 PV"}))
    assert result.time[-1] == pytest.approx(0.4 * 5.7 / 2, rel=0.02) and result.mass_balance_error < 1e-9


def test_a_passing_change_of_a_permeability_law_is_not_stepped_over(mesh_case):
    def dip(_, wet_time):
        return np.where(abs(wet_time - 0.7) < 0.05, 0.1, 1)

    case = mesh_case({"size": [1], "cells": [4]}, None, {"inlet": 0}, {"duration": 1}, permeability_law=dip)
    assert simulate(case).volume[-1] == pytest.approx(1 - 0.1 * 0.9, rel=2e-3)


def test_a_permeable_strip_wets_sooner(mesh_case):
    result = simulate(mesh_case(flow=WETTED, solute={"inlet": 1}, run={"duration": 0.3}, **STRIPS))
    assert result.time_at(0) == pytest.approx(0.2 / 4, rel=0.005)
    cup = 2 * np.maximum(result.time - 0.05, 0) + np.maximum(result.time - 0.2, 0) / 2
    assert result.volume == pytest.approx(cup, abs=0.002 * cup[-1])
    x, y = result.mesh.cellCenters.value
    assert arrival_time(result) == pytest.approx(0.2 * x**2 / np.where(y < 0.5, 4, 1), abs=0.001)


def test_wetting_outwards_from_a_well(mesh_case):
    """t = φ [r² ln(r / r₀) / 2 − (r² − r₀²) / 4] / (k P / μ)."""
    ring = fipy.CylindricalGrid2D(dr=0.04, dz=1.0, nr=20, nz=1, origin=((0.2,), (0.0,)))
    result = simulate(mesh_case(ring, WETTED | {"inlet": "xmin", "outlet": "xmax"}))
    assert result.time_at(0) == pytest.approx(0.4 * (np.log(5) / 2 - 0.96 / 4), rel=0.005)


def test_a_strip_that_opens_takes_ever_more_of_a_prescribed_flow(mesh_case, tmp_path):
    """The grains dissolve at a rate that follows each strip's own flux, into a liquid that stays thin."""
    pool = {"rate": 0.6e-6, "partition": 1e-6, "initial": 1, "blocking": 5}
    pool |= {"flow_exponent": 1, "reference_flux": 1}
    flow = {"rate": 1, "viscosity": 1e-3}
    result = simulate(
        mesh_case(flow=flow, solute={"pools": {"g": pool}}, run={"duration": 1, "frames": 2}, **STRIPS)
    )

    def conductances(loading):
        return np.array([4, 1]) * np.exp(-3 * loading)

    def change(_, loading):
        return -loading * conductances(loading) / conductances(loading).mean()

    exact = solve_ivp(change, (0, 1), [1, 1], rtol=1e-8, t_eval=result.time).y
    drop = 1e9 / conductances(exact.T).mean(1)
    assert result.pressure_drop == pytest.approx(drop, rel=0.005) and result.mass_balance_error < 1e-9

    write_fields(result, tmp_path)
    last = {key: values[0] for key, values in meshio.read(list_frames(tmp_path)[-1][1]).cell_data.items()}
    x, y = result.mesh.cellCenters.value
    strip, final = (y > 0.5) * 1, conductances(exact[:, -1])
    assert last["resistivity"] == pytest.approx(np.exp(3 * exact[strip, -1]), rel=0.005)
    assert 0.4 * last["velocity"][:, 0] == pytest.approx(final[strip] / final.mean(), rel=0.005)
    assert last["pressure"] == pytest.approx(drop[-1] * (1 - x), rel=0.005)


def test_a_strip_that_was_plugged_opens(mesh_case):
    """Its k is exp(−17 exp(−5 t)) of the clean one, so at first it takes no part in the flow."""
    pool = {"regions": "fast", "rate": 3e-6, "partition": 1e-6, "initial": 1, "blocking": 17 / 0.6}
    result = simulate(mesh_case(solute={"pools": {"g": pool}}, **STRIPS))
    assert result.flow_rate == pytest.approx(0.5 + 2 * np.exp(-17 * np.exp(-5 * result.time)), rel=0.01)


COFFEE = {"dispersivity": 0.1, "thickening": 1, "pools": {"g": {"rate": 2, "initial": 1, "blocking": 1}}}
PAUSED = {"pressure_drop": [[0, 1e9], [0.2, 0], [0.4, 2e9], ["1.5 PV", 1e9]]}
SATURATING = {"solubility": 0.5, "pools": {"g": {"rate": "instant", "initial": 1, "partition": 1e-3}}}
AGAINST_THE_COLUMN = {
    "pauses": (
        WETTED | PAUSED,
        {"a": COFFEE},
        {"compaction": {"law": "local", "pressure": 4e9}},
        {"stop_volume": 1},
    ),
    "open front": (
        {"pump": {"pressure": 2e9, "rate": 2}, "dead_volume": 0.1, "start": "dry", "resistance": "saturated"},
        {"a": COFFEE, "b": {"inlet": [["1 PV", 1]], "dispersivity": 0.1, "thickening": 0.5}},
        {},
        {"duration": "3 PV"},
    ),
    "swelling": (
        WETTED | {"rate": 0.5},
        {"a": COFFEE},
        {"permeability_law": lambda loading, wet_time: np.exp(-wet_time) / (1 + loading["a.g"])},
        {"duration": 2},
    ),
    "clogging": (
        {"pressure_drop": 1e9},
        {"a": {"inlet": 1, "dispersivity": 0.1, "pools": {"g": {"rate": 5, "partition": 3, "blocking": 1}}}},
        {},
        {"duration": 50, "stop_breakthrough": 0.5},
    ),
}


@pytest.mark.parametrize("name", AGAINST_THE_COLUMN)
def test_a_uniform_mesh_agrees_with_the_column(name):
    flow, solutes, bed, run = AGAINST_THE_COLUMN[name]
    column, mesh = (
        simulate(
            Case(
                bed={"porosity": 0.4, "permeability": 1e-12} | bed | shape,
                flow={"viscosity": 1e-3} | flow,
                solutes=solutes,
                run=run | {"tolerance": 0.004},
            )
        )
        for shape in ({"length": 1, "area": 1}, {"mesh": {"size": [1, 1], "cells": [24, 2]}})
    )
    assert mesh.time[-1] == pytest.approx(column.time[-1], rel=0.01) and mesh.mass_balance_error < 1e-9
    times = column.time[column.time < mesh.time[-1]][1:]
    assert mesh.volume_at(times) == pytest.approx(column.volume_at(times), abs=0.01 * column.volume[-1])
    drops = [own._hydraulics.pressure_at(times) for own in (mesh, column)]
    assert np.abs(np.subtract(*drops)).mean() < 0.01 * drops[1].mean()
    for solute, ledger in column.ledgers.items():
        assert mesh.ledgers[solute].left == pytest.approx(ledger.left, rel=0.02)


def test_compaction_follows_the_mean_pressure_drop(mesh_case):
    """Ψ = P exp(−P / P_c), and the strips pass 2.5 m³/s at Ψ = 1e9 Pa."""
    compacting = STRIPS | {"compaction": {"law": "whole_bed", "pressure": 1e9}}
    assert simulate(mesh_case(**compacting)).flow_rate == pytest.approx(2.5 / np.e)
    given = {"rate": 0.5, "viscosity": 1e-3}
    drop = 1e9 * brentq(lambda p: 2.5 * p * np.exp(-p) - 0.5, 0, 1)
    assert simulate(mesh_case(flow=given, **compacting)).pressure_drop == pytest.approx(drop)
    assert simulate(mesh_case(flow=given, **STRIPS)).pressure_drop == pytest.approx(0.2e9)
    with pytest.raises(InputError, match=r"at most 9\.197e\+05 mL/s"):
        simulate(mesh_case(flow=given | {"rate": 1}, **compacting))


def test_the_ledger_closes_where_an_instant_pool_saturates_the_liquid(mesh_case):
    result = simulate(mesh_case({"size": 1, "cells": 8}, WETTED, SATURATING | {"dispersivity": 0.1}, ROUGH))
    assert result.mass_balance_error < 1e-12 and result.outlet["a"].max() == pytest.approx(0.5, rel=0.01)


def test_a_clog_within_one_cell_is_warned_of(mesh_case):
    solute = {"inlet": 1, "pools": {"g": {"rate": 30, "partition": 1e4, "blocking": 1}}}
    with pytest.warns(AccuracyWarning, match="more cells along the flow"):
        simulate(mesh_case({"size": 1, "cells": 5}, None, solute, ROUGH | {"duration": 5}))


@pytest.mark.parametrize(("flow", "solute"), [(WETTED, {}), ({}, {"thickening": 1})])
def test_given_face_flows_cannot_change(flow, solute, mesh_case):
    with pytest.raises(InputError, match=r"flow\.face_flows fixes the flow"):
        mesh_case({"size": 1, "cells": 2}, {"face_flows": [-1, 1, 1]} | flow, solute)
