"""Solving the monotone system of one stage, to a set reduction of its residual."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.compiled import kernel
from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.runtime.communicator import Communicator
from porex_fipy.solvers.krylov import bicgstab
from porex_fipy.solvers.mesh.algebra import Blocks, Matrix
from porex_fipy.solvers.mesh.gauss_seidel import GaussSeidel
from porex_fipy.solvers.mesh.preconditioner import Inverse, build_preconditioner
from porex_fipy.terms.typing import Sparse
from porex_fipy.threads import in_blocks

KEPT_REDUCTION = 0.01
"""That of a solve whose result may be kept, and so must conserve mass. Rougher ones only give guesses."""
_CHEAP_ITERATIONS, _STALE_ITERATIONS = 12, 8
_CSR = ("data", "indices", "indptr")


@dataclass(frozen=True)
class System:
    """A matrix for each solute, and any blocks between solutes.

    `kept` is each matrix's column sums: what a unit of C adds to the bed and the outflow together.
    What a sweep leaves of the residual, over the diagonal, is at most `lag` times its change.
    """

    matrices: list[Matrix]
    coupling: NDArray | None
    kept: NDArray
    lag: float

    @cached_property
    def diagonal(self) -> NDArray:
        return np.array([matrix.diagonal for matrix in self.matrices])

    @cached_property
    def blocks(self) -> Blocks:
        assert self.coupling is not None
        return Blocks.of(self.matrices, self.coupling)

    def times_own(self, values: NDArray) -> NDArray:
        """The part of the product that stays within each cell."""
        own = values * self.diagonal
        return own if self.coupling is None else own + self.coupled(values)

    def over_own(self, rates: NDArray) -> NDArray:
        """The reverse of that."""
        if self.coupling is None:
            return rates / self.diagonal
        return np.einsum("ijn,jn->in", self.blocks.inverses, rates)

    def coupled(self, values: NDArray) -> NDArray:
        """What the other solutes add to each one's rows."""
        assert self.coupling is not None
        return np.einsum("ijn,jn->in", self.coupling, values[:, : self.kept.shape[1]])

    def apply(self, extended: NDArray) -> NDArray:
        own = np.array([matrix.times(row) for matrix, row in zip(self.matrices, extended, strict=True)])
        return own if self.coupling is None else own + self.coupled(extended)


class StageSolver:
    """With the cells in flow order, one Gauss–Seidel sweep solves convection exactly, at any Courant
    number. Dispersion and eddies need Krylov iterations on top, and where they dominate, a preconditioner
    of factors or multigrid. Solutes that compete are swept together: a cell may all but tie them.

    A solve that falls short clears `converged`, for the owner to set again.
    """

    def __init__(self, smoother: GaussSeidel) -> None:
        self._smoother, self._halo, self._comm = smoother, smoother.halo, smoother.halo.comm
        self._preconditioners: list[Inverse] = []
        self._preconditioned: list[Sparse | None] = []
        self.converged = True

    def solve(self, system: System, rhs: NDArray, guess: NDArray, values: NDArray, reduction: float) -> None:
        """Turn `values`, a copy of `guess`, into the solution. Arrays are (solute, cell)."""
        extended = self._halo.extend(values)
        self._sweep(system, extended, rhs)
        solution = extended[:, : rhs.shape[1]]
        if not system.lag <= reduction:
            defect, size, change, highest = self._defect(system, rhs, guess, extended)
            # A sweep's change measures the residual before it.
            target = reduction * change + 1e-14 * highest
            if size > target:
                solution += size * self._iterate(system, defect / size, target / size)
        if not system.lag <= KEPT_REDUCTION < reduction:  # a guess from a nearly exact sweep does without
            for row, factor in zip(solution, _balancing(self._comm, system, solution, rhs), strict=True):
                in_blocks(_scale, len(row), row, factor)
        if extended is not values:
            values[:] = solution

    def _sweep(self, system: System, extended: NDArray, rhs: NDArray, backwards: bool = False) -> None:
        if system.coupling is not None:
            self._smoother.relax(system.blocks, extended, rhs, backwards)
            return
        for matrix, row, own in zip(system.matrices, extended, rhs, strict=True):
            self._smoother.relax(matrix, row, own, backwards)

    def _defect(
        self, system: System, rhs: NDArray, guess: NDArray, extended: NDArray
    ) -> tuple[NDArray, float, float, float]:
        """The residual over the diagonal, its norm, that of the change from `guess`, and the largest C."""
        comm, defect, blocks = self._comm, np.empty(rhs.shape), []
        if system.coupling is None:
            for matrix, *vectors in zip(system.matrices, rhs, guess, extended, defect, strict=True):
                blocks += in_blocks(_find_defect, rhs.shape[1], *matrix, *vectors)
        else:
            defect, values = system.over_own(rhs - system.apply(extended)), extended[:, : rhs.shape[1]]
            blocks.append((_norm(defect), _norm(values - guess), np.abs(values).max(initial=0.0)))
        measures, ranks = np.array(blocks), np.zeros((comm.size, 3))
        ranks[comm.rank] = *np.hypot.reduce(measures[:, :2]), measures[:, 2].max()
        ranks = comm.sum(ranks)
        size, change = np.hypot.reduce(ranks[:, :2])
        return defect, size, change, ranks[:, 2].max()

    def _iterate(self, system: System, defect: NDArray, reduction: float) -> NDArray:
        def scaled(values: NDArray) -> NDArray:
            return system.over_own(system.apply(self._halo.extend(values)))

        def precondition(values: NDArray) -> NDArray:
            rates, change = system.times_own(values), np.zeros(values.shape)
            for solute, inverse in enumerate(self._preconditioners):
                change[solute] = inverse(rates[solute])
            if self._preconditioners and system.coupling is None:
                return change
            extended = self._halo.extend(change)
            self._sweep(system, extended, rates, backwards=True)
            self._sweep(system, extended, rates)
            return extended[:, : values.shape[1]]

        attempt = partial(bicgstab, self._comm, scaled, precondition, defect, reduction)
        change, converged = attempt(_STALE_ITERATIONS if self._preconditioners else _CHEAP_ITERATIONS)
        if not converged:
            self._precondition([self._smoother.whole(matrix) for matrix in system.matrices])
            change, converged = attempt(200)
        self.converged &= converged
        return np.zeros(defect.shape) if self._comm.any(not np.isfinite(change).all()) else change

    def _precondition(self, wholes: list[Sparse | None]) -> None:
        self._preconditioners.clear()  # before the next ones are built
        self._preconditioners = [build_preconditioner(whole, self._smoother) for whole in wholes]
        self._preconditioned = wholes

    def snapshot(self) -> State:
        """The matrices behind the preconditioners, since later steps go on using those."""
        wholes = enumerate(self._preconditioned if self._comm.is_root else [])
        arrays = {f"{part} {solute}": getattr(whole, part) for solute, whole in wholes for part in _CSR}
        return {"preconditioners": len(self._preconditioned), **arrays}

    def restore(self, saved: SavedState) -> None:
        def whole(solute: int) -> Sparse:
            return sparse.csr_array(tuple(saved.read(f"{part} {solute}") for part in _CSR))

        solutes = range(saved["preconditioners"])
        self._precondition([whole(solute) if self._comm.is_root else None for solute in solutes])


