"""Iterating until the figure that is wanted has settled."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from porex_taichi.closure.minres import dot

Map = Callable[[NDArray], NDArray]
Progress = Callable[[float], None]

_FEWEST_CHECKS = 3
_EXACT = 1e-6  # a residual at which single precision has nothing more to give


@dataclass(frozen=True)
class Effort:
    """When to stop, and whom to tell the share of the work done."""

    tolerance: float = 2e-3
    max_iterations: int = 2000
    progress: Progress = lambda share: None


@dataclass
class Convergence:
    """`change` is how far, relatively, the figure moved in the last third of the iterations."""

    history: list[tuple[int, float]] = field(default_factory=list)
    change: float = math.inf
    converged: bool = False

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


class _Settled(Exception):
    pass


def settle(
    method: Any, operator: Map, source: NDArray, preconditioner: Map, figure: Callable[[NDArray], float],
    effort: Effort, start: NDArray | None = None, check_every: int = 2, negligible: float = 1e-300,
) -> tuple[NDArray, Convergence]:  # fmt: skip
    """Solve with one of SciPy's Krylov methods, until `figure` of the solution stops changing.

    A stalled iteration stops changing too, so the residual must also have fallen. The change of a
    figure under `negligible` is measured against that.
    """
    convergence, iterations = Convergence(), 0
    solution = np.zeros_like(source) if start is None else start
    scale = math.sqrt(dot(source, source))

    def residual(values: NDArray) -> float:
        excess = operator(values)
        excess -= source
        return math.sqrt(dot(excess, excess)) / scale if scale else 0.0

    def watch(values: NDArray) -> None:
        nonlocal iterations, solution
        iterations += 1
        if iterations % check_every:
            return
        convergence.record(iterations, figure(values), negligible)
        closeness = math.log(convergence.change + 1e-300) / math.log(effort.tolerance)
        effort.progress(min(max(closeness, 0), 1) if math.isfinite(closeness) else 0)
        if convergence.change <= effort.tolerance and residual(values) <= math.sqrt(effort.tolerance):
            solution, convergence.converged = values, True
            raise _Settled

    wrapped = [LinearOperator((len(source),) * 2, m, dtype=source.dtype) for m in (operator, preconditioner)]
    with suppress(_Settled):
        # SciPy's methods also return when they break down, and can then go on from where they are.
        while residual(solution) > _EXACT and iterations < effort.max_iterations:
            before = iterations
            solution, _ = method(
                wrapped[0], source, solution, M=wrapped[1], rtol=1e-3 * _EXACT, callback=watch,
                maxiter=effort.max_iterations - iterations,
            )  # fmt: skip
            iterations = max(iterations, before + 1)
        convergence.record(iterations, figure(solution), negligible)
        if (left := residual(solution)) <= _EXACT:
            convergence.change, convergence.converged = left, True
    return solution, convergence
