"""Iterating until the figure that is wanted has settled."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.checkpoints.checkpointer import NO_CHECKPOINTS, Checkpointer
from porex_fipy.runtime.checkpoints.state import distributed
from porex_fipy.typing import Json, Progress
from porex_taichi.steady.methods import ConjugateGradients, Method, System
from porex_taichi.steady.slabs import Slabs

_FEWEST_CHECKS = 3
_EXACT = 1e-6  # a residual at which single precision has nothing more to give


@dataclass(frozen=True)
class SolverControl:
    """When to stop, whom to tell the share of the work done, and where to save it."""

    tolerance: float = 2e-3
    max_iterations: int = 2000
    progress: Progress = lambda share: None
    checkpointer: Checkpointer = NO_CHECKPOINTS


@dataclass
class Convergence:
    """`change` is how far, relatively, the figure moved in the last third of the iterations."""

    history: list[tuple[int, float]] = field(default_factory=list)
    change: float = math.inf
    converged: bool = False

    @classmethod
    def restored(cls, entry: Json) -> "Convergence":
        """The reverse of `asdict`, through JSON."""
        return cls([tuple(point) for point in entry["history"]], entry["change"], entry["converged"])

    @property
    def value(self) -> float:
        return self.history[-1][1]

    @property
    def iterations(self) -> int:
        return self.history[-1][0]

    def mapped(self, convert: Callable[[float], float]) -> "Convergence":
        return replace(self, history=[(iteration, convert(value)) for iteration, value in self.history])

    def scaled(self, factor: float) -> "Convergence":
        return self.mapped(lambda value: factor * value)

    def record(self, iteration: int, value: float, negligible: float) -> None:
        self.history.append((iteration, float(value)))
        if len(self.history) >= _FEWEST_CHECKS:
            recent = self.history[-max(_FEWEST_CHECKS, len(self.history) // 3 + 1) :]
            self.change = float(np.ptp([figure for _, figure in recent])) / max(abs(value), negligible)


def settle(
    kind: type[Method], system: System, figure: Callable[[NDArray], float], control: SolverControl,
    start: Callable[[], NDArray] | None = None, check_every: int = 2, negligible: float = 1e-300,
) -> tuple[NDArray, Convergence]:  # fmt: skip
    """Iterate until `figure` of the solution stops changing.

    A stalled iteration stops changing too, so the residual must also have fallen. The change of a
    figure under `negligible` is measured against that.
    """
    slabs, scale = system.slabs, system.slabs.norm(system.source)

    def residual() -> float:
        excess = system.operator(method.values)
        excess -= system.source
        return slabs.norm(excess) / scale if scale else 0.0

    if saved := _recalled(control.checkpointer, slabs):
        convergence, iterations = Convergence.restored(saved.pop("convergence")), saved.pop("iterations")
        method, restarted = _taken_up(kind, system, saved), False
    else:
        convergence, iterations = Convergence(), 0
        method, restarted = kind(system, start() if start else np.zeros_like(system.source)), True

    while iterations < control.max_iterations:
        if restarted:
            if not residual() > _EXACT:
                break
            method.restart(1e-3 * _EXACT)
        if not method.step():  # after a breakdown, a method can go on from where it is
            iterations, restarted = iterations + restarted, True
            continue
        iterations, restarted = iterations + 1, False
        if iterations % check_every == 0:
            convergence.record(iterations, figure(method.values), negligible)
            closeness = math.log(convergence.change + 1e-300) / math.log(control.tolerance)
            control.progress(min(max(closeness, 0), 1) if math.isfinite(closeness) else 0)
            if convergence.change <= control.tolerance and residual() <= math.sqrt(control.tolerance):
                convergence.converged = True
                return method.values, convergence
        _offer(control.checkpointer, method, slabs, iterations=iterations, convergence=vars(convergence))

    convergence.record(iterations, figure(method.values), negligible)
    if (left := residual()) <= _EXACT:
        convergence.change, convergence.converged = left, True
    return method.values, convergence


def reduce_residual(
    system: System, reduction: float, most: int, checkpointer: Checkpointer = NO_CHECKPOINTS
) -> NDArray:
    """Conjugate gradients from zero, until the residual is `reduction` of the source or for `most` steps."""
    if saved := _recalled(checkpointer, system.slabs):
        iterations, method = saved.pop("iterations"), _taken_up(ConjugateGradients, system, saved)
    else:
        iterations, method = 0, ConjugateGradients(system, np.zeros_like(system.source))
        method.restart(reduction)
    while iterations < most and method.step():
        iterations += 1
        _offer(checkpointer, method, system.slabs, iterations=iterations)
    return method.values


def _offer(checkpointer: Checkpointer, method: Method, slabs: Slabs, **reached: object) -> None:
    """The method is kept only for this offer, since it can go on only from between two steps."""
    checkpointer.keep("running", lambda: distributed(method.state() | reached, slabs.first))
    checkpointer.offer()
    checkpointer.forget("running")


def _recalled(checkpointer: Checkpointer, slabs: Slabs) -> Json | None:
    saved = checkpointer.recall("running")
    return saved.load(slabs.first, slabs.first + slabs.count) if saved else None


def _taken_up(kind: type[Method], system: System, state: Json) -> Method:
    method = kind(system, state["values"])
    vars(method).update(state)
    state.clear()  # or it would keep the vectors that the method drops
    return method


def solved_once(checkpointer: Checkpointer, name: str, slabs: Slabs, solve: Callable[[], Json]) -> Json:
    """What `solve` gives, or gave before the run was resumed. Its arrays count this rank's nodes last."""
    saved = checkpointer.recall(name)
    solved = saved.load(slabs.first, slabs.first + slabs.count) if saved else solve()
    checkpointer.keep(name, lambda: distributed(solved, slabs.first))
    checkpointer.offer(progressed=not saved)
    return solved