def _norm(values: NDArray) -> float:
    """In a unit in which the squares neither overflow nor vanish."""
    unit = np.abs(values).max(initial=0.0) + 1e-300
    return float(unit * np.sqrt(np.square(values / unit).sum()))


def _balancing(comm: Communicator, system: System, solution: NDArray, rhs: NDArray) -> NDArray:
    """How to scale each solute so that its residuals add up to zero: then mass is conserved exactly."""
    rows = zip(rhs, system.kept, solution, strict=True)
    missing, held = np.array([in_blocks(_imbalance, rhs.shape[1], *own) for own in rows]).sum(1).T
    effects = np.diag(held)
    if system.coupling is not None:
        missing -= system.coupled(solution).sum(1)
        effects += np.einsum("ijn,jn->ij", system.coupling, np.abs(solution))
    sums = comm.sum(np.vstack([missing, effects]))
    missing, effects = sums[0], sums[1:]
    present, factors = effects.diagonal() > 1e-280, np.zeros(len(solution))
    own = effects.diagonal()[present]
    factors[present] = missing[present] / own
    if system.coupling is not None:
        factors[present] = np.linalg.solve(effects[np.ix_(present, present)] / own[:, None], factors[present])
    return factors


@kernel
def _find_defect(
    first: int,
    last: int,
    starts: NDArray,
    ends: NDArray,
    columns: NDArray,
    entries: NDArray,
    diagonal: NDArray,
    rhs: NDArray,
    guess: NDArray,
    values: NDArray,
    defect: NDArray,
) -> tuple[float, float, float]:
    highest, unit = 0.0, 1e-300
    for row in range(first, last):
        others = 0.0
        for entry in range(starts[row], ends[row]):
            others += entries[entry] * values[columns[entry]]
        value = values[row]
        defect[row] = (rhs[row] - others) / diagonal[row] - value
        highest = abs(value) if abs(value) > highest else highest
        unit += abs(defect[row]) + abs(value - guess[row])
    # In this unit the squares neither overflow nor vanish.
    size, change, inverse = 0.0, 0.0, 1 / unit
    for row in range(first, last):
        left, moved = defect[row] * inverse, (values[row] - guess[row]) * inverse
        size += left * left
        change += moved * moved
    return unit * np.sqrt(size), unit * np.sqrt(change), highest


@kernel
def _imbalance(first: int, last: int, rhs: NDArray, kept: NDArray, solution: NDArray) -> tuple[float, float]:
    missing = held = 0.0
    for row in range(first, last):
        missing += rhs[row] - kept[row] * solution[row]
        held += kept[row] * abs(solution[row])
    return missing, held


@kernel
def _scale(first: int, last: int, values: NDArray, factor: float) -> None:
    for row in range(first, last):
        values[row] += factor * abs(values[row])
