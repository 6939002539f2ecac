"""What passes between a pool and its liquid in a time step, across the solves that make up the step.

The solid's equation gets the very transfer that the liquid was solved with, so mass is conserved exactly.
An assembly may be for a residual only, so nothing counts as solved until its variable is written.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from fipy import CellVariable
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import warn
from porex_fipy.physics.step import PoolStep
from porex_fipy.terms.attempts import WriteObserver
from porex_fipy.terms.base import Operator
from porex_fipy.terms.equations import Assembly
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.pickling import cell_variable
from porex_fipy.terms.profiles import Profile, Profiles
from porex_fipy.terms.typing import State
from porex_fipy.typing import Values


class StepStart(CellVariable):
    """The value that `solid` has when the liquid's `updateOld` begins a step."""

    def __init__(self, solid: CellVariable, old_liquid: CellVariable) -> None:
        super().__init__(mesh=solid.mesh)
        self._solid = solid
        self._requires(old_liquid)

    def _calcValue(self) -> NDArray:
        return values_of(self._solid).copy()

    def __reduce__(self) -> tuple[object, ...]:
        return CellVariable, (self.mesh,), self.__getstate__()


class _Transfer(NamedTuple):
    """A pool's step, with its law linearised. `dt` is None in a steady solve."""

    step: PoolStep
    dt: float | None
    to_liquid: bool

    def lasts(self, dt: float | None) -> bool:
        """To round-off, since a script may work out one length in two ways."""
        return self.dt is dt if self.dt is None or dt is None else math.isclose(self.dt, dt, rel_tol=1e-10)

    def rise(self, liquid: NDArray) -> NDArray:
        return self.step.rise_at_zero + self.step.slope * liquid

    def source(self, volumes: NDArray) -> Operator:
        """Into the liquid of each cell, as a function of its new value."""
        scale = -self.step.holding * volumes / (1.0 if self.dt is None else self.dt)
        return Operator(sparse.diags_array(scale * self.step.slope), scale * self.step.rise_at_zero)

    def outcome(self, mean: NDArray) -> Profile:
        return Profile(mean, self.step.modes_with(mean)[None])


