"""Neither the threads nor the solver's own order of the cells show in a result."""

import numpy as np
import pytest

from porex_fipy import simulate, threads

RANDOM = {"median": 1e-12, "log_std": 1.5, "correlation_length": 0.3, "seed": 1}
LANGMUIR = {"rate": 5, "isotherm": "langmuir", "capacity": 2, "affinity": 1}


@pytest.mark.parametrize(
    "solute",
    [
        {"dispersion": 1e-4, "decay": 0.1, "pools": {"g": {"rate": 1, "initial": 1}}},
        {"inlet": 1, "dispersivity": 0.3, "transverse_dispersivity": 0.03, "pools": {"g": LANGMUIR}},
    ],
)
def test_any_number_of_threads_gives_the_same_bits(solute, mesh_case, monkeypatch):
    grid, flow = {"size": [1, 1, 1], "cells": [7, 6, 5]}, {"darcy_flux": 1, "start": "dry"}
    case = mesh_case(grid, flow, solute, {"duration": 0.6, "tolerance": 0.02}, permeability=RANDOM)
    whole = simulate(case).fields["a"]
    monkeypatch.setattr(threads, "_BLOCK", 64)
    fields = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        fields.append(simulate(case).fields["a"])
    assert np.array_equal(*fields)
    assert fields[0] == pytest.approx(whole, abs=1e-9)


def test_a_rate_law_sees_the_cells_in_the_order_of_the_mesh(mesh_case):
    rates = np.linspace(0.1, 1, 8)
    pool = {"rate_law": lambda liquid, solid: 0.6 * rates * solid, "initial": 1}
    flow = {"darcy_flux": 1, "inlet": "xmax", "outlet": "xmin"}
    result = simulate(mesh_case({"size": [1], "cells": [8]}, flow, {"pools": {"g": pool}}))
    assert result.fields["a.g"][-1] == pytest.approx(np.exp(-rates), rel=1e-3)
