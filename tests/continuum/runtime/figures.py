"""Solves or resumes several cases in one launch, since starting takes longer than they do.

    figures.py OUT CASE...

Each one's numbers go to OUT/CASE.npz. Large meshes being slow, small levels of multigrid are shared too.
"""

import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np

from porex_fipy.runtime.checkpoints.checkpointer import checkpointing
from porex_fipy.runtime.communicator import SERIAL
from porex_fipy.runtime.launch import start_petsc, world


def figures(case_file, out, comm=SERIAL, every="1 h"):
    from porex_fipy import load_case
    from porex_fipy.runtime.workers import Workers
    from porex_fipy.solvers.simulation import solve

    with checkpointing(out / case_file.stem, dict, comm, every, resume=True) as checkpointer:
        workers = Workers(comm, checkpointer.within("passes"))
        result = workers.serve(lambda: solve(load_case(case_file), estimate_error=True, workers=workers))
    if result is None:
        return None
    found = dict(result.fields)
    for name, outcome in result._outcomes.items():
        found |= {f"{name} probe {i}": curve.at(result.time) for i, curve in enumerate(outcome.curves)}
        found[f"{name} ledger"] = np.array(astuple(outcome.ledger)[:-1])
        found[f"{name} steps"] = np.array([outcome.numerics.steps])
    assert result.mass_balance_error < 1e-9
    return found


if __name__ == "__main__":
    start_petsc()
    from porex_fipy.solvers.mesh import preconditioner

    preconditioner._FEWEST_SHARED = 1500
    for path in map(Path, sys.argv[2:]):
        if found := figures(path, Path(sys.argv[1]), world()):
            np.savez(Path(sys.argv[1], f"{path.stem}.npz"), **found)
