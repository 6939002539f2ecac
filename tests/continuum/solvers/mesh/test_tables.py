"""Steps that span the rows of a table."""

import numpy as np
import pytest
from scipy.integrate import simpson

from porex_fipy import simulate
from porex_fipy.solvers.mesh.solver import MeshSolver

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.linspace(0, 2, 401)


def table(path, heading, values):
    np.savetxt(
        path, np.column_stack([TIMES, values]), delimiter=",", header=f"time [s],{heading}", comments=""
    )
    return {"file": str(path)}


@pytest.mark.parametrize("start", ["wet", "dry"])
def test_spanning_rows_agrees_with_a_step_for_each(start, mesh_case, tmp_path, monkeypatch):
    """The logs are noisy, the flow pauses, and the inlet has a spike of one row."""
    noise = 1 + 0.003 * np.random.default_rng(1).normal(size=(2, len(TIMES)))
    flows = (1 + 0.3 * np.sin(3 * TIMES)) * noise[0] * (np.abs(TIMES - 1) > 0.1)
    inlets = (1 + 0.5 * np.cos(4 * TIMES)) * noise[1]
    inlets[275] += 0.3
    case = mesh_case(
        {"size": [1, 1], "cells": [12, 2]},
        {"rate": table(tmp_path / "flow.csv", "flow [m^3/s]", flows), "start": start},
        {"inlet": table(tmp_path / "inlet.csv", "feed [kg/m^3]", inlets), "pools": {"g": {"rate": 1}}},
        {"duration": 2},
    )
    spanning = simulate(case)
    knots = MeshSolver._sudden_drips
    monkeypatch.setattr(MeshSolver, "_sudden_drips", lambda solver: np.append(knots(solver), TIMES))
    by_row = simulate(case)
    assert 2 * spanning.numerics["a"].steps < len(TIMES) - 1 <= by_row.numerics["a"].steps
    errors = np.abs(spanning.outlet["a"] - by_row.outlet["a"]) / by_row.outlet["a"].max()
    # The first front is off by as much with a constant feed.
    assert errors.max() < 5e-3 and errors[spanning.time > 0.7].max() < 2 * case.run.tolerance
    fine = np.linspace(0, 2, 2 * len(TIMES) - 1)  # on which Simpson's rule is exact
    entered = simpson(np.interp(fine, TIMES, flows) * np.interp(fine, TIMES, inlets), x=fine)
    assert spanning.ledgers["a"].entered == pytest.approx(entered, rel=1e-10)
    assert spanning.mass_balance_error < 1e-9