class Transfers:
    """The exchange of one SolidVariable, whose grains have `mode_count` modes, from solve to solve."""

    def __init__(self, solid: CellVariable, mode_count: int) -> None:
        self._solid, self._ranks = solid, Partition.of(solid.mesh)
        self.profiles = Profiles(Profile.uniform(values_of(solid).copy(), mode_count))
        self._for_liquid: _Transfer | None = None
        self._for_solid: _Transfer | None = None
        self._solved: _Transfer | None = None  # the last one of this step
        self._solid_solved = self._renewed = self._late = self._liquid_seen = False
        self._observers = [
            WriteObserver(solid.liquid, self._liquid_written),
            WriteObserver(solid, self._solid_written),
        ]
        if solid.old is not solid:
            self._observers.append(WriteObserver(solid.old, self._old_written))

    def before_assembly(self, assembly: Assembly) -> None:
        """If the liquid's `updateOld` came before the solid was solved, the solid's step begins only now."""
        old = self._solid.old
        if not isinstance(old, StepStart):
            return
        if not assembly.solves_for(self._solid.liquid):
            self._late |= bool((old.stale or self._renewed) and self._solved and not self._solid_solved)
        elif self._late:
            self._late = False
            old._markStale()

    def source(self, assembly: Assembly, dt: float | None, storage: Callable[[Assembly], Values]) -> Operator:
        """The transfer into the liquid, which is the same for all terms of one assembly."""
        if self not in assembly.shared:
            transfer = assembly.shared[self] = self._transfer(assembly, dt, storage(assembly))
            self._for_liquid = transfer if assembly.solves_for(self._solid.liquid) else None
            self._for_solid = transfer if assembly.solves_for(self._solid) else None
        return assembly.shared[self].source(Faces.of(self._solid.mesh).volumes)

    def _transfer(self, assembly: Assembly, dt: float | None, storage: Values) -> _Transfer:
        solid = self._solid
        liquid, mean = values_of(solid.liquid), values_of(solid).copy()
        to_liquid = assembly.solves_for(solid.liquid)
        if to_liquid and not self._liquid_seen:
            self._liquid_seen = True
            if self._solid_solved and self._differs(mean, self.profiles.starts[-1].mean):
                self._warn("was solved before its liquid, so mass is not conserved. Swap the two")
        profile = Profile.uniform(mean, 1) if dt is None else self._start()
        last = self._solved
        if last and last.to_liquid and not to_liquid:
            if last.lasts(dt):
                return last
            if last.dt is not None and assembly.solves_for(solid):
                self._warn("is solved with another dt than its liquid, so mass is not conserved. Use one dt")
        highest = self._ranks.comm.max(np.array([liquid.max(initial=0), mean.max(initial=0)]))
        with self._ranks.failing_together():
            model, wetted = solid.model(dt is None, highest)
        # A repeated solve of one step is a Newton iteration, so it starts from the last outcome.
        rise = last.rise(liquid) if last and last.lasts(dt) else 0.0
        with self._ranks.failing_together():  # a user's law is called after the ranks have shared its scale
            step = PoolStep(model, 1.0 if dt is None else dt, wetted, storage, profile.modes[0], liquid, rise)
        return _Transfer(step, dt, to_liquid)

    def _start(self) -> Profile:
        """The grains at the solid's old value."""
        solid, starts = self._solid, self.profiles.starts
        mean = values_of(solid.old).copy()
        renewed, self._renewed = self._renewed or solid.old is solid, False
        if self._differs(mean, starts[-1].mean) or (renewed and self._solid_solved):
            starts.append(self.profiles.with_mean(mean))
            self._solved, self._solid_solved = None, False
        return starts[-1]

    def _differs(self, first: NDArray, second: NDArray) -> bool:
        return self._ranks.comm.any(not np.array_equal(first, second))

    def _warn(self, message: str) -> None:
        warn(f"{self._solid.name} {message}")

    def _liquid_written(self) -> None:
        if self._for_liquid:
            self._solved, self._for_liquid = self._for_liquid, None

    def _solid_written(self) -> None:
        if self._for_solid:
            self._solved, self._for_solid, self._solid_solved = self._for_solid, None, True
            mean = values_of(self._solid).copy()
            if not self.profiles.goes_back_to(mean):  # as a script may, after it has seen a residual
                self.profiles.latest = self._solved.outcome(mean)

    def _old_written(self) -> None:
        self._renewed = True

    def state(self) -> State:
        """What a copy needs to go on from here, or to take the step again."""
        solid = self._solid
        # The old value of a step that has begun but is not yet solved will be the present one.
        pending = isinstance(solid.old, StepStart) and (solid.old.stale or self._late)
        mean, old = values_of(solid), values_of(solid if pending else solid.old)
        renewed = pending or self._renewed or solid.old is solid
        start = self.profiles.with_mean(old) if renewed else self.profiles.starts[-1]
        start = start if np.array_equal(start.mean, old) else self.profiles.with_mean(old)
        arrays = {"old": old, "start": start.modes[0], "latest": self.profiles.with_mean(mean).modes[0]}
        return {key: cell_variable(solid.mesh, array) for key, array in arrays.items()} | {"pending": pending}

    def restore(self, state: State) -> None:
        solid, profiles = self._solid, self.profiles
        old, start, latest = (values_of(state[key]).copy() for key in ("old", "start", "latest"))
        if solid.old is not solid and not state["pending"]:
            solid.old.value = old
        if len(start) == profiles.latest.modes.shape[1]:
            profiles.starts.append(Profile(old, start[None]))
            profiles.latest = Profile(values_of(solid).copy(), latest[None])
        self._renewed = False
