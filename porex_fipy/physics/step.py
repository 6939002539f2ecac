"""The implicit step of `physics.exchange`, for solvers that are driven from Python."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import kernel, span
from porex_fipy.physics import exchange
from porex_fipy.physics.cells import CellModel, PlacedPool
from porex_fipy.physics.isotherms import Linear
from porex_fipy.physics.packed import HOLDING, LIQUID_SLOPE, REACHED, RISE, SURVIVING, Packed, Packing
from porex_fipy.physics.pool import PoolModel
from porex_fipy.threads import in_blocks
from porex_fipy.typing import Values

LiquidSolver = Callable[[NDArray, NDArray], NDArray]
"""Given a capacity and a right-hand side, returns C with `capacity C − dt × transport = rhs`.

The capacity is (solute, cell), or (solute, solute, cell) for several. It is a new object when it has changed.
"""

# What `_work` can do, in this order.
_PREPARE, _BEGIN, _SUBSTITUTE, _AIM, _LINEARISE, _JUDGE, _ELIMINATE, _UNFORCED, _FINISH = (
    1 << np.arange(9)
).tolist()
_ROUNDS, _SETTLED = 5, 1e-8  # of Newton's iterations within grains, and the error left in C
_CHUNK = 1024  # cells whose work arrays stay in the processor's cache from one task to the next


@kernel
def _work(
    p: Packed,
    first: int,
    last: int,
    chunk: int,
    tasks: int,
    dt: float,
    base: NDArray,
    guess: NDArray,
    state: NDArray,
    given: NDArray,
) -> bool:
    """One kernel for all tasks, since each entry from Python takes long to compile and to load.

    `given` is H or the tolerance. `state` starts with C, or with the right-hand side.
    """
    agreed = True
    for start in range(first, last, chunk):
        cells = span(start, min(start + chunk, last))
        if tasks & _PREPARE:
            exchange.prepare(p, cells, dt, given)
        if tasks & _BEGIN:
            exchange.begin(p, cells, base)
        if tasks & _SUBSTITUTE:
            exchange.substitute(p, cells, state)
        if tasks & _AIM:
            exchange.aim(p, cells, base, guess)
        if tasks & _LINEARISE:
            exchange.linearise(p, cells, dt, guess)
        if tasks & _JUDGE:
            agreed &= exchange.agrees(p, cells, state, given)
        if tasks & _ELIMINATE:
            exchange.eliminate(p, cells, base, 0.0 if tasks & _UNFORCED else 1.0, state)
        if tasks & _FINISH:
            exchange.finish(p, cells, base, state)
    return agreed


def solve_locally(capacity: NDArray, rhs: NDArray) -> NDArray:
    """The LiquidSolver of cells without transport."""
    if capacity.ndim == 2:
        return rhs / capacity
    return np.linalg.solve(capacity.transpose(2, 0, 1), rhs.T[..., None])[..., 0].T


def _plain(values: Values) -> NDArray:
    """The one kind of array that the kernel is compiled for."""
    return np.require(values, float, ("C", "W"))


class ImplicitStep:
    """Backward Euler steps of one length, with the pools eliminated from the liquid's equation."""

    def __init__(self, model: CellModel, dt: float, wetted: Values, cells: int) -> None:
        self._model, self._cells, self._packing = model, cells, Packing(model, cells)
        self.converged = True
        self.restart(dt, wetted + np.zeros(cells))

    def restart(self, dt: float, wetted: NDArray, filled: Values = 1.0, flow: float | None = None) -> None:
        """Take other steps in the same memory. The cells hold the share `filled` of the model's liquid."""
        self._dt = float(dt)
        self._unprepared: NDArray | None = wetted  # left to the next task, to spare a pass over memory
        self._capacity: NDArray | None = None
        self._packing.fill(filled)
        if flow is not None and self._model.reference_flow:
            self._packing.packed.flow[0] = flow / self._model.reference_flow

    def solve(
        self, base: NDArray, solver: LiquidSolver, guess: NDArray, tolerance: NDArray | None
    ) -> NDArray:
        """Step from `base`. Every iterate conserves mass, and `tolerance` is the error allowed in C.

        With no tolerance there is one iteration, about the guess.
        """
        model, base, state = self._model, _plain(base), np.empty(base.shape)
        tasks = _BEGIN | (_LINEARISE * (self._capacity is None) if model.is_linear else _AIM | _LINEARISE)
        for remaining in reversed(range(exchange.MOST_ITERATIONS)):
            self._solve_liquid(tasks, base, _plain(guess), state, solver)
            tasks = 0
            if model.is_linear or tolerance is None:
                self._do(_SUBSTITUTE | _FINISH, base, state)
                break
            agreed = self._do(_SUBSTITUTE | _LINEARISE | _JUDGE | _FINISH, base, state, np.ravel(tolerance))
            if not model.bed_maximum(np.asarray(not agreed)):
                break
            self.converged &= remaining > 0
        return state

    def damp(self, error: NDArray, solver: LiquidSolver) -> NDArray:
        """Apply the last linearised step to an error, which removes the parts that decay at once."""
        error, damped = _plain(error), np.empty(error.shape)
        self._solve_liquid(_BEGIN | _UNFORCED, error, error, damped, solver)
        self._do(_SUBSTITUTE | _FINISH, error, damped)
        return damped

    def _solve_liquid(
        self, tasks: int, base: NDArray, guess: NDArray, state: NDArray, solver: LiquidSolver
    ) -> None:
        self._do(tasks | _ELIMINATE, base, state, guess=guess)
        assert self._capacity is not None
        liquid = state[: self._model.solutes]
        liquid[:] = solver(self._capacity, liquid)

    def _do(
        self,
        tasks: int,
        base: NDArray,
        state: NDArray,
        given: NDArray | None = None,
        guess: NDArray | None = None,
    ) -> bool:
        if self._unprepared is not None:
            tasks, given, self._unprepared = tasks | _PREPARE, self._unprepared, None
        packed, given = self._packing.packed, np.empty(0) if given is None else _plain(given)
        rest = tasks, self._dt, base, state if guess is None else guess, state, given
        if self._packing.has_laws:  # a user's law sees all cells at once
            agreed = _work(packed, 0, self._cells, max(self._cells, 1), *rest)
            self._packing.check()
        else:
            agreed = all(in_blocks(lambda a, b: _work(packed, int(a), int(b), _CHUNK, *rest), self._cells))
        if tasks & _LINEARISE:
            self._capacity = packed.capacity[0] if self._model.solutes == 1 else packed.capacity[:]
        return agreed


