"""What a checkpoint of a pore-scale run holds, besides the state of its solvers.

| While | Names |
|---|---|
| The flow converges | `flow` |
| The solutes step | `steady`, `outputs`, `frames` and `solutes` |
| The files are written | The same without `solutes` |
"""

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.identity import identify
from porex_fipy.runtime.checkpoints.identity import Identity
from porex_fipy.runtime.checkpoints.state import Distributed, SavedState, State
from porex_taichi.case.case import Case
from porex_taichi.geometry.domain import Geometry, spread
from porex_taichi.lattice.result import Ledger, Result, SteadyFlow
from porex_taichi.lattice.solute import Solute

_NO_EFFECT = ("title", "run.backend", "run.threads")
_STEADY = ("velocity.x", "velocity.y", "velocity.z", "pressure")
_CONVERGENCE = ("relaxation_times", "steps", "change", "converged")


def identity(case: Case) -> Identity:
    # In physical units porex chooses the collision unless it is named, so naming the default is a change.
    named = {
        f"solutes.{name}.collision": table.collision
        for name, table in case.solutes.items()
        if "collision" in table.model_fields_set and not case.in_lattice_units
    }
    return identify(case, _NO_EFFECT) | named


def steady_snapshot(result: Result) -> State:
    def in_fluid(values: NDArray) -> Distributed:
        return Distributed(lambda: values[result.geometry.fluid], start)

    flow, start = result.flow, result._share.start
    fields = map(in_fluid, (*np.moveaxis(flow.velocity, -1, 0), flow.pressure))
    return {key: getattr(flow, key) for key in _CONVERGENCE} | dict(zip(_STEADY, fields, strict=True))


def restored_steady(saved: SavedState, geometry: Geometry) -> SteadyFlow:
    share, fluid = geometry.split.share(geometry.fluid), geometry.fluid
    *velocity, pressure = (spread(saved.read(name, share.start, share.stop), fluid) for name in _STEADY)
    times, *convergence = (saved[key] for key in _CONVERGENCE)
    return SteadyFlow.of(geometry, (np.stack(velocity, axis=-1), pressure), tuple(times), *convergence)


def outputs_snapshot(result: Result) -> State:
    """The curves so far, and the fields of the last good output, which a divergence falls back on."""
    solutes = {
        name: {
            "ledger": asdict(state.ledger),
            "liquid": Distributed(state._liquid, result._share.start),
            "held": Distributed(state._held, result.geometry.split.share(state._sites).start),
            "curves": np.array(result._curves[name]).T,
        }
        for name, state in result.solutes.items()
    }
    return {"times": np.array(result.time, float), "solutes": solutes}


def restore_outputs(saved: SavedState, result: Result, solutes: Mapping[str, Solute]) -> None:
    result.time = saved.read("times").tolist()
    for name in saved["solutes"]:
        own, solute = saved.part("solutes").part(name), solutes[name]
        shares = {"liquid": result._share, "held": solute._site_share}
        liquid, held = (own.read(key, share.start, share.stop) for key, share in shares.items())
        result.solutes[name] = solute._state(liquid, held, Ledger(**own["ledger"]))
        result._curves[name] = list(own.read("curves").T)
