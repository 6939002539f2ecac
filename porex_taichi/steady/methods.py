"""Krylov methods that go one step at a time, on any number of ranks, and whose whole state can be saved.

SciPy's can do neither. Its MINRES also promotes single precision, and needs far more memory.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from porex_taichi.steady.slabs import CHUNK, Slabs

Map = Callable[[NDArray], NDArray]

_BREAKDOWN = np.finfo(float).eps ** 2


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
