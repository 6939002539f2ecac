import pytest

from porex_fipy import InputError, simulate


@pytest.mark.parametrize(
    ("cells", "frames", "cause"),
    [
        ([400, 400, 400], 1, "bed.mesh: a grid of 64,000,000 cells needs"),
        ([9, 9, 9], 1000, "run.frames needs"),
    ],
)
def test_what_cannot_fit_is_refused(mesh_case, monkeypatch, cells, frames, cause):
    monkeypatch.setattr("porex_fipy.parallel.memory.installed_memory", lambda: 2e6)
    case = mesh_case({"size": [1, 1, 1], "cells": cells}, run={"duration": 1, "frames": frames})
    with pytest.raises(InputError, match=cause):
        simulate(case)
