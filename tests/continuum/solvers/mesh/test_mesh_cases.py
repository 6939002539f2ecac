import json
import runpy
from functools import partialmethod

import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import porex_fipy as porex
from porex_fipy.files.results.fields import list_frames
from porex_fipy.files.units import scale_of

COARSE = {
    "basket": {"bed.mesh.cells": [12, 8]},
    "basket_3d": {"bed.mesh.cells": [5, 5], "bed.regions.channel.radius": "6 mm"},
    "basket_channel": {"bed.mesh.cells": [8, 10], "bed.regions.channel.radius": "4 mm"},
    "layered_filter": {"bed.mesh.cells": [10, 15]},
    "aquifer": {"bed.mesh.cells": [30, 12]},
}


@pytest.mark.parametrize("name", COARSE)
def test_a_shipped_case_writes_fields_that_match_its_ledger(root, tmp_path, name, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", partialmethod(Figure.savefig, dpi=50))  # to save time
    case = porex.load_case(root / f"cases/{name}.toml").changed(
        COARSE[name] | {"run.frames": 2, "run.tolerance": 0.01}
    )
    result = porex.simulate(case)
    porex.write_results(result, tmp_path)
    ((solute, keys),) = case.solutes.items()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["mass_balance_error"] < 1e-9 and 0 < summary["solutes"][solute]["evenness"] < 1

    last = {
        key: np.concatenate(blocks)
        for key, blocks in meshio.read(list_frames(tmp_path)[-1][1]).cell_data.items()
    }
    volumes = result._geometry.bed.mesh.volumes
    in_grains = (
        scale_of(keys.unit) * last[f"{solute}.{next(iter(keys.pools))}"] * (1 - last["porosity"]) @ volumes
    )
    assert in_grains == pytest.approx(summary["solutes"][solute]["ledger"]["grains"])
    along = (last["velocity"][:, result._geometry.bed.mesh.axis] * last["porosity"]) @ volumes
    assert along == pytest.approx(summary["flow_rate_m3_s"] * summary["bed"]["length_m"], rel=0.02)
    assert Image.open(tmp_path / "animation.gif").n_frames == 3
    assert (tmp_path / "maps.png").exists() and (tmp_path / "points.csv").exists() == (name == "aquifer")


def test_the_plain_fipy_basket_agrees_with_the_stepper(root):
    script = runpy.run_path(str(root / "cases/fipy_basket.py"))
    straight = {"bed.mesh.diameter": "58 mm", "bed.mesh.cells": [29, 14], "run": {"duration": 30}}
    result = porex.simulate(porex.load_case(root / "cases/basket.toml").changed(straight))
    assert script["cup"] == pytest.approx(result.ledgers["caffeine"].left, rel=0.02)


def test_a_fit_on_a_mesh_finds_a_layers_permeability(mesh_case, tmp_path):
    """The data are the exact flux-weighted sum of two layers."""
    times = np.linspace(0.5, 2.5, 12)
    fast, slow = (
        porex.exact.plug_flow(1, times, darcy_flux=q, porosity=0.4, rate=2, initial=1) for q in (3, 1)
    )
    table = np.column_stack([times, (3 * fast + slow) / 4])
    np.savetxt(tmp_path / "data.csv", table, delimiter=",", header="time [s],a [kg/m^3]", comments="")
    layers = {"regions": {"fast": {"y": [0, 0.5]}}, "permeability": {"default": 1e-12, "fast": 2e-12}}
    solute = {"pools": {"g": {"rate": 2, "initial": 1}}}
    case = mesh_case(
        {"size": [1, 1], "cells": [12, 2]},
        {"start": "dry"},
        solute,
        {"duration": 2.5, "tolerance": 0.005},
        **layers,
    )
    found = porex.fit(case, tmp_path / "data.csv", vary=["bed.permeability.fast"], restarts=0)
    assert found.parameters["bed.permeability.fast"].value == pytest.approx(3e-12, rel=0.02)
