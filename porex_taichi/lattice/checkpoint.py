"""What a checkpoint of a pore-scale run holds.

Arrays list fluid voxels, pool sites or end links in C order through the whole domain. So they do not depend
on vector lanes, on where streaming has left a population, or on the ranks that wrote them.

| While | State | Arrays |
|---|---|---|
| The flow converges | `flow` | `flow.*` |
| Afterwards | `steady` | `steady.*` |
| The solutes step | also `solutes`, `ledgers`, `frames` | also `solutes.NAME.*`, `outputs.NAME.*`, `times` |
| The files are written | the same, with `solutes` empty | the same, without `solutes.NAME.*` |

`outputs` are the curves so far and the fields of the last good output, which a divergence falls back on.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from porex_fipy.case.identity import identify
from porex_fipy.runtime.checkpoints.identity import Identity
from porex_fipy.runtime.checkpoints.keeper import NO_CHECKPOINTS, Keeper
from porex_fipy.runtime.checkpoints.store import Piece, Saved
from porex_taichi.case.case import Case
from porex_taichi.geometry.domain import Geometry, spread
from porex_taichi.lattice.flow import Flow
from porex_taichi.lattice.kernels.stepper import Pause, no_pause
from porex_taichi.lattice.result import Ledger, Result, SteadyFlow
from porex_taichi.lattice.solute import Solute

Frames = Mapping[str, tuple[float, Path]]
"""The time and the place of each frame that has been written, by its name in the results."""

_NO_EFFECT = ("title", "run.backend", "run.threads")
_STEADY = ("steady.velocity.x", "steady.velocity.y", "steady.velocity.z", "steady.pressure")
_CONVERGENCE = ("relaxation_times", "steps", "change", "converged")


def identity(case: Case) -> Identity:
    # In physical units porex chooses the collision unless it is named, so naming the default is a change.
    named = {
        f"solutes.{name}.collision": table.collision
        for name, table in case.solutes.items()
        if "collision" in table.model_fields_set and not case.in_lattice_units
    }
    return identify(case, _NO_EFFECT) | named


@contextmanager
def pausing(solvers: Iterable[Flow | Solute], pause: Pause) -> Iterator[None]:
    """Afterwards the solvers no longer refer to themselves, so dropping one frees its memory at once."""
    solvers = list(solvers)
    for solver in solvers:
        solver._pause = pause
    try:
        yield
    finally:
        for solver in solvers:
            solver._pause = no_pause


class Checkpoints(ExitStack):
    """Every rank calls each method. The `offer` methods save only if a checkpoint is due."""

    def __init__(self, keeper: Keeper = NO_CHECKPOINTS, frames: Callable[[], Frames] = dict) -> None:
        super().__init__()
        self._keeper, self._frames = keeper, frames

    def begin(self) -> None:
        """From now until this is closed there is work to lose, so a signal waits for the next offer."""
        self.enter_context(self._keeper.stepping())

    def offer_flow(self, flow: Flow) -> None:
        if self._keeper.due():
            self._keeper.save({"flow": flow._counters()}, _solver_pieces("flow", flow))

    def offer_result(self, result: Result, solutes: Mapping[str, Solute]) -> None:
        if not self._keeper.due():
            return
        frames = self._frames()
        state = {
            "steady": {key: getattr(result.flow, key) for key in _CONVERGENCE},
            "solutes": {name: solute._counters() for name, solute in solutes.items()},
            "ledgers": {name: asdict(state.ledger) for name, state in result.solutes.items()},
            "frames": [time for time, _ in frames.values()],
        }
        solvers = (_solver_pieces(f"solutes.{name}", solute) for name, solute in solutes.items())
        pieces = chain(_steady_pieces(result), _output_pieces(result), *solvers)
        self._keeper.save(state, pieces, {name: path for name, (_, path) in frames.items()})

    def restore_flow(self, flow: Flow) -> None:
        if saved := self._keeper.saved:
            _restore_solver(saved, "flow", flow, saved.state["flow"])

    def steady_flow(self, geometry: Geometry) -> SteadyFlow | None:
        """The flow, if it had converged."""
        saved = self._keeper.saved
        if saved is None or "steady" not in saved.state:
            return None
        share, fluid = geometry.split.share(geometry.fluid), geometry.fluid
        *velocity, pressure = (spread(saved.read(name, share.start, share.stop), fluid) for name in _STEADY)
        times, *convergence = (saved.state["steady"][key] for key in _CONVERGENCE)
        return SteadyFlow.of(geometry, (np.stack(velocity, axis=-1), pressure), tuple(times), *convergence)

    def restore_result(self, result: Result, solutes: Mapping[str, Solute]) -> None:
        saved = self._keeper.saved
        if saved is None or "steady" not in saved.state:
            return
        result.time = saved.read("times").tolist()
        for name, counters in saved.state["solutes"].items():
            _restore_solver(saved, f"solutes.{name}", solutes[name], counters)
        for name, ledger in saved.state["ledgers"].items():
            shares = {"liquid": result._share, "held": solutes[name]._site_share}
            liquid, held = (saved.read(f"outputs.{name}.{key}", s.start, s.stop) for key, s in shares.items())
            result.solutes[name] = solutes[name]._state(liquid, held, Ledger(**ledger))
            result._curves[name] = list(saved.read(f"outputs.{name}.curves").T)


def frame_times(saved: Saved) -> list[float]:
    return saved.state.get("frames", [])


def _solver_pieces(prefix: str, solver: Flow | Solute) -> Iterator[Piece]:
    for array in solver._stored():
        yield Piece(f"{prefix}.{array.name}", array.get(), array.share.start)


def _restore_solver(saved: Saved, prefix: str, solver: Flow | Solute, counters: dict[str, Any]) -> None:
    solver._set_counters(counters)
    for array in solver._stored():
        array.put(saved.read(f"{prefix}.{array.name}", array.share.start, array.share.stop))


def _steady_pieces(result: Result) -> Iterator[Piece]:
    fields = *np.moveaxis(result.flow.velocity, -1, 0), result.flow.pressure
    for name, values in zip(_STEADY, fields, strict=True):
        yield Piece(name, values[result.geometry.fluid], result._share.start)


def _output_pieces(result: Result) -> Iterator[Piece]:
    for name, state in result.solutes.items():
        yield Piece(f"outputs.{name}.liquid", state._liquid, result._share.start)
        yield Piece(f"outputs.{name}.held", state._held, result.geometry.split.share(state._sites).start)
    if result.geometry.split.comm.is_root:
        yield Piece("times", np.array(result.time, float))
        for name, rows in result._curves.items():
            yield Piece(f"outputs.{name}.curves", np.array(rows).T)