class PoolStep(ImplicitStep):
    """The step of one pool from `modes`, (solute, mode, cell), linearised near a `liquid` C and a `guess`.

    Each solute's liquid, whose storage is φ R, loses `holding × rise(C)` per bed volume. The guess is of that
    rise, or is an earlier linearisation of the same step. A liquid that `is_held` does not feel the loss.
    """

    def __init__(
        self,
        pool: PoolModel,
        dt: float,
        wetted: Values,
        storage: NDArray,
        modes: NDArray,
        liquid: NDArray,
        guess: PoolStep | Values = 0.0,
        is_held: bool = False,
    ) -> None:
        solutes, self._base = len(liquid), np.vstack([liquid, *modes])
        if not liquid.size:  # a rank without cells has no coefficients to pack
            storage = one = np.ones((solutes, 1))
            pool = replace(pool, rate=one, fraction=one, law=Linear(), decay=one)
        placed = PlacedPool("", pool, [*range(solutes)], slice(solutes, len(self._base)), np.zeros((1, 1)))
        super().__init__(CellModel(storage, np.zeros((1, 1)), [placed]), dt, wetted, liquid.shape[1])
        self._pool, self._shape = pool, modes.shape
        packed, self._wetted = self._packing.packed, wetted
        self._work, self.holding = packed.work, packed.work[HOLDING]
        self._work[RISE] = guess.rise(liquid) if isinstance(guess, PoolStep) else guess
        if pool.porosity and not pool.law.is_linear:
            self._settle(guess if isinstance(guess, PoolStep) else None, is_held)
            self._do(_ELIMINATE, self._base, self._base[:solutes].copy())
        else:
            self._do(_BEGIN | _LINEARISE | _ELIMINATE, self._base, self._base.copy())
        self.rise_at_zero = self._work[RISE].copy()
        self.slope = packed.slopes[1] * self._work[LIQUID_SLOPE, :, None]  # (solute, rival, cell)

    def _settle(self, earlier: PoolStep | None, is_held: bool) -> None:
        """Solve each cell alone, with the content that it is guessed to end with, and take the tangent there.

        An iteration takes a steep front through one shell only, and these cost far less than the caller's.
        """
        solutes, base = self._model.solutes, self._base.copy()
        liquid, law = self._base[:solutes], self._pool.law
        base[:solutes] += self._work[RISE] * (earlier.holding if earlier else 0.0) / self._model.storage
        state = earlier._shells_at(liquid) if earlier else self._base
        scale = np.maximum(np.abs(liquid), self._pool.mean(self._modes(base)) / law.typical_partition()).max(
            1, initial=0
        )
        for _ in range(_ROUNDS):
            self.converged = True
            state = self.solve(
                base, (lambda *_: liquid) if is_held else solve_locally, state, _SETTLED * scale
            )
            if self.converged:
                break

    def rise(self, liquid: NDArray) -> NDArray:
        return self.rise_at_zero + (self.slope * liquid).sum(1)

    def correction(self, liquid: NDArray) -> NDArray:
        """How far one more iteration would move that C, in cells without transport."""
        pool, storage, modes = self._pool, self._model.storage, self._modes(self._base)
        again = PoolStep(pool, self._dt, self._wetted, storage, modes, liquid, self)
        assert again._capacity is not None
        return solve_locally(again._capacity, self.holding * (self.rise(liquid) - again.rise(liquid)))

    def _modes(self, state: NDArray) -> NDArray:
        return state[self._model.solutes :].reshape(self._shape)  # in full, since a rank may have no cells

    def _shells_at(self, liquid: NDArray) -> NDArray:
        state = np.vstack([liquid, self._base[len(liquid) :]])
        self._do(_SUBSTITUTE, self._base, state)
        return state

    def modes_with(self, solute: int, mean: NDArray, liquid: NDArray) -> NDArray:
        """One solute's modes after the step, given their mean and the C of all."""
        if self._pool.porosity:
            state = self._shells_at(liquid)
            return self._modes(state)[solute] + (mean - self._pool.mean(self._modes(state))[solute])
        work, state = self._work[:, solute], np.empty(self._base.shape)
        work[RISE] = (mean - self._pool.mean(self._modes(self._base))[solute] * work[SURVIVING]) / work[
            REACHED
        ]
        self._do(_FINISH, self._base, state)
        return self._modes(state)[solute].copy()
