"""Krylov methods, iterated until the figure that is wanted has settled.

They go one step at a time, on any number of ranks, and their whole state can be saved. SciPy's can do
neither. Its MINRES also promotes single precision, and needs far more memory.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.checkpoints.checkpointer import NO_CHECKPOINTS, Checkpointer
from porex_fipy.runtime.checkpoints.state import distributed
from porex_fipy.typing import Json, Progress
from porex_taichi.steady.slabs import CHUNK, Slabs

Map = Callable[[NDArray], NDArray]

_BREAKDOWN = np.finfo(float).eps ** 2
_FEWEST_CHECKS = 3
_EXACT = 1e-6  # a residual at which single precision has nothing more to give


@dataclass(frozen=True)
class System:
    """`operator(values) = source`. Nodes count along the last axis."""

    slabs: Slabs
    operator: Map
    source: NDArray
    preconditioner: Map


class Method:
    """Improves `values` in place. Its public attributes are its state, and checkpoints use their names."""

    def __init__(self, system: System, values: NDArray) -> None:
        self._system, self._dot = system, system.slabs.dot
        self.values = values

    def state(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def restart(self, reduction: float) -> None:
        """Forget the earlier steps. The next ones end when the residual is `reduction` of its scale."""
        raise NotImplementedError

    def step(self) -> bool:
        """False if it has arrived or broken down."""
        raise NotImplementedError

    def _excess(self) -> NDArray:
        return self._system.source - self._system.operator(self.values)


class ConjugateGradients(Method):
    """For a positive definite operator and preconditioner (Hestenes and Stiefel 1952)."""

    def restart(self, reduction: float) -> None:
        self.residual, self.direction = self._excess(), np.zeros_like(self.values)
        self.goal, self.rho = reduction * self._system.slabs.norm(self._system.source), 1.0

    def step(self) -> bool:
        if not self._system.slabs.norm(self.residual) > self.goal:
            return False
        guess = self._system.preconditioner(self.residual)
        rho = self._dot(self.residual, guess)
        _blend(self.direction, rho / self.rho, 1, guess)
        del guess
        image = self._system.operator(self.direction)
        if not (rho and (curvature := self._dot(self.direction, image))):
            return False
        _blend(self.values, 1, rho / curvature, self.direction)
        _blend(self.residual, 1, -rho / curvature, image)
        self.rho = rho
        return True


class BiCGStab(Method):
    """For any operator (van der Vorst 1992)."""

    def restart(self, reduction: float) -> None:
        self.residual = self._excess()
        self.shadow = self.residual.copy()
        self.direction, self.image = np.zeros_like(self.values), np.zeros_like(self.values)
        self.goal = reduction * self._system.slabs.norm(self._system.source)
        self.rho = self.alpha = self.omega = 1.0

    def step(self) -> bool:
        system, rho = self._system, self._dot(self.shadow, self.residual)
        if not system.slabs.norm(self.residual) > self.goal or min(abs(rho), abs(self.omega)) < _BREAKDOWN:
            return False
        _blend(self.direction, 1, -self.omega, self.image)
        _blend(self.direction, rho / self.rho * self.alpha / self.omega, 1, self.residual)
        guess = system.preconditioner(self.direction)
        self.image = system.operator(guess)
        if not (overlap := self._dot(self.shadow, self.image)):
            return False
        self.rho, self.alpha = rho, rho / overlap
        _blend(self.values, 1, self.alpha, guess)
        _blend(self.residual, 1, -self.alpha, self.image)
        if not system.slabs.norm(self.residual) > self.goal:
            return False
        guess = system.preconditioner(self.residual)
        image = system.operator(guess)
        self.omega = self._dot(image, self.residual) / (self._dot(image, image) or 1)
        _blend(self.values, 1, self.omega, guess)
        _blend(self.residual, 1, -self.omega, image)
        return True


class Minres(Method):
    """For a symmetric operator and a positive definite preconditioner (Paige and Saunders 1975)."""

    def restart(self, reduction: float) -> None:
        self.latest = self._excess()
        self.earlier, self.older_move, self.move = (np.zeros_like(self.values) for _ in range(3))
        self.beta = self.old_beta = self.left = self._extend()
        self.goal = reduction * self.left
        self.cosine, self.sine, self.below, self.far = -1.0, 0.0, 0.0, 0.0

    def step(self) -> bool:
        beta, cosine, sine = self.beta, self.cosine, self.sine
        if not (self.left > self.goal and beta):
            return False
        self.basis *= 1 / beta
        _blend(self.earlier, -beta / self.old_beta, 1, self._system.operator(self.basis))
        alpha = self._dot(self.basis, self.earlier)
        _blend(self.earlier, 1, -alpha / beta, self.latest)
        self.earlier, self.latest = self.latest, self.earlier

        near, diagonal = cosine * self.below + sine * alpha, sine * self.below - cosine * alpha
        _blend(self.older_move, -self.far, -near, self.move)
        self.older_move += self.basis
        self.older_move, self.move = self.move, self.older_move

        del self.basis
        self.old_beta, self.beta = beta, self._extend()
        self.far, self.below = sine * self.beta, -cosine * self.beta
        length = max(math.hypot(diagonal, self.beta), 1e-30)
        self.cosine, self.sine = diagonal / length, self.beta / length
        self.move *= 1 / length
        _blend(self.values, 1, self.cosine * self.left, self.move)
        self.left *= self.sine
        return True

    def _extend(self) -> float:
        self.basis: NDArray = self._system.preconditioner(self.latest)
        return math.sqrt(max(self._dot(self.latest, self.basis), 0))


def _blend(target: NDArray, kept: float, share: float, added: NDArray) -> None:
    target, added = target.reshape(-1), added.reshape(-1)
    for start in range(0, len(target), CHUNK):
        part = target[start : start + CHUNK]
        if kept != 1:
            part *= kept
        part += added[start : start + CHUNK] if share == 1 else share * added[start : start + CHUNK]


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
