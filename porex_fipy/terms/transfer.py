"""What passes between a pool and its liquid in a time step, across the solves that make up the step.

The solid's equation gets the very transfer that the liquid was solved with, so mass is conserved exactly.
An assembly may be for a residual only, so nothing counts as solved until its variable is written.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from fipy import CellVariable
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import InputError, warn
from porex_fipy.physics.isotherms import by_solute
from porex_fipy.physics.pool import PoolModel
from porex_fipy.physics.step import PoolStep
from porex_fipy.terms.attempts import WriteObserver
from porex_fipy.terms.base import Operator
from porex_fipy.terms.equations import Assembly
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.pickling import cell_variable
from porex_fipy.terms.profiles import Profile, Profiles
from porex_fipy.terms.rivalry import Rivalry
from porex_fipy.terms.typing import State
from porex_fipy.typing import Values

_UNSETTLED = 0.1  # of the highest C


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
    needs_sweeps: bool

    def lasts(self, dt: float | None) -> bool:
        """To round-off, since a script may work out one length in two ways."""
        return self.dt is dt if self.dt is None or dt is None else math.isclose(self.dt, dt, rel_tol=1e-10)

    def source(self, own: int, rival: int, given: NDArray | None, volumes: NDArray) -> Operator:
        """Into each cell of the liquid `own`, as a function of the new value of the liquid `rival`.

        Where the liquids are not solved for, the others have their `given` values.
        """
        step = self.step
        scale = -step.holding[own] * volumes / (1.0 if self.dt is None else self.dt)
        constant = step.rise_at_zero[own] * (rival == own)
        if given is not None:
            constant = constant + np.delete(step.slope[own] * given, rival, axis=0).sum(0)
        return Operator(sparse.diags_array(scale * step.slope[own, rival]), scale * constant)


class Transfers:
    """The exchange of one SolidVariable, whose grains have `mode_count` modes, from solve to solve."""

    def __init__(self, solid: CellVariable, mode_count: int) -> None:
        self._solid, self._ranks = solid, Partition.of(solid.mesh)
        self.profiles = Profiles(Profile.uniform(values_of(solid).copy(), mode_count))
        self._for_liquid: _Transfer | None = None
        self._for_solid: _Transfer | None = None
        self._solved: _Transfer | None = None  # the last one of this step
        self._taken: _Transfer | None = None  # the one that gave the latest profile
        self._solid_solved = self._renewed = self._late = self._liquid_seen = False
        self._unsettled = np.zeros(2)  # how far that left C from the law, and the highest C
        self.rivalry: Rivalry | None = None
        self._observers = [
            WriteObserver(solid.liquid, self._liquid_written),
            WriteObserver(solid, self._solid_written),
        ]
        if solid.old is not solid:
            self._observers.append(WriteObserver(solid.old, self._old_written))

    @property
    def solids(self) -> list[CellVariable]:
        """All that share the pool, this one included."""
        return self.rivalry.solids if self.rivalry else [self._solid]

    @property
    def has_begun(self) -> bool:
        return self._liquid_seen or self._solid_solved

    def begin_here(self) -> None:
        """Make the solid's present value the one that it starts with."""
        solid, self.profiles = self._solid, Profiles(self.profiles.latest)
        if isinstance(solid.old, StepStart):
            solid.old._markStale()
        elif solid.old is not solid:
            solid.updateOld()

    def place_of(self, liquid: CellVariable) -> int | None:
        """Which of the pool's solutes that is the liquid of."""
        return next((place for place, solid in enumerate(self.solids) if solid.liquid is liquid), None)

    def liquids(self) -> NDArray:
        return np.array([values_of(solid.liquid) for solid in self.solids])

    def model(self, steady: bool = False) -> tuple[PoolModel, NDArray]:
        """The pool of all its solutes with its coefficients' present values, and H."""
        solids = self.solids
        if not any(solid is self._solid for solid in solids):
            raise InputError(
                f"{self._solid.name} was copied without its rivals. Use deepcopy, on all at once"
            )
        pairs = np.array([[values_of(solid.liquid), values_of(solid)] for solid in solids])
        highest = self._ranks.comm.max(pairs.max(2, initial=0))
        with self._ranks.failing_together():
            alone = [solid.model(steady, own) for solid, own in zip(solids, highest, strict=True)]
            return self.rivalry.joined(alone) if self.rivalry else alone[0]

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

    def source(
        self,
        assembly: Assembly,
        dt: float | None,
        var: CellVariable,
        storage: Callable[[CellVariable], Values],
    ) -> Operator:
        """The transfer into the liquid as a function of `var`, which is that or a rival's.

        It is the same for all terms of one assembly. `storage` gives that of a solid's liquid.
        """
        solid = self._solid
        if self not in assembly.shared:
            storages = by_solute(map(storage, self.solids))
            transfer = self._of_liquid(assembly, dt)
            for each in [self] if transfer else [rival.transfers for rival in self.solids]:
                transfer = assembly.shared[each] = transfer or self._new(assembly, dt, storages)
                each._for_liquid = transfer if assembly.solves_for(solid.liquid) else None
                each._for_solid = transfer if assembly.solves_for(each._solid) else None
        given = None if assembly.solves_for(solid.liquid) else self.liquids()
        places = self.place_of(solid.liquid), self.place_of(var)
        return assembly.shared[self].source(*places, given, Faces.of(solid.mesh).volumes)

    def _of_liquid(self, assembly: Assembly, dt: float | None) -> _Transfer | None:
        """The transfer that the liquid has been solved with, if the assembly is to take that."""
        if any(assembly.solves_for(solid.liquid) for solid in self.solids):
            return None
        if dt is not None:
            self._start()
        last = self._solved
        if last and last.to_liquid:
            if last.lasts(dt):
                return last
            if last.dt is not None and assembly.solves_for(self._solid):
                self._warn("is solved with another dt than its liquid, so mass is not conserved. Use one dt")
        return None

    def _new(self, assembly: Assembly, dt: float | None, storage: NDArray) -> _Transfer:
        to_liquid = all(assembly.solves_for(solid.liquid) for solid in self.solids)
        if self.rivalry and not (to_liquid and dt is not None):
            raise InputError(
                "solutes that compete must be solved together. In each step solve the coupled equation of "
                "their liquids, as (first & second).solve(dt=dt), and then each solid's with the same dt"
            )
        all_own = [solid.transfers for solid in self.solids]
        starts = [each._profile_for(dt, to_liquid) for each in all_own]
        model, wetted = self.model(dt is None)
        # A repeated solve of one step is a Newton iteration, so it starts from the last outcome.
        last, modes = self._solved, np.concatenate([start.modes for start in starts])
        guess = (
            last.step if last and last.lasts(dt) and all(each._solved is last for each in all_own) else 0.0
        )
        with self._ranks.failing_together():
            if self.rivalry:
                self.rivalry.check_filling(model, np.array([start.mean for start in starts]))
            length = 1.0 if dt is None else dt
            step = PoolStep(model, length, wetted, storage, modes, self.liquids(), guess, not to_liquid)
        is_stiff = bool(self.rivalry or model.porosity) and not model.law.is_linear
        return _Transfer(step, dt, to_liquid, to_liquid and is_stiff)

    def _profile_for(self, dt: float | None, to_liquid: bool) -> Profile:
        mean = values_of(self._solid).copy()
        if to_liquid and not self._liquid_seen:
            self._liquid_seen = True
            if self._solid_solved and self._differs(mean, self.profiles.starts[-1].mean):
                self._warn("was solved before its liquid, so mass is not conserved. Swap the two")
        return Profile.uniform(mean, 1) if dt is None else self._start()

    def _start(self) -> Profile:
        """The grains at the solid's old value."""
        solid, starts = self._solid, self.profiles.starts
        mean = values_of(solid.old).copy()
        renewed, self._renewed = self._renewed or solid.old is solid, False
        has_moved = self._differs(mean, starts[-1].mean)
        if self._taken and self._taken.needs_sweeps and has_moved:
            miss, highest = self._ranks.comm.max(
                self._unsettled * np.array_equal(mean, self.profiles.latest.mean)
            )
            if miss > _UNSETTLED * highest:
                self._warn("ended a step far from its isotherm. Sweep the liquid more, or shorten the steps")
        if has_moved or (renewed and self._solid_solved):
            starts.append(self.profiles.with_mean(mean))
            self._solved, self._taken, self._solid_solved = None, None, False
        return starts[-1]

    def _differs(self, first: NDArray, second: NDArray) -> bool:
        return self._ranks.comm.any(not np.array_equal(first, second))

    def _warn(self, message: str) -> None:
        warn(f"{self._solid.name} {message}")

    def _liquid_written(self) -> None:
        if self._for_liquid:
            self._solved, self._for_liquid = self._for_liquid, None
            for each in (solid.transfers for solid in self.solids):
                if each._taken is self._solved:  # a coupled solve has written that solid first
                    each._take(self._solved)

    def _solid_written(self) -> None:
        if self._for_solid:
            self._solved, self._for_solid, self._solid_solved = self._for_solid, None, True
            self._take(self._solved)

    def _take(self, transfer: _Transfer) -> None:
        self._taken, mean, place = transfer, values_of(self._solid).copy(), self.place_of(self._solid.liquid)
        if place is None or self.profiles.goes_back_to(mean):  # as a script may, after it has seen a residual
            return
        liquids = self.liquids()
        self.profiles.latest = Profile(mean, transfer.step.modes_with(place, mean, liquids)[None])
        if transfer.needs_sweeps:
            miss, highest = np.abs([transfer.step.correction(liquids), liquids]).max(2, initial=0)
            trace = 1e-6 * max(highest.max(), 1e-3 * mean.max(initial=0))  # below it, round-off would count
            self._unsettled = np.array([miss[place], max(highest[place], trace)])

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
