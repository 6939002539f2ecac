"""The implicit step of `physics.exchange`, for solvers that are driven from Python."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from porex_fipy.compiled import kernel, span
from porex_fipy.physics import exchange
from porex_fipy.physics.cells import CellModel, PlacedPool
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
    """The step of one pool from `modes`, (mode, cell), linearised near a `liquid` C and a `rise`.

    The liquid, whose storage is φ R, loses `holding × (slope C + rise_at_zero)` per bed volume.
    """

    def __init__(
        self,
        pool: PoolModel,
        dt: float,
        wetted: Values,
        storage: Values,
        modes: NDArray,
        liquid: NDArray,
        rise: Values,
    ) -> None:
        placed = PlacedPool("", pool, [0], slice(1, 1 + len(modes)), np.zeros((1, 1)))
        super().__init__(
            CellModel(np.atleast_2d(storage), np.zeros((1, 1)), [placed]), dt, wetted, len(liquid)
        )
        self._pool, self._base, packed = pool, np.vstack([liquid, modes]), self._packing.packed
        self._work = packed.work[:, 0]
        self._work[RISE] = rise
        self._do(_BEGIN | _LINEARISE | _ELIMINATE, self._base, self._base[:1].copy())
        self.holding, self.rise_at_zero = self._work[HOLDING], self._work[RISE].copy()
        self.slope = packed.slopes[1, 0, 0] * self._work[LIQUID_SLOPE]

    def modes_with(self, mean: NDArray) -> NDArray:
        """The modes after the step, given their mean."""
        surviving = self._pool.mean(self._base[None, 1:])[0] * self._work[SURVIVING]
        self._work[RISE], state = (mean - surviving) / self._work[REACHED], np.empty(self._base.shape)
        self._do(_FINISH, self._base, state)
        return state[1:]
